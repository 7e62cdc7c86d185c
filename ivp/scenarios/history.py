"""The daily history of every risk factor, on the fixed grid.

Vols belong to pairs and equities; spots, carry and rates to equities and currencies. A pair's spot and forward are
never factors themselves: they follow from its two currencies, so that crosses agree in every scenario.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ivp.arrays import Days, Flags, Floats, Ints, group_numbers, group_starts
from ivp.market.curves import HELD, LADDER, Curves, Listing
from ivp.market.term import interpolate_curves, read_ladder
from ivp.model.names import is_pair, tenor_years
from ivp.model.sets import Grid
from ivp.surface.smile import PARAMETERS, pillar_vols

NEVER = np.datetime64("9999-12-31")
_WEEK = 7 / 365
_HELD_DAYS = 10  # A rate held for longer than this is no longer the same series as the quotes on either side.


class Owner(NamedTuple):
    kind: str  # pair, equity or currency
    name: str


def owner_of(underlying: str) -> Owner:
    return Owner("pair" if is_pair(underlying) else "equity", underlying)


def owners_of(underlying: str) -> list[Owner]:
    """Everything whose history moves an underlying."""
    sides = (underlying[:3], underlying[3:]) if is_pair(underlying) else ()
    return [owner_of(underlying), *(Owner("currency", side) for side in sides)]


@dataclass(frozen=True)
class Factors:
    """(D, F) levels, and the part of each day's change that is no market move: a roll, a split, a new source.

    `jump` is in logs for vols and spots, and in the level itself for rates.
    """

    level: Floats
    jump: Floats


@dataclass(frozen=True)
class Smiles:
    """The fitted slices behind a history, by day and then years."""

    day: Ints
    years: Floats
    variance: Floats  # (N, P) at the pillars
    spread: Floats  # (N, 2)
    american: Flags

    def on(self, day: int) -> "Smiles":
        own = slice(*np.searchsorted(self.day, [day, day + 1]))
        return Smiles(*(part[own] for part in vars(self).values()))

    def vols(self, years: Floats) -> Floats:
        """(T, P) one day's vols."""
        return np.sqrt(interpolate_curves(self.day * 0, 1, self.years, self.variance, years)[0])


@dataclass(frozen=True)
class History:
    """The D weekdays on which `owner` was observed. Nothing about a day depends on later ones, save `dropped_from`."""

    owner: Owner
    days: Days
    factors: dict[str, Factors]
    # The as-of date from which a day is known to be bad, or NEVER, and why.
    dropped_from: Days
    drop_reason: np.ndarray
    smiles: Smiles | None = None
    currency: str = ""

    def dropping(self, bad: Flags | Ints, known_from: Days, reason: str) -> "History":
        dropped_from, reasons = self.dropped_from.copy(), self.drop_reason.copy()
        dropped_from[bad], reasons[bad] = np.minimum(dropped_from[bad], known_from), reason
        return replace(self, dropped_from=dropped_from, drop_reason=reasons)

    def lookup(self, calendar: Days, max_carry: int) -> Ints:
        """The observation that stands for each day of `calendar`, as known on its last day, or −1."""
        kept = np.flatnonzero(self.dropped_from > calendar[-1])
        found = np.r_[-1, kept][np.searchsorted(self.days[kept], calendar, side="right")]
        age = np.busday_count(np.r_[self.days, calendar[:1]][found], calendar)
        return np.where(age <= max_carry, found, -1)


def _history(owner: Owner, days: Days, factors: dict[str, Factors]) -> History:
    return History(owner, days, factors, np.full(len(days), NEVER), np.full(len(days), "", object))


def business_years(grid: Grid) -> Floats:
    """The tenors on the clock of the history, where a weekday lasts 1.4 days and a weekend none."""
    nominal = _nominal(grid)
    return np.where(nominal < _WEEK, np.minimum(1.4 * nominal, _WEEK), nominal)


