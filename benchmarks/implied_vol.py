"""Implied vols of a million prices beside QuantLib's `blackFormulaImpliedStdDev`, called from Python."""

import numpy as np
import QuantLib as ql

from benchmarks.measure import Line, best_of
from ivp.pricing.black import black_price, implied_vol

_FORWARD = 100.0
_DISCOUNT = 0.97


def measure(quick: bool) -> list[Line]:
    """Out-of-the-money options within four deviations of the forward, from a day to five years."""
    count = 200_000 if quick else 1_000_000
    random = np.random.default_rng(0)
    years = np.exp(random.uniform(np.log(1 / 365), np.log(5), count))
    vol = random.uniform(0.05, 0.8, count)
    strike = _FORWARD * np.exp(random.uniform(-4, 4, count) * vol * np.sqrt(years))
    is_call = strike >= _FORWARD
    price = black_price(_FORWARD, strike, years, vol, is_call, _DISCOUNT)
    rows = list(
        zip(np.where(is_call, ql.Option.Call, ql.Option.Put).tolist(), strike.tolist(), price.tolist(), strict=True)
    )

    def peer() -> list[float]:
        solve = ql.blackFormulaImpliedStdDev
        return [solve(side, at, _FORWARD, value, _DISCOUNT) for side, at, value in rows]

    ours, found = best_of(3, lambda: implied_vol(price, _FORWARD, strike, years, is_call, _DISCOUNT))
    theirs, deviations = best_of(1 if quick else 3, peer)
    error, peer_error = (float(np.abs(each - vol).max()) for each in (found, deviations / np.sqrt(years)))
    work = f"Implied vols of {count:,} prices"
    times = f"{ours:.3f} s; QuantLib {theirs:.2f} s"
    return [
        Line(f"{work}, beside QuantLib", theirs / ours, "times faster", 5, at_least=True, detail=times),
        Line(
            f"{work}: largest error",
            error,
            "vol",
            peer_error,
            detail="the target is QuantLib's, at its default accuracy",
        ),
    ]
