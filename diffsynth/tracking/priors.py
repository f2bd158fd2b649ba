"""What we expect of a frame before hearing it, as negative log densities.

Parameters are laid out as in `frame_model`, on the scale of the reference tract.
"""

from typing import Any

import torch
from torch import Tensor

from diffsynth.models.base import FORMANTS
from diffsynth.tracking.frame_model import FREQUENCIES, PAIR, by_kind
from diffsynth.tracking.settings import PriorSettings

SHAPES_HZ = {
    "i": (290, 2280, 3000, 3650),
    "ɪ": (410, 2000, 2650, 3600),
    "ɛ": (570, 1820, 2550, 3600),
    "æ": (700, 1650, 2450, 3600),
    "a": (760, 1280, 2500, 3550),
    "ɔ": (620, 960, 2520, 3450),
    "o": (460, 850, 2480, 3400),
    "u": (330, 780, 2330, 3350),
    "ʊ": (450, 1150, 2400, 3400),
    "ʌ": (600, 1250, 2530, 3500),
    "ə": (480, 1520, 2500, 3500),
    "ʉ": (330, 1250, 2300, 3350),
    "y": (300, 1780, 2200, 3300),
    "ɝ": (470, 1350, 1700, 3300),
    "ɹ": (350, 1100, 1500, 3200),
    "d": (290, 1650, 2650, 3600),
}
"""F1 to F4 of the reference tract, in shapes spread over the vowels and voiced consonants. The
values are ours, and rough: they only have to put a start near every local minimum."""

UPPER_HZ = (4500, 5500)
SHAPE_SD = (0.22, 0.14, 0.09, 0.08, 0.08, 0.08)
"""The standard deviation of each log formant about the nearest shape's."""
SHAPE_DEGREES = 6.0
"""Degrees of freedom of the Student distribution about a shape, so that data can overrule it."""

MEDIAN_BANDWIDTHS_HZ = (100, 120, 180, 260, 300, 400)
BANDWIDTH_SD = 0.8
"""Bandwidths are log-normal. The medians exceed the synthesizer's defaults, which are for a closed
glottis: three periods of a real voice include the open phase's losses, and some movement."""

ABOVE_F0 = 0.1
"""Speakers and singers open the mouth to keep log F1 about this far above log F0. The harmonics
alone cannot tell on which side of the first it lies."""

SOURCE_MEAN = (0, -3.0, -1.2, 0, 0.4, 0.2, 0, 0, 0)
SOURCE_SD = (1.5, 3.0, 4.0, 2.0, 1.5, 1.5, 1.5, 1.5, 1.5)
"""Of the source curves' coefficients. The means are those of real voices, which fall faster than
6 dB an octave: a fit that expected otherwise would make up the fall with an extra low pole."""

NASAL_POLES_HZ = (280, 950, 1500)
PAIR_SD = (0.3, 0.3)
PAIR_COST = 2.5
"""The pair's pole lies near one of the nose's first two resonances, or the trachea's second. To
use the pair at all costs this much."""
FIXED = 1e8
"""The precision of a parameter that is not to move."""


def shape_means(f0_hz: Tensor) -> Tensor:
    """Each shape's prior mean, with the pair cancelled, ``(shapes, frames, parameters)``."""
    means = by_kind(0, SOURCE_MEAN, 0, log_khz(MEDIAN_BANDWIDTHS_HZ)).repeat(len(SHAPES_HZ), 1)
    means[:, FREQUENCIES] = log_khz([(*shape, *UPPER_HZ) for shape in SHAPES_HZ.values()])
    means = means.to(f0_hz)[:, None].repeat(1, len(f0_hz), 1)
    means[..., FREQUENCIES.start].clamp_(min=log_khz(f0_hz) + ABOVE_F0)
    return means


def log_khz(frequency_hz: Any) -> Tensor:
    """Frequencies in the unit of the parameters."""
    return (torch.as_tensor(frequency_hz) / 1000).log()


def precision(prior: PriorSettings, nasal: Tensor, shape_weight: float = 1.0) -> Tensor:
    """The normal prior that a Gauss-Newton step uses, ``(*nasal.shape, parameters)``."""
    both = _nuisance_precision(prior).repeat(2, 1)
    both[:, FREQUENCIES] = shape_weight * prior.tract * torch.tensor(SHAPE_SD) ** -2
    both[0, PAIR] = FIXED
    return both.to(nasal.device)[nasal.long()]


def nuisance_cost(departure: Tensor, prior: PriorSettings) -> Tensor:
    """The cost of the pair, source and bandwidths, ``(..., parameters)`` from their means."""
    return (departure.square() * _nuisance_precision(prior).to(departure)).sum(-1) / 2


def _nuisance_precision(prior: PriorSettings) -> Tensor:
    pair, source = (torch.tensor(sd) ** -2 for sd in (PAIR_SD, SOURCE_SD))
    return by_kind(pair, source, 0, prior.bandwidth / BANDWIDTH_SD**2)


def shape_cost(departure: Tensor, size_sd: Tensor | float) -> Tensor:
    """A multivariate Student density, whose covariance is ``diag(SHAPE_SD²) + size_sd²``.

    Args:
        departure: Log formants less a shape's, ``(..., frames, FORMANTS)``.
        size_sd: How far all may move together, because the tract's length is not known exactly.
    """
    weights = departure.new_tensor(SHAPE_SD) ** -2
    together = (departure * weights).sum(-1)
    square = (departure.square() * weights).sum(-1) - together**2 / (size_sd**-2 + weights.sum())
    return (SHAPE_DEGREES + FORMANTS) / 2 * torch.log1p(square / SHAPE_DEGREES)


def best_size(departure: Tensor) -> Tensor:
    """The log scale that best explains a departure from a shape: its precision-weighted mean."""
    weights = departure.new_tensor(SHAPE_SD) ** -2
    return (departure * weights).sum(-1) / weights.sum()
