"""A smooth gain curve that may move with time, applied by frequency sampling."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from diffsynth.dsp.interpolation import held


def equalise(
    x: Tensor, gains_db: Tensor, knots_hz: Sequence[float], *, sample_rate: float, hop: int
) -> Tensor:
    """Filter a signal with zero phase, by a curve that runs linearly in dB between knots.

    Args:
        x: ``(batch, samples)``.
        gains_db: ``(batch, frames, knots)``. Frame ``i`` sits at sample ``i * hop``.
        knots_hz: Rising. The end values are held beyond them.

    Example:
        >>> gains_db = torch.full((1, 1, 2), 20.0)
        >>> equalise(torch.ones(1, 3), gains_db, (0, 8000), sample_rate=16000, hop=80).round()
        tensor([[10., 10., 10.]])
    """
    bins_hz = np.fft.rfftfreq(4 * hop, 1 / sample_rate)
    gains = torch.exp(between_knots(gains_db * (math.log(10) / 20), knots_hz, bins_hz))
    return filter_frames(x, gains, hop)


def filter_frames(x: Tensor, gains: Tensor, hop: int) -> Tensor:
    """Weight the spectrum under a Hann window of two hops around each frame, and overlap-add.

    Each window is padded by a hop at both ends, so an output depends on inputs up to three hops
    away, and the curve should have no detail finer than ``1 / hop`` cycles a sample.

    Args:
        x: ``(batch, samples)``.
        gains: ``(batch, frames, 2 * hop + 1)``, from 0 to the Nyquist frequency.
    """
    samples = x.shape[1]
    frames = -(-samples // hop) + 1
    hops = pad(x, (hop, frames * hop - samples)).unflatten(1, (-1, hop))
    window = torch.hann_window(2 * hop, dtype=x.dtype, device=x.device)
    windowed = pad(torch.cat([hops[:, :-1], hops[:, 1:]], dim=-1) * window, (hop, hop))
    filtered = torch.fft.irfft(torch.fft.rfft(windowed) * held(gains, frames))
    first, second, third, fourth = filtered.chunk(4, dim=-1)
    y = pad(first[:, 2:], (0, 0, 0, 1)) + second[:, 1:] + third[:, :-1]
    return (y + pad(fourth[:, :-2], (0, 0, 1, 0))[:, : frames - 1]).flatten(1)[:, :samples]


def between_knots(values: Tensor, knots_hz: Sequence[float], points_hz: np.ndarray) -> Tensor:
    """``(..., knots)`` values interpolated linearly to ``(..., points)``."""
    hats = np.stack([np.interp(points_hz, knots_hz, row) for row in np.eye(len(knots_hz))])
    return values @ torch.from_numpy(hats).to(values)
