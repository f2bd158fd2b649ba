"""What ``report.html`` shows of a run. Its size has a bound, however large the corpus."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from markupsafe import Markup

from diffsynth.config import options_of, read_conf
from diffsynth.errors import InputError
from diffsynth.io.audio import read_audio
from diffsynth.io.inputs import Input
from diffsynth.io.segments import Segment
from diffsynth.report.fit import MOST_EXCERPTS, Shown, overview_charts, recording_section
from diffsynth.report.page import Section, facts, paragraph, table, write_page
from diffsynth.runs.fit.options import FitOptions
from diffsynth.runs.fit.results import FitResult, Part, Summary
from diffsynth.runs.folder import NOT_PART_OF_A_RUN, flatten

logger = logging.getLogger(__name__)

MOST_SPEAKERS = 8
MOST_ROWS = 200


def write_report(
    path: Path,
    options: FitOptions,
    inputs: Sequence[Input],
    parts: Sequence[Part],
    result: FitResult,
) -> None:
    """Write the page: a summary, each speaker's model, and recordings to see and hear."""
    recordings = [own for part in parts for own in part.recordings]
    ranked = sorted(recordings, key=lambda own: (-(own.error_db or 0), own.name))
    sections = [_summary(ranked, parts, result)]
    for part in parts[:MOST_SPEAKERS]:
        sections += [Section(title, list(map(Markup, html))) for title, html in part.sections]
    sections += _examples(ranked, {item.name: item for item in inputs}, options, result)
    if len(ranked) > 1:
        columns = ("recording", "duration (s)", "median F0 (Hz)", "harmonic error (dB)")
        rows = [(own.name, own.duration_s, own.f0_hz, own.error_db) for own in ranked]
        sections.append(_listing("Recordings, worst fit first", columns, rows))
    if result.skipped:
        reasons = [(str(error.path), error.cause) for error in result.skipped]
        sections.append(_listing("Skipped", ("file", "reason"), reasons))
    title = ranked[0].name if len(ranked) == 1 else f"{len(ranked)} recordings"
    write_page(path, f"Fit of {title}", sections, subtitle=_headline(options))


def _headline(options: FitOptions) -> str:
    """The model, and every other setting that is not its default."""
    own, usual = flatten(options.record), read_conf("fit")
    for group, default in (choice for item in usual["defaults"][1:] for choice in item.items()):
        option = options_of(group).get(str(own.get(group)), {})
        usual |= flatten({group: option} if "_target_" in option else {}) | {group: default}
    usual["loss"] = "bands" if options.is_free else "harmonic"
    usual["model"] = "free" if options.voice else None
    changed = [key for key in own if own[key] != usual.get(key) and key not in NOT_PART_OF_A_RUN]
    keys = sorted(changed, key=lambda key: key != "model")
    return " ".join(f"{key}={own[key]}" for key in keys)


def _summary(recordings: Sequence[Summary], parts: Sequence[Part], result: FitResult) -> Section:
    errors_db = [own.error_db for own in recordings if own.error_db is not None]
    figures = {
        "Recordings": len(recordings),
        "Speakers": len(result.models),
        "Skipped": len(result.skipped),
        "Audio": f"{sum(own.duration_s for own in recordings):.1f} s",
        "Harmonic error": errors_db and f"{np.median(errors_db):.2f} dB",
        **{f"Held-out {name} (95 % interval)": e for name, e in islice(result.heldout.items(), 1)},
    }
    blocks = [facts({name: value for name, value in figures.items() if value})]
    blocks += overview_charts(_mean_losses(parts), errors_db)
    if not errors_db:
        blocks.append(paragraph("Nothing is voiced, so no formant could be measured."))
    if len(result.models) > MOST_SPEAKERS:
        blocks.append(paragraph(f"{MOST_SPEAKERS} speakers are shown; parameters.csv has all."))
    return Section("Summary", blocks)


def _mean_losses(parts: Sequence[Part]) -> dict[str, Sequence[float]]:
    """Each stage's curve over all recordings. One that ended early stays at its last value."""
    means = {}
    for stage in dict.fromkeys(stage for part in parts for stage in part.losses):
        fitted = [part for part in parts if part.losses.get(stage) and part.recordings]
        if curves := [part.losses[stage] for part in fitted]:
            steps = max(map(len, curves))
            held = [np.pad(curve, (0, steps - len(curve)), "edge") for curve in curves]
            means[stage] = np.average(held, 0, [len(part.recordings) for part in fitted]).tolist()
    return means


def _examples(
    ranked: Sequence[Summary], inputs: Mapping[str, Input], options: FitOptions, result: FitResult
) -> Iterator[Section]:
    """Every recording of a few; of many, a typical one and the worst."""
    if len(ranked) <= MOST_EXCERPTS:
        chosen = {own.name: own for own in sorted(ranked, key=lambda own: own.name)}
    else:
        typical = ranked[len(ranked) // 2]
        worst = [own for own in ranked if own is not typical][: MOST_EXCERPTS - 1]
        chosen = {f"A typical fit: {typical.name}": typical}
        chosen |= {f"Worst fit {place}: {own.name}": own for place, own in enumerate(worst, 1)}
    for title, own in chosen.items():
        item = inputs[own.name]
        try:
            heard = read_audio(item.audio, channel=item.channel_or(options.channel))
            ours = result.audio[own.name].samples if own.name in result.audio else None
            tracks = result.tracks[own.name]
        except InputError as error:  # the user has edited it since an earlier run of this command
            logger.warning("%s; it is left out of the report", error)
            continue
        segments = [Segment(*segment) for segment in own.segments]
        shown = Shown(title, heard.samples, ours, heard.sample_rate, tracks, segments)
        yield recording_section(shown, excerpts=MOST_EXCERPTS // len(chosen))


def _listing(title: str, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> Section:
    rest = [paragraph(f"And {len(rows) - MOST_ROWS} more.")] if len(rows) > MOST_ROWS else []
    return Section(title, [table(columns, rows[:MOST_ROWS]), *rest])
