"""A self-contained HTML page, built from blocks. All text is escaped; nothing is fetched."""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import soundfile
from markupsafe import Markup

from diffsynth.io.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 96  # a CSS inch
_SHARPNESS = 1.5  # for dense screens


@dataclass(frozen=True)
class Section:
    """A heading, and under it blocks made by the functions here. Narrow figures share a row."""

    title: str
    blocks: Sequence[Markup]


def write_page(path: Path, title: str, sections: Iterable[Section], *, subtitle: str = "") -> None:
    """Write the page, a block at a time. Undecodable bytes in a file's name become escapes."""
    with replacing(path) as file:
        for text in _pieces(title, subtitle, sections):
            file.write(text.encode("utf-8", "backslashreplace") + b"\n")


def paragraph(text: str) -> Markup:
    """Plain text."""
    return render("paragraph", text)


def facts(values: Mapping[str, object]) -> Markup:
    """A row of headline figures, each under its name."""
    return render("facts", values)


def table(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> Markup:
    """A table that scrolls if it is long. Floats are rounded; ``None`` and NaN are blank."""
    cells = [[(_text(cell), isinstance(cell, int | float)) for cell in row] for row in rows]
    numeric = [any(row[index][1] for row in cells) for index in range(len(columns))]
    return render("table", columns, numeric, [[text for text, _ in row] for row in cells])


def figure(plot: "Figure", caption: str) -> Markup:
    """A matplotlib figure, at its own size. Draw it inside `diffsynth.report.style.new_figure`."""
    png = io.BytesIO()
    plot.savefig(png, format="png", dpi=_DOTS_PER_INCH * _SHARPNESS, metadata={"Software": None})
    width = round(plot.get_figwidth() * _DOTS_PER_INCH)
    return render("picture", data_url("image/png", png.getvalue()), width, caption)


def players(sounds: Mapping[str, np.ndarray], sample_rate: int) -> Markup:
    """Named sounds to play. They share one gain, so that their levels can be compared by ear."""
    peak = max(float(np.abs(samples).max(initial=1e-6)) for samples in sounds.values())
    urls = {}
    for name, samples in sounds.items():
        wav = io.BytesIO()
        soundfile.write(wav, 0.9 / peak * samples, sample_rate, "PCM_16", format="WAV")
        urls[name] = data_url("audio/wav", wav.getvalue())
    return render("players", urls)


def data_url(media_type: str, content: bytes) -> str:
    """A URL that holds its own content."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def render(macro: str, *arguments: Any, template: str = "page.html") -> Markup:
    """Call a macro of a template in this package."""
    return getattr(_macros(template), macro)(*arguments)


def _pieces(title: str, subtitle: str, sections: Iterable[Section]) -> Iterator[Markup]:
    yield render("page_start", title, subtitle)
    for section in sections:
        yield render("section_start", section.title)
        yield from section.blocks
        yield render("section_end")
    yield render("page_end")


@cache
def _macros(template: str) -> Any:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template(template).module


def _text(cell: object) -> str:
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float):
        return f"{cell:.0f}" if abs(cell) >= 100 else f"{cell:#.3g}"
    return str(cell)
