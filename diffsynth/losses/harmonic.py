"""How far a set of formants is from the harmonics of a recording.

The poles' response is taken from the harmonics' levels, in dB. What remains should be the source
and the microphone, so a smooth curve is fitted to it at a price, and the misses are penalised.
"""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad

from diffsynth.analysis.harmonics import CEILING_HZ, Harmonics
from diffsynth.dsp.lanes import LANES
from diffsynth.dsp.threads import run_in_threads
from diffsynth.losses.harmonic_kernel import DB, fused_error

KNEE_DB = 3.5
"""A miss costs its square up to here, then its size: breath and antiresonances are outliers."""

LEVEL = 100.0
TILT = 1.0
HIGHER_POLES = (7.0, 1.7)
RIPPLE = 0.4
"""How far each of the source's curves is expected to vary, as a multiple of a harmonic's noise:
its level, its tilt, two corrections for the poles above the last, and each ripple."""
RIPPLES = 5
"""With this few, the narrowest is still too broad to stand in for a formant."""

SHAPE_STEP_HZ = 8
"""The curves are tabulated this finely."""


def harmonic_error(formants_hz: Tensor, bandwidths_hz: Tensor, harmonics: Harmonics) -> Tensor:
    """The weighted mean penalty of each frame's misses: in dB², while they are small.

    Args:
        formants_hz, bandwidths_hz: ``(..., frames, formants)``, a row for each of
            ``harmonics.frame``. The last formant must be the highest.

    Returns:
        ``(..., frames)``.
    """
    formants_hz, bandwidths_hz = torch.broadcast_tensors(formants_hz, bandwidths_hz)
    on_cpu = formants_hz.device.type == "cpu" and len(harmonics) > 0
    total = (_FusedError.apply if on_cpu else plain_error)(formants_hz, bandwidths_hz, harmonics)
    return total / harmonics.count.clamp(min=1e-3)


def response_db(formants_hz: Tensor, bandwidths_hz: Tensor, frequency_hz: Tensor) -> Tensor:
    """A vocal tract's gain at ``(..., points)`` frequencies, from its ``(..., formants)`` poles.

    Above the last pole, a uniform tube's are taken to go on for ever (Fant's correction).
    """
    x = frequency_hz[..., None] ** 2
    p = (formants_hz**2 + bandwidths_hz**2 / 4)[..., None, :]
    loss = torch.log((1 - x / p) ** 2 + x * (bandwidths_hz[..., None, :] / p) ** 2).sum(-1)
    y, (first, second) = x[..., 0] / p[..., -1], _higher_poles(formants_hz.shape[-1])
    return DB * (y * (first + second * y) - loss)


def plain_error(formants_hz: Tensor, bandwidths_hz: Tensor, harmonics: Harmonics) -> Tensor:
    """Each frame's summed penalty in plain PyTorch: for other devices, and as the reference."""
    level_db, root = harmonics.level_db.to(formants_hz), harmonics.root_weight.to(formants_hz)
    frequency_hz = harmonics.frequency_hz.to(formants_hz).clamp(max=CEILING_HZ)
    shapes = _source_shapes(root.device, root.dtype).T[(frequency_hz / SHAPE_STEP_HZ).long()]
    sizes = shapes.shape[-1]

    # Each shape's size is one more reading, of zero: that is its price.
    prices = torch.eye(sizes, device=root.device, dtype=root.dtype).expand(len(root), -1, -1)
    misses = root * (level_db - response_db(formants_hz, bandwidths_hz, frequency_hz))
    misses = pad(misses, (0, sizes))
    for direction in _orthonormal(torch.cat([root[..., None] * shapes, prices], 1)):
        misses = misses - (misses * direction).sum(-1, keepdim=True) * direction

    return 2 * KNEE_DB**2 * (torch.sqrt(1 + (misses / KNEE_DB) ** 2) - 1).sum(-1)


def _orthonormal(columns: Tensor) -> list[Tensor]:
    """Gram-Schmidt on ``(frames, rows, columns)``; not every device has a batched QR."""
    basis: list[Tensor] = []
    for column in columns.unbind(-1):
        for earlier in basis:
            column = column - (column * earlier).sum(-1, keepdim=True) * earlier
        basis.append(column / column.norm(dim=-1, keepdim=True))
    return basis


def _higher_poles(formants: int) -> tuple[float, float]:
    """The log gain of the poles above the last is about a y + b y², with y = (f / last pole)²."""
    last = formants - 0.5
    return 2 * last**2 / formants, last**4 / (3 * formants**3)


@cache
def _source_shapes(device: torch.device, dtype: torch.dtype) -> Tensor:
    """The smooth curves that a source is made of, ``(shapes, points)``, from 0 to the ceiling."""
    u = (np.arange(CEILING_HZ // SHAPE_STEP_HZ + 1) + 0.5) * SHAPE_STEP_HZ / CEILING_HZ
    curves = [LEVEL + 0 * u, TILT * np.log(u), HIGHER_POLES[0] * u**2, HIGHER_POLES[1] * u**4]
    curves += [RIPPLE * np.cos(np.pi * (n + 2) * u) for n in range(RIPPLES)]
    return torch.tensor(np.stack(curves), device=device, dtype=dtype)


class _FusedError(torch.autograd.Function):
    """The Numba kernel, which finds each frame's gradient along with its error."""

    @staticmethod
    def forward(ctx: Any, formants_hz: Tensor, bandwidths_hz: Tensor, harmonics: Harmonics) -> Any:
        shape, dtype = formants_hz.shape, formants_hz.dtype

        def arrays(*tensors: Tensor) -> tuple[np.ndarray, ...]:
            return tuple(tensor.detach().to(dtype).contiguous().numpy() for tensor in tensors)

        poles = [track.reshape(-1, *shape[-2:]) for track in (formants_hz, bandwidths_hz)]
        error = formants_hz.new_empty(poles[0].shape[:2])
        wanted = len(error) if any(ctx.needs_input_grad) else 0
        gradient = formants_hz.new_empty(2, wanted, *shape[-2:])
        run_in_threads(
            fused_error,
            -(-len(harmonics) // LANES),
            harmonics.f0_hz.double().numpy() / 1000,
            arrays(harmonics.level_db, harmonics.root_weight),
            _source_shapes(formants_hz.device, dtype).numpy(),
            (1000 / SHAPE_STEP_HZ, KNEE_DB, *_higher_poles(shape[-1])),
            *arrays(*poles),
            error.numpy(),
            gradient.numpy(),
        )
        ctx.save_for_backward(gradient)
        return error.view(shape[:-1])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_error: Tensor) -> tuple[Tensor, Tensor, None]:
        slopes = ctx.saved_tensors[0].view(2, *grad_error.shape, -1) * grad_error[..., None]
        return slopes[0], slopes[1], None
