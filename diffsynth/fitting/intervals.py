"""95 % intervals from the scatter between recordings: a jackknife that needs no refitting.

Leaving a recording out moves the estimates by one Newton step, which its gradient and its share
of the Hessian give. The moves' variance does not rely on the loss being a true likelihood.
"""

from collections import defaultdict
from dataclasses import dataclass

import torch
from scipy.special import stdtrit
from torch import Tensor
from torch.nn.functional import pad

from diffsynth.fitting.hessian import Hessian
from diffsynth.fitting.objective import Objective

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


def jackknife(objective: Objective, hessian: Hessian, derived: Tensor) -> Uncertainty:
    """The uncertainty of every shared value, in prior SDs, and then of some derived quantities.

    Args:
        derived: Their gradients in the shared values, ``(quantities, shared)``.
    """
    covariance = torch.linalg.inv(hessian.posterior())
    response = torch.cat([covariance, derived @ covariance])
    variance = torch.cat([covariance.diagonal(), (derived @ covariance * derived).sum(1)])
    # An addition's prior is informative, so it counts as evidence for every other quantity.
    is_addition = objective.shared.is_addition
    counted = ~is_addition | pad(is_addition, (0, len(derived)))[:, None]
    from_prior = ((response * counted) @ objective.shared.precision() * response).sum(1)
    identified = from_prior < MOST_FROM_PRIOR * variance

    clusters = defaultdict(list)
    for piece in hessian.pieces:
        clusters[piece.cluster].append(piece)
    moves, weights, squared_weights, worst = torch.zeros(4, len(variance), dtype=variance.dtype)
    for pieces in clusters.values():
        index, gradient, share = hessian.marginal(pieces)
        seen = response[:, index]
        # Woodbury's identity: the inverse of the Hessian without this cluster's share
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
