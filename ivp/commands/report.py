"""Reports: this gathers the facts, and `ivp.report` draws them."""

from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from ivp.errors import InputError, IvpError
from ivp.margin.engine import MarginResult
from ivp.report.backtest import Backtest, backtest_page
from ivp.report.facts import DRAWN, FitFacts, RunFacts, SetFacts, scenario_moves
from ivp.report.page import Page, render
from ivp.report.run import run_page, simulated_inputs
from ivp.store.calibrations import read_slices
from ivp.store.database import Store
from ivp.store.exports import replacing
from ivp.store.sets import DamagedSet, PublishedSet
from ivp.tasks.backtest import backtest_statistics
from ivp.tasks.calibrate import calibrate_days
from ivp.tasks.known_market import KnownMarket, market_of
from ivp.tasks.verify import set_faults


@dataclass(frozen=True)
class _Stored:
    market: KnownMarket
    latest: pd.DataFrame  # as in `FitFacts`


def report_run(
    published: PublishedSet, store: Store | None, out: Path, margin: MarginResult | None = None, simulated: bool = False
) -> None:
    """Check the set again and write its page. A set that fails still gets one, which says so."""
    manifest, changed = published.manifest, published.changed_files()
    try:
        faults = set_faults(published, published.config)
    except DamagedSet as error:
        faults = [str(error)]
    stored = _open_fits(published, store)
    moves = pd.DataFrame(columns=["underlying", "vol_up"])
    if not (changed or faults):
        grid, scenarios = published.grid, published.scenarios
        moves = pd.DataFrame(
            scenario_moves(grid, scenarios, published.surfaces(name)) for name in published.underlyings
        )
    repairs = pd.Series({name: facts["largest_move"] for name, facts in manifest["underlyings"].items()})
    featured = _featured(
        published.underlyings,
        {
            "largest share of margin": _margin_shares(margin),
            "largest repair": repairs,
            "poorest fit": pd.Series()
            if isinstance(stored, str)
            else stored.latest.set_index("underlying")["relative_error"],
            "largest rise in vol": moves.set_index("underlying")["vol_up"],
        },
    )
    contents: SetFacts | str = "the set's files cannot be trusted."
    if len(moves):
        repaired = _ranked(repairs)[:DRAWN]
        surfaces = {name: published.surfaces(name) for name in {*featured, *repaired}}
        contents = SetFacts(grid, scenarios, moves, surfaces, repaired, published.correlations())
    fits = stored if isinstance(stored, str) else _read_fits(stored, list(featured))
    simulated = simulated or len(simulated_inputs(manifest)) == len(manifest["inputs"])
    _write(run_page(RunFacts(manifest, changed, faults, simulated, margin, featured, contents, fits)), out)


def report_backtest(frame: pd.DataFrame, out: Path, simulated: bool = False) -> None:
    """`frame` is a backtest's table. It may have been edited, so breaches are counted afresh."""
    if (
        frame.duplicated(["bump", "portfolio", "date"]).any()
        or len(frame[["confidence", "horizon", "step"]].drop_duplicates()) > 1
    ):
        raise InputError(
            "the table repeats a portfolio's date, or mixes confidences, horizons or steps: give one backtest"
        )
    tested = frame[["margin", "pnl"]].notna().all(axis=1)
    if not tested.any() or set(frame["bump"][tested]) != set(frame["bump"]):
        raise InputError("the backtest has no date with both a margin and a P&L, so there is nothing to report on")
    frame = frame.assign(breach=-frame["pnl"] > frame["margin"])
    tests, models = backtest_statistics(frame)
    days, first = frame[tested].sort_values("date", kind="stable"), frame.iloc[0]
    models["breach_rate"] = models["bump"].map(days.groupby("bump")["breach"].mean())
    settings = float(first["confidence"]), int(first["horizon"]), int(first["step"])
    _write(backtest_page(Backtest(days, tests, models, *settings, simulated)), out)


def _write(page: Page, out: Path) -> None:
    text = render(page)
    with replacing(out) as part:
        part.write_text(text, "utf-8", "replace")


def _ranked(scores: pd.Series) -> list[str]:
    return list(scores[scores > 0].sort_values(ascending=False, kind="stable").index)


def _featured(names: list[str], scores: dict[str, pd.Series]) -> dict[str, str]:
    """The leader by each score, then the runners-up, until there are enough to draw."""
    if len(names) <= DRAWN:
        return dict.fromkeys(names, "")
    chosen: dict[str, str] = {}
    for place, row in enumerate(zip_longest(*map(_ranked, scores.values()))):
        for reason, name in zip(scores, row, strict=True):
            if name in names and len(chosen) < DRAWN:
                chosen.setdefault(name, f"chosen for {('the', 'the second', 'the third')[min(place, 2)]} {reason}")
    return chosen


def _margin_shares(margin: MarginResult | None) -> pd.Series:
    """Summed by currency and not across them, since portfolios' currencies may differ."""
    if margin is None or margin.by_underlying.empty:
        return pd.Series()
    legs = margin.by_underlying
    return (legs["margin"] / legs.groupby("currency")["margin"].transform("sum")).groupby(legs["underlying"]).sum()


def _open_fits(published: PublishedSet, store: Store | None) -> _Stored | str:
    """The run's market and each underlying's latest calibration, or why they cannot be had."""
    if store is None:
        return "quotes and fits are kept in the store, and this report was made from the set's folder alone."
    try:
        market = market_of(published, store)
        if set(market.loads["sha256"]) != {one["sha256"] for one in published.manifest["inputs"]}:
            return "the store does not hold the quotes that this run read."
        last = pd.DataFrame(
            [(name, market.quoted[name].days[-1], market.quoted[name].keys[-1]) for name in published.underlyings],
            columns=["underlying", "date", "key"],
        )
        with market.cache.reading() as session:
            latest = session.table("calibrated_days", given=last[["key"]]).to_pandas()
    except IvpError as error:
        return f"the store cannot be read: {error}."
    if len(latest) < len(last):
        return "the store has no fits made by this version of the method and its libraries."
    return _Stored(market, latest.merge(last[["underlying", "date"]]))


def _read_fits(stored: _Stored, names: list[str]) -> FitFacts:
    market, settings, slices = stored.market, stored.market.config.scenarios, {}
    first = np.busday_offset(market.as_of, 1 - settings.lookback_days - settings.horizon_days)
    with market.cache.reading() as session:
        for name in names:
            quoted = market.quoted[name]
            slices[name] = read_slices(session, quoted.days[quoted.days >= first], quoted.keys[quoted.days >= first])
    quotes = {name: calibrate_days(market, name, market.quoted[name].days[-1:]).quotes for name in names}
    return FitFacts(stored.latest, quotes, slices)
