"""Resonators by the exact recursion, with new coefficients at every sample."""

import torch
from torch import Tensor

from diffsynth.dsp.interpolation import to_samples
from diffsynth.dsp.poles import Poles
from diffsynth.dsp.scan import Scan, linear_scan


def recursive_cascade(x: Tensor, poles: Poles, hop: int, scan: Scan = linear_scan) -> Tensor:
    """The recursion in plain PyTorch: for other devices than the CPU, and as the kernels' twin."""
    samples = x.shape[-1]
    for decay, angle in zip(poles.decay.unbind(-1), poles.angle.unbind(-1), strict=True):
        pole = Poles(decay, angle).map(lambda track: to_samples(track, hop)[:, :samples])
        a, b, c = pole.coefficients()
        # The state is the output and its last step. Two outputs in a row are so nearly equal
        # that products of their matrices would cancel most of float32's digits.
        matrix = torch.stack([b + c, -c, -a, -c]).unflatten(0, (2, 2))
        x = scan(matrix, (a * x).expand(2, -1, -1))[0]
    return x
