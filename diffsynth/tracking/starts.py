"""Where the descent starts. On real voices the large errors are all a matter of the wrong start.

Every frame is fitted on its own from each shape of the vocal tract. The path through those
candidates that is cheapest over the whole recording wins.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from diffsynth.dsp.jit import kernel
from diffsynth.models.base import FORMANTS
from diffsynth.optimise import Optimiser, minimise
from diffsynth.tracking import priors
from diffsynth.tracking.frames import READING_FRAMES, Frames

STRIDE = 4
"""Starts are sought in one control frame of this many."""

VARIANTS = 8
"""Each shape is tried at this many sizes, bent differently, and the best one is descended."""
WIDENING = 0.5
"""Log bandwidths start this much too wide, so that a formant feels its peak from further off."""
STEPS = 20
STEP_SIZES = (0.04, 0.12)
"""In log frequency and log bandwidth."""

JUMP = 0.04
"""The usual change between candidates in 10 ms, as a log ratio; each has its own error too."""
RIVAL = 0.1
"""Candidates this far apart in F1, F2 or F3, as a log ratio, are different answers."""
SURE = 100.0
"""The margin of a start that has no rival."""


@dataclass(frozen=True, eq=False)
class Starts:
    """Each frame's winner. Tracks are log Hz, ``(frames, FORMANTS)``.

    Attributes:
        expected: The shape that it came from.
        margin: What the best path with a different answer here costs more, ``(frames, 1)``.
    """

    formants: Tensor
    bandwidths: Tensor
    expected: Tensor
    margin: Tensor


def find_starts(frames: Frames, optimiser: Optimiser) -> Starts:
    """Search frames that are STRIDE apart."""
    expected = priors.expected_shapes(frames.harmonics.f0_hz)
    bandwidths = (frames.usual_bandwidths + WIDENING).expand_as(expected).clone()
    formants = _best_variants(frames, expected, bandwidths[0])

    def cost() -> Tensor:
        belief = frames.shape_cost(formants - expected) + frames.bandwidth_cost(bandwidths)
        return frames.data_cost(formants, bandwidths) + belief

    tracks = [formants.requires_grad_(), bandwidths.requires_grad_()]
    costs = minimise(cost, tracks, steps=STEPS, step_size=STEP_SIZES, optimiser=optimiser).amin(0)
    formants, order = formants.detach().sort(-1)
    bandwidths = bandwidths.detach().gather(-1, order)

    moves = torch.stack([frames.move_cost((formants[:, 1:] - one[:-1]) / JUMP) for one in formants])
    lattice = (costs.T * (STRIDE / READING_FRAMES), moves.permute(2, 0, 1))
    extra = detours(*(table.cpu().double().contiguous().numpy() for table in lattice))
    detour = torch.from_numpy(extra.T).to(costs)
    best = (detour.argmin(0), torch.arange(len(frames.owner), device=costs.device))
    is_rival = ((formants - formants[best])[..., :3].abs() > RIVAL).any(-1)
    margin = torch.where(is_rival, detour, SURE).amin(0)
    return Starts(formants[best], bandwidths[best], expected[best], margin[:, None])


def _best_variants(frames: Frames, expected: Tensor, bandwidths: Tensor) -> Tensor:
    """For each shape and frame, the cheapest of some even draws from the prior about it."""
    sobol = torch.quasirandom.SobolEngine(FORMANTS + 1, scramble=True, seed=0)
    draws = torch.special.ndtri(0.04 + 0.92 * sobol.draw(len(expected) * VARIANTS)).to(expected)
    offsets = draws[:, 1:] * frames.spread + draws[:, :1] * priors.SIZE_SPREAD
    chosen = []
    for shape, offset in zip(expected, offsets[:, None].split(VARIANTS), strict=True):
        cost = frames.data_cost(shape + offset, bandwidths) + frames.shape_cost(offset)
        chosen.append(shape + offset[cost.argmin(0), 0])
    return torch.stack(chosen)


@kernel(nogil=True)
def detours(costs: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """How much more the best path through each candidate costs than the best path of all.

    This is Viterbi's recursion, run from both ends. The best path is where the result is zero.

    Args:
        costs: ``(frames, candidates)``.
        moves: ``(frames - 1, candidates, candidates)``, from one frame to the next.
    """
    frames, candidates = costs.shape
    before, after = np.zeros((frames, candidates)), np.zeros((frames, candidates))
    before[1:], after[:-1] = np.inf, np.inf
    for t in range(frames - 1):
        u = frames - 2 - t
        for i in range(candidates):
            for j in range(candidates):
                onward = before[t, i] + costs[t, i] + moves[t, i, j]
                backward = after[u + 1, j] + costs[u + 1, j] + moves[u, i, j]
                before[t + 1, j] = min(before[t + 1, j], onward)
                after[u, i] = min(after[u, i], backward)
    through = before + costs + after
    return through - through.min()
