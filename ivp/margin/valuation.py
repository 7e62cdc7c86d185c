"""Positions' prices on a market's scenario 0, and the rates that take them into their portfolios' currencies."""

from collections.abc import Sequence

import numpy as np

from ivp.arrays import Floats, Ints
from ivp.margin.contracts import aged_prices
from ivp.margin.currency import exchange_rates
from ivp.margin.positions import Positions
from ivp.model.sets import ScenarioMarket


def unit_values(
    positions: Positions, market: ScenarioMarket, aged_days: int = 0, settlement: Floats | None = None
) -> Floats:
    """(N,) the price of one unit of each position on scenario 0, in its underlying's currency.

    `market` may be a later day's. With `aged_days` every expiry is that many calendar days nearer, and a contract that
    has expired is worth its payoff at `settlement` (N,), the spot on its own expiry day, or else at the market's spot.
    """
    _require_underlyings(positions, market)
    values = np.empty(positions.row.size)
    for name, held in positions.by_underlying():
        today = market.surfaces[name].take(slice(1))
        contracts = positions.contracts.take(held)
        spots = np.full(held.size, today.spot[0]) if settlement is None else settlement[held]
        values[held] = aged_prices(today, contracts, aged_days, spots[None, contracts.expire_within(aged_days)])[0]
    return values


def conversion_rates(positions: Positions, market: ScenarioMarket, currencies: Sequence[str]) -> Floats:
    """(N,) scenario 0's rate from each position's underlying's currency to its portfolio's, among `currencies`."""
    _require_underlyings(positions, market)
    today = np.empty(positions.row.size)
    for _, held in positions.by_underlying():
        rates, place = scenario_rates(positions, held, market, currencies)
        today[held] = rates[place, 0]
    return today


def scenario_rates(
    positions: Positions, held: Ints, market: ScenarioMarket, currencies: Sequence[str]
) -> tuple[Floats, Ints]:
    """Exchange rates (C, S) from one underlying's currency, and which of them each of the positions `held` takes."""
    surfaces = market.surfaces[positions.name(held[0])]
    targets, place = np.unique(np.array(currencies)[positions.portfolio[held]], return_inverse=True)
    rates = np.empty((targets.size, surfaces.spot.size))
    for index, target in enumerate(targets.tolist()):
        rate = exchange_rates(market.surfaces, surfaces.currency, target)
        if rate is None:
            cause = f"no pairs in the market convert the value of {surfaces.name} to {target}."
            raise positions.error(held[place == index][0], cause)
        rates[index] = rate
    return rates, place


def _require_underlyings(positions: Positions, market: ScenarioMarket) -> None:
    quoted = set(market.surfaces)
    for name, held in positions.by_underlying():
        if name not in quoted:
            raise positions.error(held[0], f"{name} is not in the market.")
