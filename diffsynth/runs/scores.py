"""Held-out errors, and their pooling into one figure with an interval."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

COVERAGE = 0.95


@dataclass(frozen=True)
class PooledError:
    """A figure and its 95 % interval. One item shows no scatter, and so gives no interval."""

    value: float
    low: float | None = None
    high: float | None = None

    def __str__(self) -> str:
        interval = "" if self.low is None else f" ({self.low:.2f} to {self.high:.2f})"
        return f"{self.value:.2f}{interval}"


@dataclass(frozen=True)
class Score:
    """Errors on data that a run did not see.

    Attributes:
        metric: The measure's name, ending in its unit. Runs are compared by the same metric only.
        errors: One for each independent item, such as a recording or a sentence.
        weights: How many frames or phones each error stands for; 1 if not given.
        rms: Whether errors pool as a root mean square, not as a mean.
    """

    metric: str
    errors: Mapping[str, float]
    weights: Mapping[str, float] = field(default_factory=dict)
    rms: bool = False

    def pooled(self) -> PooledError:
        """The error over all items, with an interval from the scatter between them."""
        found = _student(*self._linearised())
        return found if found.low is None else replace(found, low=max(found.low, 0.0))

    def excess_over(self, other: "Score") -> PooledError | None:
        """How much larger this error is than another on the same items, if they are the same.

        Hard items are hard for both, so this interval is far narrower than either error's own.
        """
        if self.errors.keys() != other.errors.keys():
            return None
        (ours, our_pull), (theirs, their_pull) = self._linearised(), other._linearised()
        return _student(ours - theirs, our_pull - their_pull)

    def joined(self, other: "Score") -> "Score":
        """The score over the items of both."""
        errors, weights = {**self.errors, **other.errors}, {**self.weights, **other.weights}
        return Score(self.metric, errors, weights, self.rms)

    def _linearised(self) -> tuple[float, np.ndarray]:
        """The pooled error, and each item's pull on it to first order (the delta method)."""
        items = sorted(self.errors)
        errors = np.array([self.errors[item] for item in items]) ** (2 if self.rms else 1)
        weights = np.array([self.weights.get(item, 1.0) for item in items])
        mean = float(np.average(errors, weights=weights))
        pull = weights * (errors - mean) / weights.sum()
        if self.rms and mean > 0:
            return math.sqrt(mean), pull / (2 * math.sqrt(mean))
        return mean, pull


def mean_with_interval(values: Sequence[float]) -> PooledError:
    """The mean of independent values, with Student's interval."""
    mean = float(np.mean(values))
    return _student(mean, (np.array(values) - mean) / len(values))


def _student(value: float, pull: np.ndarray) -> PooledError:
    from scipy.special import stdtrit  # slow to import, and most fits hold nothing out

    count = len(pull)
    if count < 2:
        return PooledError(value)
    standard_error = math.sqrt(count / (count - 1) * np.sum(pull**2))
    half_width = float(stdtrit(count - 1, (1 + COVERAGE) / 2)) * standard_error
    return PooledError(value, value - half_width, value + half_width)
