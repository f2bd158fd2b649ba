"""``synth``: tracks and parameter files as sound."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from diffsynth.commands.batch import Skips, progress
from diffsynth.errors import InputError
from diffsynth.io.atomic import StrPath
from diffsynth.io.audio import write_audio
from diffsynth.io.inputs import find_files, protect_inputs
from diffsynth.io.parameters import PARAMETER_SUFFIXES, read_parameters
from diffsynth.klatt.batches import BATCH_FRAMES, speak
from diffsynth.klatt.controls import Controls
from diffsynth.klatt.synthesizer import klatt_for
from diffsynth.settings.schema import resolve
from diffsynth.settings.synth import SynthSettings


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


def synth(*paths: StrPath, **settings: Any) -> SynthResult:
    """Speak each file, from its first row to its last.

    Args:
        paths: Tracks, KlattGrid, ``.par`` and ``.klp`` files, or folders of them.
        settings: Those of `SynthSettings`.
    """
    options = resolve(SynthSettings, settings)
    klatt = klatt_for(options, options.sample_rate, update=options.update)
    device, out = options.torch_device(), options.out
    sources, errors = find_files(paths, PARAMETER_SUFFIXES, out=out)
    if out is not None:
        outputs = [out / "skipped.csv", *(out / f"{name}.wav" for name in sources)]
        protect_inputs(sources.values(), outputs)

    skips = Skips(errors)
    files, audio = {}, {}
    for group in _read_in_groups(sources, skips, options.par_frame_ms):
        for name, sound in zip(group, speak(klatt, list(group.values()), device), strict=True):
            if out is None:
                audio[name] = sound
                continue
            with skips.skipping():
                write_audio(out / f"{name}.wav", sound, options.sample_rate)
                files[name] = out / f"{name}.wav"
    skipped = skips.finish(out, done=len(files) + len(audio))
    return SynthResult(files, audio, options.sample_rate, skipped)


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
