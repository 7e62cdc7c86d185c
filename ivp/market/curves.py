"""Spots, carry and rates for every day, with each gap filled by a recorded rule.

Curves are continuous zero rates on one fixed ladder of tenors, so that the legs of a cross add up node by node.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivp.arrays import Days, Floats, Ints
from ivp.config import FxSettings
from ivp.market.conventions import pip
from ivp.market.quality import resolve
from ivp.market.term import interpolate_curves
from ivp.model.names import is_pair, tenor_years
from ivp.model.tables import FORWARDS, RATES, SPLITS, SPOTS, Table

_TENORS = "ON 1W 2W 3W 1M 2M 3M 4M 5M 6M 7M 8M 9M 10M 11M 1Y 15M 18M 21M 2Y 3Y 4Y 5Y 7Y 10Y 15Y 20Y 30Y"
LADDER = np.array([tenor_years(tenor) for tenor in _TENORS.split()])
SOURCES = ("quoted", "implied", "held", "zero")
QUOTED, IMPLIED, HELD, ZERO = range(4)
_CROSS_TOLERANCE = 1e-3


@dataclass(frozen=True)
class DayCurves:
    """What calibrating one underlying needs on each of D days, on the ladder of K tenors. NaN where it is unknown."""

    days: Days
    spot: Floats  # (D,)
    carry: Floats  # (D, K), ln(F/S) / T
    rate: Floats  # (D, K), of the currency of its prices
    foreign_rate: Floats  # (D, K), of a pair's first currency

    def take(self, which: np.ndarray) -> "DayCurves":
        return DayCurves(*(part[which] for part in vars(self).values()))


@dataclass(frozen=True)
class Listing:
    """An equity's quoted spot on each of D days, and the log of the product of its splits so far."""

    days: Days
    spot: Floats
    split_logs: Floats


@dataclass(frozen=True)
class Currency:
    """One currency's value in `root`: the base, or another currency where no spot links this one to the base."""

    root: str
    value: Floats  # (D,), NaN on days without a spot
    carry: Floats  # (D, K)
    rate: Floats  # (D, K)
    carry_source: Ints  # (D,) indices into SOURCES
    rate_source: Ints


