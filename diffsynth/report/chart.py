"""Small SVG charts. Importing matplotlib would take as long as fitting a folder of words."""

import math
from dataclasses import dataclass, field

import numpy as np
from markupsafe import Markup

from diffsynth.report.page import render

_LEFT, _RIGHT, _TOP, _BOTTOM = 50, 14, 18, 34  # margins, in pixels
_PIXELS_PER_TICK = {"x": 55, "y": 40}


@dataclass
class Chart:
    """A pair of axes, and the marks on them. Sizes are in CSS pixels, and a range may fall."""

    width: int
    height: int
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    x_label: str
    y_label: str
    marks: list[Markup] = field(default_factory=list)

    @property
    def box(self) -> tuple[int, int, int, int]:
        """Left, top, right and bottom of the area inside the axes."""
        return _LEFT, _TOP, self.width - _RIGHT, self.height - _BOTTOM

    def image(self, url: str) -> None:
        """A picture that fills the axes."""
        self.marks.append(render("chart_image", url, self.box))

    def line(self, x: np.ndarray, y: np.ndarray, colour: str, *, faint: bool = False) -> None:
        """A line, broken where ``y`` is NaN or off the chart."""
        shown = (y >= min(self.y_range)) & (y <= max(self.y_range))
        joined = np.r_[False, shown[:-1]]
        points = zip(joined[shown], self._x(x[shown]), self._y(y[shown]), strict=True)
        path = "".join(f"{'L' if join else 'M'}{px:.1f} {py:.1f}" for join, px, py in points)
        if path:
            self.marks.append(render("chart_line", path, colour, faint))

    def dots(self, x: np.ndarray, y: np.ndarray, colour: str, *, faint: bool = False) -> None:
        """A scatter plot. Points off the chart lie on its edge."""
        points = zip(self._x(x), self._y(y), strict=True)
        path = "".join(f"M{px:.0f} {py:.0f}h0" for px, py in points)
        self.marks.append(render("chart_dots", path, colour, faint))

    def text(self, x: float, y: float, label: str, colour: str) -> None:
        """A bold label beside a point."""
        left, top = self._x(np.array(x)).round(), self._y(np.array(y)).round()
        self.marks.append(render("chart_text", left, top, label, colour))

    def bars(self, edges: np.ndarray, heights: np.ndarray, colour: str) -> None:
        """A histogram."""
        x, y, floor = self._x(edges).round(1), self._y(heights).round(1), self.box[3]
        bars = zip(x[:-1], y, x[1:] - 1, strict=True)
        path = "".join(f"M{left} {floor}V{top}H{right:.1f}V{floor}Z" for left, top, right in bars)
        self.marks.append(render("chart_area", path, colour))

    def draw(self, caption: str) -> Markup:
        """The chart as a block of the page."""
        left, top, right, bottom = self.box
        x = _ticks(min(self.x_range), max(self.x_range), (right - left) / _PIXELS_PER_TICK["x"])
        y = _ticks(min(self.y_range), max(self.y_range), (bottom - top) / _PIXELS_PER_TICK["y"])
        x_ticks = [(round(at, 1), f"{v:g}") for at, v in zip(self._x(x), x, strict=True)]
        y_ticks = [(round(at, 1), f"{v:g}") for at, v in zip(self._y(y), y, strict=True)]
        return render("chart", self, x_ticks, y_ticks, caption)

    def _x(self, values: np.ndarray) -> np.ndarray:
        return _pixels(values, self.x_range, self.box[0::2])

    def _y(self, values: np.ndarray) -> np.ndarray:
        return _pixels(values, self.y_range, self.box[3::-2])


def _pixels(values: np.ndarray, ends: tuple[float, float], pixels: tuple[int, ...]) -> np.ndarray:
    return np.interp((values - ends[0]) / (ends[1] - ends[0]), (0, 1), pixels)


def _ticks(low: float, high: float, most: float) -> np.ndarray:
    """Round values within a range, at steps of 1, 2 or 5 times a power of ten."""
    least_step = (high - low) / most
    power = 10 ** math.floor(math.log10(least_step))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least_step)
    return step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
