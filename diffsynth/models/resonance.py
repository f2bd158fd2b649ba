"""Bailly & Guerti, "Synthesis-by-rule for French"."""

from collections.abc import Sequence

import torch
from torch import Tensor

from diffsynth.klatt.controls import FRAME_RATE_HZ
from diffsynth.models.base import FORMANTS, time_table
from diffsynth.models.crossing import CrossingModel
from diffsynth.models.parameters import by_formant, by_phone
from diffsynth.models.step import line, spline
from diffsynth.models.utterance import Utterance, nearest, previous
from diffsynth.phones import Manner, Phone

VOWEL_MOVE_MS = 50.0
CONSONANT_MOVE_MS = 30.0


def _has_target(phone: Phone) -> bool:
    return not phone.is_silence and phone.manner is not Manner.ASPIRATE


class Resonance(CrossingModel):
    """Each phone holds its resonances from ``arrival`` ms after its start until ``departure`` ms
    before its end. Steps, lines or splines join one phone's targets to the next one's.

    A phone too short to hold them falls short of them. Silence and /h/ have no targets: they
    move to those of the next phone.
    """

    has_target: Tensor

    def __init__(self, phones: Sequence[Phone], *, coupling: str, join: str, bursts: bool) -> None:
        super().__init__(phones, _has_target, coupling=coupling, bursts=bursts)
        self.join = join
        self.register_buffer("has_target", self.mask(_has_target))
        default_ms = torch.where(self.is_vowel, VOWEL_MOVE_MS, CONSONANT_MOVE_MS)[:, None]
        axes = by_phone(self.phones, _has_target), by_formant(FORMANTS)
        self.arrival = time_table(default_ms, *axes)
        self.departure = time_table(default_ms, *axes)

    def tracks(self, utterance: Utterance) -> tuple[Tensor, Tensor]:
        aimed = self.has_target[utterance.phones]
        early_s = previous(self.departure()[utterance.phones]) / 1000
        late_s = self.arrival()[utterance.phones] / 1000
        if self.join == "step":  # one frame long, so that the boundary still has a gradient
            early_s = late_s = torch.full_like(late_s, 0.5 / FRAME_RATE_HZ)
        early_s = early_s * aimed[..., None]
        late_s = torch.where(aimed[..., None], late_s, utterance.end_s - utterance.start_s)
        return self.coupled_moves(
            utterance,
            utterance.frames,
            nearest(aimed)[1],
            utterance.start_s - early_s,
            early_s + late_s,
            spline if self.join == "spline" else line,
        )
