"""How a corpus's labels are read, for a fit of free tracks."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from diffsynth.analysis.alignment import align
from diffsynth.analysis.classes import guess_phones
from diffsynth.data.excerpts import LONGEST_S
from diffsynth.data.speech import Speech
from diffsynth.errors import DiffsynthError
from diffsynth.io.inputs import Input
from diffsynth.io.labels import read_labels
from diffsynth.io.segments import Segment
from diffsynth.phones import Phone, phone_of_class, read_phones
from diffsynth.runs.fit.job import Job


def corpus_phones(job: Job, inputs: Sequence[Input]) -> dict[str, Phone]:
    """The phone that each label stands for. An alphabet is told from the whole corpus."""
    options = job.options
    used = {item: _labels_used(item, options.tier) for item in inputs}
    labels = {label for own in used.values() for label in own}
    phones = read_phones(labels, alphabet=options.alphabet, classes=options.classes)
    unknown = labels - phones.keys()

    def examples() -> Iterator[tuple[np.ndarray, np.ndarray, Sequence[Segment]]]:
        for item in (item for item in inputs if used[item] & unknown):
            with suppress(DiffsynthError):  # the fit meets the same fault, and reports it
                speech = with_times(job.open(item)[0].load(0, LONGEST_S), phones)
                yield speech.samples, speech.voicing.voiced, speech.segments or ()

    heard = examples()
    if (first := next(heard, None)) is None:
        return phones
    return phones | guess_phones(chain([first], heard), unknown)


def with_times(speech: Speech, phones: Mapping[str, Phone]) -> Speech:
    """With segments, if it has phones without times."""
    if speech.segments or not speech.phones:
        return replace(speech, phones=())
    said = [
        replace(phones.get(label) or phone_of_class(label, "vowel"), symbol=label)
        for label in speech.phones
    ]
    return replace(speech, segments=align(speech.samples, said, speech.voicing.voiced))


def _labels_used(item: Input, tier: str | None) -> set[str]:
    if item.labels is not None:
        with suppress(DiffsynthError):  # as above
            return {segment.label for segment in read_labels(item.labels, tier=item.tier_or(tier))}
    return set(item.phones or ())
