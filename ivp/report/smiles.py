"""A picture of fitted smiles against their quotes, one panel per expiry."""

import math
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ivp.errors import InputError
from ivp.surface.quotes import FittedSurface, Quotes

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
MAX_PANELS = 12
_PANELS_ACROSS = 4
_COLOURS = colormaps["tab10"](np.arange(10))
_DASHES = ("-", "--", "-.")


def check_plot_path(path: Path | str) -> None:
    """Refuse a path that cannot take a plot. Call it before a long fit."""
    path = Path(path)
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the name's ending sets the plot's format. Use one of: {', '.join(FORMATS)}.")


def plot_smiles(quotes: Quotes, fits: Mapping[str, FittedSurface], path: Path | str) -> None:
    """Write `smiles_figure` in the format that the path's suffix names."""
    check_plot_path(path)
    figure = smiles_figure(quotes, fits)
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise InputError(f"{path}: the plot cannot be written: {error.strerror or error}.") from error


def smiles_figure(quotes: Quotes, fits: Mapping[str, FittedSurface]) -> Figure:
    expiries = np.unique(quotes.years)
    if expiries.size == 0:
        raise InputError("There are no quotes to plot.")
    shown = expiries[np.linspace(0, expiries.size - 1, min(expiries.size, MAX_PANELS)).round().astype(int)]
    rows = math.ceil(shown.size / _PANELS_ACROSS)
    columns = math.ceil(shown.size / rows)
    figure = Figure(figsize=(max(3.6 * columns, 5.0) + 1.6, 2.8 * rows + 0.9), layout="constrained")
    for place, years in enumerate(shown, 1):
        _draw(figure.add_subplot(rows, columns, place), quotes.take(quotes.years == years), fits)
    sample = f": {shown.size} of {expiries.size} expiries, evenly spread" if shown.size < expiries.size else ""
    figure.suptitle(f"Fitted smiles and quotes{sample}")
    figure.supxlabel("Strike / forward", fontsize="medium")
    figure.supylabel("Implied vol (%)", fontsize="medium")
    entries = {str(mark.get_label()): mark for axes in figure.axes for mark in (*axes.collections, *axes.lines)}
    legend = figure.legend(entries.values(), entries.keys(), loc="outside right center", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _draw(axes: Axes, smile: Quotes, fits: Mapping[str, FittedSurface]) -> None:
    years = smile.years[0]
    moneyness = smile.strike / smile.forward
    margin = 0.03 * np.ptp(smile.k) or smile.vol[0] * math.sqrt(years)
    k = np.linspace(smile.k.min() - margin, smile.k.max() + margin, 200)
    size = 3.5 if moneyness.size < 50 else 1.5
    axes.plot(moneyness, 100 * smile.vol, "o", color="black", ms=size, zorder=3, label="quote")
    spread = np.isfinite(smile.bid) & np.isfinite(smile.ask)
    if spread.any():
        axes.vlines(
            moneyness[spread], 100 * smile.bid[spread], 100 * smile.ask[spread], "0.6", lw=1, label="bid to ask"
        )
    low, high = axes.get_ylim()
    for (name, fit), dashes, colour in zip(fits.items(), cycle(_DASHES), cycle(_COLOURS)):
        vols = 100 * fit.vols(np.full(k.size, years), k)
        axes.plot(np.exp(k), vols, dashes, color=colour, lw=1.2, label=name)
    # One wild curve must not flatten the quotes.
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low / 2), min(top, 1.5 * high))
    axes.set_title(f"{years * 365:.3g} d" if years < 0.25 else f"{years:.3g} y", fontsize="medium")
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=5)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
