"""The liquidity and concentration add-on: what it costs to close net option positions at today's bid and ask."""

from collections.abc import Mapping, Sequence

import numpy as np

from ivp.arbitrage.interpolation import interpolate_curve, interpolate_vols
from ivp.arrays import Floats
from ivp.config import LiquiditySettings
from ivp.margin.positions import PUT, Positions
from ivp.margin.valuation import Legs, leg_rates
from ivp.model.sets import Grid, Surfaces
from ivp.pricing.black import otm_prices
from ivp.surface.liquidity import half_spread, widened


def close_out_costs(
    positions: Positions, legs: Legs, grid: Grid, surfaces: Mapping[str, Surfaces], currencies: Sequence[str],
    settings: LiquiditySettings,
) -> Floats:  # fmt: skip
    """(L,) the cost, against mid, of selling each leg's longs at the bid and buying its shorts at the ask.

    Equal contracts are netted first. Spreads widen with the notional of all the leg's net options together, so
    spreading a position over strikes does not hide its size.
    """
    costs = np.zeros(legs.portfolio.size)
    terms = np.c_[legs.of_position, positions.years, positions.strike, positions.type, positions.american]
    for index, name in enumerate(positions.underlyings):
        held, own = (positions.underlying == index) & (positions.type <= PUT), np.flatnonzero(legs.underlying == index)
        if not held.any():
            continue
        contracts, contract = np.unique(terms[held], axis=0, return_inverse=True)
        net = np.bincount(contract.ravel(), positions.quantity[held])
        leg, years, strike = np.searchsorted(own, contracts[:, 0]), contracts[:, 1], contracts[:, 2]
        rates, rate = leg_rates(positions, legs, own, surfaces, currencies)
        units = net * rates[rate[leg], 0]

        today = surfaces[name].take(slice(1))
        forward = interpolate_curve(grid.years, today.spot, today.forward, years)[0]
        discount = interpolate_curve(grid.years, 1.0, today.discount, years)[0]
        atm, vol = (interpolate_vols(grid.years, today.k, today.vol, years, x)[0] for x in (1.0, strike / forward))
        quoted = np.where(np.isnan(today.spread), (settings.alpha, settings.psi), today.spread)
        alpha, psi = (np.interp(years, grid.years, column) for column in quoted.T)
        size = np.bincount(leg, np.abs(units))[leg] * today.spot
        k, root = np.log(strike / forward), np.sqrt(years)
        exit_vol = vol - np.sign(net) * half_spread(atm, vol, k / (vol * root), *widened(alpha, psi, size, settings))
        given_up = forward * discount * (otm_prices(k, vol * root) - otm_prices(k, exit_vol * root))
        costs[own] = np.bincount(leg, units * given_up, own.size)
    return costs
