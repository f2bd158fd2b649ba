"""Find the inputs, fit them a part at a time, and gather the parts into a run folder."""

import inspect
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

from diffsynth.config import locate
from diffsynth.errors import DiffsynthError, InputError
from diffsynth.fitting.heldout import choose_recordings
from diffsynth.io.atomic import StrPath
from diffsynth.io.inputs import Input, find_inputs, protect_inputs
from diffsynth.io.vowels import VowelRow, write_vowels
from diffsynth.runs.fit import free, speakers
from diffsynth.runs.fit.finishing import METRICS, Job
from diffsynth.runs.fit.options import FitOptions
from diffsynth.runs.fit.page import write_report
from diffsynth.runs.fit.results import (
    AUDIO_FILE,
    TEXTGRID_FILE,
    TRACKS_FILE,
    FitResult,
    Part,
    Store,
)
from diffsynth.runs.fit.sounds import corpus_phones
from diffsynth.runs.folder import Run, start_run
from diffsynth.runs.scores import Score
from diffsynth.runs.shards import MODEL_FILE, PARAMETERS_FILE, VOWELS_FILE, share_of
from diffsynth.runs.skips import SKIPPED_FILE, Skips, progress
from diffsynth.voices.voice import voice_path

logger = logging.getLogger(__name__)

REPORT_FILE = "report.html"
UNNAMED_SPEAKER = "speaker"


def run_fit(paths: Sequence[Any], options: FitOptions) -> FitResult:
    """Fit the synthesizer to recordings: files, folders or manifests."""
    corpus, errors = find_inputs(paths, out=options.out)
    skips = Skips(errors)
    if not corpus:
        skips.finish(None, done=0)
    if options.shard > 0:
        skips = Skips()  # the first shard lists what belongs to none
    job = Job(options, Store(options.out), _held_out(corpus, options))
    inputs = _own_share(corpus, options)
    outputs = list(_outputs(inputs, options))
    if options.out is not None:
        protect_inputs(corpus, [options.out / name for name in outputs])
    notes = [(item.name, item.speaker, item.phones, item.channel) for item in inputs]
    files = _files_read(paths, inputs, options)
    with start_run("fit", options.record, inputs=files, outputs=outputs, notes=notes) as run:
        if options.is_free:
            parts = _fit_free(run, job, inputs, corpus)
        else:
            parts = _fit_models(run, job, inputs)
        scores = _scores(parts, options)
        result = _gather(job, parts, scores, skips)
        result = speakers.with_models(result, parts, options)
        if options.out is not None:
            if VOWELS_FILE in outputs:
                write_vowels(options.out / VOWELS_FILE, result.vowels)
            write_report(options.out / REPORT_FILE, options, inputs, parts, result)
        run.finish(scores, parameters=sum(part.parameters for part in parts))
    return result


def _by_speaker(inputs: Sequence[Input]) -> dict[str, list[Input]]:
    groups = defaultdict(list)
    for item in inputs:
        groups[item.speaker or UNNAMED_SPEAKER].append(item)
    return dict(sorted(groups.items()))


def _held_out(corpus: Sequence[Input], options: FitOptions) -> set[str]:
    names = set()
    for items in _by_speaker(corpus).values():
        own = [item.name for item in items]
        names |= choose_recordings(own, options.heldout_share, options.heldout_names)
    if options.heldout_names is not None and not names:
        raise DiffsynthError(
            f"heldout_names={options.heldout_names} matches no recording; "
            f"their names are like {corpus[0].name!r}"
        )
    return names


def _own_share(corpus: Sequence[Input], options: FitOptions) -> list[Input]:
    """This shard's recordings. Those that share parameters stay together."""
    keys = [item.name if options.is_free else item.speaker or UNNAMED_SPEAKER for item in corpus]
    own = share_of(keys, shard=options.shard, shards=options.shards)
    return [item for item, key in zip(corpus, keys, strict=True) if key in own]


