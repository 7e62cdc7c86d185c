"""Fitted smiles against their quotes, and the history of their parameters."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ivp.report.charts import BLUE, GREY, INK, RED, STRIP, drawing
from ivp.report.facts import RunFacts
from ivp.report.page import Block, Chart, Column, Key, Panel, Table, Text
from ivp.surface.smile import PARAMETERS, smile_vols

_MEANINGS = {
    "a": "a, the level of variance", "b": "b, the slope of the wings", "rho": "ρ, the skew",
    "m": "m, the place of the vertex", "s": "s, the width of the vertex", "beta": "β, the damping of the wings",
}  # fmt: skip


def sample_note(run: RunFacts) -> str:
    """Says so when the charts leave underlyings out."""
    shown, count = len(run.featured), len(run.manifest["underlyings"])
    return f" Charts show {shown} of the {count:,} underlyings." if shown < count else ""


def fit_blocks(run: RunFacts) -> Iterator[Block]:
    if isinstance(run.fits, str):
        yield Text(f"Left out: {run.fits}")
        return
    yield Text(
        "The latest smiles, in vol (%) against strike over forward, at the first and last expiries and at the poorest "
        f"fit between them.{sample_note(run)}"
    )
    for name, reason in run.featured.items():
        quotes, slices = run.fits.quotes[name], run.fits.slices[name]
        slices = slices[slices["date"].isin(quotes["date"].unique())].reset_index(drop=True)
        if slices.empty:
            yield Text(f"{name} has no fitted smile on its last quoted day.")
            continue
        charts: list[Chart] = []
        for at in sorted({0, len(slices) - 1, *slices["rmse"][1:-1].nlargest(1).index}):
            one = slices.iloc[at]
            expiry = (
                one["tenor"] if isinstance(one["tenor"], str) and one["tenor"] else f"Expiry {one['expiry']:%Y-%m-%d}"
            )
            error = (
                f"RMSE {100 * one['rmse']:.3f} vol points"
                if one["status"] in ("fitted", "constrained")
                else one["status"]
            )
            with drawing(charts, f"{expiry}: {error}") as axes:
                _draw_smile(axes, one, quotes[quotes["years"] == one["years"]])
        keys = [Key("fit", BLUE), Key("quote", INK, "dot")]
        keys += [Key("bid to ask", GREY, "bar")] * bool(quotes["bid"].notna().any())
        keys += [Key("outlier, set aside", RED, "dot")] * bool(quotes["outlier"].any())
        yield Panel(name, " · ".join(filter(None, [f"quotes of {slices['date'][0]:%Y-%m-%d}", reason])), charts, keys)
    columns = [
        Column("underlying", "Underlying"),
        Column("date", "Last quoted", "%Y-%m-%d"),
        Column("rows", "Quotes", ","),
        Column("suspect", "Suspect quotes", ","),
        Column("slices", "Expiries", ","),
        Column("failed", "Failed fits", ","),
        Column("relative_error", "Fit error", ".3%"),
    ]
    poorest_first = run.fits.latest.sort_values(["failed", "relative_error"], ascending=False)
    note = "The error is a share of the vol, at the median expiry. Suspect quotes were set aside as unsound."
    yield Table("Every underlying, poorest fit first", poorest_first, columns, note)


def _draw_smile(axes: Axes, fit: pd.Series, quotes: pd.DataFrame) -> None:
    moneyness, outlier = np.exp(quotes["k"]), quotes["outlier"]
    if quotes["bid"].notna().any():
        axes.vlines(moneyness, 100 * quotes["bid"], 100 * quotes["ask"], GREY, lw=1.2)
    if fit["status"] != "failed":
        margin = 0.05 * np.ptp(quotes["k"]) or quotes["vol"].max() * np.sqrt(fit["years"])
        k = np.linspace(quotes["k"].min() - margin, quotes["k"].max() + margin, 120)
        axes.plot(np.exp(k), 100 * smile_vols(fit[list(PARAMETERS)].to_numpy(float), k), color=BLUE)
    for which, colour in (~outlier, INK), (outlier, RED):
        axes.plot(moneyness[which], 100 * quotes["vol"][which], "o", color=colour, ms=4.5 if len(quotes) < 40 else 2.2)


def parameter_blocks(run: RunFacts) -> Iterator[Block]:
    if isinstance(run.fits, str):
        yield Text(f"Left out: {run.fits}")
        return
    yield Text(
        f"The smile's six parameters over the look-back, at each day's expiry nearest three months.{sample_note(run)}"
    )
    for name, reason in run.featured.items():
        slices = run.fits.slices[name]
        slices = slices[slices["status"] != "failed"]
        nearest = slices.loc[np.log(4 * slices["years"]).abs().groupby(slices["date"]).idxmin()]
        charts: list[Chart] = []
        for parameter in PARAMETERS:
            with drawing(charts, _MEANINGS[parameter], STRIP, dated=True) as axes:
                axes.plot(nearest["date"].to_numpy(), nearest[parameter].to_numpy().round(6), color=BLUE, lw=0.8)
        yield Panel(name, reason, charts)
