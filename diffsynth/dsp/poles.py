"""Klatt's resonator, ``y[n] = A x[n] + B y[n-1] + C y[n-2]``, described by its pole.

Klatt, "Software for a cascade/parallel formant synthesizer".
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

ANGLE_MARGIN = 1e-4
"""Keeps a pole off the real axis, where the closed forms divide by the sine of its angle."""

FADED_RADIUS = 1e-7
"""What is left of a faded pole's radius: nothing in float32, yet its logarithm is finite."""


@dataclass(frozen=True, eq=False)
class Poles:
    """Poles at ``exp(-decay + i angle)``; both are per sample, ``(batch, frames, resonators)``."""

    decay: Tensor
    angle: Tensor

    @classmethod
    def from_hz(cls, frequency_hz: Tensor, bandwidth_hz: Tensor, sample_rate: float) -> "Poles":
        """The poles of resonators. One above the Nyquist frequency stays there, unfolded."""
        angle = (2 * math.pi / sample_rate) * frequency_hz
        return cls(
            decay=(math.pi / sample_rate) * bandwidth_hz,
            angle=angle.clamp(ANGLE_MARGIN, math.pi - ANGLE_MARGIN),
        )

    def map(self, function: Callable[[Tensor], Tensor]) -> "Poles":
        """Apply a function to both tensors, to slice or interpolate them together."""
        return Poles(function(self.decay), function(self.angle))

    def select(self, resonators: Sequence[int]) -> "Poles":
        """Some resonators, in this order. Indexing by the list would copy it from the host."""

        def pick(track: Tensor) -> Tensor:
            each = track.unbind(-1)
            return torch.stack([each[resonator] for resonator in resonators]).movedim(0, -1)

        return self.map(pick)

    def faded(self, presence: Tensor) -> "Poles":
        """Draw poles toward the origin: unchanged at a presence of 1, and no filter at 0."""
        return Poles(self.decay - presence.clamp(FADED_RADIUS, 1).log(), self.angle)

    def coefficients(self) -> tuple[Tensor, Tensor, Tensor]:
        """``A``, ``B`` and ``C``. ``A = 1 - B - C`` is in a form that loses no digits."""
        radius = torch.exp(-self.decay)
        a = (1 - radius) ** 2 + 4 * radius * torch.sin(self.angle / 2) ** 2
        return a, 2 * radius * torch.cos(self.angle), -(radius**2)


def denominator(a: Tensor, c: Tensor, omega: Tensor) -> tuple[Tensor, Tensor]:
    """The real and imaginary parts of ``z - B - C / z`` at ``z = exp(i omega)``.

    A resonator's response is ``A z`` over this.
    """
    return torch.addcmul(a, c - 1, 2 * torch.sin(omega / 2) ** 2), (1 + c) * torch.sin(omega)
