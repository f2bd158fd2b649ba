"""What is measured rather than fitted: a speaker's durations, pitch and voice onset times."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from diffsynth.klatt.controls import FRAME_RATE_HZ
from diffsynth.klatt.response import band_centres_hz
from diffsynth.models.base import TrajectoryModel
from diffsynth.models.parameters import ParameterTable
from diffsynth.models.prosody import final_vowels
from diffsynth.models.utterance import Utterance

ORIGIN = "fitted to the recordings"
BURST_BAND_HZ = 1000.0  # a burst shows above this, and a voice bar does not
BURST_RANGE = 1e-7  # of the loudest band's power: a rise from below this is no burst
SHORTEST_RELEASE_S = 0.005


def measure_releases(model: TrajectoryModel, utterance: Utterance, power: Tensor) -> Tensor:
    """The time from each stop's burst to its end, ``(slots,)``; zero for other phones.

    The burst is the stop's sharpest rise in level.

    Args:
        power: The recording's, ``(frames, bands)``.
    """
    upper = power[:, band_centres_hz() > BURST_BAND_HZ]
    level = (upper + BURST_RANGE * power.max() + 1e-20).log().mean(-1)
    rise = level - torch.cat([level[:1], level[:1], level])[:-2]
    slot, end_s = utterance.frames.slot[0], utterance.boundaries_s[0, 1:]
    sharpest = torch.full_like(end_s, -torch.inf).scatter_reduce(0, slot, rise, "amax")
    frame = torch.arange(len(rise), device=rise.device) * (rise == sharpest[slot])
    burst_s = torch.zeros_like(end_s).scatter_reduce(0, slot, frame / FRAME_RATE_HZ, "amax")
    release_s = (end_s - burst_s).clamp(min=SHORTEST_RELEASE_S)
    return release_s * model.excitation.has_release[utterance.phones[0]]


@torch.no_grad()
def learn_habits(
    model: TrajectoryModel, utterances: Sequence[Utterance], releases_s: Sequence[Tensor]
) -> None:
    """Set each habit to its median over the tokens, unless it is frozen or there are none."""
    inner_ms, final_ms, release_ms = (defaultdict[int, list[float]](list) for _ in range(3))
    pitches_hz = []
    for utterance, release_s in zip(utterances, releases_s, strict=True):
        phones = utterance.phones[0].tolist()
        final = final_vowels([model.phones[phone] for phone in phones])
        durations_s = utterance.boundaries_s[0].diff().tolist()
        for phone, last, duration_s, own_s in zip(
            phones, final, durations_s, release_s.tolist(), strict=True
        ):
            (final_ms if last else inner_ms)[phone].append(1000 * duration_s)
            release_ms[phone].append(1000 * own_s)
        sonorant = model.is_sonorant.cpu()[utterance.frames.take(utterance.phones).cpu()]
        pitches_hz += [f0 for f0 in utterance.f0_hz.cpu()[sonorant].tolist() if f0 > 0]

    prosody = model.excitation.prosody
    ratios = [ms / np.median(inner_ms[p]) for p in final_ms if p in inner_ms for ms in final_ms[p]]
    _set_medians(prosody.final_lengthening, {(): ratios})
    for phone, tokens_ms in final_ms.items():
        inner_ms[phone] += [ms / float(prosody.final_lengthening()) for ms in tokens_ms]
    _set_medians(prosody.typical_duration, inner_ms)
    _set_medians(prosody.pitch, {(): pitches_hz})
    _set_medians(model.excitation.release, release_ms)


def _set_medians(table: ParameterTable, tokens: Mapping[Any, Sequence[float]]) -> None:
    medians = torch.full_like(table.start, torch.nan)
    for index, values in tokens.items():
        if values:
            medians[index] = float(np.median(values))
    table.set(medians, medians.isfinite() & (table.group > 0), origin=ORIGIN)
