"""Glottal pulses that close abruptly, and the low-pass filter that softens them.

Klatt & Klatt, "Analysis, synthesis, and perception of voice quality variations among female and
male talkers"; Rosenberg, "Effect of glottal pulse shape on the quality of natural vowels".
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from diffsynth.dsp.constants import Constant
from diffsynth.dsp.cycles import Cycles
from diffsynth.dsp.interpolation import look_up, to_samples

Pulse = Callable[[Tensor], Tensor]
"""The flow across the open phase, 0 to 1. It ends with slope -1, so all pulses excite alike."""

ROSENBERG_OPENING = 0.40 / 0.56
"""Rosenberg's listeners preferred opening for 40 % of the period and closing for 16 %."""

TILT_REFERENCE_HZ = 3000.0

SPECTRUM_STEPS = 32
"""Entries a cycle in the table of a pulse's spectrum."""


def klglott88(x: Tensor) -> Tensor:
    """The pulse ``a t^2 - b t^3``."""
    return x * x * (1 - x)


def rosenberg(x: Tensor) -> Tensor:
    """A raised-cosine opening and a quarter-cosine closing."""
    closing = 1 - ROSENBERG_OPENING
    rise = torch.sin(math.pi / 2 * (x / ROSENBERG_OPENING).clamp(max=1)) ** 2
    fall = torch.sin(math.pi / 2 * ((1 - x) / closing).clamp(max=1))
    return 2 * closing / math.pi * rise * fall


PULSES: dict[str, Pulse] = {"klglott88": klglott88, "rosenberg": rosenberg}


def radiated_flow(pulse: Pulse, cycles: Cycles, open_quotient: Tensor, hop: int) -> Tensor:
    """The first difference of the glottal flow, which falls to about -1 at each closure.

    Args:
        open_quotient: ``(batch, frames)``.
    """
    share = _open_share(cycles, open_quotient, hop)
    open_samples = share * cycles.period
    flow = pulse(torch.relu(1 + (cycles.phase - 1) / share))
    return radiate(torch.addcdiv(flow, cycles.rounding, open_samples), cycles) * open_samples


def radiate(flow: Tensor, cycles: Cycles) -> Tensor:
    """The lips' first difference, with each pulse at its gain."""
    flow = flow if cycles.gain is None else flow * cycles.gain
    return flow.diff(prepend=flow[:, :1])


def openness(cycles: Cycles, open_quotient: Tensor, hop: int) -> Tensor:
    """Half a sine wave across the open phase, and 0 while the glottis is shut."""
    share = _open_share(cycles, open_quotient, hop)
    return torch.sin(math.pi * torch.relu(1 + (cycles.phase - 1) / share))


def _open_share(cycles: Cycles, open_quotient: Tensor, hop: int) -> Tensor:
    """A delayed pulse keeps its duration, as far as the one before leaves it room."""
    share = to_samples(open_quotient, hop)
    return share if cycles.stretch is None else (share / cycles.stretch).clamp(max=1)


def pulse_power(pulse: Pulse, cycles: Tensor) -> Tensor:
    """The squared Fourier transform of a pulse, at frequencies in cycles per open phase."""
    return look_up(_PULSE_TABLES[pulse].like(cycles), cycles * SPECTRUM_STEPS) / (1 + cycles**4)


def _pulse_table(pulse: Pulse) -> Constant:
    """The power, less its final slope of 12 dB an octave, so that the last value can be held."""
    points, cycles = 1024, np.arange(32 * SPECTRUM_STEPS) / SPECTRUM_STEPS
    flow = pulse(torch.from_numpy((np.arange(points) + 0.5) / points)).numpy()
    spectrum = np.fft.rfft(flow, points * SPECTRUM_STEPS)[: len(cycles)]
    return Constant((np.abs(spectrum) / points) ** 2 * (1 + cycles**4))


_PULSE_TABLES = {pulse: _pulse_table(pulse) for pulse in PULSES.values()}


def tilt_pole(tilt_db: Tensor, sample_rate: float) -> Tensor:
    """The pole of the one-pole low-pass that loses ``tilt_db`` at 3 kHz; regular at 0 dB."""
    omega = 2 * math.pi * TILT_REFERENCE_HZ / sample_rate
    k = (torch.exp(tilt_db * (math.log(10) / 10)) - 1) / (1 - math.cos(omega))
    return k / (1 + k + torch.sqrt(1 + 2 * k))
