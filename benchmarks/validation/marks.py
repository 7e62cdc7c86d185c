"""Whether scenario 0 is the market: `marked_vol` on whole chains, and published sets' prices beside the quotes."""

import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from benchmarks.measure import DATA, Line
from benchmarks.validation.fits import with_deltas
from ivp import Finding, ScenarioSet, check, fit, open_set
from ivp.flows.daily import daily
from ivp.model.names import tenor_years

# Scenario 0 does not depend on the look-back, so one scenario is enough.
_ONE_SCENARIO = ["scenarios.lookback_days=1", "scenarios.horizon_days=1"]
_PIP = 1e-4
# Each file, the date that it lacks, and the share of its quotes that must be met.
_CHAINS = (
    ("cboe_spx_2019-05-13.dat", None, 95),
    ("cboe_spx_2022-02-05.csv", None, 95),
    ("optionmetrics_spx_2011-09-15.csv", None, None),
    ("yfinance_spx_2026-01-30.csv", "2026-01-30", None),
    ("optionsdx_aapl_2016-04.txt", None, None),
)


def chain_lines(file: str, date: str | None, target: float | None) -> Iterator[Line]:
    table = fit(DATA / "vendor" / file, date=date)
    quotes = with_deltas(table)
    inside = quotes["marked_vol"].between(quotes["bid_vol"], quotes["ask_vol"])
    by_ivp = quotes["fitted_vol"].between(quotes["bid_vol"], quotes["ask_vol"])
    locked = quotes["bid_vol"] == quotes["ask_vol"]
    detail = f"{len(quotes):,} quotes; IVP alone {by_ivp.mean():.1%}; the bid equals the ask in {locked.mean():.1%}"
    yield Line(f"{file}: inside bid and ask", 100 * inside.mean(), "%", target, at_least=True, detail=detail)
    far_puts = quotes[quotes["delta"] > 0.99]
    miss = 100 * (far_puts["marked_vol"] - far_puts["vol"]).abs().mean()
    detail = f"IVP alone {100 * far_puts['miss'].abs().mean():.2f}"
    yield Line(f"{file}: mean miss of puts below 1 delta", miss, "vol points", 1, detail=detail)
    yield Line(f"{file}: arbitrages among the marked vols", len(check(table)), "", 0)


def publish(folder: Path, day: pd.Timestamp, store: Path) -> ScenarioSet:
    """The set of one day. A store that does not exist yet is loaded from `folder`."""
    files = [] if store.exists() else [str(folder)]
    return open_set(daily.fn(files, day.date(), str(store), settings=_ONE_SCENARIO)["path"])


def _published_sets(folder: Path, days: Iterable[pd.Timestamp]) -> Iterator[ScenarioSet]:
    """A day that the gate refuses, such as a holiday that repeats the day before, has none."""
    with tempfile.TemporaryDirectory() as scratch:
        for day in days:
            try:
                yield publish(folder, day, Path(scratch, "store"))
            except Finding as refusal:
                print(f"{folder.name}, {day.date()}: {refusal}", file=sys.stderr)


def _days(quotes: pd.DataFrame, every: int) -> pd.DatetimeIndex:
    """Weekdays, counted back from the last. The first two only give the history that a run needs."""
    days = pd.DatetimeIndex(quotes["date"].unique()).sort_values()
    return days[days.dayofweek < 5][:1:-every]


def is_repriced(published: ScenarioSet, options: pd.DataFrame, style: Literal["european", "american"]) -> pd.Series:
    """For each out-of-the-money option of the set's day that has a bid: whether its price is inside bid and ask."""
    [name] = published.underlyings
    today = pd.Timestamp(published.as_of)
    quotes = options[(options["date"] == today) & (options["expiry"] > today) & (options["bid"] > 0)]
    strike = quotes["strike"].to_numpy()
    expiry = quotes["expiry"].to_numpy("M8[D]")
    is_call = strike >= published.forwards(name, expiry, 0)
    calls = published.prices(name, strike, expiry, 0, type="call", style=style)
    puts = published.prices(name, strike, expiry, 0, type="put", style=style)
    price = np.where(is_call, calls, puts)
    inside = (quotes["bid"] <= price) & (price <= quotes["ask"])
    return inside[is_call == (quotes["type"] == "call")]


def listed_line(history: str, style: Literal["european", "american"], target: float, every: int) -> Line:
    [file] = (DATA / history).glob("options.*")
    options = pd.read_csv(file, parse_dates=["date", "expiry"])
    days = _days(options, every)
    by_day = [is_repriced(published, options, style) for published in _published_sets(DATA / history, days)]
    inside = pd.concat(by_day)
    shares = 100 * np.array([day.mean() for day in by_day])
    detail = (
        f"{len(inside):,} options on {len(shares)} days of {len(days)} tried; "
        f"{np.sum(shares < target)} days below the target, the worst {shares.min():.1f}%"
    )
    return Line(f"{history}: prices inside bid and ask", 100 * inside.mean(), "%", target, True, detail)


def fx_lines(every: int) -> Iterator[Line]:
    folder = DATA / "eurusd_2023"
    vols = pd.read_csv(folder / "fx_vols.csv", parse_dates=["date"]).query("quote == 'ATM'")
    forwards = pd.read_csv(folder / "forwards.csv", parse_dates=["date"])
    spots = pd.read_csv(folder / "spots.csv", parse_dates=["date"]).set_index("date")["spot"]
    vol_misses: list[float] = []
    forward_misses: list[float] = []
    days = _days(vols, every)
    count = 0
    for published in _published_sets(folder, days):
        count += 1
        day = pd.Timestamp(published.as_of)
        atm = vols[vols["date"] == day]
        tenors = atm["tenor"].tolist()
        quoted = atm["vol_pct"].to_numpy() / 100
        # The market's ATM strike is that of a straddle with no delta.
        strikes = published.forwards("EURUSD", tenors, 0) * np.exp(0.5 * quoted**2 * list(map(tenor_years, tenors)))
        vol_misses.extend(100 * np.abs(published.vols("EURUSD", strikes, tenors, 0) - quoted))
        points = forwards[forwards["date"] == day]
        marked = (published.forwards("EURUSD", points["tenor"].tolist(), 0) - spots[day]) / _PIP
        forward_misses.extend(np.abs(marked - points["points"]))
    detail = f"{len(vol_misses):,} quotes on {count} days of {len(days)} tried"
    yield Line("eurusd_2023: largest miss of an ATM vol", max(vol_misses), "vol points", 0.05, detail=detail)
    yield Line("eurusd_2023: largest miss of a forward", max(forward_misses), "pips", 1)


def measure(quick: bool) -> list[Line]:
    return [
        *(line for chain in _CHAINS for line in chain_lines(*chain)),
        listed_line("spx_2008_09", "european", 95, every=9 if quick else 1),
        listed_line("spy_2020_2023", "american", 85, every=100 if quick else 5),
        *fx_lines(every=100 if quick else 3),
    ]
