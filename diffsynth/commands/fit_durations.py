"""Fit the articulator model of durations to label files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from diffsynth.commands.batch import Skips, progress
from diffsynth.commands.durations import read_sentences
from diffsynth.commands.runs import Score, start_run
from diffsynth.errors import InputError
from diffsynth.fitting.heldout import choose_recordings
from diffsynth.io.atomic import StrPath
from diffsynth.io.inputs import find_files
from diffsynth.io.labels import LABEL_SUFFIXES
from diffsynth.report.durations import write_durations_report
from diffsynth.settings.fit_durations import FitDurationsSettings
from diffsynth.settings.schema import resolve
from diffsynth.timing.accuracy import Comparison, compare_durations, predict
from diffsynth.timing.fitting import count_parameters, fit_articulators
from diffsynth.timing.labels import Labelled
from diffsynth.timing.model import ArticulatorModel
from diffsynth.timing.stored import save_timing

MODEL_FILE, REPORT_FILE = "model.json", "report.html"


@dataclass(frozen=True)
class FitDurationsResult:
    """What `fit_durations` found.

    Attributes:
        model: Fitted to all the files, held-out ones included.
        heldout_rms_ms: The error for consonants and for vowels on the held-out files, of a model
            fitted to the others. Empty if none was held out.
    """

    model: ArticulatorModel
    heldout_rms_ms: Mapping[str, float]
    skipped: tuple[InputError, ...]


def fit_durations(*paths: StrPath, **settings: Any) -> FitDurationsResult:
    """Fit to label files, or folders of them. See `FitDurationsSettings`."""
    options = resolve(FitDurationsSettings, settings)
    files, skipped = find_files(paths, LABEL_SUFFIXES, out=options.out)
    skips = Skips(skipped)
    data = read_sentences(files, skips, tier=options.tier)
    outputs = (MODEL_FILE, REPORT_FILE, "skipped.csv")
    with start_run("fit_durations", options, inputs=files.values(), outputs=outputs) as run:
        heldout, scores = _score(data, options)
        everything = list(data.values())
        model = _fit(everything, options, "Fitting to all files")
        if options.out is not None:
            save_timing(options.out / MODEL_FILE, model)
            shown = heldout or compare_durations(everything, predict(model, everything))
            source = "held-out files" if heldout else "the fitted files; none was held out"
            write_durations_report(options.out / REPORT_FILE, model, data, shown, source)
        result = FitDurationsResult(
            model, heldout.summary() if heldout else {}, skips.finish(options.out, done=len(data))
        )
        run.finish(scores, parameters=count_parameters(model, options))
    return result


def _score(
    data: Mapping[str, Labelled], options: FitDurationsSettings
) -> tuple[Comparison | None, list[Score]]:
    """Keep some files back, and predict them from the rest."""
    names = choose_recordings(list(data), options.heldout, None)
    if not 0 < len(names) < len(data):
        return None, []
    unseen = {name: data[name] for name in sorted(names)}
    seen = [item for name, item in data.items() if name not in unseen]
    predicted_s = predict(_fit(seen, options, "Fitting for the score"), list(unseen.values()))
    each = {
        name: compare_durations([item], [own_s])
        for (name, item), own_s in zip(unseen.items(), predicted_s, strict=True)
    }
    errors = {name: own.rms_ms() for name, own in each.items()}
    weights = {name: len(own.symbols) for name, own in each.items()}
    score = Score("rms_ms", errors, weights, rms=True)
    return compare_durations(list(unseen.values()), predicted_s), [score]


def _fit(data: list[Labelled], options: FitDurationsSettings, label: str) -> ArticulatorModel:
    with progress(label, options.steps) as advance:
        return fit_articulators(data, options, lambda: advance(1))
