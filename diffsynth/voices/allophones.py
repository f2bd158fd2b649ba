"""The main allophones of American English.

A voice holds each as a phone of its own, named for its phoneme and its context, as ``T-coda``.
So the fitter finds its sound, formants and duration as it does any other phone's.
"""

from collections.abc import Sequence

FLAP = "DX"
SCHWA = "AX"
# The other vowels are seldom unstressed.
REDUCED_VOWELS = {"AE", "EH", "ER", "IH", "IY", "UW", "AY", "OW"}
RHOTIC_VOWELS = {"AA", "AO", "EH", "IH"}
_VOICELESS = {"P", "T", "K", "F", "TH", "S", "SH", "CH", "HH", "SIL"}
_APPROXIMANTS = {"L", "R", "W", "Y"}


def english_allophones(
    phonemes: Sequence[str], stress: Sequence[int | None], starts_word: Sequence[bool]
) -> list[str]:
    """The allophone of each phoneme.

    Args:
        phonemes: ARPAbet in capitals, without stress; a pause is ``SIL``.
        stress: 1, 2 or 0 for a vowel whose stress is known.
        starts_word: All false where the words are not known.

    Examples:
        >>> english_allophones("S T EY T AH S".split(), [None, None, 1, None, 0, None], [False] * 6)
        ['S', 'T-unaspirated', 'EY', 'DX', 'AX', 'S']
    """
    padded = ["SIL", *phonemes, "SIL"]
    allophones = []
    for at, phoneme in enumerate(phonemes):
        before, after = padded[at], padded[at + 2]
        initial = starts_word[at] or before == "SIL"
        final = after == "SIL" or starts_word[at + 1]
        weak = not final and stress[at + 1] == 0
        prevocalic = _is_vowel(after) and not final
        context = ""
        if _is_vowel(phoneme):
            if stress[at] == 0 and phoneme == "AH":
                phoneme = SCHWA
            if phoneme in RHOTIC_VOWELS and after == "R" and not final:
                context = "rhotic"
            elif stress[at] == 0 and phoneme in REDUCED_VOWELS:
                context = "unstressed"
        elif (
            phoneme in ("T", "D")
            and (_is_vowel(before) or before == "R")
            and _is_vowel(after)
            and (weak or final)
            and not initial
        ):
            phoneme = FLAP
        elif phoneme in ("P", "T", "K"):
            if not (_is_vowel(after) or (after in _APPROXIMANTS and not final)):
                context = "weak" if after == "SIL" else "coda"
            elif not initial and (before == "S" or final):
                context = "unaspirated"
            elif not initial and weak:
                context = "weak"
        elif phoneme in ("B", "D", "G", "DH") and before in _VOICELESS and not final:
            context = "devoiced"
        elif phoneme == "HH":
            context = "weak" * weak
        elif phoneme == "Z":
            context = "devoiced" * (after in _VOICELESS)
        elif phoneme in ("D", "V") and not (_is_vowel(after) or (after == "R" and not final)):
            context = "coda"
        elif phoneme in ("L", "R", "N", "M") and not prevocalic:
            context = "dark" if phoneme == "L" else "coda"
        elif phoneme in ("L", "R", "W") and before in _VOICELESS and not initial:
            context = "devoiced"
        allophones.append(f"{phoneme}-{context}" if context else phoneme)
    return allophones


def _is_vowel(phoneme: str) -> bool:
    return phoneme[0] in "AEIOU"
