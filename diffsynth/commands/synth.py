"""``synth``: tracks and parameter files as sound."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from diffsynth.commands._settings import (
    Device,
    Engine,
    Paths,
    SampleRate,
    Seed,
    Source,
    command,
)
from diffsynth.errors import InputError
from diffsynth.io.audio import write_audio
from diffsynth.io.inputs import find_files, protect_inputs
from diffsynth.io.parameters import PARAMETER_SUFFIXES, read_parameters
from diffsynth.klatt.batches import BATCH_FRAMES, speak
from diffsynth.klatt.controls import Controls
from diffsynth.klatt.devices import find_device
from diffsynth.klatt.synthesizer import klatt_for
from diffsynth.runs.skips import Skips, progress


@dataclass(frozen=True, eq=False)
class SynthResult:
    """What `synth` made, by name.

    Attributes:
        files: The WAV files, if ``out`` was given.
        audio: Otherwise the sounds themselves, each ``(samples,)`` at ``sample_rate``.
    """

    files: Mapping[str, Path]
    audio: Mapping[str, np.ndarray]
    sample_rate: int
    skipped: tuple[InputError, ...]


@command
def synth(
    *paths: Paths,
    out: Path | None = None,
    device: Device = "auto",
    seed: Seed = 0,
    engine: Engine = "auto",
    source: Source = "klglott88",
    sample_rate: SampleRate = 16000,
    update: Literal["frame", "period"] = "frame",
    par_frame_ms: Annotated[float, Field(ge=1, le=100)] = 10.0,
) -> SynthResult:
    """Turn tracks, KlattGrid, .par and .klp files into sound.

    Each is spoken from its first row to its last.
    As a command: ``diffsynth synth run/tracks/take.csv sample_rate=44100 out=spoken``.

    Args:
        *paths: Tracks, KlattGrid, ``.par`` and ``.klp`` files, or folders of them.
        out: Folder to write to.
        device: Where to compute; auto takes a GPU if one works.
        seed: Seed of every random choice.
        engine: How resonators are computed; auto takes the faster on the device.
        source: The glottal pulse.
        sample_rate: Of the sound, in Hz.
        update: Change the voice each frame, or each glottal period.
        par_frame_ms: Length of a frame in .par files, which do not state it.

    Example:
        >>> _ = Path("ah.csv").write_text("time_s,f0_hz,f1_hz\\n0,120,700\\n0.495,100,700")
        >>> synth("ah.csv").audio["ah"].shape
        (8000,)
    """
    place = find_device(device)
    klatt = klatt_for(place, engine, sample_rate, source=source, update=update, seed=seed)
    sources, errors = find_files(paths, PARAMETER_SUFFIXES, out=out)
    if out is not None:
        outputs = [out / "skipped.csv", *(out / f"{name}.wav" for name in sources)]
        protect_inputs(sources.values(), outputs)

    skips = Skips(errors)
    files, audio = {}, {}
    for group in _read_in_groups(sources, skips, par_frame_ms):
        for name, sound in zip(group, speak(klatt, list(group.values()), place), strict=True):
            if out is None:
                audio[name] = sound
                continue
            with skips.skipping():
                write_audio(out / f"{name}.wav", sound, sample_rate)
                files[name] = out / f"{name}.wav"
    skipped = skips.finish(out, done=len(files) + len(audio))
    return SynthResult(files, audio, sample_rate, skipped)


def _read_in_groups(
    sources: Mapping[str, Path], skips: Skips, par_frame_ms: float
) -> Iterator[dict[str, Controls]]:
    """The files that can be read, a batch's worth at a time, so that memory stays flat."""
    group: dict[str, Controls] = {}
    frames = 0
    with progress("Speaking", len(sources)) as advance:
        for name, path in sources.items():
            with skips.skipping():
                group[name] = read_parameters(path, par_frame_ms=par_frame_ms).controls
                frames += group[name].f0_hz.shape[1]
            advance(1)
            if frames >= BATCH_FRAMES:
                yield group
                group, frames = {}, 0
        yield group
