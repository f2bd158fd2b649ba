"""When the glottis closes. The phase counts cycles, with a closure at each whole number.

Klatt & Klatt, "Analysis, synthesis, and perception of voice quality variations among female and
male talkers", for flutter and double pulsing.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from diffsynth.dsp.constants import Constant
from diffsynth.dsp.interpolation import look_up, next_frames, to_samples
from diffsynth.dsp.scan import delay

FLUTTER_HZ = (12.7, 7.1, 4.7)
FLUTTER_REPEATS_S = 10

PHASE_STEPS = 2**20
"""Phase is summed as a whole number of these parts of a cycle, plus a small remainder."""

CORNER_SAMPLES = 8
"""How far to each side of a closure the low-pass filter that rounds it reaches."""
CORNER_CUTOFF = 0.45
"""That filter's cut-off, in cycles a sample."""
CORNER_STEPS = 64
"""Entries a sample in its table."""

LEAST_SPEED = 0.25
"""However a shift holds the phase back, a pulse is sized as if it ran at this share of F0."""
DELAY_RANGE = (-0.2, 0.7)
"""In cycles. Within it, closures keep their order."""
GAIN_RAMP = 0.25
"""One pulse's gain gives way to the next one's in this first share of a cycle, while shut."""


def with_flutter(f0_hz: Tensor, flutter_percent: Tensor, frame_rate_hz: float) -> Tensor:
    """F0 with Klatt and Klatt's slow quasi-random drift. All are ``(batch, frames)``."""
    frame = torch.arange(f0_hz.shape[1], device=f0_hz.device)
    time_s = (frame % round(FLUTTER_REPEATS_S * frame_rate_hz)).to(f0_hz.dtype) / frame_rate_hz
    drift = sum(torch.sin(2 * math.pi * rate_hz * time_s) for rate_hz in FLUTTER_HZ)
    return f0_hz + flutter_percent / 50 * f0_hz / 100 * drift


def frame_phase(frequency: Tensor, hop: int, shift: Tensor | None = None) -> Tensor:
    """The integral of a frequency at each frame, as precise after an hour as at the start.

    Args:
        frequency: Cycles a sample, ``(batch, frames)``.
        shift: Cycles to add at each frame.

    Returns:
        ``(batch, frames, 2)``: the phase from 0 to 1, and the whole cycles before it.
    """
    advance = delay(hop * (frequency + next_frames(frequency)) / 2)
    if shift is not None:
        advance = advance + _short_way(shift - delay(shift))
    steps = (advance.detach() * PHASE_STEPS).round()
    remainder = advance - steps / PHASE_STEPS  # carries the whole gradient
    total = steps.long().cumsum(1)
    phase = (total % PHASE_STEPS).to(advance.dtype) / PHASE_STEPS + remainder.cumsum(1)
    carry = phase.detach().floor()
    return torch.stack([phase - carry, total // PHASE_STEPS + carry], dim=-1)


def unwrapped(shift: Tensor) -> Tensor:
    """A ``(batch, frames)`` phase with no step of more than half a cycle, to interpolate."""
    return shift - (shift - delay(shift)).detach().round().cumsum(1)


def shift_speed(shift: Tensor, hop: int) -> Tensor:
    """The cycles a sample that a ``(batch, frames)`` shift adds within each frame."""
    return _short_way(next_frames(shift) - shift) / hop


def _short_way(cycles: Tensor) -> Tensor:
    return cycles - cycles.detach().round()


def sample_phase(
    phase: Tensor, frequency: Tensor, hop: int, shift: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The phase at each sample, not yet wrapped within its frame, and the period in samples.

    Args:
        phase, frequency, shift: At each frame, ``(batch, frames)``.
    """
    n = torch.arange(hop, dtype=phase.dtype, device=phase.device)
    change = (next_frames(frequency) - frequency)[..., None]
    mean_frequency = torch.addcmul(frequency[..., None], change, n / (2 * hop))
    speed = to_samples(frequency, hop)
    if shift is not None:
        extra = shift_speed(shift, hop)
        mean_frequency = mean_frequency + extra[..., None]
        speed = torch.maximum(speed + to_samples(extra, hop), LEAST_SPEED * speed)
    return torch.addcmul(phase[..., None], mean_frequency, n).flatten(1), speed.reciprocal()


@dataclass(frozen=True, eq=False)
class Cycles:
    """Where each sample stands between two closures. All are ``(batch, samples)``.

    Attributes:
        phase: From 0 to 1.
        period: In samples.
        rounding: What low-pass filtering adds to the corner in the flow at closure, which would
            otherwise alias (Esqueda, Välimäki & Bilbao, "Rounding corners with BLAMP"). It also
            makes the samples smooth functions of the closure's time, and so of F0.
        stretch: The period over the one that F0 gives, if closures were delayed.
        gain: Of the pulse, if pulses differ.
    """

    phase: Tensor
    period: Tensor
    rounding: Tensor
    stretch: Tensor | None = None
    gain: Tensor | None = None

    @classmethod
    def regular(cls, phase: Tensor, period: Tensor) -> "Cycles":
        """With a closure wherever the phase is a whole number."""
        phase = phase - phase.detach().floor()
        return cls(phase, period, _rounding(phase, period))

    @classmethod
    def irregular(cls, phase: Tensor, period: Tensor, delays: Tensor, gains: Tensor) -> "Cycles":
        """With each closure late by a share of a cycle, and each pulse scaled.

        Args:
            phase: From 0 to 1.
            delays, gains: ``(4, batch, samples)``, of the closures at phases -1, 0, 1 and 2.
        """
        first, second, third, fourth = delays.clamp(*DELAY_RANGE)
        early, late = phase < second, phase >= 1 + third

        def choose(if_early: Tensor, usual: Tensor, if_late: Tensor) -> Tensor:
            return torch.where(early, if_early, torch.where(late, if_late, usual))

        start = choose(first - 1, second, third + 1)
        stretch = choose(second, third + 1, fourth + 2) - start
        phase, period = (phase - start) / stretch, period * stretch
        ramp = torch.sin(math.pi / 2 * (phase / GAIN_RAMP).clamp(max=1)) ** 2
        gain = torch.lerp(choose(*gains[:3]), choose(*gains[1:]), ramp)
        return cls(phase, period, _rounding(phase, period), stretch, gain)


def closed_half(phase: Tensor) -> Tensor:
    """1 in the half period after each closure. Its edges slope, so that F0 has a gradient."""
    return (0.5 + 2 * torch.sin(2 * math.pi * phase)).clamp(0, 1)


def _rounding(phase: Tensor, period: Tensor) -> Tensor:
    from_closure = torch.minimum(phase, 1 - phase) * period
    return look_up(CORNER.like(phase), from_closure * CORNER_STEPS)


def _corner_table() -> np.ndarray:
    """What low-pass filtering adds to the corner ``max(t, 0)``, by distance from it."""
    steps = CORNER_SAMPLES * CORNER_STEPS
    t = np.arange(-steps, steps + 1) / CORNER_STEPS
    kernel = np.sinc(2 * CORNER_CUTOFF * t) * np.kaiser(len(t), 6.0)
    ramp = np.cumsum(np.cumsum(kernel / kernel.sum())) / CORNER_STEPS
    return ramp[steps - 1 : -1] - t[steps:]


CORNER = Constant(_corner_table())
