"""Plots over time, as SVG for a report's page."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fedmon.core.arrays import Floats, Ints
from fedmon.core.stream import TICKS_PER_SECOND, Clock
from fedmon.report.page import Html

BLUE, GREY, ORANGE, RED, GREEN = "#1668b8", "#55636f", "#e07b00", "#c62839", "#23855b"

_BUCKETS = 700
"""Long series are thinned to about a bucket a pixel, keeping each bucket's extremes."""
_LARGEST = 1e300
"""Beyond this, the axis's own arithmetic overflows."""
_YEAR_SECONDS = 365.2425 * 86_400

Place = Callable[[Ints], np.ndarray]
"""Turns times into positions on the axis."""

_LOOK: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fedmon",
    "text.parse_math": False,
    "date.converter": "concise",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#aab4be",
    "axes.xmargin": 0.005,
}


@dataclass(frozen=True)
class Line:
    """A curve, broken where a value is NaN."""

    label: str
    times: Ints
    values: Floats
    colour: str = BLUE

    def draw(self, axes: Axes, place: Place) -> None:
        kept = _extremes(self.values)
        x, y = place(self.times[kept]), _drawable(self.values[kept])
        marker = "." if len(kept) < 30 else ""
        axes.plot(x, y, color=self.colour, linewidth=0.9, marker=marker, label=self.label)


@dataclass(frozen=True)
class Shading:
    """The area between two curves."""

    label: str
    times: Ints
    lows: Floats
    highs: Floats
    colour: str = BLUE

    def draw(self, axes: Axes, place: Place) -> None:
        starts = _bucket_starts(len(self.times))
        lows, highs = np.fmin.reduceat(self.lows, starts), np.fmax.reduceat(self.highs, starts)
        x = place(self.times[starts])
        axes.fill_between(
            x, _drawable(lows), _drawable(highs), color=self.colour, alpha=0.18, lw=0, label=self.label
        )


@dataclass(frozen=True)
class Marks:
    """Single points."""

    label: str
    times: Ints
    values: Floats
    colour: str = ORANGE

    def draw(self, axes: Axes, place: Place) -> None:
        kept = _extremes(self.values)
        x, y = place(self.times[kept]), _drawable(self.values[kept])
        size = 4 if len(kept) < 100 else 2.8
        axes.plot(x, y, "o", color=self.colour, markersize=size, markeredgewidth=0, label=self.label)


def plot(title: str, clock: Clock, *layers: Line | Shading | Marks, height: float = 2.3) -> Html:
    """The layers on one time axis, later ones on top. `height` is in inches, for a width of 10."""
    drawing, place = io.StringIO(), _placing(clock, [layer.times for layer in layers])
    with mpl.rc_context(_LOOK), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        figure = Figure(figsize=(10, height))
        axes = figure.add_axes((0.065, 0.42 / height, 0.905, 1 - 0.72 / height))
        for layer in layers:
            if len(layer.times):
                layer.draw(axes, place)
        if axes.has_data():
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderaxespad=0)
        figure.savefig(drawing, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    svg = _inline(drawing.getvalue())
    return Html(f"<figure><figcaption>{escape(title)}</figcaption>{svg}</figure>")


def _inline(document: str) -> str:
    """Drop what only a file of its own needs, and the digits that no screen shows."""
    svg = document[document.index("<svg") :]
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg)
    svg = re.sub(r"<[^>]+>", lambda tag: re.sub(r"(\.\d\d)\d+", r"\1", tag[0]), svg)
    return re.sub(r"\s+", " ", svg).replace("<svg", '<svg role="img"', 1)


def _bucket_starts(count: int) -> Ints:
    return np.unique(np.linspace(0, count, _BUCKETS, endpoint=False).astype(np.int64))


def _extremes(values: Floats) -> Ints:
    """The positions of each bucket's lowest and highest value."""
    if len(values) <= 2 * _BUCKETS:
        return np.arange(len(values))
    starts = _bucket_starts(len(values))
    kept = set()
    for start, bucket in zip(starts, np.split(values, starts[1:]), strict=True):
        known = not np.isnan(bucket).all()
        kept |= {start + np.nanargmin(bucket), start + np.nanargmax(bucket)} if known else {start}
    return np.array(sorted(kept))


def _placing(clock: Clock, all_times: list[Ints]) -> Place:
    """Dates where matplotlib can tick them, which ends at the years 1 and 9999; else years as numbers."""
    if clock.unit not in TICKS_PER_SECOND:
        return np.asarray

    def years(times: Ints) -> Floats:
        return 1970 + times / (TICKS_PER_SECOND[clock.unit] * _YEAR_SECONDS)

    if any(np.any(abs(years(times) - 2000) > 1000) for times in all_times):
        return years
    return lambda times: times.astype(f"datetime64[{clock.unit}]")


def _drawable(values: Floats) -> Floats:
    return np.clip(values, -_LARGEST, _LARGEST)
