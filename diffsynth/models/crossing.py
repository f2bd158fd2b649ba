"""What the two models of crossing resonances share."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from diffsynth.models.base import (
    TrajectoryModel,
    all_formants,
    bandwidth_table,
    frequency_table,
    glide,
    offglide_table,
    token_values,
)
from diffsynth.models.coupling import Coupling
from diffsynth.models.parameters import ParameterTable, by_phone
from diffsynth.models.step import sum_of_moves
from diffsynth.models.utterance import Moments, Utterance, take
from diffsynth.phones import Phone

FRONT_RATIO = 0.7  # F2 / F3 is about 0.75 in /e/ and 0.5 in /a/; /ɛ/ lies near the crossing


class CrossingModel(TrajectoryModel):
    """Resonances that move from phone to phone, may cross, and are coupled into formants.

    In a front vowel the second resonance is the third formant, so that it crosses the third on
    the way from /a/ to /i/.
    """

    def __init__(
        self,
        phones: Sequence[Phone],
        has_target: Callable[[Phone], bool],
        *,
        coupling: str,
        bursts: bool,
    ) -> None:
        super().__init__(phones, bursts=bursts)
        self.resonance = frequency_table(by_phone(self.phones, has_target))
        self.bandwidth = bandwidth_table(by_phone(self.phones, has_target))
        self.offglide = offglide_table(self.phones)
        self.coupling = Coupling(coupling)

    def steady_formants(self) -> Tensor:
        """The formants on which each phone would settle, ``(phones, 6)``."""
        return self.coupling(self.resonance(), self.bandwidth())[0]

    def derived(self) -> dict[str, tuple[ParameterTable, Tensor]]:
        return {"target": (self.resonance, self.steady_formants())}

    def start_from(self, steady_hz: Tensor) -> None:
        front = steady_hz[:, 1] > FRONT_RATIO * steady_hz[:, 2]
        # A rhotic's F3 comes down to F2 from above, so it has not crossed.
        front &= self.mask(lambda phone: not set(phone.ipa) & set("ɝɚɹɻ")).to(front.device)
        crossed = torch.where(front[:, None], steady_hz[:, [0, 2, 1, 3, 4, 5]], steady_hz)
        self.resonance.set(crossed, ~self.resonance.known)

    def coupled_moves(
        self,
        utterance: Utterance,
        moments: Moments,
        source: Tensor,
        start_s: Tensor,
        pace_s: Tensor,
        shape: Callable[[Tensor, Tensor], Tensor],
    ) -> tuple[Tensor, Tensor]:
        """Formants and bandwidths at some moments; see `sum_of_moves`.

        Args:
            source: The slot whose targets each slot aims at, ``(batch, slots)``.
        """
        # Diphthongs are summed apart from the moves, so that the next move starts where one ends.
        offglide_hz = all_formants(self.offglide())[utterance.phones]
        glided_hz = offglide_hz.cumsum(1) - offglide_hz
        levels = torch.stack(
            [
                token_values(self.resonance, utterance) - glided_hz,
                self.bandwidth()[utterance.phones],
            ],
            2,
        )
        moved = sum_of_moves(moments, take(levels, source), start_s, pace_s, shape)
        resonances_hz = moved[:, :, 0] + moments.take(glided_hz) + glide(moments, offglide_hz)
        return self.coupling(resonances_hz.clamp(min=self.resonance.low), moved[:, :, 1])
