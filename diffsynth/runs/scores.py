"""Held-out errors, and their pooling into one figure with an interval."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

COVERAGE = 0.95

RELEASED_NAMES = {
    "harmonic_penalty_db": "harmonic_db",
    "harmonic_penalty_frames_db": "harmonic_frames_db",
}
"""A run records these measures under their first names too, which programs and older runs use."""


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

    @property
    def higher_is_better(self) -> bool:
        """Whether it is a share of variance explained, and so no error."""
        return self.metric.endswith("_explained")

    def pooled(self) -> PooledError:
        """The error over all items, with an interval from the scatter between them."""
        found = _student(*self._linearised())
        if found.low is None or found.high is None:
            return found
        if self.higher_is_better:
            return replace(found, high=min(found.high, 1.0))
        return replace(found, low=max(found.low, 0.0))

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


def formant_summary(values: Mapping[str, float]) -> str:
    """One line on the held-out error of F1-F3, from pooled scores by metric; empty without any."""

    def three(pattern: str, scale: int = 1) -> str:
        return "/".join(f"{scale * values[pattern.format(n)]:.0f}" for n in (1, 2, 3))

    try:
        return (
            f"F1/F2/F3: {three('f{}_hz')} Hz (phone means {three('f{}_phone_mean_hz')}), "
            f"explaining {three('f{}_explained', 100)} % of the variance "
            f"({three('f{}_phone_mean_explained', 100)})"
        )
    except KeyError:
        return ""


def _student(value: float, pull: np.ndarray) -> PooledError:
    from scipy.special import stdtrit  # slow to import, and most fits hold nothing out

    count = len(pull)
    if count < 2:
        return PooledError(value)
    standard_error = math.sqrt(count / (count - 1) * np.sum(pull**2))
    half_width = float(stdtrit(count - 1, (1 + COVERAGE) / 2)) * standard_error
    return PooledError(value, value - half_width, value + half_width)
