"""What we expect of formants before hearing them, as negative log densities.

Frequencies and bandwidths are natural logarithms of Hz here, ``(..., frames, FORMANTS)``.
"""

import torch
from torch import Tensor

from diffsynth.models.base import FORMANTS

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
"""F1 to F4 of a man's vocal tract, in shapes spread over the vowels and voiced consonants. The
values are ours, and rough: they only have to put a start in every valley."""

UPPER_HZ = (4500, 5500)
SHAPE_SPREAD = (0.22, 0.14, 0.09, 0.08, 0.09, 0.09)
"""How far each formant lies from the nearest shape's, as a log ratio."""

MAN_F0_HZ = 120.0
SIZE_WITH_F0 = 0.26
SIZE_RANGE = (-0.03, 0.27)
SIZE_SPREAD = 0.07
"""Higher voices come from shorter tracts: all log formants rise by this share of log F0, from a
large man's to a child's, and loosely."""

TAILS = 6.0
"""Degrees of freedom of the Student distribution about a shape, so that data can overrule it."""

BANDWIDTHS_HZ = (100, 120, 170, 250, 300, 400)
BANDWIDTH_SPREAD = 0.8


def expected_shapes(f0_hz: Tensor) -> Tensor:
    """Each shape at the size that goes with each frame's F0, ``(shapes, frames, FORMANTS)``."""
    shapes = f0_hz.new_tensor([(*shape, *UPPER_HZ) for shape in SHAPES_HZ.values()]).log()
    size = (SIZE_WITH_F0 * torch.log(f0_hz / MAN_F0_HZ)).clamp(*SIZE_RANGE)
    return shapes[:, None] + size[:, None]


def shape_cost(departure: Tensor, spread: Tensor) -> Tensor:
    """The cost of departing from an expected shape, where all may share a change of size.

    Args:
        spread: SHAPE_SPREAD, on the device.
    """
    scaled = departure / spread
    size = (scaled / spread).sum(-1)
    square = (scaled * scaled).sum(-1) - size * size / (SIZE_SPREAD**-2 + (spread**-2).sum())
    return (TAILS + FORMANTS) / 2 * torch.log1p(square / TAILS)


def bandwidth_cost(departure: Tensor) -> Tensor:
    """The cost of departing from BANDWIDTHS_HZ."""
    return (departure * departure).sum(-1) / (2 * BANDWIDTH_SPREAD**2)


def move_cost(change: Tensor) -> Tensor:
    """Quadratic up to a change of 1, then linear, so that a real jump stays sharp."""
    return (torch.sqrt(1 + change * change) - 1).sum(-1)
