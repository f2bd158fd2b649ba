"""What we expect of a frame before hearing it, as negative log densities.

Parameters are laid out as in `frame_model`, on the scale of the reference tract.
"""

import torch
from torch import Tensor

from diffsynth.models.base import FORMANTS
from diffsynth.tracking.frame_model import FREQUENCIES, by_kind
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
SHAPE_SD = (0.22, 0.14, 0.09, 0.08, 0.09, 0.09)
"""The standard deviation of each log formant about the nearest shape's."""
SHAPE_DEGREES = 6.0
"""Degrees of freedom of the Student distribution about a shape, so that data can overrule it."""

MEDIAN_BANDWIDTHS_HZ = (100, 120, 170, 250, 300, 400)
BANDWIDTH_SD = 0.8
"""Bandwidths are log-normal. The medians exceed the synthesizer's defaults, which are for a closed
glottis: three periods of a real voice include the open phase's losses, and some movement."""

BELOW_F0_SD = 0.1
"""Of log F1 below log F0. Speakers and singers open the mouth to keep F1 from falling below F0."""

SOURCE_SD = (1.5, 1.5, 3.0, 3.0, 1.5, 1.5, 1.5, 1.5, 1.5)
"""Of the source curves' coefficients: a real harmonic's usual residual in dB."""

NASAL_POLES_HZ = (280, 950)
PAIR_SD = (0.3, 0.3)
PAIR_COST = 3.0
"""The pair's pole lies near the nose's first resonance, or near its second and the trachea's. To
use the pair at all costs this much."""
FIXED = 1e8
"""The precision of a parameter that is not to move."""


def shape_means() -> Tensor:
    """The prior mean of each shape, with the pair cancelled, ``(shapes, parameters)``."""
    means = by_kind(0, 0, 0, log_khz(MEDIAN_BANDWIDTHS_HZ)).repeat(len(SHAPES_HZ), 1)
    means[:, FREQUENCIES] = log_khz([(*shape, *UPPER_HZ) for shape in SHAPES_HZ.values()])
    return means


def log_khz(frequency_hz: object) -> Tensor:
    """Frequencies in the unit of the parameters."""
    return (torch.as_tensor(frequency_hz) / 1000).log()


def precision(prior: PriorSettings, nasal: Tensor, shape_weight: float = 1.0) -> Tensor:
    """The normal prior that stands in for `frame_cost` in a step, for each of ``nasal``."""
    formants = shape_weight * prior.tract * torch.tensor(SHAPE_SD) ** -2
    pairs = (FIXED, torch.tensor(PAIR_SD) ** -2)
    both = [
        by_kind(pair, torch.tensor(SOURCE_SD) ** -2, formants, prior.bandwidth / BANDWIDTH_SD**2)
        for pair in pairs
    ]
    return torch.stack(both).to(nasal.device)[nasal.long()]


def frame_cost(departure: Tensor, size_sd: Tensor, prior: PriorSettings) -> Tensor:
    """The prior's cost of parameters that lie ``(..., frames, parameters)`` from their mean."""
    shape = shape_cost(departure[..., FREQUENCIES], size_sd)
    return prior.tract * shape + nuisance_cost(departure, prior)


def nuisance_cost(departure: Tensor, prior: PriorSettings) -> Tensor:
    """The part of `frame_cost` that is not for the formants' frequencies."""
    weights = by_kind(
        torch.tensor(PAIR_SD) ** -2,
        torch.tensor(SOURCE_SD) ** -2,
        0,
        prior.bandwidth / BANDWIDTH_SD**2,
    )
    return (departure.square() * weights.to(departure)).sum(-1) / 2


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


def low_f1_cost(log_f1: Tensor, f0_hz: Tensor) -> Tensor:
    """A half-Cauchy density. The harmonics alone cannot tell on which side of the first F1 lies."""
    return 3 * torch.log1p(((log_khz(f0_hz) - log_f1).clamp(min=0) / BELOW_F0_SD).square())
