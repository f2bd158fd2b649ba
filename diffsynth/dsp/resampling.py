"""Differentiable resampling. torchaudio has it too, but does not import beside every torch."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from diffsynth.dsp.precision import precise_matmul

ZERO_CROSSINGS = 24
"""To each side of the windowed sinc. With the cut-off, images stay about 70 dB down."""
CUTOFF = 0.94
"""As a share of the lower Nyquist frequency."""
PHASES_AT_ONCE = 64
"""Output samples that share one matrix, which stays small however awkward the two rates are."""


def resample(x: Tensor, from_hz: int, to_hz: int, samples: int) -> Tensor:
    """The first ``samples`` of a ``(batch, samples)`` signal at another rate, with no delay."""
    if from_hz == to_hz:
        return x[:, :samples]
    common = math.gcd(from_hz, to_hz)
    repeats = max(1, PHASES_AT_ONCE * common // to_hz)
    down, up = repeats * from_hz // common, repeats * to_hz // common
    band = CUTOFF * min(1, up / down)
    reach = math.ceil(ZERO_CROSSINGS / band)
    cycles = -(-samples // up)
    x = pad(x, (reach, max(0, cycles * down - x.shape[1]) + reach + 1))

    parts = []
    for first in range(0, up, PHASES_AT_ONCE):
        last = min(first + PHASES_AT_ONCE, up)
        start, stop = first * down // up, last * down // up + 2 * reach + 1
        taps = torch.arange(start - reach, stop - reach, device=x.device)[:, None]
        offset = (taps * up - torch.arange(first, last, device=x.device) * down).to(x.dtype) / up
        inputs = x[:, start:].unfold(1, stop - start, down)[:, :cycles]
        parts.append(precise_matmul(inputs, _low_pass(offset, band)))
    return torch.cat(parts, dim=-1).flatten(1)[:, :samples]


def resampler_gain(frequency: np.ndarray) -> np.ndarray:
    """What raising the rate does to a frequency or its image, in cycles an input sample."""
    steps, reach = 4, math.ceil(ZERO_CROSSINGS / CUTOFF)
    offset = np.arange(-steps * reach, steps * reach + 1) / steps
    taps = _low_pass(torch.from_numpy(offset), CUTOFF).numpy()
    return (np.cos(2 * np.pi * frequency[:, None] * offset) * taps).sum(1) / steps


def _low_pass(offset: Tensor, band: float) -> Tensor:
    """The windowed sinc, at offsets in input samples, for a share of the input's band."""
    window = torch.cos(math.pi / 2 * (offset / math.ceil(ZERO_CROSSINGS / band)).clamp(-1, 1)) ** 3
    return band * torch.sinc(band * offset) * window
