"""The synthesizer: Klatt, "Software for a cascade/parallel formant synthesizer"."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from diffsynth.dsp import glottis
from diffsynth.dsp.engines import check_engine, full_precision, new_network
from diffsynth.dsp.interpolation import between_frames, held
from diffsynth.dsp.noise import white_noise
from diffsynth.dsp.resampling import resample
from diffsynth.errors import DiffsynthError, unknown_name
from diffsynth.klatt.circuit import RATE_HZ, Circuit, running_f0_hz
from diffsynth.klatt.controls import FRAME_RATE_HZ, Controls
from diffsynth.klatt.periods import hold_for_periods
from diffsynth.klatt.wiring import run_circuit

UPDATES = ("frame", "period")

FINE_HOP = 16
"""Controls move to this 1 ms grid when they change by the period, or between whole samples."""

TAIL_S = 0.01
"""Rendered past the end and dropped, so that padding a row changes none of its samples."""
PIECE_S = 5.0
"""Longer tracks are rendered in pieces, side by side."""
LEAD_IN_S = 0.5
"""Rendered before a piece and dropped. The narrowest formant's ring falls 136 dB in this time."""
CPU_ROWS = 16
"""What one thread of the compiled kernel filters at once."""
CPU_TILE_SAMPLES = (2**18, 2**22)
"""Rendered at once: what one core's cache holds, and the most for all cores together."""
GPU_TILE_SAMPLES = 2**24


@dataclass(frozen=True, eq=False)
class Carriers:
    """The signals that depend on nothing but F0 and the seed, ``(batch, samples)``.

    Attributes:
        noises: As `run_circuit` takes them.
    """

    cycles: glottis.Cycles
    noises: list[Tensor]


