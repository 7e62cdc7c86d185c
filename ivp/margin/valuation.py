"""Full revaluation of positions in every scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ivp.arbitrage.interpolation import interpolate_curve, interpolate_vols, time_values
from ivp.arrays import Flags, Floats, Ints
from ivp.margin.currency import exchange_rates
from ivp.margin.positions import CALL, CASH, PUT, STOCK, Positions
from ivp.model.sets import Grid, Surfaces
from ivp.pricing.american import early_exercise_premium

# Scenarios are valued in blocks of about this many prices, which bounds memory whatever the size of the book.
_BLOCK = 250_000


@dataclass(frozen=True)
class Legs:
    """(L,) the positions of one portfolio in one underlying, sorted by portfolio."""

    portfolio: Ints
    underlying: Ints
    of_position: Ints  # (N,) each position's leg

    @classmethod
    def of(cls, positions: Positions) -> "Legs":
        count = len(positions.underlyings)
        keys, place = np.unique(positions.portfolio * count + positions.underlying, return_inverse=True)
        return cls(keys // count, keys % count, place)

    def by_portfolio(self, values: Floats) -> Floats:
        """Sum (L, ...) over each portfolio's legs."""
        count = self.portfolio.size
        return csr_array((np.ones(count), (self.portfolio, np.arange(count)))) @ values


def unit_prices(
    grid: Grid, surfaces: Surfaces, kind: Ints, american: Flags, years: Floats, strike: Floats
) -> Floats:  # fmt: skip
    """(S, N) discounted prices of one unit of N contracts, in the underlying's currency. At `years` 0, the payoff."""
    expiries, place = np.unique(years, return_inverse=True)
    forward = interpolate_curve(grid.years, surfaces.spot, surfaces.forward, expiries)[:, place]
    discount = interpolate_curve(grid.years, 1.0, surfaces.discount, expiries)[:, place]
    prices = (forward - strike) * np.where(kind == PUT, -1.0, 1.0)
    np.maximum(prices, 0.0, out=prices, where=kind <= PUT)
    if (live := (kind <= PUT) & (years > 0)).any():
        at = forward[:, live]
        prices[:, live] += at * time_values(grid.years, surfaces.k, surfaces.vol, years[live], strike[live] / at)
    prices *= discount
    if (early := live & american).any():
        at, terms = forward[:, early], (strike[early], years[early])
        vols = interpolate_vols(grid.years, surfaces.k, surfaces.vol, years[early], strike[early] / at)
        spot, is_call = surfaces.spot[:, None], kind[early] == CALL
        prices[:, early] += early_exercise_premium(spot, at, discount[:, early], *terms, vols, is_call)
    prices[:, kind == STOCK] = surfaces.spot[:, None]
    prices[:, kind == CASH] = 1.0
    return prices


def leg_rates(
    positions: Positions, legs: Legs, own: Ints, surfaces: Mapping[str, Surfaces], currencies: Sequence[str]
) -> tuple[Floats, Ints]:
    """Exchange rates (C, S) from one underlying's currency, and which of them each of its legs `own` takes."""
    name = positions.underlyings[legs.underlying[own[0]]]
    targets, place = np.unique(np.array(currencies)[legs.portfolio[own]], return_inverse=True)
    rates = np.empty((targets.size, surfaces[name].spot.size))
    for i, target in enumerate(targets.tolist()):
        if (rate := exchange_rates(surfaces, surfaces[name].currency, target)) is None:
            index = (legs.of_position == own[place == i][0]).argmax()
            raise positions.error(index, f"no pairs in the market convert the value of {name} to {target}.")
        rates[i] = rate
    return rates, place


def leg_values(
    positions: Positions, legs: Legs, grid: Grid, surfaces: Mapping[str, Surfaces], currencies: Sequence[str],
    aged_years: float = 0.0, published: Floats | None = None,
) -> Floats:  # fmt: skip
    """(L, S) the legs' values in their portfolios' currencies.

    Given their `published` values, overwrite those with the values on the vols before any repair.
    """
    for index, name in enumerate(positions.underlyings):
        if name not in set(surfaces):
            raise positions.error((positions.underlying == index).argmax(), f"{name} is not in the market.")
    count = surfaces[positions.underlyings[0]].spot.size
    values = np.empty((legs.portfolio.size, count)) if published is None else published
    terms = np.c_[positions.type, positions.american, np.maximum(positions.years - aged_years, 0.0), positions.strike]
    for index, name in enumerate(positions.underlyings):
        market, held, own = surfaces[name], positions.underlying == index, np.flatnonzero(legs.underlying == index)
        # Equal contracts are priced once, however many portfolios hold them.
        contracts, contract = np.unique(terms[held], axis=0, return_inverse=True)
        leg = np.searchsorted(own, legs.of_position[held])
        holdings = csr_array((positions.quantity[held], (leg, contract.ravel())))
        kind, american, years, strike = contracts.T
        rates, rate = leg_rates(positions, legs, own, surfaces, currencies)
        todo = np.arange(count) if published is None else np.flatnonzero((market.vol != market.target_vol).any((1, 2)))
        size = max(_BLOCK // max(len(contracts), own.size), 1)
        for start in range(0, todo.size, size):
            block = todo[start : start + size]
            part = market.take(block)
            if published is not None:
                part = replace(part, vol=part.target_vol)
            prices = unit_prices(grid, part, kind.astype(np.int64), american > 0, years, strike)
            values[np.ix_(own, block)] = (holdings @ prices.T) * rates[np.ix_(rate, block)]
    return values


def portfolio_values(
    positions: Positions, grid: Grid, surfaces: Mapping[str, Surfaces], currencies: Sequence[str],
    aged_years: float = 0.0,
) -> Floats:  # fmt: skip
    """(portfolios, S) values in `currencies`, one per portfolio, as `portfolio_currencies` gives them.

    `surfaces` may be another day's market. With `aged_years` every expiry is that much nearer, and a contract that
    has expired is worth its payoff at that market's spot.
    """
    legs = Legs.of(positions)
    return legs.by_portfolio(leg_values(positions, legs, grid, surfaces, currencies, aged_years))
