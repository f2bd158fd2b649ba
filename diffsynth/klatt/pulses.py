"""From the voice's controls to its pulses: their shape, their times and their irregularity."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from diffsynth.dsp import glottis, lf
from diffsynth.dsp.cycles import Cycles, frame_phase, sample_phase
from diffsynth.dsp.interpolation import to_samples
from diffsynth.dsp.noise import white_noise
from diffsynth.klatt.circuit import FRAME_SAMPLES, RATE_HZ, running_f0_hz
from diffsynth.klatt.controls import FRAME_RATE_HZ, Controls

SOURCES = (*glottis.PULSES, "lf")
IRREGULARITIES = ("jitter_percent", "shimmer_percent", "double_pulsing_percent")

# Praat's "local" jitter and shimmer are mean absolute differences of successive periods and
# amplitudes. For uniform noise of variance 1, those of its second and first differences are:
JITTER_OF_NOISE = 7 * math.sqrt(3) / 6
SHIMMER_OF_NOISE = 2 / math.sqrt(3)

SHORTEST_PERIOD = 6
"""In samples: the highest F0 with flutter and a phase shift is a little longer."""
EPOCH_PASSES = 4
"""Each takes out what is left of the error from sampling the shift only at the frames."""


def with_pulse_shape(controls: Controls, source: str) -> Controls:
    """If the pulse is LF, by ``source`` or by an Rd, the controls with Rd and its open quotient."""
    controls = controls.with_defaults(["rd"]) if source == "lf" else controls
    if controls.rd is None:
        return controls
    return replace(controls, open_quotient=lf.open_quotient(controls.rd))


def radiated_flow(controls: Controls, source: str, cycles: Cycles, hop: int) -> Tensor:
    """The pulses, ``(batch, samples)``, for controls from `with_pulse_shape`."""
    if controls.rd is not None:
        return lf.radiated_flow(cycles, controls.rd, hop)
    return glottis.radiated_flow(glottis.PULSES[source], cycles, controls.open_quotient, hop)


def glottal_cycles(controls: Controls, phase: Tensor, hop: int, seed: Tensor | int) -> Cycles:
    """Each sample's place in its cycle, given each frame's from `frame_phase`."""
    fraction, whole = phase.unbind(-1)
    frequency = running_f0_hz(controls.f0_hz) / RATE_HZ
    running, period = sample_phase(fraction, frequency, hop, controls.phase_shift)
    if not any(name in controls.as_dict() for name in IRREGULARITIES):
        return Cycles.regular(running, period)

    carry = running.detach().floor()
    cycle = whole.detach().long().repeat_interleave(hop, dim=1) + carry.long()
    jitter, shimmer, doubling = (
        to_samples(getattr(controls.with_defaults([name]), name) / 100, hop)
        for name in IRREGULARITIES
    )
    timing, size, odd = _around_each_sample(cycle, seed, running.dtype)
    delays, gains = jitter / JITTER_OF_NOISE * timing, 1 + shimmer / SHIMMER_OF_NOISE * size
    # Klatt and Klatt: at 100 %, every other pulse has faded out, and closes as the next opens.
    delays = delays + odd * (doubling * to_samples(1 - controls.open_quotient, hop))
    return Cycles.irregular(running - carry, period, delays, gains * (1 - odd * doubling))


def _around_each_sample(cycle: Tensor, seed: Tensor | int, dtype: torch.dtype) -> list[Tensor]:
    """Two random numbers and the parity of the four nearest closures, ``(4, batch, samples)``."""
    first = cycle.amin(1, keepdim=True) - 1
    count = cycle.shape[1] // SHORTEST_PERIOD + 6
    number = first + torch.arange(count, device=cycle.device)
    tables = [white_noise(number, seed, dtype, stream) for stream in ("jitter", "shimmer")]
    place = (cycle - first - 1).clamp(max=count - 4)
    return [
        torch.stack([table[:, offset:].gather(1, place) for offset in range(4)])
        for table in (*tables, (number % 2).to(dtype))
    ]


def phase_shift_to(f0_hz: Tensor | np.ndarray, epochs_s: np.ndarray) -> Tensor:
    """The ``phase_shift`` with which the glottis closes at given times, for a given F0.

    From one epoch to the next the shift takes the short way round, so a missed epoch costs nothing.
    Two that are less than half a period apart count as one. Above 200 Hz there are more epochs
    than frames, and only their trend is followed.

    Args:
        f0_hz: ``(frames,)``, exactly as it will be spoken, with no flutter.
        epochs_s: Rising, from the first frame.

    Returns:
        ``(frames,)``, in cycles from -0.5 to 0.5.

    Examples:
        >>> phase_shift_to(torch.full((3,), 100.0), np.array([0.002, 0.012]))
        tensor([-0.2000, -0.2000, -0.2000])
    """
    hop, frame = FRAME_SAMPLES, np.arange(len(f0_hz))
    if not len(epochs_s):
        return torch.zeros(len(frame))
    frequency = running_f0_hz(torch.as_tensor(f0_hz).detach().cpu().float())[None] / RATE_HZ
    phase = frame_phase(frequency, hop)[0].double().sum(-1).numpy()
    speed = hop * frequency[0].double().numpy()

    at = np.asarray(epochs_s, float) * FRAME_RATE_HZ
    before = at.astype(int).clip(0, len(frame) - 1)
    reached = phase[before] + (at - before) * (speed[before] + np.interp(at, frame, speed)) / 2
    apart = np.diff(reached, prepend=-np.inf) > 0.5
    at, wanted = at[apart], np.unwrap(-reached[apart] % 1, period=1)
    shift = np.interp(frame, at, wanted)
    for _ in range(EPOCH_PASSES):
        shift += np.interp(frame, at, wanted - np.interp(at, frame, shift))
    return torch.from_numpy(shift - shift.round()).float()
