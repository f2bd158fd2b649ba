"""What the page adds for a speaker: a vowel chart, locus plots, held-out errors and estimates."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from markupsafe import Markup

from diffsynth.fitting import Estimate, ModelFit
from diffsynth.report import page
from diffsynth.report.style import COLOURS, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TOKENS = 2000
MOST_LOCUS_PLOTS = 40
MOST_ROWS = 600
PLOTS_A_ROW = 6

Estimates = Mapping[tuple[str, str | None, int | None], Estimate]


@dataclass(frozen=True)
class _Token:
    """One vowel as it was spoken, with its own deviations from the model."""

    vowel: str
    consonant: str | None
    onset_f2_hz: float
    f1_hz: float
    f2_hz: float


def speaker_sections(speaker: str, fit: ModelFit) -> list[page.Section]:
    """The sections of one speaker, who may have no name."""
    tokens = _tokens(fit)
    estimates = {(row.parameter, row.phone, row.formant): row for row in fit.estimates}
    contents = {
        "Vowels": _vowel_chart(tokens, estimates),
        "Locus equations": _locus_plots(tokens, estimates),
        "Held-out recordings": _heldout(fit.heldout_errors),
        "Estimates": _table(fit.estimates),
    }
    return [
        page.Section(f"{title}: {speaker}" if speaker else title, blocks)
        for title, blocks in contents.items()
        if blocks
    ]


@torch.no_grad()
def _tokens(fit: ModelFit) -> list[_Token]:
    tokens: list[_Token] = []
    for recording in fit.recordings.values():
        said = recording.utterance
        time_s = torch.cat([said.start_s, (said.start_s + said.end_s) / 2], -1).flatten(1)
        formants_hz = fit.model.bounded_tracks(replace(said, time_s=time_s))[0][0].tolist()
        phones = [fit.model.phones[index] for index in said.phones[0]]
        for slot, phone in enumerate(phones):
            if phone.is_vowel:
                before = phones[slot - 1].symbol if slot and phones[slot - 1].is_consonant else None
                onset_hz, mid_hz = formants_hz[2 * slot : 2 * slot + 2]
                tokens.append(_Token(phone.symbol, before, onset_hz[1], *mid_hz[:2]))
        if len(tokens) > MOST_TOKENS:
            break
    return tokens[:MOST_TOKENS]


def _colours(tokens: Sequence[_Token]) -> dict[str, str]:
    vowels = sorted({token.vowel for token in tokens})
    return {vowel: COLOURS[index % len(COLOURS)] for index, vowel in enumerate(vowels)}


def _vowel_chart(tokens: Sequence[_Token], estimates: Estimates) -> list[Markup]:
    if not tokens:
        return []
    with new_figure(6.4, 4.6) as figure:
        axes = figure.subplots()
        for vowel, colour in _colours(tokens).items():
            own = np.array([(token.f2_hz, token.f1_hz) for token in tokens if token.vowel == vowel])
            axes.scatter(own[:, 0], own[:, 1], s=12, color=colour, alpha=0.35, linewidths=0)
            centre = np.median(own, axis=0)
            targets = [estimates.get(("target", vowel, formant)) for formant in (2, 1)]
            bounds = np.array([(t.low, t.estimate, t.high) for t in targets if t], dtype=float)
            if len(bounds) == 2 and np.isfinite(bounds[:, 1]).all():
                centre, (across, down) = bounds[:, 1], np.diff(bounds)[..., None]
                axes.errorbar(
                    centre[0], centre[1], xerr=across, yerr=down, fmt=".", color="black", capsize=2
                )
            place: dict[str, Any] = {"xytext": (6, 6), "textcoords": "offset points"}
            axes.annotate(vowel, tuple(centre), size=14, weight="bold", color=colour, **place)
        axes.margins(0.1)
        axes.set(xlabel="F2 (Hz)", ylabel="F1 (Hz)")
        axes.invert_xaxis()
        axes.invert_yaxis()
        caption = "Each vowel's target with its 95 % interval, and the middle of each fitted token."
        return [page.figure(figure, caption)]


def _locus_plots(tokens: Sequence[_Token], estimates: Estimates) -> list[Markup]:
    by_consonant = defaultdict(list)
    for token in tokens:
        if token.consonant is not None:
            by_consonant[token.consonant].append(token)
    shown = sorted(sorted(by_consonant, key=lambda c: -len(by_consonant[c]))[:MOST_LOCUS_PLOTS])
    if not shown:
        return []
    colours = _colours(tokens)
    seen_hz = [hz for token in tokens for hz in (token.f2_hz, token.onset_f2_hz)]
    limits_hz = np.array([min(seen_hz) - 150, max(seen_hz) + 150])
    columns = min(len(shown), PLOTS_A_ROW)
    rows = -(-len(shown) // columns)
    side = min(9.6 / columns, 2.8)
    with new_figure(side * columns + 0.4, side * rows + 0.5) as figure:
        grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flatten()
        for axes, consonant in zip(grid, shown, strict=False):
            own = by_consonant[consonant]
            axes.plot(limits_hz, limits_hz, color="#c5cbd2", linewidth=0.8, linestyle="--")
            points = [token.f2_hz for token in own], [token.onset_f2_hz for token in own]
            axes.scatter(*points, s=14, c=[colours[token.vowel] for token in own], zorder=3)
            _draw_equation(axes, consonant, estimates, limits_hz)
        for axes in grid[len(shown) :]:
            axes.remove()
        grid[0].set(xlim=limits_hz, ylim=limits_hz)
        figure.supxlabel("F2 in mid vowel (Hz)", size=9)
        figure.supylabel("F2 at vowel onset (Hz)", size=9)
        caption = (
            "The fitted tokens after each consonant, coloured by vowel. Dashed: no transition."
        )
        return [page.figure(figure, caption)]


def _draw_equation(axes: "Axes", consonant: str, estimates: Estimates, mid_hz: np.ndarray) -> None:
    slope, intercept = (estimates.get((f"locus_{n}", consonant, 2)) for n in ("slope", "intercept"))
    title = consonant
    if slope is not None and intercept is not None:
        if slope.status == "undetermined" or slope.estimate is None or intercept.estimate is None:
            title += ": undetermined"
        else:
            axes.plot(mid_hz, slope.estimate * mid_hz + intercept.estimate, color="black", lw=1)
            margin = " (fixed)" if slope.high is None else f" ± {slope.high - slope.estimate:.2f}"
            title += f": {slope.estimate:.2f}{margin}"
    axes.set_title(title)


def _heldout(errors_db: Mapping[str, float]) -> list[Markup]:
    if not errors_db:
        return []
    worst_first = sorted(errors_db.items(), key=lambda item: -item[1])
    mean_db = np.mean(list(errors_db.values()))
    return [
        page.facts({"Mean error": f"{mean_db:.2f} dB", "Recordings": len(errors_db)}),
        page.paragraph(
            "The RMS difference between each recording's harmonics and the formants that the "
            "model predicts from its labels, when fitted without any of these recordings."
        ),
        page.table(("recording", "error (dB)"), worst_first[:MOST_ROWS]),
    ]


def _table(estimates: Sequence[Estimate]) -> list[Markup]:
    shown = [row for row in estimates if row.estimate is not None and (row.formant or 0) <= 3]
    undetermined = sum(row.status == "undetermined" for row in estimates)
    return [
        page.paragraph(
            f"F1 to F3, with 95 % intervals. parameters.csv has all {len(estimates)} values, of "
            f"which the recordings leave {undetermined} undetermined."
        ),
        page.table([item.name for item in fields(Estimate)], map(astuple, shown[:MOST_ROWS])),
    ]
