"""The price of one unit of a contract on an underlying's surfaces, now or after some time has passed."""

from dataclasses import dataclass, replace

import numpy as np

from ivp.arbitrage.check import prices_of
from ivp.arbitrage.interpolation import interpolate_curve, time_values_between, vols_of_time_values
from ivp.arrays import Flags, Floats, Ints, distinct_rows, without_copying
from ivp.model.sets import Surfaces
from ivp.pricing.american import early_exercise_premium

# Cash is an amount of the currency of the underlying's prices: what stock in the inverse of a pair is.
TYPES = ("call", "put", "forward", "stock", "cash")
CALL, PUT, FORWARD, STOCK, CASH = range(len(TYPES))
DAYS_A_YEAR = 365


@dataclass(frozen=True)
class Contracts:
    """(N,) terms of contracts. Stock and cash have 0 for their time to expiry and their strike."""

    type: Ints  # indices into TYPES
    american: Flags
    years: Floats
    strike: Floats

    @property
    def is_option(self) -> Flags:
        return (self.type == CALL) | (self.type == PUT)

    @property
    def has_expiry(self) -> Flags:
        return self.is_option | (self.type == FORWARD)

    @property
    def days(self) -> Ints:
        """Whole calendar days to expiry."""
        return np.rint(self.years * DAYS_A_YEAR).astype(np.int64)

    def take(self, which: np.ndarray | slice) -> "Contracts":
        return Contracts(self.type[which], self.american[which], self.years[which], self.strike[which])

    def expire_within(self, days: int) -> Flags:
        return self.has_expiry & (self.days <= days)

    def distinct(self, *keys: np.ndarray) -> tuple[Ints, Ints]:
        """An index for each distinct contract, and every contract's place among those. `keys` split them further."""
        return distinct_rows(self.type, self.american, self.years, self.strike, *keys)


def forwards_at(surfaces: Surfaces, years: Floats) -> Floats:
    """(S, N) forward prices."""
    return interpolate_curve(surfaces.grid.years, surfaces.spot, surfaces.forward, years)


def discounts_at(surfaces: Surfaces, years: Floats) -> Floats:
    """(S, N) discount factors."""
    return interpolate_curve(surfaces.grid.years, 1.0, surfaces.discount, years)


def vols_at(surfaces: Surfaces, years: Floats, moneyness: Floats | float) -> Floats:
    """(S, N) Black vols at strikes over forwards."""
    tenors = surfaces.grid.years
    nodes = prices_of(surfaces)
    time_value = time_values_between(tenors, nodes, surfaces.vol, years, moneyness)
    return vols_of_time_values(tenors, nodes.k, surfaces.vol, years, moneyness, time_value)


def payoffs(contracts: Contracts, level: Floats) -> Floats:
    """(S, N) what options and forwards pay with the underlying at `level`."""
    paid = (level - contracts.strike) * np.where(contracts.type == PUT, -1.0, 1.0)
    return np.maximum(paid, np.where(contracts.is_option, 0.0, -np.inf), out=paid)


def unit_prices(surfaces: Surfaces, contracts: Contracts) -> Floats:
    """(S, N) discounted prices of one unit, in the underlying's currency. With no time left, the payoff at the spot."""
    forward = forwards_at(surfaces, contracts.years)
    discount = discounts_at(surfaces, contracts.years)
    prices = payoffs(contracts, forward) * discount
    live = contracts.is_option & (contracts.years > 0)
    if live.any():
        at = without_copying(np.flatnonzero(live))
        prices[:, at] += _optionality(surfaces, contracts.take(at), forward[:, at], discount[:, at])
    prices[:, contracts.type == STOCK] = surfaces.spot[:, None]
    prices[:, contracts.type == CASH] = 1.0
    return prices


def _optionality(surfaces: Surfaces, options: Contracts, forward: Floats, discount: Floats) -> Floats:
    """(S, N) what options are worth above their discounted payoff at the forward."""
    tenors = surfaces.grid.years
    nodes = prices_of(surfaces)
    moneyness = options.strike / forward
    time_value = time_values_between(tenors, nodes, surfaces.vol, options.years, moneyness)
    worth = time_value * forward * discount
    if (early := options.american).any():
        american = options.take(early)
        vol = vols_of_time_values(
            tenors, nodes.k, surfaces.vol, american.years, moneyness[:, early], time_value[:, early]
        )
        market = (surfaces.spot[:, None], forward[:, early], discount[:, early])
        worth[:, early] += early_exercise_premium(*market, american.strike, american.years, vol, american.type == CALL)
    return worth


def aged_prices(surfaces: Surfaces, contracts: Contracts, days: int, settlement: Floats) -> Floats:
    """(S, N) prices once `days` calendar days have passed.

    `settlement` is (S, E): the spot on the expiry day of each of the E contracts that expire within those days.
    """
    expired = contracts.expire_within(days)
    years_left = np.where(contracts.has_expiry & ~expired, contracts.years - days / DAYS_A_YEAR, 0.0)
    prices = unit_prices(surfaces, replace(contracts, years=years_left))
    if expired.any():
        prices[:, expired] = payoffs(contracts.take(expired), settlement)
    return prices
