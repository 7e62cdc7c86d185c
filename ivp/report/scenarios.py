"""What a set's scenarios look like: their spread, their repairs and their correlations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ivp.arrays import Flags, Floats
from ivp.report.charts import BLUE, INK, ORANGE, drawing, label_places
from ivp.report.facts import TAILS, RunFacts, SetFacts, headline_tenor, replayed
from ivp.report.fits import sample_note
from ivp.report.page import Block, Chart, Column, HeatMap, Key, Panel, Table, Text, points

_BANDS = {
    "all scenarios": ((0.0, 1.0), "#e3ecfd"),
    "1% to 99%": (TAILS, "#b4cbf9"),
    "25% to 75%": ((0.25, 0.75), "#6f9cf3"),
}


def fan_blocks(run: RunFacts) -> Iterator[Block]:
    if isinstance(run.set, str):
        yield Text(f"Left out: {run.set}")
        return
    grid, used, kinds = run.set.grid, replayed(run.set.scenarios), run.manifest["statistics"]["kinds"]
    at, start, end = headline_tenor(grid), run.set.scenarios.start[used].min(), run.set.scenarios.end[used].max()
    tenor, counts = (
        grid.tenors[at],
        [f"{count:,} {kind}" for kind, count in kinds.items() if kind not in ("base", "shock")],
    )
    yield Text(
        f"Today's market under {' and '.join(counts)} moves from {start.astype('M8[D]')} to {end.astype('M8[D]')}, "
        f"as published.{sample_note(run)}"
    )
    keys = [Key("today", INK), *(Key(label, colour, "band") for label, (_, colour) in reversed(_BANDS.items()))]
    for name, reason in run.featured.items():
        one = run.set.surfaces[name]
        vol = 100 * one.vol
        charts: list[Chart] = []
        with drawing(charts, "ATM vol (%) by tenor") as axes:
            _draw_fan(axes, np.arange(len(grid.tenors)), vol[..., grid.atm], used)
            label_places(axes, grid.tenors)
        with drawing(charts, f"{tenor} smile: vol (%) by delta") as axes:
            _draw_fan(axes, grid.scores, vol[:, at], used)
            label_places(axes, grid.pillars, grid.scores)
        with drawing(charts, f"{tenor} ATM vol (%) against the spot's move (%)") as axes:
            move, atm = 100 * (one.spot / one.spot[0] - 1), vol[:, at, grid.atm]
            axes.plot(move[used], atm[used], "o", color=BLUE, alpha=0.35, ms=2.6, rasterized=True)
            axes.plot(move[0], atm[0], "o", color=INK, ms=6)
        yield Panel(name, reason, charts, keys)
    columns = [
        Column("underlying", "Underlying"),
        Column("spot", "Spot", ",.6g"),
        Column("spot_down", "Spot move, 1%", "+z.2%"),
        Column("spot_up", "Spot move, 99%", "+z.2%"),
        Column("vol", f"{tenor} ATM vol", ".2%"),
        Column("vol_down", "Vol move, 1%", _signed),
        Column("vol_up", "Vol move, 99%", _signed),
    ]
    note = "The 1st and 99th percentiles over the scenarios. Vol moves are in vol points."
    yield Table(
        "Every underlying, largest rise in vol first",
        run.set.moves.sort_values("vol_up", ascending=False),
        columns,
        note,
    )


def _signed(vol: float) -> str:
    return f"{100 * vol:+z.2f}"


def _draw_fan(axes: Axes, places: np.ndarray, vol: Floats, used: Flags) -> None:
    for quantiles, colour in _BANDS.values():
        low, high = np.quantile(vol[used], quantiles, axis=0)
        # A single tenor has no width of its own.
        axes.fill_between(places, low, high, color=colour, lw=0 if len(places) > 1 else 20, joinstyle="bevel")
    axes.plot(places, vol[0], "o-", color=INK)


def repair_blocks(run: RunFacts) -> Iterator[Block]:
    rows = pd.DataFrame({"underlying": name} | facts for name, facts in run.manifest["underlyings"].items())
    if not (count := int((rows["repaired"] > 0).sum())):
        yield Text("No surface needed a repair: every published vol is exactly as it was bumped.")
        return
    words = (
        "A surface is repaired if it holds an arbitrage, lies too near one to be interpolated, or contradicts the vols "
        "of other currency pairs."
    )
    columns = [
        Column("underlying", "Underlying"), Column("repaired", "Surfaces repaired", ","),
        Column("with_arbitrage", "With an arbitrage of their own", ","), Column("mean_move", "Mean repair", points),
        Column("largest_move", "Largest repair", points),
    ]  # fmt: skip
    if isinstance(run.set, str):
        yield Text(f"{words} Charts are left out: {run.set}")
    else:
        shown = run.set.most_repaired
        which = (
            f"the {len(shown)} most changed of {count:,} repaired underlyings"
            if len(shown) < count
            else "each repaired underlying"
        )
        yield Text(f"{words} Charts show the largest repair of {which}.")
        yield from (_largest_repair(run.set, name) for name in shown)
        rows = rows.merge(run.set.moves[["underlying", "today_repair"]])
        columns.append(Column("today_repair", "Repair of today's market", points))
    note = (
        "A repair's size is the largest change in its surface, in vol points. The mean is over the repaired surfaces."
    )
    yield Table(
        "Every underlying, largest repair first", rows.sort_values("largest_move", ascending=False), columns, note
    )


def _largest_repair(facts: SetFacts, name: str) -> Panel:
    grid, scenarios, one = facts.grid, facts.scenarios, facts.surfaces[name]
    scenario, tenor, pillar = np.unravel_index(np.abs(one.vol - one.target_vol).argmax(), one.vol.shape)
    before, after = 100 * one.target_vol[scenario], 100 * one.vol[scenario]
    charts: list[Chart | HeatMap] = []
    for title, labels, places, cut in (
        (f"{grid.tenors[tenor]} smile: vol (%) by delta", grid.pillars, grid.scores, np.s_[tenor]),
        (f"{grid.pillars[pillar]} vol (%) by tenor", grid.tenors, np.arange(len(grid.tenors)), np.s_[:, pillar]),
    ):
        with drawing(charts, title) as axes:
            axes.plot(places, before[cut], "o--", color=ORANGE)
            axes.plot(places, after[cut], "o-", color=BLUE)
            label_places(axes, labels, places)
    change = after - before
    charts.append(HeatMap("After less before, in vol points", grid.tenors, grid.pillars, change, np.abs(change).max()))
    start, end = (days[scenario].astype("M8[D]") for days in (scenarios.start, scenarios.end))
    origin = (
        f"{scenarios.kind[scenario]}, {start} to {end}" if start < end else "a shock" if scenario else "today's market"
    )
    return Panel(name, f"scenario {scenario}: {origin}", charts, [Key("before", ORANGE, "dashes"), Key("after", BLUE)])


def correlation_blocks(run: RunFacts) -> Iterator[Block]:
    if isinstance(run.set, str):
        yield Text(f"Left out: {run.set}")
        return
    if (found := run.set.correlations) is None:
        yield Text("There are none: implied correlations need currency pairs in three currencies or more.")
        return
    words = f"The correlations between currencies' values in {found.base} that the published ATM vols imply."
    if not found.quoted.all():
        words += " No quoted cross fixes those marked *, which are completed near the history of the spots."
    yield Text(words)
    grid, names = run.set.grid, found.currencies
    matrices = found.matrix[:, :, found.pillars.index("ATM")]
    at, diagonal = headline_tenor(grid), np.eye(len(names), dtype=bool)
    low, high = np.quantile(matrices[replayed(run.set.scenarios), at], TAILS, axis=0)
    across = {"1st percentile of each entry": low, "Today": matrices[0, at], "99th percentile of each entry": high}
    by_tenor = {grid.tenors[one]: matrices[0, one] for one in np.linspace(0, len(grid.tenors) - 1, 3).astype(int)}
    panels = {"Today, by tenor": by_tenor, f"Across the scenarios, at {grid.tenors[at]}": across}
    if np.ptp(matrices, axis=(0, 1)).max() < 1e-6:  # As when no cross is quoted.
        panels = {"The same at every tenor and in every scenario": {"Today": matrices[0, at]}}
    for title, maps in panels.items():
        charts = [
            HeatMap(label, names, names, np.where(diagonal, np.nan, one), 1.0, ~found.quoted)
            for label, one in maps.items()
        ]
        yield Panel(title, "", charts)
