"""What a fit yields: each recording's files, a summary of each part, and the whole."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from diffsynth.errors import InputError
from diffsynth.fitting import Estimate
from diffsynth.io.audio import Recording, read_audio, write_audio
from diffsynth.io.segments import Segment
from diffsynth.io.textgrid import TextGrid, Tier, write_textgrid
from diffsynth.io.tracks import Tracks, read_tracks, write_tracks
from diffsynth.io.vowels import VowelRow
from diffsynth.models.base import TrajectoryModel
from diffsynth.runs import scores

Value = TypeVar("Value")

TRACKS_FILE, AUDIO_FILE, TEXTGRID_FILE = "tracks/{}.csv", "audio/{}.wav", "textgrids/{}.TextGrid"


@dataclass(frozen=True)
class FitResult:
    """What `fit` found. With ``out``, tracks and audio are read from there each time they are used.

    Attributes:
        tracks: By the recording's name.
        audio: Each resynthesis, at its recording's rate. Empty with ``preset="formants"``.
        vowels: The rows of ``vowels.csv``.
        models, estimates: By speaker; the latter are the rows of ``parameters.csv``. Empty for
            free tracks.
        heldout: The error on held-out data, by each measure.
    """

    tracks: Mapping[str, Tracks]
    audio: Mapping[str, Recording]
    vowels: Sequence[VowelRow]
    models: Mapping[str, TrajectoryModel]
    estimates: Mapping[str, Sequence[Estimate]]
    heldout: Mapping[str, scores.PooledError]
    skipped: tuple[InputError, ...]
    out: Path | None

    def __str__(self) -> str:
        lines = [f"Fitted {len(self.tracks)} recording{'s' * (len(self.tracks) != 1)}"]
        lines += [f"Held-out {name}: {error}" for name, error in list(self.heldout.items())[:1]]
        if self.out is not None:
            lines.append(f"Wrote {self.out}; open {self.out / 'report.html'}")
        return "\n".join(lines)


@dataclass(frozen=True)
class Summary:
    """One fitted recording.

    Attributes:
        f0_hz, error_db: Its median F0 and its harmonic error; None if nothing is voiced.
        segments: Its labels, as start, end and label.
        files: Those written for it, relative to the run folder.
    """

    name: str
    duration_s: float
    f0_hz: float | None
    error_db: float | None
    segments: Sequence[Sequence[Any]]
    files: Sequence[str]


@dataclass
class Part:
    """What one batch or one speaker adds to a run, as plain data that a rerun can take up again.

    Attributes:
        vowels, estimates: The fields of each `VowelRow` and `Estimate`.
        skipped: Paths and reasons.
        losses: Each stage's curve.
        errors: By measure, then by held-out recording.
        model: The speaker's ``model.json``.
        sections: The speaker's share of the report, as titles and blocks of HTML.
    """

    recordings: list[Summary] = field(default_factory=list)
    vowels: list[Sequence[Any]] = field(default_factory=list)
    skipped: list[Sequence[str]] = field(default_factory=list)
    losses: dict[str, list[float]] = field(default_factory=dict)
    errors: dict[str, dict[str, float]] = field(default_factory=dict)
    parameters: int = 0
    speaker: str = ""
    estimates: list[Sequence[Any]] = field(default_factory=list)
    model: dict[str, Any] = field(default_factory=dict)
    sections: list[tuple[str, Sequence[str]]] = field(default_factory=list)

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Part":
        """The inverse of ``asdict``."""
        return replace(cls(**data), recordings=[Summary(**own) for own in data["recordings"]])

    def skip(self, errors: Iterable[InputError]) -> None:
        self.skipped += [(str(error.path), error.cause) for error in errors]

    def score(self, name: str, errors: Mapping[str, float]) -> None:
        for metric, error in errors.items():
            self.errors.setdefault(metric, {})[name] = error


class Store:
    """Keeps each recording's results: on disk, so that memory stays flat, or else in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._tracks: dict[str, Tracks] = {}
        self._audio: dict[str, Recording] = {}

    def put(
        self, name: str, tracks: Tracks, audio: Recording | None, found: Sequence[Segment]
    ) -> list[str]:
        """Keep a recording's results, and return the files written.

        Args:
            found: Its segments, if their boundaries are ours.
        """
        if self.folder is None:
            self._tracks[name] = tracks
            if audio is not None:
                self._audio[name] = audio
            return []
        files = [TRACKS_FILE.format(name)]
        write_tracks(self.folder / files[-1], tracks)
        if audio is not None:
            files.append(AUDIO_FILE.format(name))
            write_audio(self.folder / files[-1], audio.samples, audio.sample_rate)
        if found:
            files.append(TEXTGRID_FILE.format(name))
            grid = TextGrid(0.0, found[-1].end_s, [Tier("phones", found)])
            write_textgrid(self.folder / files[-1], grid)
        return files

    def tracks(self, names: Iterable[str]) -> Mapping[str, Tracks]:
        return self._view(names, self._tracks, TRACKS_FILE, read_tracks)

    def audio(self, names: Iterable[str]) -> Mapping[str, Recording]:
        return self._view(names, self._audio, AUDIO_FILE, read_audio)

    def _view(
        self,
        names: Iterable[str],
        kept: Mapping[str, Value],
        pattern: str,
        read: Callable[[Path], Value],
    ) -> Mapping[str, Value]:
        if self.folder is None:
            return {name: kept[name] for name in names}
        folder = self.folder.absolute()
        return _Files({name: folder / pattern.format(name) for name in names}, read)


class _Files(Mapping[str, Value]):
    """Files by name, each read when it is asked for."""

    def __init__(self, paths: Mapping[str, Path], read: Callable[[Path], Value]) -> None:
        self._paths, self._read = paths, read

    def __getitem__(self, name: str) -> Value:
        return self._read(self._paths[name])

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)