def underlying_history(
    name: str, slices: Mapping[str, np.ndarray], currency: str, listing: Listing, grid: Grid
) -> History:
    """`slices` holds the columns of the slices that did not fail, sorted by date and then years."""
    dates = slices["date"].astype("M8[D]")
    slices, dates = {key: column[np.is_busday(dates)] for key, column in slices.items()}, dates[np.is_busday(dates)]
    starts = group_starts(dates)
    days, day, years = dates[starts], group_numbers(starts, len(dates)), slices["years"]
    variance = pillar_vols(np.column_stack([slices[key] for key in PARAMETERS]), years, grid.scores) ** 2
    smiles = Smiles(day, years, variance, np.column_stack([slices["alpha"], slices["psi"]]), slices["american"])

    # Friday's overnight vol is low because it spans the weekend. On the business clock it is like any other day's.
    clock, short = years.copy(), (years < _WEEK) & is_pair(name)
    clock[short] = np.maximum(np.busday_count(dates[short], slices["expiry"][short].astype("M8[D]")), 0.5) * 1.4 / 365
    clock[short] = np.minimum(clock[short], _WEEK - 1e-9)
    at = np.searchsorted(listing.days, days)
    quoted_spot = None if is_pair(name) else listing.spot[at]

    def on_grid(use: Flags) -> dict[str, Floats]:
        scaled = variance[use] * (years / clock)[use, None]
        vol = np.sqrt(interpolate_curves(day[use], len(days), clock[use], scaled, business_years(grid)))
        levels = {"vol": vol.reshape(len(days), vol.shape[1] * vol.shape[2])}
        if quoted_spot is not None:
            levels |= _prices(day[use], years[use], slices["forward"][use], slices["discount"][use], quoted_spot, grid)
        return levels

    levels = on_grid(np.ones(len(day), bool))
    jumps = _roll_jumps(levels, on_grid, day, slices["contract"])
    if quoted_spot is not None:
        jumps["spot"][1:, 0] -= np.diff(listing.split_logs[at])
    history = _history(owner_of(name), days, {key: Factors(levels[key], jumps[key]) for key in levels})
    return replace(history, smiles=smiles, currency=name[3:] if is_pair(name) else currency)


def _prices(day: Ints, years: Floats, forward: Floats, discount: Floats, spot: Floats, grid: Grid) -> dict[str, Floats]:
    """Spot, carry and rate of an equity. With no quoted spot, the forward curve is followed back to today."""
    first = group_starts(day)
    last, spot = np.r_[first[1:], len(day)][: len(first)] - 1, spot.copy()
    growth = np.log(forward[last] / forward[first]) / np.maximum(years[last] - years[first], 1 / 12)
    implied = forward[first] * np.exp(-growth * years[first])
    spot[day[first]] = np.where(np.isnan(spot[day[first]]), implied, spot[day[first]])
    rates = np.column_stack([np.log(forward / spot[day]), -np.log(discount)]) / years[:, None]
    carry, rate = np.moveaxis(interpolate_curves(day, len(spot), years, rates, _nominal(grid)), -1, 0)
    return {"spot": spot[:, None], "carry": carry, "rate": rate}


def _nominal(grid: Grid) -> Floats:
    return np.array([tenor_years(tenor) for tenor in grid.tenors])


def _roll_jumps(
    levels: dict[str, Floats], on_grid: Callable[[Flags], dict[str, Floats]], day: Ints, contract: Ints
) -> dict[str, Floats]:
    """A day's change, less the change seen through the contracts that both it and the day before quote."""
    order = np.lexsort((day, contract))
    continues = (np.diff(contract[order]) == 0) & (np.diff(day[order]) == 1)
    was_quoted, stays_quoted = np.zeros((2, len(day)), bool)
    was_quoted[order[1:][continues]] = stays_quoted[order[:-1][continues]] = True
    jumps = {key: np.zeros_like(level) for key, level in levels.items()}
    if (was_quoted | (day == 0)).all() and (stays_quoted | (day == day.max(initial=0))).all():
        return jumps
    after, before = on_grid(was_quoted), on_grid(stays_quoted)
    for key, level in levels.items():
        scale = np.log if key in ("vol", "spot") else np.positive
        jump = (scale(level[1:]) - scale(after[key][1:])) - (scale(level[:-1]) - scale(before[key][:-1]))
        jumps[key][1:] = np.nan_to_num(jump)
    return jumps


def currency_history(name: str, curves: Curves, grid: Grid) -> History:
    currency = curves.currency(name)
    at = np.flatnonzero(~np.isnan(currency.value) & np.is_busday(curves.days))
    days, factors = curves.days[at], {"spot": Factors(currency.value[at, None], np.zeros((len(at), 1)))}
    rate_source = _lasting(currency.rate_source[at])
    root_source = _lasting(curves.currency(currency.root).rate_source[at])
    carry_source = np.where(currency.carry_source[at] > 0, 1 + rate_source + 4 * root_source, 0)
    for key, curve, source in (("carry", currency.carry, carry_source), ("rate", currency.rate, rate_source)):
        level = read_ladder(LADDER, curve, at[:, None], _nominal(grid))
        changed = np.diff(source, prepend=source[:1]) != 0
        factors[key] = Factors(level, np.diff(level, axis=0, prepend=level[:1]) * changed[:, None])
    return _history(Owner("currency", name), days, factors)


def _lasting(source: Ints) -> Ints:
    """Count a short hold as the source that it holds."""
    held = pd.Series(source).mask(source == HELD).ffill(limit=_HELD_DAYS)
    return held.fillna(HELD).to_numpy(np.int64)
