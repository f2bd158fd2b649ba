"""A speaker's habits of timing and pitch, for saying what was never recorded."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn

from diffsynth.models.parameters import ParameterTable, by_phone
from diffsynth.phones import Manner, Phone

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


class Prosody(nn.Module):
    """Tables that no trajectory depends on.

    Attributes:
        typical_duration: Of each phone, except the last vowel before a pause.
        final_lengthening: How many times longer that vowel is.
        pitch: The median F0.
    """

    def __init__(self, phones: Sequence[Phone]) -> None:
        super().__init__()
        self.phones = tuple(phones)
        starts = [_starting_duration_ms(phone) for phone in phones]
        axis = by_phone(phones)
        self.typical_duration = ParameterTable(
            starts, axis, unit="ms", low=10, high=2000, spread=30
        )
        self.final_lengthening = ParameterTable(1.5, low=0.5, high=4, spread=0.3)
        self.pitch = ParameterTable(120.0, unit="Hz", low=30, high=1000, spread=30)

    @torch.no_grad()
    def durations_s(self, phones: Sequence[Phone]) -> list[float]:
        """How long this speaker takes over each phone of an utterance."""
        typical_ms = dict(zip(self.phones, self.typical_duration().tolist(), strict=True))
        stretch = np.where(final_vowels(phones), float(self.final_lengthening()), 1)
        return (stretch * [typical_ms[phone] / 1000 for phone in phones]).tolist()


def final_vowels(phones: Sequence[Phone]) -> list[bool]:
    """Which phones are the last vowel before a pause or the end."""
    final, waiting = [], True
    for phone in reversed(phones):
        final.append(waiting and phone.is_vowel)
        waiting = phone.is_silence or (waiting and not phone.is_vowel)
    return final[::-1]


def _starting_duration_ms(phone: Phone) -> float:
    duration_ms: float = _TAP_MS if phone.ipa[:1] in ("ɾ", "ɽ") else _DURATION_MS[phone.manner]
    if phone.is_consonant and not phone.voiced:
        duration_ms *= _VOICELESS
    return duration_ms * _LONG if phone.long or phone.offglide else duration_ms
