"""Forwards and discount factors from put-call parity: C − P = D · (F − K)."""

import math
from dataclasses import dataclass

import numpy as np

from ivp.arrays import Floats, Ints
from ivp.kernels import kernel

# How far a slice's rate may plausibly be from the rates table, and from zero when there is no table.
_RATE_DOUBT = 0.005
_NO_RATE_DOUBT = 0.05
_TRIED_STRIKES = 24  # At most, for a first forward.
_WORST_MISS = 10.0  # In errors. A pair that misses by more counts no more against a first forward.
_ENOUGH_STRIKES = 5
_ROUNDS = 8
_LONGEST_STEP = 0.2  # As a share of the discount factor.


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
def _most_agreed_forward(strike: Floats, gap: Floats, error: Floats, discount: float) -> float:
    """Of the forwards that single strikes give, the one that the others agree with most: a bad pair's cannot be it."""
    forward = 0.0
    least = np.inf
    for n in range(0, strike.size, 1 + strike.size // _TRIED_STRIKES):
        tried = strike[n] + gap[n] / discount
        total = 0.0
        for other in range(strike.size):
            total += min(abs(gap[other] - discount * (tried - strike[other])) / error[other], _WORST_MISS)
        if total < least:
            forward = tried
            least = total
    return forward


@kernel
def _regress(strike: Floats, gap: Floats, error: Floats, prior: float, doubt: float) -> tuple[float, float, float]:
    """F, D and the variance of D, from one slice's C − P: a robust regression, with D drawn towards `prior`."""
    discount = prior
    variance = doubt**2
    forward = _most_agreed_forward(strike, gap, error, discount)
    for _ in range(_ROUNDS):
        # Weighted sums of x = F − K and of y, the miss.
        weights = sum_x = sum_y = xx = xy = yy = 0.0
        for n in range(strike.size):
            x = forward - strike[n]
            y = gap[n] - discount * x
            weight = 1.0 / (error[n] ** 2 + y * y)
            weights += weight
            sum_x += weight * x
            sum_y += weight * y
            xx += weight * x * x
            xy += weight * x * y
            yy += weight * y * y
        xx = max(xx - sum_x * sum_x / weights, 0.0)
        xy -= sum_x * sum_y / weights
        # With enough strikes the noise is measured, so that exact prices give an exact discount factor.
        noise = max(yy / (strike.size - 2), 1e-12) if strike.size >= _ENOUGH_STRIKES else 1.0
        variance = 1.0 / (xx / noise + 1.0 / doubt**2)
        step = variance * (xy / noise + (prior - discount) / doubt**2)
        step = min(max(step, -_LONGEST_STEP * discount), _LONGEST_STEP * discount)
        discount += step
        forward += (sum_y - step * sum_x) / weights / discount
    return forward, discount, variance


@kernel
def _regress_each(starts: Ints, strike: Floats, gap: Floats, error: Floats, doubt: Floats, out: Floats) -> None:
    """`out` (3, N) comes with the prior discount factors, which stay where a slice gives no forward."""
    for i in range(starts.size - 1):
        own = slice(starts[i], starts[i + 1])
        if own.start < own.stop:
            found = _regress(strike[own], gap[own], error[own], out[1, i], doubt[i])
            if found[0] > 0.0 and math.isfinite(found[0]):
                out[0, i], out[1, i], out[2, i] = found


def fit_parity(pairs: Pairs, years: Floats, rate: Floats, doubt: Floats | float) -> Floats:
    """(3, N) F, D and the variance of D, where each slice's rate is within about `doubt` of `rate`."""
    prior = np.exp(-rate * years)
    out = np.stack([np.full(len(years), np.nan), prior, np.full(len(years), np.inf)])
    starts = np.searchsorted(pairs.slice, np.arange(len(years) + 1))
    _regress_each(starts, pairs.strike, pairs.call - pairs.put, pairs.error, prior * doubt * years, out)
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