def _outputs(inputs: Sequence[Input], options: FitOptions) -> Iterator[str]:
    yield from (REPORT_FILE, SKIPPED_FILE)
    if not options.is_free:
        yield from (PARAMETERS_FILE, MODEL_FILE)
        yield from speakers.rule_files(_by_speaker(inputs), options).values()
    if any(item.labels or item.phones for item in inputs):
        yield VOWELS_FILE
    for item in inputs:
        yield TRACKS_FILE.format(item.name)
        if options.preset == "full":
            yield AUDIO_FILE.format(item.name)
        if item.phones and not item.labels:
            yield TEXTGRID_FILE.format(item.name)


def _files_read(
    paths: Sequence[StrPath], inputs: Sequence[Input], options: FitOptions
) -> list[Path]:
    files = [file for item in inputs for file in (item.audio, item.labels) if file]
    recordings = {item.audio for item in inputs}
    files += [path for path in map(Path, paths) if path not in recordings and path.is_file()]
    if options.voice is not None:
        files.append(voice_path(options.voice))
    for group in ("model", "loss", "optimiser"):  # so that edited code is not taken for the old
        if "name" not in (config := options.record[group]):
            module = inspect.getmodule(locate(config["_target_"]))
            files += [Path(module.__file__)] if module and module.__file__ else []
    return files


def _step(run: Run, number: int, work: Callable[[], Part]) -> Part:
    """Fit a part, unless an earlier attempt at this run has."""

    def files(data: Any) -> list[str]:
        return [file for recording in data["recordings"] for file in recording["files"]]

    return Part.from_data(run.step(f"part-{number}", lambda: asdict(work()), files=files))


def _fit_free(run: Run, job: Job, inputs: Sequence[Input], corpus: Sequence[Input]) -> list[Part]:
    durations_s = {item: free.duration_of(item) for item in inputs}
    phones = cache(lambda: corpus_phones(corpus, job.options))

    parts, shown_s = [], []

    def show(seconds: float) -> None:
        shown_s.append(seconds)
        advance(seconds)

    def work(items: Sequence[Input]) -> Part:
        return free.fit_batch(job, items, phones(), show)

    with progress("Fitting", sum(durations_s.values())) as advance:
        for number, items in enumerate(free.batches(inputs, durations_s)):
            parts.append(_step(run, number, partial(work, items)))
            advance(sum(durations_s[item] for item in items) - sum(shown_s))
            shown_s.clear()
    return parts


def _fit_models(run: Run, job: Job, inputs: Sequence[Input]) -> list[Part]:
    parts, groups = [], _by_speaker(inputs)
    for number, (speaker, items) in enumerate(groups.items()):
        with progress(f"Fitting {speaker} ({number + 1} of {len(groups)})", 1) as advance:
            work = partial(speakers.fit_model, job, speaker, items, advance)
            parts.append(_step(run, number, work))
    return parts


def _scores(parts: Sequence[Part], options: FitOptions) -> list[Score]:
    errors: dict[str, dict[str, float]] = {metric: {} for metric in METRICS}
    for part in parts:
        for metric, own in part.errors.items():
            errors[metric] |= own
    scores = [Score(metric, own) for metric, own in errors.items() if own]
    if (
        not scores
        and (options.heldout or options.heldout_names)
        and any(part.recordings for part in parts)
    ):
        logger.warning("there is no score: too little was held out, or too little left to fit")
    return scores


def _gather(job: Job, parts: Sequence[Part], scores: Sequence[Score], skips: Skips) -> FitResult:
    options = job.options
    names = sorted(own.name for part in parts for own in part.recordings)
    skips.skipped += [InputError(*error) for part in parts for error in part.skipped]
    skips.skipped.sort(key=lambda error: str(error.path))
    vowels = [VowelRow(*row) for part in parts for row in part.vowels]
    return FitResult(
        tracks=job.store.tracks(names),
        audio=job.store.audio(names if options.preset == "full" else ()),
        vowels=sorted(vowels, key=lambda row: row.file),
        models={},
        estimates={},
        heldout={score.metric: score.pooled() for score in scores},
        # A shard with nothing to do has not failed: the others may have plenty.
        skipped=skips.finish(options.out, done=len(names) or options.shards - 1),
        out=options.out,
    )