class Curves:
    """The spots, forwards, rates and splits tables, resolved on `days`, which include all their dates."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], vol_days: Days, fx: FxSettings) -> None:
        present = [table for table in (SPOTS, FORWARDS, RATES, SPLITS) if table.name in tables]
        dates = [tables[table.name]["date"].unique().to_numpy("M8[D]") for table in present]
        self.days: Days = np.unique(np.concatenate([vol_days, *dates]))
        self.notes: list[str] = []
        self.spots = {name: self._daily(rows, "spot") for name, rows in self._subjects(tables, SPOTS)}
        self.splits = {name: self._daily(rows, "ratio") for name, rows in self._subjects(tables, SPLITS)}
        self._rates = {
            name: self._ladder(rows, rows["rate"].to_numpy()) for name, rows in self._subjects(tables, RATES)
        }
        pairs = {name: np.log(spot) for name, spot in self.spots.items() if is_pair(name)}
        self._roots = _roots(pairs, fx.base_currency)
        logs = _against_roots(pairs, self._roots.values(), np.zeros(len(self.days)))
        self._values = {name: np.exp(value) for name, value in logs.items()}
        self._carries = {name: self._carry(name, rows, fx) for name, rows in self._subjects(tables, FORWARDS)}
        pairs = {name: carry for name, carry in self._carries.items() if is_pair(name)}
        self._implied = _against_roots(pairs, self._roots.values(), np.zeros((len(self.days), len(LADDER))))
        self._currencies: dict[str, Currency] = {}

    def of(self, name: str, currency: str, days: Days) -> DayCurves:
        at, unknown = np.searchsorted(self.days, days), self._blank(len(LADDER))
        if not is_pair(name):
            rate = _held(self._rates.get(currency, unknown))
            return DayCurves(self.days, self._spot(name), self._carries.get(name, unknown), rate, unknown).take(at)
        first, second = self.currency(name[:3]), self.currency(name[3:])
        return DayCurves(self.days, self._spot(name), first.carry - second.carry, second.rate, first.rate).take(at)

    def listing(self, name: str) -> Listing:
        ratios = np.nan_to_num(self.splits.get(name, self._blank()), nan=1.0)
        return Listing(self.days, self.spots.get(name, self._blank()), np.cumsum(np.log(ratios)))

    def currency(self, name: str) -> Currency:
        """A missing rate comes from forwards, else is held, else is zero. A missing forward comes from the rates."""
        if name not in self._currencies:
            root, unknown = self._roots.get(name, name), self._blank(len(LADDER))
            if name == root:
                carry, implied = np.zeros_like(unknown), unknown
                for other in sorted(self._rates.keys() & self._implied.keys() - {root}):
                    if self._roots.get(other) == root:
                        implied = np.where(np.isnan(implied), self._rates[other] + self._implied[other], implied)
            else:
                carry = self._implied.get(name, unknown)
                implied = self.currency(root).rate - carry
            quoted = self._rates.get(name, unknown)
            known = np.where(np.isnan(quoted), implied, quoted)
            held = _held(known)
            rate, missing = np.nan_to_num(held), np.isnan(carry)
            self._currencies[name] = Currency(
                root=root,
                value=self._values.get(name, self._blank()),
                carry=np.where(missing, self.currency(root).rate - rate, carry) if name != root else carry,
                rate=rate,
                carry_source=np.where(missing[:, 0], IMPLIED, QUOTED),
                rate_source=np.isnan([curve[:, 0] for curve in (quoted, known, held)]).sum(axis=0),
            )
        return self._currencies[name]

    def disagreements(self, day: np.datetime64) -> list[str]:
        """Quoted spots and forwards that differ on `day` from what their legs give, which is what is used."""
        at, found = np.searchsorted(self.days, day), []
        for pair in sorted(filter(is_pair, self.spots.keys() | self._carries.keys())):
            legs = self.of(pair, "", np.array([day]))
            gaps = {"spot": np.log(self.spots.get(pair, self._blank())[at] / legs.spot[0])}
            if pair in self._carries:
                gaps["1Y forward"] = (self._carries[pair][at] - legs.carry[0])[np.searchsorted(LADDER, 1.0)]
            found += [
                f"{pair}: the quoted {what} is {gap:+.2%} from what its legs give; the legs are used"
                for what, gap in gaps.items()
                if abs(gap) > _CROSS_TOLERANCE
            ]
        return found

    def _blank(self, *shape: int) -> Floats:
        return np.full((len(self.days), *shape), np.nan)

    def _spot(self, name: str) -> Floats:
        if is_pair(name) and self._roots.get(name[:3], "") == self._roots.get(name[3:]):
            return self._values[name[:3]] / self._values[name[3:]]
        return self.spots.get(name, self._blank())

    def _subjects(self, tables: Mapping[str, pd.DataFrame], table: Table) -> list[tuple[str, pd.DataFrame]]:
        if table.name not in tables:
            return []
        rows = tables[table.name]
        ledger = resolve(table, rows)
        conflicts = rows[ledger.has("conflict")]
        for name, group in conflicts.groupby(table.subject, observed=True):
            last = group["date"].max()
            self.notes.append(f"{name}: {len(group)} conflicting {table.name} set aside, the last on {last:%Y-%m-%d}")
        rows = rows[ledger.good].assign(day=lambda kept: np.searchsorted(self.days, kept["date"].to_numpy("M8[D]")))
        if "tenor" in rows:
            rows = rows.assign(years=rows["tenor"].map(tenor_years).astype(float)).sort_values(["day", "years"])
        return [(str(name), group) for name, group in rows.groupby(table.subject, observed=True)]

    def _daily(self, rows: pd.DataFrame, column: str) -> Floats:
        values = self._blank()
        values[rows["day"]] = rows[column]
        return values

    def _ladder(self, rows: pd.DataFrame, values: Floats) -> Floats:
        known = np.isfinite(values)
        day, years = rows["day"].to_numpy()[known], rows["years"].to_numpy()[known]
        return interpolate_curves(day, len(self.days), years, values[known], LADDER)

    def _carry(self, name: str, rows: pd.DataFrame, fx: FxSettings) -> Floats:
        spot = self.spots.get(name, self._spot(name))[rows["day"]]
        from_points = spot + rows["points"].to_numpy() * (pip(name, fx) if is_pair(name) else 1.0)
        forward = np.where(rows["forward"].isna(), from_points, rows["forward"])
        if unusable := int((~(forward / spot > 0)).sum()):
            self.notes.append(f"{name}: {unusable} forwards left out, with no spot on their day or not above zero")
        return self._ladder(rows, np.log(np.where(forward > 0, forward, np.nan) / spot) / rows["years"].to_numpy())


def _roots(pairs: Iterable[str], base: str) -> dict[str, str]:
    """The root of each currency: the base if pairs lead to it, and otherwise the first of its group by name."""
    groups: list[set[str]] = []
    for pair in pairs:
        sides = {pair[:3], pair[3:]}
        groups = [group for group in groups if not group & sides] + [sides.union(*(g for g in groups if g & sides))]
    return {name: base if base in group else min(group) for group in groups for name in group}


def _against_roots(pairs: dict[str, Floats], roots: Iterable[str], zero: Floats) -> dict[str, Floats]:
    """Turn the logs of pairs into the log of each currency. Direct legs come first, and crosses fill their gaps."""
    logs, growing = dict.fromkeys(roots, zero), True
    while growing:
        reached, growing = dict(logs), False
        for pair in sorted(pairs):
            for near, far, sign in ((pair[3:], pair[:3], 1), (pair[:3], pair[3:], -1)):
                if near in reached:
                    old, new = logs.get(far, np.nan), reached[near] + sign * pairs[pair]
                    growing |= far not in logs or bool((np.isnan(old) & ~np.isnan(new)).any())
                    logs[far] = np.where(np.isnan(old), new, old)
    return logs


def _held(curves: Floats) -> Floats:
    """Fill each missing day from the last one that is known."""
    last = np.maximum.accumulate(np.where(np.isnan(curves[:, 0]), 0, np.arange(len(curves))))
    return curves[last]
