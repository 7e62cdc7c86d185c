"""Prices and vols at any strike and expiry, through a grid's nodes and free of arbitrage between and beyond them.

Each tenor has a convex price curve (`slices`), raised to the earlier tenors' where they would cross. Between two
tenors their quantiles are averaged; outside the tenors the nearest curve's underlying is raised to a power. Both make
prices rise with time, and keep each pillar's vol close to where total variance puts it.

A surface that fails the chord test holds an arbitrage, or too nearly does. Its vols are interpolated as they are, so
that it still passes through its nodes and nothing is repaired on the quiet.

Grids are `years` (T,) with `k` and `vol` (S, T, P). N points are asked for: `at_years` is (N,), and `moneyness`, K/F,
broadcasts to (S, N).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ivp.arbitrage.check import fails_chord_test, floats
from ivp.arbitrage.curves import align, mixed_call, raise_to, upper_envelope
from ivp.arbitrage.slices import TAIL_POINTS, fit_smile, most_knots, slice_curve, smile_at
from ivp.arrays import Flags, Floats, Ints
from ivp.kernels import kernel
from ivp.pricing.black import otm_deviations, otm_price

# Below this share of the forward a price no longer fixes a vol.
_LEAST_PRICE = 1e-11
# Beyond the last tenor, strikes are stretched up to this many ATM deviations above the forward.
_REACH = 5.0


@kernel
def _weight(early: float, late: float, share: float) -> float:
    """The weight on the later of two deviations that puts their mean's square `share` of the way between theirs."""
    return share * (early + late) / (early + math.sqrt(early * early + share * (late * late - early * early)))


@kernel
def _ceiling(x: Floats, call: Floats, tenors: int, at: float) -> float:
    """The most that any convex curve through the nodes of one of the first `tenors` slices can be worth."""
    most, last = 0.0, x.shape[1] - 1
    for t in range(tenors):
        j = 1
        while j < last and x[t, j] < at:
            j += 1
        inside = min(max(at, x[t, 0]), x[t, last])
        chord = call[t, j] + (call[t, j - 1] - call[t, j]) * (x[t, j] - inside) / (x[t, j] - x[t, j - 1])
        most = max(most, chord + max(inside - at, 0.0))
    return most


@kernel
def _between(
    first: Floats, second: Floats, span: tuple[float, float, float, float], at_years: Floats, points: Ints,
    moneyness: Floats, out: Floats,
) -> None:  # fmt: skip
    """Price points between two aligned curves, whose expiries and then ATM deviations are `span`."""
    start, end, early, late = span
    for i in points:
        out[i] = mixed_call(first, second, _weight(early, late, (at_years[i] - start) / (end - start)), moneyness[i])


@kernel
def _rung(ratio: float) -> int:
    return math.floor(4.0 * math.log2(ratio))


@kernel
def _outside(
    curve: Floats, years: float, reach: float, at_years: Floats, points: Ints, moneyness: Floats, out: Floats
) -> None:
    """Price points before or beyond a curve's expiry, between its powers on a fixed ladder of eight to a doubling."""
    first, second, done = np.empty_like(curve), np.empty_like(curve), 0
    while done < points.size:
        rung = _rung(at_years[points[done]] / years)
        early, late, stop = 2.0 ** (rung / 8), 2.0 ** ((rung + 1) / 8), done + 1
        while stop < points.size and _rung(at_years[points[stop]] / years) == rung:
            stop += 1
        raise_to(curve, early, reach, first)
        raise_to(curve, late, reach, second)
        span = years * early * early, years * late * late, early, late
        _between(first, second, span, at_years, points[done:stop], moneyness, out)
        done = stop


@kernel
def _arbitrage_free(
    years: Floats, k: Floats, vol: Floats, at_years: Floats, order: Ints, moneyness: Floats, out: Floats
) -> None:
    """One surface's call prices: `order` sorts the points by expiry."""
    tenors, pillars = k.shape
    x, call = np.empty(k.shape), np.empty(k.shape)
    for t in range(tenors):
        for j in range(pillars):
            x[t, j] = math.exp(k[t, j])
            call[t, j] = otm_price(k[t, j], vol[t, j] * math.sqrt(years[t])) + max(1.0 - x[t, j], 0.0)
    smile, tail, own = np.empty((4, pillars)), np.empty((TAIL_POINTS, 3)), np.empty((most_knots(pillars), 3))
    # Most points on a tenor lie clear above all earlier curves, which then need not be built.
    left, count, t, n = np.empty_like(order), 0, 0, 0
    for i in order:
        while t < tenors - 1 and years[t] < at_years[i]:
            t, n = t + 1, 0
        if years[t] == at_years[i]:
            if n == 0:
                fit_smile(k[t], vol[t], years[t], smile)
                n = slice_curve(x, call, t, smile, tail, own)
            out[i] = mixed_call(own[:n], own[:n], 1.0, moneyness[i])
            if out[i] >= _ceiling(x, call, t, moneyness[i]):
                continue
        left[count], count = i, count + 1
    curve, deviation, done = own[:0], 0.0, 0
    for t in range(tenors):
        if done == count:
            return
        earlier, earlier_deviation, start = curve, deviation, done
        fit_smile(k[t], vol[t], years[t], smile)
        deviation, n = smile_at(smile, 0.0)[0], slice_curve(x, call, t, smile, tail, own)
        curve = np.empty((5 * (n + len(earlier)), 3))
        curve = curve[: upper_envelope(earlier, own[:n], curve)]
        while done < count and at_years[left[done]] <= years[t]:
            done += 1
        if t == 0:
            _outside(curve, years[t], math.inf, at_years, left[:done], moneyness, out)
        elif done > start:
            both = np.empty((2, len(earlier) + len(curve), 3))
            n, span = align(earlier, curve, both[0], both[1]), (years[t - 1], years[t], earlier_deviation, deviation)
            _between(both[0, :n], both[1, :n], span, at_years, left[start:done], moneyness, out)
    _outside(curve, years[-1], math.exp(_REACH * deviation), at_years, left[done:count], moneyness, out)


