"""A recording as a fit takes it: at 16 kHz, with its voicing and its labels."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from diffsynth.analysis.alignment import align
from diffsynth.analysis.classes import guess_phones
from diffsynth.analysis.clipping import restore_peaks
from diffsynth.analysis.voicing import Voicing, find_voicing
from diffsynth.errors import DiffsynthError
from diffsynth.io.audio import read_audio, resample
from diffsynth.io.inputs import Input
from diffsynth.io.labels import read_labels
from diffsynth.io.segments import Segment
from diffsynth.klatt.circuit import RATE_HZ
from diffsynth.phones import Phone, phone_of_class, read_phones
from diffsynth.runs.fit.options import FitOptions

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Sound:
    """One input, read and analysed.

    Attributes:
        samples: At 16 kHz.
        own_rate, own_length: The file's sample rate and number of samples.
    """

    item: Input
    samples: np.ndarray
    voicing: Voicing
    own_rate: int
    own_length: int

    def labels(self, tier: str | None) -> list[Segment]:
        """The segments of its label file, if it has one."""
        if self.item.labels is None:
            return []
        duration_s = self.own_length / self.own_rate
        return read_labels(
            self.item.labels, tier=tier, duration_s=duration_s, sample_rate=self.own_rate
        )


def load_sound(item: Input, options: FitOptions) -> Sound:
    """Read a recording and find its voicing."""
    recording = read_audio(item.audio, channel=item.channel_or(options.channel))
    unclipped = restore_peaks(recording.samples, recording.sample_rate)
    samples = resample(unclipped, recording.sample_rate, RATE_HZ)
    voicing = find_voicing(
        samples, RATE_HZ, f0_min_hz=options.f0_min_hz, f0_max_hz=options.f0_max_hz, name=item.audio
    )
    return Sound(item, samples, voicing, recording.sample_rate, len(recording.samples))


def optional_segments(sound: Sound, phones: Mapping[str, Phone], tier: str | None) -> list[Segment]:
    """Labels for a fit that can do without: from the file, by alignment, or none with a warning."""
    try:
        return _segments(sound, phones, tier)
    except DiffsynthError as error:
        logger.warning("%s is fitted without its labels: %s", sound.item.name, error)
        return []


def corpus_phones(inputs: Sequence[Input], options: FitOptions) -> dict[str, Phone]:
    """The phone that each label stands for. An alphabet is told from the whole corpus."""
    used = {item: _labels_used(item, options.tier) for item in inputs}
    labels = {label for own in used.values() for label in own}
    phones = read_phones(labels, alphabet=options.alphabet, classes=options.classes)
    unknown = labels - phones.keys()

    def examples() -> Iterator[tuple[np.ndarray, np.ndarray, list[Segment]]]:
        for item in (item for item in inputs if used[item] & unknown):
            with suppress(DiffsynthError):  # the fit meets the same fault, and reports it
                sound = load_sound(item, options)
                yield sound.samples, sound.voicing.voiced, _segments(sound, phones, options.tier)

    heard = examples()
    if (first := next(heard, None)) is None:
        return phones
    return phones | guess_phones(chain([first], heard), unknown)


def _labels_used(item: Input, tier: str | None) -> set[str]:
    if item.labels is not None:
        with suppress(DiffsynthError):  # as above
            return {segment.label for segment in read_labels(item.labels, tier=tier)}
    return set(item.phones or ())


def _segments(sound: Sound, phones: Mapping[str, Phone], tier: str | None) -> list[Segment]:
    if sound.item.labels or not sound.item.phones:
        return sound.labels(tier)
    said = [
        replace(phones.get(label) or phone_of_class(label, "vowel"), symbol=label)
        for label in sound.item.phones
    ]
    return align(sound.samples, said, sound.voicing.voiced)
