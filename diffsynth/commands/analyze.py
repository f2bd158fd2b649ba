"""``analyze``: the epochs and regions of recordings, with a summary of each."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

from diffsynth.analysis.voicing import Voicing, find_voicing
from diffsynth.commands.batch import Skips
from diffsynth.errors import InputError
from diffsynth.io.atomic import StrPath
from diffsynth.io.audio import Recording, read_audio
from diffsynth.io.inputs import Input, find_inputs, protect_inputs
from diffsynth.io.table import write_numbers, write_table
from diffsynth.io.textgrid import TextGrid, Tier, write_textgrid
from diffsynth.settings.analyze import AnalyzeSettings
from diffsynth.settings.pitch import PitchSettings
from diffsynth.settings.schema import resolve

SUMMARY_FILE = "summary.csv"


@dataclass(frozen=True)
class Summary:
    """One row of ``summary.csv``. The means are None for a recording with no voicing.

    Attributes:
        mean_f0_hz: Over the voiced frames.
        mean_strength: Of excitation, over the epochs; full scale is 1.
    """

    mean_f0_hz: float | None
    mean_strength: float | None
    voiced_s: float
    unvoiced_s: float
    silent_s: float


@dataclass(frozen=True)
class AnalyzeResult:
    """What `analyze` found, by each recording's name."""

    voicing: Mapping[str, Voicing]
    summaries: Mapping[str, Summary]
    skipped: tuple[InputError, ...]
    out: Path | None


def analyze(*paths: StrPath, **settings: Any) -> AnalyzeResult:
    """Write ``NAME.epochs.csv`` and ``NAME.regions.TextGrid`` for each recording, and a summary.

    Args:
        paths: Recordings, folders or manifests.
        settings: Those of `AnalyzeSettings`.
    """
    options = resolve(AnalyzeSettings, settings)
    out = options.out
    inputs, errors = find_inputs(paths, out=out)
    if out is not None:
        files = [file for item in inputs for file in _files(out, item)]
        protect_inputs([*inputs, *paths], [*files, out / SUMMARY_FILE])

    def measure(item: Input) -> tuple[str, Voicing]:
        voicing = read_voicing(item, options)[1]
        if out is not None:
            _write(*_files(out, item), voicing)
        return item.name, voicing

    skips = Skips(errors)
    found = dict(skips.map(measure, inputs, "Analysing"))
    skipped = skips.finish(out, done=len(found))
    summaries = {name: _summarise(voicing) for name, voicing in found.items()}
    if out is not None:
        columns = ["name", *(column.name for column in fields(Summary))]
        rows = ((name, *astuple(summary)) for name, summary in summaries.items())
        write_table(out / SUMMARY_FILE, columns, rows)
    return AnalyzeResult(found, summaries, skipped, out)


def read_voicing(item: Input, options: PitchSettings) -> tuple[Recording, Voicing]:
    """Read a recording and analyse it."""
    recording = read_audio(item.audio, channel=item.channel_or(options.channel))
    return recording, find_voicing(
        recording.samples,
        recording.sample_rate,
        f0_min_hz=options.f0_min_hz,
        f0_max_hz=options.f0_max_hz,
        name=item.audio,
    )


def _files(out: Path, item: Input) -> tuple[Path, Path]:
    # Not NAME.TextGrid, which beside the recording would be taken for its phone labels.
    return out / f"{item.name}.epochs.csv", out / f"{item.name}.regions.TextGrid"


def _write(epochs_file: Path, regions_file: Path, voicing: Voicing) -> None:
    columns = [
        voicing.epochs_s.round(6),
        voicing.epoch_f0_hz.round(2),
        voicing.strength.astype("float32"),
    ]
    write_numbers(epochs_file, ("time_s", "f0_hz", "strength"), columns)
    write_textgrid(
        regions_file, TextGrid(0, voicing.duration_s, [Tier("regions", voicing.regions)])
    )


def _summarise(voicing: Voicing) -> Summary:
    f0_hz = strength = None
    if len(voicing.strength) and voicing.voiced.any():
        f0_hz = round(float(voicing.f0_hz[voicing.voiced].mean()), 2)
        strength = float(f"{voicing.strength.mean():.4g}")
    return Summary(f0_hz, strength, *voicing.region_times_s.round(4).tolist())
