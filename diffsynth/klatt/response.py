"""The spectrum that controls should give, with no waveform, and its match for a recording.

Both are mean powers in the same 24 bands and on the same scale, so they can be compared directly.
The expected one is free of the noise's randomness, and treats each frame as steady.
"""

import math

import numpy as np
import torch
from torch import Tensor

from diffsynth.dsp import glottis, lf
from diffsynth.dsp.constants import Constant
from diffsynth.dsp.equaliser import knot_weights
from diffsynth.dsp.network import Tap
from diffsynth.dsp.spectra import power_spectrogram
from diffsynth.dsp.steady import SteadyNetwork
from diffsynth.klatt.circuit import FRAME_SAMPLES, RATE_HZ, Circuit, modulated_power, running_f0_hz
from diffsynth.klatt.controls import EQUALISER_HZ, Controls
from diffsynth.klatt.pulses import with_pulse_shape
from diffsynth.klatt.wiring import Sources, tract

BANDS = 24
POINTS_A_BAND = 3
"""The response is sampled this finely: about a formant's bandwidth apart."""
KNEE_HZ = 1500.0
"""Bands are even below this and widen above it. Mel bands would part a voice's harmonics."""
_WARPED_NYQUIST = math.log1p(RATE_HZ / 2 / KNEE_HZ)


def band_centres_hz() -> Tensor:
    """The middle of each band, ``(BANDS,)``."""
    return _even_points_hz(BANDS)


def measured_power(samples: Tensor, *, window_ms: float = 16.0) -> Tensor:
    """From ``(batch, samples)`` at 16 kHz to ``(batch, frames, BANDS)``, 200 frames a second."""
    window = round(window_ms * RATE_HZ / 1000)
    size = max(window, 256)
    power = power_spectrogram(samples, window=window, hop=FRAME_SAMPLES, fft_size=size)
    frequencies_hz = torch.fft.rfftfreq(size, 1 / RATE_HZ)
    return power @ band_weights(frequencies_hz, BANDS).to(power)


def expected_power(controls: Controls, *, source: str = "klglott88") -> Tensor:
    """What ``measured_power`` finds in the synthesizer's output, ``(batch, frames, BANDS)``.

    It takes the pulses as regular, and leaves out the band above 8 kHz.
    """
    power = expected_density(controls, source=source)
    return power @ _TO_BANDS.like(power)


def expected_density(controls: Controls, *, source: str = "klglott88") -> Tensor:
    """`expected_power` at each of `POINTS_HZ`. White noise of unit variance has 1 at all."""
    controls = with_pulse_shape(controls.clamp(), source)
    circuit, omega = Circuit.from_controls(controls), _OMEGA.like(controls.f0_hz)
    net = SteadyNetwork(omega)
    pulses, aspiration, frication, turbulence = map(net.source, Sources._fields)
    responses = tract(
        net, circuit, Sources(pulses, [Tap(aspiration)], [Tap(frication)], turbulence)
    )
    noise = modulated_power(circuit.modulation)[..., None]
    sources = {
        "pulses": _pulse_power(controls, omega, source),
        "aspiration": noise,
        "frication": noise,
        "turbulence": controls.open_quotient[..., None] / 2,
    }
    power = torch.stack(
        [sources[name] * (h.real**2 + h.imag**2) for name, h in responses.items()]
    ).sum(0)
    if controls.equaliser_db is not None:
        power = power * 10 ** (controls.equaliser_db @ _FROM_KNOTS.like(power) / 10)
    return power


def _even_points_hz(count: int) -> Tensor:
    return KNEE_HZ * torch.expm1((torch.arange(count) + 0.5) * (_WARPED_NYQUIST / count))


def band_weights(frequencies_hz: Tensor, bands: int, widths: Tensor | float = 1.0) -> Tensor:
    """Overlapping triangles that average points of these widths, ``(frequencies, bands)``."""
    band = torch.log1p(frequencies_hz / KNEE_HZ) * (bands / _WARPED_NYQUIST) - 0.5
    weights = (1 - (band - torch.arange(bands)[:, None]).abs()).clamp(min=0) * widths
    return torch.nn.functional.normalize(weights, p=1, dim=1).T


def _pulse_power(controls: Controls, omega: Tensor, source: str) -> Tensor:
    """The radiated flow, with each harmonic's power spread over the gap between harmonics."""
    period = RATE_HZ / running_f0_hz(controls.f0_hz)[..., None]
    harmonic = omega / (2 * math.pi) * period
    if controls.rd is None:
        share = controls.open_quotient[..., None]
        flow = glottis.pulse_power(glottis.PULSES[source], harmonic * share) * share**4
    else:
        flow = lf.pulse_power(controls.rd[..., None], harmonic)
    radiation = 4 * torch.sin(omega / 2) ** 2
    return flow * period**3 * radiation * harmonic.clamp(max=1) ** 2  # nothing lies below F0


with torch.device("cpu"):
    POINTS_HZ = _even_points_hz(BANDS * POINTS_A_BAND)
    _TO_BANDS = Constant(band_weights(POINTS_HZ, BANDS, POINTS_HZ + KNEE_HZ).numpy())
_OMEGA = Constant(2 * np.pi / RATE_HZ * POINTS_HZ.numpy())
_FROM_KNOTS = knot_weights(EQUALISER_HZ, POINTS_HZ.numpy())
