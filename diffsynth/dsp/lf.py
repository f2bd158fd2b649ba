"""The LF glottal pulse, shaped by Rd. Times are in periods, from the opening.

Fant, Liljencrants & Lin, "A four-parameter model of glottal flow"; Fant, "The LF-model revisited.
Transformations and frequency domain analysis". The flow's derivative is

    E(t) = E0 exp(alpha t) sin(pi t / tp)                                     up to te,
    E(t) = -(exp(-epsilon (t - te)) - exp(-epsilon (1 - te))) / (epsilon ta)  after it.

Sampled as it stands, a quick return phase would alias. But for the flow ``U``, the curve
``V = U + E / epsilon`` closes abruptly, with a corner that `Cycles` can round, and a one-pole
low-pass at ``epsilon`` turns ``V`` back into ``U``. So this file makes ``V`` and that pole.
"""

import numpy as np
import torch
from torch import Tensor

from diffsynth.dsp.constants import Constant
from diffsynth.dsp.cycles import Cycles
from diffsynth.dsp.glottis import radiate
from diffsynth.dsp.interpolation import look_up, look_up_2d, to_samples

RD_RANGE = (0.3, 2.7)
"""From pressed to breathy: the range of Fant's regressions."""
RD_STEPS, PHASE_STEPS = 48, 1024
"""Of the tables. Blending two tabulated pulses keeps the flow continuous however fast Rd moves."""
HARMONICS = 128
"""In the table of the spectrum. Beyond them it falls 12 dB an octave."""
NEWTON_STEPS = 12


def timing(rd: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fant's regressions: the times of peak flow ``tp`` and of closure ``te``, and ``ta``."""
    ra, rk = (4.8 * rd - 1) / 100, (22.4 + 11.8 * rd) / 100
    rg = rk / (4 * (0.11 * rd / (0.5 + 1.2 * rk) - ra))
    return 1 / (2 * rg), (1 + rk) / (2 * rg), ra


def return_rate(te: np.ndarray, ta: np.ndarray) -> np.ndarray:
    """The ``epsilon`` that solves ``epsilon ta = 1 - exp(-epsilon (1 - te))``."""
    epsilon = 1 / ta
    for _ in range(NEWTON_STEPS):
        tail = np.exp(-epsilon * (1 - te))
        epsilon = epsilon - (epsilon * ta - 1 + tail) / (ta - (1 - te) * tail)
    return epsilon


def growth_rate(omega: np.ndarray, te: np.ndarray, flow_at_te: np.ndarray) -> np.ndarray:
    """The ``alpha`` for which the open phase ends with the flow that the return phase removes."""
    alpha, sine, cosine = np.zeros_like(te), np.sin(omega * te), np.cos(omega * te)
    for _ in range(NEWTON_STEPS):
        start = omega * np.exp(-alpha * te) / sine
        miss = flow_at_te * (alpha**2 + omega**2) + alpha - omega * cosine / sine + start
        alpha = alpha - miss / (2 * alpha * flow_at_te + 1 - te * start)
    return alpha


def radiated_flow(cycles: Cycles, rd: Tensor, hop: int) -> Tensor:
    """The first difference of ``V``. Through `return_pole`, it falls to about -1 at each closure.

    Args:
        rd: ``(batch, frames)``.
    """
    row = _row(rd)
    flow = look_up_2d(_FLOW.like(rd), to_samples(row, hop), cycles.phase * PHASE_STEPS)
    corner = to_samples(look_up(_CORNER.like(rd), row), hop) * cycles.rounding
    return radiate(torch.addcdiv(flow, corner, cycles.period), cycles) * cycles.period


def return_pole(rd: Tensor, frequency: Tensor) -> Tensor:
    """The pole that makes the return phase, for an F0 in cycles a sample."""
    return torch.exp(-frequency / look_up(_RETURN_TIME.like(rd), _row(rd)))


def open_quotient(rd: Tensor) -> Tensor:
    """``te``: the share of a period from the opening to the closure."""
    return look_up(_TE.like(rd), _row(rd))


def pulse_power(rd: Tensor, harmonic: Tensor) -> Tensor:
    """The squared Fourier coefficient of ``V``, between harmonics too."""
    return look_up_2d(_POWER.like(rd), _row(rd), harmonic.clamp(1, HARMONICS)) / (1 + harmonic**4)


def _row(rd: Tensor) -> Tensor:
    return (rd - RD_RANGE[0]) * (RD_STEPS / (RD_RANGE[1] - RD_RANGE[0]))


def _tables() -> list[Constant]:
    """For each Rd: ``V`` from closure to closure, its power, its corner, 1 / epsilon and te."""
    tp, te, ta = timing(np.linspace(*RD_RANGE, RD_STEPS + 1)[:, None])
    omega, epsilon = np.pi / tp, return_rate(te, ta)
    return_slope = np.exp(-epsilon * (1 - te)) / (epsilon * ta)
    alpha = growth_rate(omega, te, 1 / epsilon - (1 - te) * return_slope)

    t = np.linspace(0, 1, PHASE_STEPS + 1) - (1 - te)
    e0 = -1 / (np.exp(alpha * te) * np.sin(omega * te))
    wave = e0 * np.exp((alpha + 1j * omega) * t)  # its imaginary part is E
    opened = ((wave - e0) / (alpha + 1j * omega) + wave / epsilon).imag
    flow = np.where(t > 0, opened, return_slope * t)
    corner = return_slope + 1 + (alpha + omega / np.tan(omega * te)) / epsilon

    spectrum = np.fft.rfft(flow[:, :-1], norm="forward")[:, : HARMONICS + 1]
    power = np.abs(spectrum) ** 2 * (1 + np.arange(HARMONICS + 1.0) ** 4)
    return [Constant(table.squeeze()) for table in (flow, power, corner, 1 / epsilon, te)]


_FLOW, _POWER, _CORNER, _RETURN_TIME, _TE = _tables()