class Klatt(nn.Module):
    """Klatt's cascade/parallel formant synthesizer, differentiable in every control.

    Args:
        sample_rate: Of the output, in Hz. The sound is the same at any rate, and ends at 8 kHz.
        frame_rate_hz: Control frames a second.
        engine: ``"frequency"`` or ``"recursive"``; see ``resonator_cascade``.
        source: The glottal pulse, ``"klglott88"`` or ``"rosenberg"``.
        update: With ``"frame"``, controls run linearly between frames. With ``"period"``, the
            voice and the tract change only as each glottal period begins.
        seed: Of the noise. Every row of a batch gets the same noise, so that none depends on its
            place. Assign to ``seed`` for other noise.
    """

    def __init__(
        self,
        sample_rate: int = RATE_HZ,
        *,
        frame_rate_hz: float = FRAME_RATE_HZ,
        engine: str = "frequency",
        source: str = "klglott88",
        update: str = "frame",
        seed: int = 0,
    ) -> None:
        super().__init__()
        if sample_rate < 1 or sample_rate != int(sample_rate):
            raise DiffsynthError(f"sample_rate must be a positive whole number, not {sample_rate}")
        if not 1 <= frame_rate_hz <= RATE_HZ:
            raise DiffsynthError(f"frame_rate_hz must be from 1 to {RATE_HZ}, not {frame_rate_hz}")
        check_engine(engine)
        if source not in glottis.PULSES:
            raise unknown_name("source", source, glottis.PULSES)
        if update not in UPDATES:
            raise unknown_name("update", update, UPDATES)
        self.sample_rate = int(sample_rate)
        self.frame_rate_hz = frame_rate_hz
        self.engine = engine
        self.source = source
        self.update = update
        self.seed = seed
        on_samples = RATE_HZ % frame_rate_hz == 0 and update == "frame"
        self._hop = round(RATE_HZ / frame_rate_hz) if on_samples else FINE_HOP
        self._tail = math.ceil(TAIL_S * RATE_HZ / self._hop)

    def extra_repr(self) -> str:
        return f"{self.sample_rate}, engine={self.engine!r}, source={self.source!r}"

    def forward(self, controls: Controls) -> Tensor:
        """Speak a batch. A control outside its range is taken at the nearest end of it.

        Returns:
            ``(batch, samples)``, lasting ``frames / frame_rate_hz`` seconds.
        """
        _, frames, _ = shape = tuple(controls.formants_hz.shape)
        if 0 in shape:
            raise DiffsynthError(f"the controls are empty: formants_hz has shape {shape}")
        samples = self.samples(frames)
        dtype = torch.promote_types(controls.f0_hz.dtype, torch.float32)
        padded = frames + math.ceil(TAIL_S * self.frame_rate_hz)
        controls = controls.map(lambda track: held(track.to(dtype), padded))
        with full_precision(controls.f0_hz.device):
            controls, phase = self.schedule(controls)
            audio = self._render_pieces(controls, phase)
            return resample(audio, RATE_HZ, self.sample_rate, samples).contiguous()

    def samples(self, frames: int) -> int:
        """How long the sound of so many frames is."""
        return round(frames * self.sample_rate / self.frame_rate_hz)

    def schedule(self, controls: Controls) -> tuple[Controls, Tensor]:
        """The controls as ``render`` takes them, and the glottal phase at each of their frames."""
        controls = self._regrid(controls.clamp())
        f0_hz = glottis.with_flutter(controls.f0_hz, controls.flutter_percent, RATE_HZ / self._hop)
        controls = replace(controls, f0_hz=f0_hz)
        phase = glottis.frame_phase(running_f0_hz(f0_hz) / RATE_HZ, self._hop)
        if self.update == "period":
            controls = hold_for_periods(controls, phase)
        return controls, phase

    def carriers(self, controls: Controls, phase: Tensor, first_frame: Tensor | int) -> Carriers:
        """For any stretch of a schedule, the pulse times and the noise that the whole has there.

        Args:
            first_frame: Where the stretch starts: one number, or ``(batch, 1)``.
        """
        frequency = running_f0_hz(controls.f0_hz) / RATE_HZ
        cycles = glottis.Cycles.from_frames(phase, frequency, self._hop)
        index = first_frame * self._hop + torch.arange(cycles.phase.shape[1], device=phase.device)
        # The half period after each closure. Its edges slope, so that F0 has a gradient.
        closed = (0.5 + 2 * torch.sin(2 * math.pi * cycles.phase)).clamp(0, 1)
        breath, hiss = (white_noise(index, 2 * self.seed + n, phase.dtype) for n in range(2))
        breath, hiss = breath.expand_as(closed), hiss.expand_as(closed)
        return Carriers(cycles, [breath, breath * closed, hiss, hiss * closed])

    def render(self, controls: Controls, carriers: Carriers) -> Tensor:
        """A stretch of a schedule at 16 kHz. A fit that holds F0 can reuse the carriers."""
        pulse = glottis.PULSES[self.source]
        flow = glottis.radiated_flow(pulse, carriers.cycles, controls.open_quotient, self._hop)
        net = new_network(self.engine, self._hop, flow.device)
        return run_circuit(net, Circuit.from_controls(controls), flow, carriers.noises)

    def _regrid(self, controls: Controls) -> Controls:
        """The controls with a frame every ``_hop`` samples."""
        step = self._hop * self.frame_rate_hz / RATE_HZ
        if step == 1:
            return controls
        count = math.ceil(controls.f0_hz.shape[1] / step)
        position = torch.arange(count, dtype=torch.float64) * step  # on the CPU: MPS lacks float64
        frame = position.long().to(controls.f0_hz.device)
        fraction = position.frac().to(controls.f0_hz)
        return controls.map(lambda track: between_frames(track, frame, fraction))

    def _render_pieces(self, controls: Controls, phase: Tensor) -> Tensor:
        """Long rows are cut into overlapping pieces, which become rows of a larger batch."""
        batch, frames = phase.shape
        piece, lead_in = (
            math.ceil(time_s * RATE_HZ / self._hop) for time_s in (PIECE_S, LEAD_IN_S)
        )
        if frames <= lead_in + piece:
            return self._render_tiles(controls, phase, None)
        count, length = math.ceil((frames - lead_in) / piece), lead_in + piece + self._tail

        def cut(track: Tensor) -> Tensor:
            pieces = held(track, (count - 1) * piece + length).unfold(1, length, piece)
            return pieces.movedim(-1, 2).flatten(0, 1)

        first_frames = piece * torch.arange(count, device=phase.device).repeat(batch)[:, None]
        audio = self._render_tiles(controls.map(cut), cut(phase), first_frames)
        audio = audio.unflatten(0, (batch, count))
        start, stop = lead_in * self._hop, (lead_in + piece) * self._hop
        return torch.cat([audio[:, 0, :start], audio[..., start:stop].flatten(1)], dim=1)

    def _render_tiles(
        self, controls: Controls, phase: Tensor, first_frames: Tensor | None
    ) -> Tensor:
        """Some rows at a time, so that memory stays flat."""
        rows = _rows_at_once(phase.device, phase.shape[1] * self._hop)

        def tile(part: slice) -> Tensor:
            tracks = controls.map(lambda track: track[part])
            first = 0 if first_frames is None else first_frames[part]
            return self.render(tracks, self.carriers(tracks, phase[part], first))

        return torch.cat([tile(slice(row, row + rows)) for row in range(0, len(phase), rows)])


def klatt_for(
    device: torch.device, engine: str = "auto", sample_rate: int = RATE_HZ, **settings: Any
) -> Klatt:
    """A synthesizer whose engine, if ``auto``, is the faster on a device."""
    if engine == "auto":
        engine = "recursive" if device.type == "cpu" else "frequency"
    return Klatt(sample_rate, engine=engine, **settings)


def _rows_at_once(device: torch.device, samples: int) -> int:
    if device.type != "cpu" or torch.compiler.is_compiling():
        return max(1, GPU_TILE_SAMPLES // samples)
    cached, most = (max(1, size // (CPU_ROWS * samples)) for size in CPU_TILE_SAMPLES)
    return CPU_ROWS * min(cached * torch.get_num_threads(), most)
