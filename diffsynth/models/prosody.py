"""A speaker's timing and intonation, for saying what was never recorded.

Durations are a product of factors, as in Klatt, "Linguistic uses of segmental duration in English".
F0 is a sum, in semitones, of a phrase's contour and of an accent on each stressed syllable.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np
import torch
from torch import nn

from diffsynth.models.parameters import ParameterTable, by_phone
from diffsynth.phones import Manner, Phone

Stress = Sequence[int | None]
"""For each phone: 1 for primary stress, 2 for secondary, 0 for none, and None if not marked."""

# Ours: round figures for careful speech.
_DURATION_MS = {
    Manner.SILENCE: 200,
    Manner.VOWEL: 120,
    Manner.GLIDE: 80,
    Manner.LIQUID: 70,
    Manner.NASAL: 80,
    Manner.STOP: 85,
    Manner.CLOSURE: 70,
    Manner.AFFRICATE: 110,
    Manner.FRICATIVE: 90,
    Manner.ASPIRATE: 70,
}
_TAP_MS = 35
_VOICELESS = 1.25
_LONG = 1.8

PITCH_TERMS_ST = {
    "pitch_start": 1.0,
    "pitch_peak": 2.0,
    "pitch_nucleus": 0.5,
    "pitch_end": -4.0,
    "pitch_accent": 3.0,
}
"""The columns of `pitch_terms`, with our values for a statement."""

PEAK_SHARE = 0.3  # of the time before the nucleus
ACCENT_PEAK_SHARE = 0.6  # of its vowel; the nuclear accent peaks as its vowel starts, and falls
ACCENT_REACH_S = 0.16  # from an accent's peak to its foot: about a syllable
RISES_ST = {",": -1.0, "?": 5.0}  # ours: from the nucleus to the end, where there is no final fall


class Prosody(nn.Module):
    """Tables that no trajectory depends on.

    Attributes:
        typical_duration: Of each phone, before any of the factors below.
        final_lengthening: For the last vowel before a pause.
        coda_lengthening: For the consonants after that vowel.
        cluster_shortening: For a consonant beside another.
        voiceless_shortening: For that vowel, if one of them is voiceless.
        unstressed_shortening: For a vowel that is marked as unstressed, other than schwa.
        pitch: The median F0.
        pitch_start, pitch_peak, pitch_nucleus, pitch_end: A phrase's contour, in semitones: at its
            start, early in it, as its last stressed vowel starts, and at its end.
        pitch_accent: The height of the accent on a syllable with primary stress.
    """

    def __init__(self, phones: Sequence[Phone]) -> None:
        super().__init__()
        self.phones = tuple(phones)
        starts = [_starting_duration_ms(phone) for phone in phones]
        measured = partial(ParameterTable, trainable=False)
        self.typical_duration = measured(
            starts, by_phone(phones), unit="ms", low=10, high=2000, prior_sd=30
        )
        factor = partial(measured, low=0.5, high=4, prior_sd=0.3)
        self.final_lengthening = factor(1.5)
        self.coda_lengthening = factor(1.0)
        self.cluster_shortening = factor(1.0)
        self.voiceless_shortening = factor(1.0)
        self.unstressed_shortening = factor(0.75)
        self.pitch = measured(120.0, unit="Hz", low=30, high=1000, prior_sd=30)
        for name, start_st in PITCH_TERMS_ST.items():
            self.add_module(name, measured(start_st, unit="st", low=-24, high=24, prior_sd=3))

    @property
    def has_accents(self) -> bool:
        """Whether its pitch accent was fitted or given, rather than left to the default."""
        return bool(self.get_submodule("pitch_accent").known)

    @torch.no_grad()
    def durations_s(self, phones: Sequence[Phone], stress: Stress | None = None) -> list[float]:
        """How long this speaker takes over each phone of an utterance."""
        typical_ms = dict(zip(self.phones, self.typical_duration().tolist(), strict=True))
        durations_s = np.array([typical_ms[phone] / 1000 for phone in phones])
        for name, applies in duration_contexts(phones, stress or [None] * len(phones)).items():
            durations_s[applies] *= float(self.get_submodule(name)())
        return durations_s.tolist()

    @torch.no_grad()
    def contour_st(
        self,
        phones: Sequence[Phone],
        stress: Stress,
        edges_s: Sequence[float],
        time_s: np.ndarray,
        endings: Sequence[str] = (),
    ) -> np.ndarray:
        """F0 at some times, in semitones from its median over the voiced phones.

        Args:
            edges_s: One more than there are phones.
            endings: For each phrase "," or "?", or anything else for a statement's fall.
        """
        heights_st = {name: float(self.get_submodule(name)()) for name in PITCH_TERMS_ST}
        terms = pitch_terms(phones, stress, edges_s, time_s)
        weights_st = np.tile(list(heights_st.values()), (len(time_s), 1))
        phrases = list(_phrases(phones))
        for phrase, after, ending in zip(phrases, [*phrases[1:], None], endings, strict=False):
            if ending in RISES_ST:
                stop_s = edges_s[after.start] if after else np.inf
                within = (edges_s[phrase.start] <= time_s) & (time_s < stop_s)
                end_st = heights_st["pitch_nucleus"] + RISES_ST[ending]
                weights_st[within, list(heights_st).index("pitch_end")] = end_st
        contour_st = (terms * weights_st).sum(-1)
        voiced = np.array([phone.voiced for phone in phones])[np.digitize(time_s, edges_s[1:-1])]
        return contour_st - (np.median(contour_st[voiced]) if voiced.any() else 0)


def duration_contexts(phones: Sequence[Phone], stress: Stress) -> dict[str, np.ndarray]:
    """Which phones each factor of `Prosody` applies to."""
    consonant = np.pad([phone.is_consonant for phone in phones], 1)
    final, coda, clipped = np.zeros((3, len(phones)), bool)
    for phrase in _phrases(phones):
        if vowels := [index for index in phrase if phones[index].is_vowel]:
            final[vowels[-1]] = coda[vowels[-1] + 1 : phrase.stop] = True
            clipped[vowels[-1]] = not all(p.voiced for p in phones[vowels[-1] : phrase.stop])
    weak = [mark == 0 and phone.ipa != "ə" for phone, mark in zip(phones, stress, strict=True)]
    return {
        "final_lengthening": final,
        "coda_lengthening": coda,
        "cluster_shortening": consonant[1:-1] & (consonant[:-2] | consonant[2:]),
        "voiceless_shortening": clipped,
        "unstressed_shortening": np.array(weak, bool),
    }


def pitch_terms(
    phones: Sequence[Phone], stress: Stress, edges_s: Sequence[float], time_s: np.ndarray
) -> np.ndarray:
    """The shapes whose weighted sum is F0, ``(times, terms)``, in the order of ``PITCH_TERMS_ST``.

    Four run in straight lines through each phrase's knots. The fifth is a raised cosine on each
    vowel with primary stress. Where none is marked, the nucleus is the phrase's last vowel.
    """
    knots_s, accents = [], np.zeros_like(time_s)
    for phrase in _phrases(phones):
        vowels = [index for index in phrase if phones[index].is_vowel]
        stressed = [index for index in vowels if stress[index] == 1]
        nucleus = (stressed or vowels or [phrase.start])[-1]
        start_s, nucleus_s = edges_s[phrase.start], edges_s[nucleus]
        peak_s = start_s + PEAK_SHARE * (nucleus_s - start_s)
        knots_s += [start_s, peak_s, nucleus_s, edges_s[phrase.stop]]
        for index in stressed:
            share = ACCENT_PEAK_SHARE * (index != nucleus)
            centre_s = edges_s[index] + share * (edges_s[index + 1] - edges_s[index])
            near = slice(*np.searchsorted(time_s, centre_s + ACCENT_REACH_S * np.array([-1, 1])))
            bump = np.cos(np.pi / 2 * (time_s[near] - centre_s) / ACCENT_REACH_S) ** 2
            accents[near] = np.maximum(accents[near], bump)
    lines = (np.interp(time_s, knots_s, np.resize(knot, len(knots_s))) for knot in np.eye(4))
    return np.stack([*lines, accents], -1)


def _phrases(phones: Sequence[Phone]) -> Iterator[range]:
    """Each run of phones between pauses."""
    for silent, run in groupby(range(len(phones)), lambda index: phones[index].is_silence):
        if not silent:
            indices = list(run)
            yield range(indices[0], indices[-1] + 1)


def _starting_duration_ms(phone: Phone) -> float:
    duration_ms: float = _TAP_MS if phone.ipa[:1] in ("ɾ", "ɽ") else _DURATION_MS[phone.manner]
    if phone.is_consonant and not phone.voiced:
        duration_ms *= _VOICELESS
    return duration_ms * _LONG if phone.long or phone.offglide else duration_ms
