"""What listeners' responses show. The listener is the unit: each gives one value of a measure,
and the interval is Student's, over listeners."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from diffsynth.listening.design import Design
from diffsynth.listening.responses import Response
from diffsynth.runs.scores import PooledError, mean_with_interval

logger = logging.getLogger(__name__)

NEWTON_STEPS, TOLERANCE = 100, 1e-5
_RANGES = dict.fromkeys(("proportion", "confusion", "correct", "preference"), (0, 1)) | {
    "mos": (1, 5)
}


@dataclass(frozen=True)
class Measure:
    """A row of ``summary.csv``. ``low`` and ``high`` are a 95 % interval, given two listeners."""

    measure: str
    group: str
    stimulus: str
    response: str
    estimate: float
    low: float | None
    high: float | None
    listeners: int

    @property
    def subject(self) -> str:
        """What it is a measure of."""
        return ": ".join(filter(None, (self.group, self.stimulus, self.response)))

    def __str__(self) -> str:
        return str(PooledError(self.estimate, self.low, self.high))


Value = tuple[tuple[str, str, str, str], str, float]
"""What a measure is of, a listener, and one observation."""


def psychometric_function(step: np.ndarray, boundary: float, slope: float) -> np.ndarray:
    """``P(response) = 1 / (1 + exp(-slope (step - boundary)))``, the slope in logits a step."""
    return expit(slope * (step - boundary))


def fit_psychometric(steps: np.ndarray, chosen: np.ndarray) -> tuple[float, float]:
    """The boundary and slope of one listener, by logistic regression with Jeffreys's prior.

    The prior keeps the slope finite for a listener who never wavers, and removes the first-order
    bias (Firth, "Bias reduction of maximum likelihood estimates").

    Args:
        steps, chosen: ``(trials,)``; the latter is 0 or 1.
    """
    centre, scale = steps.mean(), steps.std()
    x = np.stack([np.ones_like(steps), (steps - centre) / scale], 1)
    weights = np.zeros(2)
    for _ in range(NEWTON_STEPS):
        p = expit(x @ weights)
        covariance = np.linalg.pinv(x.T * (p * (1 - p)) @ x)
        leverage = p * (1 - p) * ((x @ covariance) * x).sum(1)
        change = covariance @ x.T @ (chosen - p + leverage * (0.5 - p))
        weights += 0.5 * change.clip(-2, 2)  # damped, since the Hessian leaves out the prior's
        if np.abs(change).max() < TOLERANCE:
            break
    intercept, slope = weights
    return (centre - intercept * scale / slope if abs(slope) > 1e-9 else np.nan), slope / scale


def summarise(design: Design, responses: Sequence[Response]) -> list[Measure]:
    """Every measure of a test's task."""
    observe = {"identification": _identified, "abx": _discriminated, "ab": _preferred}
    values = [*observe.get(design.task, _rated)(design, responses), *_reaction_times(responses)]
    observed: dict[tuple[str, ...], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for key, listener, value in values:
        observed[key][listener].append(value)
    measures = []
    for (measure, group, stimulus, response), by_listener in observed.items():
        found = mean_with_interval([float(np.mean(own)) for own in by_listener.values()])
        limits = _RANGES.get(measure, (-np.inf, np.inf))
        low, high = (e and round(float(np.clip(e, *limits)), 4) for e in (found.low, found.high))
        estimate, count = round(found.value, 4), len(by_listener)
        measures.append(Measure(measure, group, stimulus, response, estimate, low, high, count))
    return sorted(measures, key=lambda row: (row.measure, row.group, _in_order(row.stimulus)))


def _in_order(text: str) -> tuple[float, str]:
    try:
        return float(text.split(" and ")[0]), text
    except ValueError:
        return np.inf, text


def _identified(design: Design, responses: Sequence[Response]) -> Iterator[Value]:
    continua = defaultdict(list)
    for own in responses:
        (heard,) = own.heard
        if heard.answer is not None:
            yield ("correct", heard.group, "", ""), own.listener, own.response == heard.answer
            key = "confusion", heard.group, heard.answer
        elif heard.step is not None:
            continua[heard.group, own.listener].append((heard.step, own.response))
            key = "proportion", heard.group, f"{heard.step:g}"
        else:
            key = "confusion", heard.group, heard.item
        for choice in design.choices:
            yield (*key, choice), own.listener, own.response == choice
    for (group, listener), trials in continua.items():
        yield from _boundaries(design, group, listener, trials)


def _boundaries(
    design: Design, group: str, listener: str, trials: Sequence[tuple[float, str]]
) -> Iterator[Value]:
    """Of two choices, the second's curve; of more, each one's that rises or falls to one half."""
    steps, choices = np.array([step for step, _ in trials]), list(design.choices)
    for choice in choices[len(choices) == 2 :] if np.ptp(steps) else ():
        chosen = np.array([response == choice for _, response in trials], float)
        boundary, slope = fit_psychometric(steps, chosen)
        if steps.min() <= boundary <= steps.max():
            yield ("boundary", group, "", choice), listener, boundary
            yield ("slope", group, "", choice), listener, slope
        elif len(choices) == 2:
            logger.warning("%s has no boundary within %s, and is left out of it", listener, group)


def _names(own: Response) -> tuple[str, list[str]]:
    """What a trial's first two sounds share, and what tells them apart."""
    first, second = own.heard[:2]
    if first.group != second.group:
        return "", [first.group, second.group]
    by_step = first.step is not None and second.step is not None
    return first.group, [f"{s.step:g}" if by_step else s.item for s in (first, second)]


def _discriminated(design: Design, responses: Sequence[Response]) -> Iterator[Value]:
    for own in responses:
        group, names = _names(own)
        right = own.heard[own.response == "B"] == own.heard[2]
        yield (
            ("correct", group, " and ".join(sorted(names, key=_in_order)), ""),
            own.listener,
            right,
        )


def _preferred(design: Design, responses: Sequence[Response]) -> Iterator[Value]:
    for own in responses:
        group, names = _names(own)
        pair = sorted(names, key=_in_order)
        for name in pair:
            key = "preference", group, " and ".join(pair), name
            yield key, own.listener, name == names[own.response == "B"]


def _rated(design: Design, responses: Sequence[Response]) -> Iterator[Value]:
    for own in responses:
        for item in ("", own.heard[0].item):
            yield ("mos", own.heard[0].group, item, ""), own.listener, float(own.response)


def _reaction_times(responses: Iterable[Response]) -> Iterator[Value]:
    """Each listener's median, since reaction times have a long tail."""
    times_ms = defaultdict(list)
    for own in responses:
        if own.rt_ms is not None and np.isfinite(own.rt_ms):
            times_ms[own.listener].append(own.rt_ms)
    for listener, own_ms in times_ms.items():
        yield ("rt_ms", "", "", ""), listener, float(np.median(own_ms))
