"""95 % intervals from the scatter between recordings: a jackknife that needs no refitting.

Leaving a recording out moves the estimates by one Newton step, which its gradient and its share
of the curvature give. The moves' variance does not rely on the loss being a true likelihood.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from scipy.special import stdtrit
from torch import Tensor

from diffsynth.fitting.curvature import Curvature
from diffsynth.fitting.objective import Objective
from diffsynth.fitting.pieces import Piece

COVERAGE = 0.95
MOST_FROM_PRIOR = 0.5  # of a value's certainty; beyond it, the data have not determined the value
FEWEST_RECORDINGS = 1.8  # effective ones: two of about equal weight show the first scatter
MOST_FROM_ONE = 0.9  # of a value's information; the other recordings cannot vouch for such a one


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What the data say of some quantities, each field ``(quantities,)``.

    Attributes:
        identified: Whether the data, rather than the prior, decide the quantity.
        half_width: Of its interval. NaN where too few recordings bear on it to show a scatter.
    """

    identified: Tensor
    half_width: Tensor


def jackknife(objective: Objective, curvature: Curvature, derived: Tensor) -> Uncertainty:
    """The uncertainty of every shared value, in spreads, and then of some derived quantities.

    Args:
        derived: Their gradients in the shared values, ``(quantities, shared)``.
    """
    covariance = torch.linalg.inv(curvature.posterior())
    response = torch.cat([covariance, derived @ covariance])
    variance = torch.cat([covariance.diagonal(), (derived @ covariance * derived).sum(1)])
    identified = response.square().sum(1) < MOST_FROM_PRIOR * variance

    clusters = defaultdict(list)
    for piece in curvature.pieces:
        clusters[piece.cluster].append(piece)
    moves, weights, squared_weights, worst = torch.zeros(4, len(variance), dtype=variance.dtype)
    for pieces in clusters.values():
        index, gradient, share = _cluster(objective, curvature, pieces)
        seen = response[:, index]
        # Woodbury's identity: the inverse of the curvature without this cluster's share
        rest = torch.eye(len(index)) - share @ covariance[index[:, None], index]
        without = torch.linalg.solve(rest, seen, left=False)
        weighted = seen @ share
        weight = (weighted * seen).sum(1)
        moves += (without @ gradient) ** 2
        weights += weight
        squared_weights += weight**2
        worst = torch.maximum(worst, (without * weighted).sum(1))

    # Recordings of unequal weight count for fewer (Satterthwaite). For a plain mean of n
    # recordings, all this is Student's interval.
    count = weights**2 / squared_weights
    quantile = torch.from_numpy(stdtrit(count.numpy() - 1, (1 + COVERAGE) / 2))
    half_width = quantile * (moves * (count - 1) / count).sqrt()
    repeated = (count >= FEWEST_RECORDINGS) & (worst / (worst + variance) < MOST_FROM_ONE)
    return Uncertainty(identified, torch.where(identified & repeated, half_width, torch.nan))


def _cluster(
    objective: Objective, curvature: Curvature, pieces: Sequence[Piece]
) -> tuple[Tensor, Tensor, Tensor]:
    """The shared values that some pieces depend on, and their gradient and curvature in those."""
    blocks = [curvature.block(piece) for piece in pieces]
    index = torch.cat([block.shared for block in blocks]).unique()
    gradient, own = objective.gradient(objective.minibatches(pieces))
    share = torch.zeros(len(index), len(index), dtype=gradient.dtype)
    for block in blocks:
        gradient[block.shared] -= own[block.own] @ block.own_covariance @ block.own_shared
        place = torch.searchsorted(index, block.shared)
        share[place[:, None], place] += block.precision()
    return index, gradient[index], share
