"""The public Python API: open a published set, query its scenarios, margin portfolios. See docs/python-api.md."""

import datetime as dt
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivp.arrays import Floats
from ivp.commands.margin import margin_on
from ivp.config import load_config
from ivp.errors import InputError
from ivp.margin.contracts import TYPES, Contracts, forwards_at, unit_prices, vols_at
from ivp.margin.result import MarginResult
from ivp.margin.strikes import grid_years
from ivp.model.names import tenor_name, underlying_name
from ivp.model.sets import Surfaces
from ivp.store import find_set
from ivp.store.sets import LoadedOnUse, PublishedSet

__all__ = ["MarginResult", "ScenarioSet", "open_set"]

_LONGEST_YEARS = 100


def open_set(run_or_folder: str | Path = "latest", store: str | Path | None = None) -> "ScenarioSet":
    """Open a set by its folder, or by its run's id, a unique prefix of it, "latest" or "official" in `store`."""
    return ScenarioSet(find_set(run_or_folder, store))


class ScenarioSet:
    """A published set. Scenario 0 is the market of the as-of date.

    In queries, strikes and expiries broadcast against each other. An expiry is a number of years, a tenor or a date.
    `scenario` is one number, or several, or None for all; unless it is one number, results gain a first axis for it.
    """

    def __init__(self, folder: str | Path) -> None:
        self._published = PublishedSet(Path(folder))
        self._published.require_intact()
        self._surfaces = LoadedOnUse(self._published)
        self.folder = Path(folder)
        self.run_id: str = self._published.run_id
        self.as_of: dt.date = self._published.as_of
        self.manifest: dict[str, Any] = self._published.manifest.as_json()
        self.underlyings: tuple[str, ...] = tuple(self._published.underlyings)

    def __repr__(self) -> str:
        return f"<ScenarioSet as of {self.as_of}: {len(self.scenarios)} scenarios, {len(self.underlyings)} underlyings>"

    @property
    def scenarios(self) -> pd.DataFrame:
        """`scenario, kind, start_date, end_date`, a row for each."""
        each = self._published.scenarios
        columns = {"kind": each.kind, "start_date": each.start, "end_date": each.end}
        return pd.DataFrame({"scenario": np.arange(each.kind.size), **columns})

    def forwards(self, underlying: str, expiry: Any, scenario: ArrayLike | None = None) -> Floats:
        """Forward prices."""
        market, axis = self._select(underlying, scenario)
        years = self._years(expiry)
        forwards = forwards_at(market, years.ravel())
        return forwards.reshape(axis + years.shape)[()]

    def vols(self, underlying: str, strike: ArrayLike, expiry: Any, scenario: ArrayLike | None = None) -> Floats:
        """Black vols, as decimals."""
        market, axis = self._select(underlying, scenario)
        strikes, years = self._points(strike, expiry)
        moneyness = strikes.ravel() / forwards_at(market, years.ravel())
        return vols_at(market, years.ravel(), moneyness).reshape(axis + years.shape)[()]

    def prices(
        self,
        underlying: str,
        strike: ArrayLike,
        expiry: Any,
        scenario: ArrayLike | None = None,
        *,
        type: Literal["call", "put"] = "call",
        style: Literal["european", "american"] = "european",
    ) -> Floats:
        """Discounted prices of an option on one unit of the underlying, in the underlying's currency."""
        for name, given, allowed in (("type", type, ("call", "put")), ("style", style, ("european", "american"))):
            if not isinstance(given, str) or given not in allowed:
                raise InputError(f"{name} is '{allowed[0]}' or '{allowed[1]}', not {given!r}")
        market, axis = self._select(underlying, scenario)
        strikes, years = self._points(strike, expiry)
        kind = np.full(years.size, TYPES.index(type))
        american = np.full(years.size, style == "american")
        prices = unit_prices(market, Contracts(kind, american, years.ravel(), strikes.ravel()))
        return prices.reshape(axis + years.shape)[()]

    def margin(self, portfolio: str | Path | pd.DataFrame, **settings: Any) -> MarginResult:
        """Margin a portfolio table. Keywords are `margin` settings, such as `profile`; the rest are the set's own."""
        own = self._published.config.model_dump(mode="json")
        config = load_config(base=own | {"margin": own["margin"] | settings})
        positions = portfolio if isinstance(portfolio, pd.DataFrame) else Path(portfolio)
        return margin_on(self._published, positions, config)

    def _select(self, underlying: str, scenario: ArrayLike | None) -> tuple[Surfaces, tuple[int, ...]]:
        """The chosen scenarios of an underlying, and the shape of the axes that they add to a result."""
        if (name := underlying_name(str(underlying))) not in self.underlyings:
            raise InputError(f"{underlying} is not in the set, which has {', '.join(self.underlyings)}")
        count = self._published.scenarios.kind.size
        chosen = np.arange(count) if scenario is None else np.asarray(scenario)
        if chosen.dtype.kind not in "iu" or not ((chosen >= 0) & (chosen < count)).all():
            raise InputError(f"scenario {scenario!r}: the set's scenarios are the whole numbers 0 to {count - 1}")
        return self._surfaces[name].take(chosen.ravel()), chosen.shape

    def _points(self, strike: ArrayLike, expiry: Any) -> tuple[Floats, ...]:
        years = self._years(expiry)
        try:
            points = np.broadcast_arrays(np.asarray(strike, dtype=float), years)
        except (TypeError, ValueError) as error:
            raise InputError(f"strikes must be numbers that broadcast against the expiries: {error}") from None
        if (wrong := ~((points[0] > 0) & (points[0] < np.inf))).any():
            raise InputError(f"strike {points[0][wrong][0]} is not a positive number")
        return tuple(np.array(each) for each in points)

    def _years(self, expiry: Any) -> Floats:
        # Without `object`, a list that mixes numbers and tenors would become all text.
        given = np.asarray(expiry, dtype=object if isinstance(expiry, list | tuple) else None)
        numeric = given.dtype.kind in "iuf"
        years = given.astype(float) if numeric else np.reshape([self._to_years(one) for one in given.flat], given.shape)
        if (wrong := ~((years > 0) & (years <= _LONGEST_YEARS))).any():
            raise InputError(f"expiry {given[wrong][0]} is not within {_LONGEST_YEARS} years after {self.as_of}")
        return years

    def _to_years(self, expiry: Any) -> float:
        try:
            if isinstance(expiry, str) and "-" not in expiry:
                return grid_years(tenor_name(expiry), self._published.grid)
            if isinstance(expiry, str | dt.date | np.datetime64):
                day = dt.date.fromisoformat(expiry) if isinstance(expiry, str) else pd.Timestamp(expiry).date()
                return (day - self.as_of).days / 365
            return float(expiry)
        except (TypeError, ValueError):
            raise InputError(f"expiry '{expiry}' is not years, a tenor such as 3M, or a date as YYYY-MM-DD") from None
