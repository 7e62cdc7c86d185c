"""Forwards and discount factors from put-call parity: C − P = D · (F − K)."""

import math
from dataclasses import dataclass

import numpy as np

from ivp.arrays import Floats, Ints
from ivp.kernels import kernel
from ivp.pricing.american import early_exercise_premium, european_vols

# How far a slice's rate may plausibly be from the rates table, and from zero when there is no table.
_RATE_DOUBT, _NO_RATE_DOUBT = 0.005, 0.05
_AMERICAN_STRIKES, _AMERICAN_ROUNDS = 4, 8


@dataclass(frozen=True)
class Pairs:
    """Calls and puts of equal strike, sorted by slice. `error` is that of their difference."""

    slice: Ints
    strike: Floats
    call: Floats
    put: Floats
    error: Floats

    def take(self, which: np.ndarray) -> "Pairs":
        return Pairs(*(part[which] for part in vars(self).values()))


@kernel
def _regress(
    starts: Ints, strike: Floats, gap: Floats, error: Floats, prior: Floats, doubt: Floats, out: Floats
) -> None:
    """Fill `out` (3, N) with F, D and the variance of D: a robust regression, with D drawn towards `prior`."""
    for i in range(starts.size - 1):
        first, last = starts[i], starts[i + 1]
        if first == last:
            continue
        discount, variance = prior[i], doubt[i] ** 2
        # Start from the strike whose forward the others agree with most: one bad pair cannot be it.
        forward, least = 0.0, np.inf
        for n in range(first, last, 1 + (last - first) // 24):
            tried, total = strike[n] + gap[n] / discount, 0.0
            for other in range(first, last):
                total += min(abs(gap[other] - discount * (tried - strike[other])) / error[other], 10.0)
            if total < least:
                forward, least = tried, total
        for _ in range(8):
            weights = mean_x = mean_y = xx = xy = squares = 0.0
            for n in range(first, last):
                x = forward - strike[n]
                miss = gap[n] - discount * x
                weight = 1.0 / (error[n] ** 2 + miss * miss)
                weights, mean_x, mean_y = weights + weight, mean_x + weight * x, mean_y + weight * miss
                xx, xy, squares = xx + weight * x * x, xy + weight * x * miss, squares + weight * miss * miss
            xx, xy = max(xx - mean_x * mean_x / weights, 0.0), xy - mean_x * mean_y / weights
            # With enough strikes the noise is measured, so that exact prices give an exact discount factor.
            noise = max(squares / (last - first - 2), 1e-12) if last - first >= 5 else 1.0
            variance = 1.0 / (xx / noise + 1.0 / doubt[i] ** 2)
            step = variance * (xy / noise + (prior[i] - discount) / doubt[i] ** 2)
            step = min(max(step, -0.2 * discount), 0.2 * discount)
            discount += step
            forward += (mean_y - step * mean_x) / weights / discount
        if forward > 0.0 and math.isfinite(forward):
            out[0, i], out[1, i], out[2, i] = forward, discount, variance


def _fit(pairs: Pairs, years: Floats, rate: Floats, doubt: Floats | float) -> Floats:
    prior = np.exp(-rate * years)
    out = np.stack([np.full(len(years), np.nan), prior, np.full(len(years), np.inf)])
    starts = np.searchsorted(pairs.slice, np.arange(len(years) + 1))
    _regress(starts, pairs.strike, pairs.call - pairs.put, pairs.error, prior, prior * doubt * years, out)
    return out


def european_forwards(pairs: Pairs, day: Ints, years: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """F (NaN with no pairs) and D of each slice. Where `rate` is NaN, the day's slices estimate one together."""
    if np.isnan(rate).any():
        _, discount, variance = _fit(pairs, years, np.zeros_like(years), _NO_RATE_DOUBT)
        weight = years**2 / variance
        pooled = np.bincount(day, weight * -np.log(discount) / years) / (np.bincount(day, weight) + 1e-300)
        rate = np.where(np.isnan(rate), pooled[day], rate)
    forward, discount, _ = _fit(pairs, years, rate, _RATE_DOUBT)
    return forward, discount


def american_forwards(pairs: Pairs, day: Ints, years: Floats, rate: Floats, spot: Floats) -> tuple[Floats, Floats]:
    """The same for American options: parity near the money, on prices less their early-exercise premiums.

    The slope of such prices says little about the rate, so where `rate` is NaN it is the forwards' own growth.
    """
    order = np.lexsort((np.abs(pairs.call - pairs.put), pairs.slice))
    rank = np.arange(len(order)) - np.searchsorted(pairs.slice, pairs.slice)
    pairs = european = pairs.take(np.sort(order[rank < _AMERICAN_STRIKES]))
    at, used = pairs.slice, np.nan_to_num(rate)
    for _ in range(_AMERICAN_ROUNDS):
        forward, discount, _ = _fit(european, years, used, 1e-9)
        weight = np.where(np.isnan(forward / spot), 0.0, years)
        growth = np.bincount(day, weight * np.nan_to_num(np.log(forward / spot)))
        used = np.where(np.isnan(rate), np.maximum(growth / (np.bincount(day, weight * years) + 1e-300), 0)[day], rate)
        market = np.where(np.isnan(spot), forward * discount, spot)[at], forward[at], discount[at], pairs.strike, years[at]  # fmt: skip
        is_call = pairs.strike >= forward[at]
        vol = european_vols(np.where(is_call, pairs.call, pairs.put), *market, is_call)
        call, put = (np.nan_to_num(early_exercise_premium(*market, vol, side)) for side in (True, False))
        european = Pairs(at, pairs.strike, pairs.call - call, pairs.put - put, pairs.error)
    forward, discount, _ = _fit(european, years, used, 1e-9)
    return forward, discount
