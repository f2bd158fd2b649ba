"""The stored contours of D'Souza & Ravi, "Synthesis of Kannada isolated ... coarticulations"."""

from collections.abc import Sequence

import torch
from torch import Tensor

from diffsynth.models.base import (
    TrajectoryModel,
    all_formants,
    bandwidth_table,
    frequency_table,
    shift_table,
    token_values,
)
from diffsynth.models.gaps import bridge
from diffsynth.models.parameters import by_phone
from diffsynth.models.utterance import Utterance
from diffsynth.phones import Phone


class Polynomial(TrajectoryModel):
    """``F(u) = target + sum_n contour_n u^n``, where ``u`` runs from -1 to 1 through a phone.

    A phone is the same whatever its neighbours, and at any rate. Only sonorants have contours:
    across other phones the formants run in a straight line.
    """

    def __init__(self, phones: Sequence[Phone], *, degree: int, bursts: bool) -> None:
        super().__init__(phones, bursts=bursts)
        sonorants = by_phone(self.phones, lambda phone: phone.is_sonorant)
        self.target = frequency_table(sonorants)
        self.contours = torch.nn.ModuleDict(
            {f"contour_{power}": shift_table(sonorants) for power in range(1, degree + 1)}
        )
        self.bandwidth = bandwidth_table(sonorants)

    def tracks(self, utterance: Utterance) -> tuple[Tensor, Tensor]:
        moments, phones = utterance.frames_and_edges, utterance.phones
        u = (moments.since_s - moments.until_s) / moments.duration_s
        formants_hz = moments.take(token_values(self.target, utterance))
        for power, contour in enumerate(self.contours.values(), start=1):
            formants_hz = formants_hz + all_formants(moments.take(contour()[phones]) * u**power)
        both = torch.cat([formants_hz, moments.take(self.bandwidth()[phones])], -1)
        formants_hz, bandwidths_hz = bridge(utterance, both, self.is_sonorant[phones]).chunk(2, -1)
        return formants_hz, bandwidths_hz