@kernel
def _plain(years: Floats, k: Floats, vol: Floats, at_years: Floats, moneyness: Floats, out: Floats) -> None:
    """One surface's deviations, interpolated with no regard for arbitrage at equal multiples of the ATM deviation."""
    smiles, atm = np.empty((len(k), 4, k.shape[1])), np.empty(len(k))
    for t in range(len(k)):
        fit_smile(k[t], vol[t], years[t], smiles[t])
        atm[t] = smile_at(smiles[t], 0.0)[0]
    for i in range(out.size):
        late = 0
        while late < len(k) - 1 and years[late] < at_years[i]:
            late += 1
        early, weight, deviation = late, 1.0, atm[late] * math.sqrt(at_years[i] / years[late])
        if late > 0 and at_years[i] < years[late]:
            early = late - 1
            weight = _weight(atm[early], atm[late], (at_years[i] - years[early]) / (years[late] - years[early]))
            deviation = atm[early] + weight * (atm[late] - atm[early])
        score = math.log(moneyness[i]) / deviation
        one, two = smile_at(smiles[early], score * atm[early])[0], smile_at(smiles[late], score * atm[late])[0]
        out[i] = (one + weight * (two - one)) * deviation / (atm[early] + weight * (atm[late] - atm[early]))


@kernel
def _time_values(
    years: Floats, k: Floats, vol: Floats, plain: Flags, at_years: Floats, order: Ints, moneyness: Floats, out: Floats
) -> None:
    for s in range(len(k)):
        if plain[s]:
            _plain(years, k[s], vol[s], at_years, moneyness[s], out[s])
            for i in range(at_years.size):
                out[s, i] = otm_price(math.log(moneyness[s, i]), out[s, i])
        else:
            _arbitrage_free(years, k[s], vol[s], at_years, order, moneyness[s], out[s])
            for i in range(at_years.size):
                out[s, i] = max(out[s, i] - max(1.0 - moneyness[s, i], 0.0), 0.0)


def time_values(years: Floats, k: Floats, vol: Floats, at_years: ArrayLike, moneyness: ArrayLike) -> Floats:
    """(S, N) undiscounted prices, per unit of forward, of the out-of-the-money options. Expiries are positive."""
    expiries = floats(at_years)
    out = np.empty((len(k), expiries.size))
    points = expiries, np.argsort(expiries), floats(np.broadcast_to(moneyness, out.shape))
    _time_values(floats(years), floats(k), floats(vol), fails_chord_test(years, k, vol), *points, out)
    return out


def interpolate_vols(years: Floats, k: Floats, vol: Floats, at_years: ArrayLike, moneyness: ArrayLike) -> Floats:
    """(S, N) the Black vols of `time_values`; where a price is all but zero, the smile's, as far as it stays so."""
    prices = time_values(years, k, vol, at_years, moneyness)
    x = floats(np.broadcast_to(moneyness, prices.shape))
    deviations, plain = otm_deviations(np.log(x), np.maximum(prices, _LEAST_PRICE)), np.empty(prices.shape[1])
    lost = (prices < _LEAST_PRICE) | np.isnan(deviations)
    for s in np.flatnonzero(lost.any(axis=1)):
        _plain(floats(years), floats(k[s]), floats(vol[s]), floats(at_years), x[s], plain)
        np.fmin(deviations[s], plain, out=deviations[s], where=lost[s])
    return deviations / np.sqrt(at_years)


def interpolate_curve(years: Floats, start: ArrayLike, levels: Floats, at_years: ArrayLike) -> Floats:
    """(S, N) forwards or discount factors from `levels` (S, T) and their value `start` at time zero.

    They are log-linear in time between tenors, and keep the last tenor's zero rate beyond it.
    """
    times, at = np.r_[0.0, years], np.asarray(at_years, dtype=float)
    logs = np.log(np.c_[np.broadcast_to(start, len(levels)), levels])
    late = np.clip(np.searchsorted(times, at), 1, len(years))
    early = np.where(at > years[-1], 0, late - 1)
    share = (at - times[early]) / (times[late] - times[early])
    return np.exp(logs[:, early] * (1.0 - share) + logs[:, late] * share)
