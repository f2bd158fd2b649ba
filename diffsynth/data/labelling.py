"""A speaker's recordings, with their labels read as phones and given times."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from diffsynth.analysis.alignment import align
from diffsynth.analysis.classes import guess_phones
from diffsynth.data.speech import Speech
from diffsynth.errors import DiffsynthError, InputError
from diffsynth.io.segments import Segment
from diffsynth.models.stored import MAX_PHONES
from diffsynth.phones import SILENCE, Phone, normalise, phone_of_class, read_phones

SHORTEST_PAUSE_S = 0.002  # a smaller gap between two labels is rounding


def label_recordings(
    takes: Sequence[Speech],
    *,
    alphabet: str = "auto",
    classes: Mapping[str, str] | None = None,
    known: Sequence[Phone] = (),
) -> tuple[list[Phone], list[Speech], list[InputError]]:
    """Give every recording segments that cover it and are named by the symbols of phones.

    Args:
        known: The phones of a starting voice, whose symbols keep their meaning.

    Returns:
        The phones that occur, the recordings that can be fitted, and why the others cannot.
    """
    takes = [replace(take, phones=()) if take.segments else take for take in takes]
    labels = {label for take in takes for label in _labels(take)}
    if len(labels) > MAX_PHONES:
        raise DiffsynthError(f"{len(labels)} different labels are too many to be phones; set tier=")
    given = {phone.symbol: phone.ipa for phone in known if not phone.is_silence}
    phones = read_phones(labels, alphabet=alphabet, classes=given | dict(classes or {}))
    timed, skipped = [], []
    for take in takes:
        try:
            timed.append(replace(take, segments=take.segments or _align(take, phones)))
        except DiffsynthError as error:
            skipped.append(InputError(take.path, str(error)))
    sounds = ((take.samples, take.voicing.voiced, take.segments or ()) for take in timed)
    guessed = guess_phones(sounds, labels - phones.keys())
    phones = {
        label: SILENCE if phone.is_silence else phone for label, phone in (phones | guessed).items()
    }

    usable = []
    for take in timed:
        if guessed.keys() & set(take.phones):
            take = replace(take, segments=_align(take, phones))
        if any(phones[label].is_sonorant for label in _labels(take)) and take.voicing.voiced.any():
            usable.append(replace(take, segments=_cover(take, phones)))
        else:
            skipped.append(InputError(take.path, "has no voiced vowel or sonorant to fit"))
    occurring = {phones[label].symbol: phones[label] for t in takes for label in _labels(t)}
    return [occurring[symbol] for symbol in sorted(occurring)], usable, skipped


def _labels(take: Speech) -> Sequence[str]:
    return take.phones or [segment.label for segment in take.segments or ()]


def _align(take: Speech, phones: Mapping[str, Phone]) -> list[Segment]:
    """Segments that keep the labels as they were written."""
    if not take.phones:
        raise DiffsynthError(
            "has no labels; put a TextGrid, .lab or .phn beside it, or its phones in a manifest"
        )
    # An unknown label's class is guessed from its sound, which must be found first.
    said = [
        replace(phones.get(label) or phone_of_class(normalise(label), "vowel"), symbol=label)
        for label in take.phones
    ]
    return align(take.samples, said, take.voicing.voiced)


def _cover(take: Speech, phones: Mapping[str, Phone]) -> list[Segment]:
    """The segments under their phones' symbols, with silence wherever there was no label."""
    covering, reached_s = [], 0.0
    for segment in take.segments or ():
        symbol = phones.get(segment.label, SILENCE).symbol
        if symbol == SILENCE.symbol or segment.end_s <= reached_s:
            continue
        if segment.start_s - reached_s > SHORTEST_PAUSE_S:
            covering.append(Segment(reached_s, segment.start_s, SILENCE.symbol))
            reached_s = segment.start_s
        covering.append(Segment(reached_s, segment.end_s, symbol))
        reached_s = segment.end_s
    if take.voicing.duration_s - reached_s > SHORTEST_PAUSE_S:
        covering.append(Segment(reached_s, take.voicing.duration_s, SILENCE.symbol))
    return covering
