"""How a change of rate is shared among voiced, unvoiced and silent time.

Section 3.2 of Reddy & Yegnanarayana, "Incorporation of excitation source and duration variations
in speech synthesized at different speaking rates". A factor is new length over old, and every
array has a value for each of the three kinds of region.
"""

from collections.abc import Sequence

import numpy as np

LEAST_FACTOR = 0.05
"""A steep line would make a region vanish, and the labels in it too."""

PAUSE_SHARE = 1 / 3
"""Of the speech's length. The paper's lines add up to the whole at about this much silence."""

LEAST_CHANGE = 0.02
"""Two recordings that differ in length by less than this share tell nothing about slopes."""


def region_factors(factor: float, slopes: Sequence[float], times: np.ndarray) -> np.ndarray:
    """Each kind's factor, given the whole recording's and the time that each kind takes up.

    The paper gives no intercepts. Our lines pass through (1, 1), and are then scaled so that the
    total is exact. Silence beyond `PAUSE_SHARE` is padding, and changes as the whole does: on its
    steep line it would take all the change, and more.
    """
    speech = times[:-1].sum()
    following = np.append(times[:-1], min(times[-1], PAUSE_SHARE * speech) if speech else times[-1])
    factors = np.maximum(1 + np.asarray(slopes) * (factor - 1), LEAST_FACTOR)
    factors *= factor * following.sum() / (factors @ following)
    if times[-1] > following[-1]:
        factors[-1] = factor + (factors[-1] - factor) * following[-1] / times[-1]
    return factors


def estimate_slopes(normal: np.ndarray, other: np.ndarray, *, faster: bool) -> np.ndarray:
    """The slopes of lines through (1, 1), by least squares; NaN where no pair bears on one.

    A pair counts by the time that it has of each kind, since a brief pause's factor is mere noise.

    Args:
        normal, other: The times in the same sentences at two rates, ``(pairs, 3)``.
        faster: Whether to use the pairs in which ``other`` is shorter, or those where it is longer.
    """
    change = other.sum(axis=1) / normal.sum(axis=1) - 1
    change *= (-change if faster else change) > LEAST_CHANGE
    weight = change**2 @ normal
    return change @ (other - normal) / np.where(weight > 0, weight, np.nan)
