"""Time-varying resonators in cascade, on either engine."""

from numbers import Integral

import torch
from torch import Tensor

from diffsynth.dsp.engines import check_engine, new_network
from diffsynth.dsp.interpolation import held
from diffsynth.dsp.poles import Poles
from diffsynth.dsp.precision import full_precision

MIN_BANDWIDTH_HZ = 1.0
"""Keeps the filters stable if an optimiser takes a bandwidth through zero."""

FADE_SHARE = 0.04
"""The share of the band, at its top, across which a rising formant fades out."""


def resonator_cascade(
    x: Tensor,
    formants_hz: Tensor,
    bandwidths_hz: Tensor,
    *,
    sample_rate: float = 16000,
    hop: int = 80,
    engine: str = "frequency",
) -> Tensor:
    """Filter a batch through Klatt's resonators, one after another in the order given.

    Each is ``y[n] = A x[n] + B y[n-1] + C y[n-2]``, with ``r = exp(-pi BW / fs)``, ``C = -r^2``,
    ``B = 2 r cos(2 pi F / fs)`` and ``A = 1 - B - C`` (Klatt, "Software for a cascade/parallel
    formant synthesizer").

    Frame ``i`` sits at sample ``i * hop``. Tracks run linearly between frames, and the last frame
    is held. Each resonator has gain 1 at 0 Hz, and fades out as it reaches the Nyquist frequency.

    Args:
        x: ``(batch, samples)``.
        formants_hz: ``(batch, frames, formants)``.
        bandwidths_hz: Taken as at least 1. The tracks broadcast, and a batch of 1 serves every row.
        sample_rate: Of ``x``, in Hz.
        hop: Samples from one frame to the next.
        engine: ``"frequency"`` samples the responses of 32-sample blocks, in pure PyTorch.
            ``"recursive"`` is the exact recursion, and the faster on a CPU.
            ``"plain"`` is that recursion left to autograd: slow, but with second derivatives
            and ``torch.func``.

    Returns:
        ``(batch, samples)``, differentiable in all three tensors.

    Examples:
        >>> impulse = torch.eye(1, 1600)
        >>> ring = resonator_cascade(impulse, torch.tensor([[[500.0]]]), torch.tensor(60.0))
        >>> 10 * int(torch.fft.rfft(ring).abs().argmax())  # bins are 10 Hz apart
        500
    """
    check_engine(engine)
    if not isinstance(hop, Integral) or hop < 1:
        raise ValueError(f"hop must be a positive whole number of samples, not {hop!r}")
    if sample_rate <= 0:
        raise ValueError(f"sample_rate must be positive, not {sample_rate}")
    batch = _common_batch(x, formants_hz, bandwidths_hz)
    if x.numel() == 0 or formants_hz.shape[2] == 0:
        return x.clone()

    working = torch.promote_types(x.dtype, torch.float32)  # poles need more digits than half has
    tracks = torch.broadcast_tensors(formants_hz.to(working), bandwidths_hz.to(working))
    frames = -(-x.shape[1] // hop)
    frames += tracks[0].shape[1] > frames  # the last samples run toward one more, if there is one
    formants_hz, bandwidths_hz = (held(track, frames) for track in tracks)
    presence = (1 - formants_hz / (sample_rate / 2)) / FADE_SHARE
    bandwidths_hz = bandwidths_hz.clamp(min=MIN_BANDWIDTH_HZ)
    poles = Poles.from_hz(formants_hz, bandwidths_hz, sample_rate).faded(presence)
    poles = poles.map(lambda track: track.expand(batch, -1, -1))
    net = new_network(engine, int(hop), x.device)
    (signal,) = net.inputs([x.to(working).expand(batch, -1)])
    with full_precision(x.device):
        return net.output(net.cascade(signal, poles)).to(x.dtype)


def _common_batch(x: Tensor, formants_hz: Tensor, bandwidths_hz: Tensor) -> int:
    """The size of the batch, or an error that names the argument of the wrong shape."""
    if x.ndim != 2 or not x.is_floating_point():
        raise ValueError(f"x must be (batch, samples) floats, not {tuple(x.shape)} {x.dtype}")
    shape = tuple(formants_hz.shape)
    if len(shape) != 3 or shape[1] == 0:
        raise ValueError(f"formants_hz must be (batch, frames, formants), not {shape}")
    try:
        rows = x.new_empty(len(x), 1, 1)  # torch.broadcast_shapes is slower
        return len(torch.broadcast_tensors(rows, formants_hz, bandwidths_hz)[0])
    except RuntimeError:
        raise ValueError(
            f"x {tuple(x.shape)}, formants_hz {shape} and bandwidths_hz "
            f"{tuple(bandwidths_hz.shape)} do not match"
        ) from None
