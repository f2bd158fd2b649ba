"""The frequency response of resonators, and of a whole vocal tract.

Fant, "Acoustic theory of speech production"; Klatt, "Software for a cascade/parallel formant
synthesizer". A digital resonator is the analogue one and its images about the sample rate, so
eight that fill the band and Fant's endless series describe the same tract.
"""

import math

import torch
from torch import Tensor

from diffsynth.dsp.poles import Poles, denominator


def resonator_response(poles: Poles, omega: Tensor) -> Tensor:
    """Klatt's ``A / (1 - B / z - C / z^2)`` at ``z = exp(i omega)``.

    Args:
        poles: ``(..., resonators)``.
        omega: Radians a sample, ``(points,)``.

    Returns:
        Complex, ``(..., resonators, points)``.
    """
    a, _, c = (coefficient[..., None] for coefficient in poles.coefficients())
    real, imaginary = denominator(a, c, omega)
    scale = a / (real**2 + imaginary**2)
    return torch.complex(scale * real, -scale * imaginary) * torch.complex(omega.cos(), omega.sin())


def tract_gain_db(formants_hz: Tensor, bandwidths_hz: Tensor, frequency_hz: Tensor) -> Tensor:
    """A vocal tract's gain, with a uniform tube's poles going on for ever above the last formant.

    Each formant gives ``1 / ((1 - f^2 / P)^2 + (f B / P)^2)`` in power, with ``P = F^2 + B^2 / 4``.

    Args:
        formants_hz, bandwidths_hz: ``(..., formants)``. The last formant must be the highest.
        frequency_hz: ``(..., points)``, up to about the last formant.

    Returns:
        ``(..., points)``.

    Examples:
        >>> tube_hz = torch.tensor([500.0, 1500, 2500, 3500])
        >>> tract_gain_db(tube_hz, torch.full((4,), 100.0), torch.tensor([0.0, 500, 1500])).round()
        tensor([ 0., 16., 16.])
    """
    last = formants_hz[..., -1:] ** 2 + bandwidths_hz[..., -1:] ** 2 / 4
    y, (first, second) = frequency_hz**2 / last, higher_pole_correction(formants_hz.shape[-1])
    higher_db = 10 / math.log(10) * y * (first + second * y)
    return poles_gain_db(formants_hz, bandwidths_hz, frequency_hz) + higher_db


def poles_gain_db(formants_hz: Tensor, bandwidths_hz: Tensor, frequency_hz: Tensor) -> Tensor:
    """`tract_gain_db` without the higher poles. A zero's gain is the negative of its pole's."""
    x = frequency_hz[..., None] ** 2
    p = (formants_hz**2 + bandwidths_hz**2 / 4)[..., None, :]
    return -10 * torch.log10((1 - x / p) ** 2 + x * (bandwidths_hz[..., None, :] / p) ** 2).sum(-1)


def higher_pole_correction(formants: int) -> tuple[float, float]:
    """Fant's ``a`` and ``b``: the poles above the last add ``a y + b y^2`` to the log of the power.

    Here ``y = (f / last formant)^2``.
    """
    last = formants - 0.5
    return 2 * last**2 / formants, last**4 / (3 * formants**3)
