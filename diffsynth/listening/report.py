"""The page of a listening test's results."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path

import numpy as np
from markupsafe import Markup

from diffsynth.errors import InputError
from diffsynth.listening.design import Design
from diffsynth.listening.statistics import Measure, psychometric_function
from diffsynth.report.page import Section, figure, paragraph, table, write_page
from diffsynth.report.style import COLOURS, new_figure

_BARS = "Bars are 95 % intervals over listeners."
_MOST_BARS = 40


def write_results_page(
    path: Path,
    design: Design,
    measures: Sequence[Measure],
    listeners: int,
    skipped: Sequence[InputError],
) -> None:
    """Plots for the test's task, every measure, and the files that were left out."""
    rows: dict[str, dict[str, list[Measure]]] = defaultdict(lambda: defaultdict(list))
    for row in measures:
        rows[row.measure][row.group].append(row)
    curves = [
        _curve(design, group, own, rows["boundary"][group], rows["slope"][group])
        for group, own in rows["proportion"].items()
    ]
    sections = [
        Section("Psychometric curves", curves),
        Section("Confusions", [_matrix(design, *item) for item in rows["confusion"].items()]),
    ]
    one_group = len(rows["mos"]) == 1
    for measure, title, limits in (
        ("correct", "Proportion correct", (0, 1)),
        ("preference", "Preference", (0, 1)),
        ("mos", "Mean opinion score", (1, 5)),
    ):
        own = [row for row in measures if row.measure == measure]
        own = [row for row in own if measure != "mos" or one_group or not row.stimulus]
        chance = 1 / len(design.choices) if measure != "mos" else None
        sections.append(Section(title, [_bars(own, title, limits, chance)] if own else []))
    columns = [column.name for column in fields(Measure)]
    sections.append(Section("All measures", [table(columns, map(astuple, measures))]))
    if skipped:
        reasons = [(str(error.path), error.cause) for error in skipped]
        sections.insert(0, Section("Left out", [table(("file", "reason"), reasons)]))
    if listeners == 1:
        sections.insert(0, Section("One listener", [paragraph("There are no intervals.")]))
    subtitle = f"{listeners} listener{'s' * (listeners > 1)}. {design.question}"
    shown = [section for section in sections if section.blocks]
    write_page(path, f"Listening test: {design.task}", shown, subtitle=subtitle)


def _error_bars(rows: Sequence[Measure]) -> np.ndarray:
    ends = [(r.estimate,) * 2 if r.low is None else (r.low, r.high) for r in rows]
    return np.abs(np.array(ends, float).T - [row.estimate for row in rows])


def _curve(
    design: Design,
    group: str,
    points: Sequence[Measure],
    boundaries: Sequence[Measure],
    slopes: Sequence[Measure],
) -> Markup:
    colours = {choice: COLOURS[n % len(COLOURS)] for n, choice in enumerate(design.choices)}
    caption = [f"{group}."]
    with new_figure(4.9, 3.4) as plot:
        axes, drawn = plot.subplots(), []
        for choice, colour in colours.items():
            own = [row for row in points if row.response == choice]
            steps, shares = [float(row.stimulus) for row in own], [row.estimate for row in own]
            drawn.append(axes.errorbar(steps, shares, _error_bars(own), fmt="o", color=colour))
        for boundary, slope in zip(boundaries, slopes, strict=True):
            fine = np.linspace(min(steps), max(steps), 200)
            curve = psychometric_function(fine, boundary.estimate, slope.estimate)
            axes.plot(fine, curve, color=colours[boundary.response])
            axes.axvline(boundary.estimate, color=COLOURS[-1], linewidth=0.8)
            caption.append(
                f"{boundary.response}: boundary {boundary}, slope {slope} logits a step."
            )
        axes.set(xlabel="step", ylabel="proportion of responses", ylim=(-0.03, 1.03))
        axes.legend(drawn, list(colours))
        return figure(plot, " ".join([*caption, _BARS]))


def _matrix(design: Design, group: str, cells: Sequence[Measure]) -> Markup:
    played = list(dict.fromkeys(cell.stimulus for cell in cells))
    choices = list(design.choices)
    played.sort(key=lambda name: choices.index(name) if name in choices else len(choices))
    shares = np.zeros((len(played), len(choices)))
    for cell in cells:
        shares[played.index(cell.stimulus), choices.index(cell.response)] = cell.estimate
    size = min(10, 2.2 + 0.45 * len(choices)), min(30, 1.2 + 0.35 * len(played))
    with new_figure(*size) as plot:
        axes = plot.subplots()
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        for row, column in np.argwhere(shares):
            share = shares[row, column]
            colour = "white" if share > 0.6 else "black"
            axes.text(column, row, f"{100 * share:.0f}", ha="center", va="center", color=colour)
        axes.set_xticks(range(len(choices)), choices)
        axes.set_yticks(range(len(played)), played)
        axes.set(xlabel="response", ylabel="played")
        axes.grid(False)
        return figure(plot, f"{group}: % of responses. The table has the intervals.")


def _bars(
    rows: Sequence[Measure], title: str, limits: tuple[float, float], chance: float | None
) -> Markup:
    rows = rows[:_MOST_BARS]
    with new_figure(8, 0.9 + 0.3 * len(rows)) as plot:
        axes, places = plot.subplots(), range(len(rows))
        values = [row.estimate for row in rows]
        axes.errorbar(values, places, xerr=_error_bars(rows), fmt="o", clip_on=False)
        if chance is not None:
            axes.axvline(chance, color=COLOURS[-1], linewidth=0.8)
        axes.set_yticks(places, [row.subject for row in rows])
        axes.set(xlim=limits, ylim=(len(rows) - 0.4, -0.6), xlabel=title.lower())
        return figure(plot, _BARS + " The line is chance." * (chance is not None))
