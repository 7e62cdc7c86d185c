"""Small SVG charts. Titles and legends are left to the page, so no user's text ever reaches Matplotlib."""

import base64
import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, cast

import numpy as np
from matplotlib import rc_context, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ivp.report.page import Chart

INK, BLUE, ORANGE, RED, GREY = "#1c2433", "#2563eb", "#d97706", "#dc2626", "#9aa4b5"
SERIES = (BLUE, ORANGE, "#059669", "#9333ea", "#0891b2", "#be185d")
CARD, STRIP, HALF, WIDE = (3.7, 2.3), (3.7, 1.25), (5.6, 2.3), (11.3, 2.3)  # in inches
_MARGINS = 0.55, 0.2, 0.26, 0.08  # Left, right, bottom and top. A layout engine would draw every chart twice.
_STYLE: Any = {key: rcParamsDefault[key] for key in rcParamsDefault if key != "backend"} | {
    "font.size": 8.5, "svg.fonttype": "none", "svg.hashsalt": "ivp", "text.parse_math": False,
    "axes.grid": True, "axes.axisbelow": True, "grid.color": "#e9edf3", "axes.edgecolor": GREY,
    "axes.spines.top": False, "axes.spines.right": False, "axes.spines.left": False, "xtick.bottom": False,
    "ytick.left": False, "xtick.color": "#586377", "ytick.color": "#586377", "xtick.major.pad": 2, "ytick.major.pad": 0,
    "lines.linewidth": 1.6, "lines.markersize": 3.5, "lines.markeredgewidth": 0,
}  # fmt: skip
_DATES = ["%Y", "%b %Y", "%d %b", "%d %b %Hh", "%H:%M", "%S"]
_IN_USE = threading.Lock()


@cache
def _axes(size: tuple[float, float], dated: bool) -> Axes:
    """Shared by all charts of a kind: making axes and their ticks takes longer than drawing on them."""
    (width, height), (left, right, bottom, top) = size, _MARGINS
    place = left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height
    axes = Figure(figsize=size).add_axes(place)
    if dated:
        axes.xaxis_date()
    # With no place given for the (empty) titles, Matplotlib measures every tick label to find one.
    axes.set_title("", y=1)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_label_coords(0, 0)
    return axes


@contextmanager
def drawing(charts: list[Any], title: str, size: tuple[float, float] = CARD, dated: bool = False) -> Iterator[Axes]:
    """Axes for lines and collections, with dates along x if `dated`. The finished chart is appended to `charts`."""
    with _IN_USE, rc_context(_STYLE):
        axes, file = _axes(size, dated), io.BytesIO()
        for artist in (*axes.lines, *axes.collections):
            artist.remove()
        axes.relim()
        axes.autoscale()
        for axis, bins in (axes.xaxis, 6), (axes.yaxis, 6 if size[1] > 2 else 4):
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(_tick))
        if dated:
            locator = AutoDateLocator(minticks=2, maxticks=round(size[0]) + 3)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(
                ConciseDateFormatter(locator, formats=_DATES, zero_formats=_DATES, show_offset=False)
            )
        yield axes
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        cast(Figure, axes.figure).savefig(file, format="svg", dpi=200, metadata=blank)
    charts.append(Chart(title, base64.b64encode(file.getvalue()).decode()))


def _tick(value: float, _: int) -> str:
    for size, suffix in (1e9, "bn"), (1e6, "m"), (1e4, "k"):
        if abs(value) >= size:
            return f"{value / (1e3 if suffix == 'k' else size):g}{suffix}"
    return f"{round(value, 10):zg}"


def label_places(axes: Axes, labels: Sequence[str], places: Any = None) -> None:
    """Name the x axis's tenors or pillars, which lie at 0, 1, ... unless `places` are given. At most ten fit."""
    every = -(-len(labels) // 10)
    axes.set_xticks((np.arange(len(labels)) if places is None else places)[::every], labels[::every])
