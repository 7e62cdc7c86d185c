"""Forwards and discount factors from put-call parity: C − P = D · (F − K)."""

import math
from dataclasses import dataclass

import numpy as np

from ivp.arrays import Floats, Ints
from ivp.kernels import kernel

# How far a slice's rate may plausibly be from the rates table, and from zero when there is no table.
_RATE_DOUBT, _NO_RATE_DOUBT = 0.005, 0.05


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


def fit_parity(pairs: Pairs, years: Floats, rate: Floats, doubt: Floats | float) -> Floats:
    """(3, N) F, D and the variance of D, where each slice's rate is within about `doubt` of `rate`."""
    prior = np.exp(-rate * years)
    out = np.stack([np.full(len(years), np.nan), prior, np.full(len(years), np.inf)])
    starts = np.searchsorted(pairs.slice, np.arange(len(years) + 1))
    _regress(starts, pairs.strike, pairs.call - pairs.put, pairs.error, prior, prior * doubt * years, out)
    return out


def european_forwards(pairs: Pairs, day: Ints, years: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """F (NaN with no pairs) and D of each slice. Where `rate` is NaN, the day's slices estimate one together."""
    if np.isnan(rate).any():
        _, discount, variance = fit_parity(pairs, years, np.zeros_like(years), _NO_RATE_DOUBT)
        weight = years**2 / variance
        pooled = np.bincount(day, weight * -np.log(discount) / years) / (np.bincount(day, weight) + 1e-300)
        rate = np.where(np.isnan(rate), pooled[day], rate)
    forward, discount, _ = fit_parity(pairs, years, rate, _RATE_DOUBT)
    return forward, discount
