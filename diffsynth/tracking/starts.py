"""The search for the right local minimum. On real voices the large errors come from a wrong one.

Frames are fitted from each shape of the vocal tract. The best few solutions are fitted again, with
and without a nasal pair, and the path through them that is cheapest over the recording wins.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from diffsynth.tracking import priors
from diffsynth.tracking.frame_model import (
    BANDWIDTHS,
    EVERYTHING,
    FREQUENCIES,
    NOTHING,
    PAIR,
    SOURCE,
    gauss_newton,
)
from diffsynth.tracking.labels import label_cost
from diffsynth.tracking.paths import INDEPENDENT_FRAMES, path_excess, step_scales
from diffsynth.tracking.settings import PriorSettings
from diffsynth.tracking.spectra import Spectra

STRIDE = 4
"""The search is made in one control frame of this many."""
WIDENING = 0.5
"""Log bandwidths start this much too wide, so that a formant feels its peak from further off."""

_BUT_BANDWIDTHS, _BUT_PAIR = (
    slice(SOURCE.start, FREQUENCIES.stop),
    slice(SOURCE.start, BANDWIDTHS.stop),
)
FIRST_STEPS = (SOURCE, _BUT_BANDWIDTHS, _BUT_BANDWIDTHS, _BUT_BANDWIDTHS, _BUT_PAIR, NOTHING)
SECOND_STEPS = (EVERYTHING, EVERYTHING, EVERYTHING, NOTHING)
FINALISTS = 4
PAIR_START = 0.15
"""The zero starts this far above its pole: where they cancel, the pole has no gradient."""

DISTINCT = 0.06
RIVAL = 0.1
"""Solutions this far apart in a log formant are different minima, and different answers."""
RIVALS = 2
NO_RIVAL = 100.0
"""The margin of a solution that has no rival."""


@dataclass(frozen=True, eq=False)
class Frames:
    """The frames of some pieces of speech, end to end.

    Attributes:
        owner: Which piece each came from, ``(frames,)``.
        size_sd: The standard deviation of its speaker's log scale.
        limits: The range that its label allows to F1, F2 and F3, ``(frames, 2, 3)``.
    """

    spectra: Spectra
    owner: Tensor
    size_sd: Tensor
    limits: Tensor

    def __getitem__(self, index: Tensor) -> "Frames":
        return Frames(*(value[index] for value in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Candidates:
    """Solutions for each frame.

    Attributes:
        parameters, mean: As fitted, and their prior's mean, ``(candidates, frames, parameters)``.
        nasal: Whether the pair is in use, ``(candidates, frames)``.
        cost: The negative log posterior, ``(candidates, frames)``.
    """

    parameters: Tensor
    mean: Tensor
    nasal: Tensor
    cost: Tensor

    def __getitem__(self, index: tuple[Tensor | slice, Tensor]) -> "Candidates":
        return Candidates(*(value[index] for value in vars(self).values()))

    def choose(self, which: Tensor) -> "Candidates":
        """The candidates that ``(chosen, frames)`` names in each frame."""
        return self[which, torch.arange(which.shape[-1], device=which.device)]


def search(frames: Frames, prior: PriorSettings) -> tuple[Candidates, Tensor]:
    """Search frames that are STRIDE apart.

    Returns:
        Each frame's winner and then its RIVALS, and what the best path through each costs more
        than the winner's. Where there is no rival, the winner stands in, at NO_RIVAL.
    """
    means = priors.shape_means().to(frames.size_sd)[:, None].expand(-1, len(frames.owner), -1)
    oral = torch.zeros_like(means[..., 0], dtype=torch.bool)
    first = fit_candidates(frames, widened(means), means, oral, prior, FIRST_STEPS)
    finalists = first.choose(
        _distinct(first, excess(frames, first, prior), FINALISTS, DISTINCT, 4)[0]
    )

    kinds = 1 + len(priors.NASAL_POLES_HZ)
    start, mean = (x.repeat(kinds, 1, 1) for x in (finalists.parameters, finalists.mean))
    nasal = (
        torch.arange(len(start), device=start.device)[:, None].expand(start.shape[:2]) >= FINALISTS
    )
    poles = priors.log_khz(priors.NASAL_POLES_HZ).to(start).repeat_interleave(FINALISTS)[:, None]
    start[FINALISTS:, :, PAIR.start] = mean[FINALISTS:, :, PAIR.start] = poles
    start[FINALISTS:, :, PAIR.start + 1] = PAIR_START
    second = fit_candidates(frames, start, mean, nasal, prior, SECOND_STEPS)
    which, margin = _distinct(second, excess(frames, second, prior), 1 + RIVALS, RIVAL, 3)
    return second.choose(torch.where(margin < NO_RIVAL, which, which[0])), margin.clamp(
        max=NO_RIVAL
    )


def widened(means: Tensor) -> Tensor:
    """Where the fit from a prior's mean starts."""
    start = means.clone()
    start[..., BANDWIDTHS] += WIDENING
    return start


def fit_candidates(
    frames: Frames,
    start: Tensor,
    mean: Tensor,
    nasal: Tensor,
    prior: PriorSettings,
    schedule: tuple[slice, ...],
) -> Candidates:
    """Fit from each start, and score the results."""
    fits = gauss_newton(frames.spectra, start, mean, priors.precision(prior, nasal), schedule)
    return scored(frames, in_order(fits.parameters), mean, nasal, fits.cost, prior)


def scored(frames, parameters, mean, nasal, data_cost, prior) -> Candidates:
    cost = data_cost + priors.frame_cost(parameters - mean, frames.size_sd, prior)
    cost = cost + priors.PAIR_COST * nasal + label_cost(parameters[..., FREQUENCIES], frames.limits)
    cost = cost + priors.low_f1_cost(parameters[..., FREQUENCIES.start], frames.spectra.f0_hz)
    return Candidates(parameters, mean, nasal, cost)


def in_order(parameters: Tensor) -> Tensor:
    """Renumber poles that have crossed, in place."""
    crossed = (parameters[..., FREQUENCIES].diff() < 0).any(-1)
    rows = parameters[crossed]
    rows[:, FREQUENCIES], order = rows[:, FREQUENCIES].sort(-1)
    rows[:, BANDWIDTHS] = rows[:, BANDWIDTHS].gather(-1, order)
    parameters[crossed] = rows
    return parameters


def excess(
    frames: Frames, candidates: Candidates, prior: PriorSettings, stride: int | None = None
) -> Tensor:
    """What the best path through each candidate costs more than the best of all."""
    scales = step_scales(frames.spectra.frame, frames.owner, prior.smoothness)
    cost = candidates.cost * ((stride or STRIDE) / INDEPENDENT_FRAMES)
    return path_excess(cost, candidates.parameters[..., FREQUENCIES], *scales)


def _distinct(
    candidates: Candidates, excess: Tensor, count: int, distance: float, formants: int
) -> tuple[Tensor, Tensor]:
    """The best few that differ by ``distance`` in one of the first formants, and their excess."""
    tracks = candidates.parameters[..., FREQUENCIES].movedim(-1, 0)[:formants].contiguous()
    chosen, least = [], []
    for _ in range(count):
        value, best = excess.min(0)
        chosen.append(best)
        least.append(value)
        own = tracks.gather(1, best.expand(formants, 1, -1))
        excess = excess + 1e4 * ((tracks - own).abs().amax(0) < distance)
    return torch.stack(chosen), torch.stack(least)
