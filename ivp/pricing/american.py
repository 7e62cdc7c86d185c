"""The early-exercise premium of American options, and the vols that their prices imply.

The rate and the carry are flat, as implied by the spot, the forward and the discount factor. The premium comes from a
binomial tree, with Black's formula over the last step and Richardson extrapolation (Broadie and Detemple). A tree needs
no assumption about the exercise region, which has two boundaries when rates are negative.

The kernels work per unit of forward. `rate` is rT, `carry` is ln(F/S) and `sign` is 1 for a call and -1 for a put.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ivp.arrays import Floats
from ivp.kernels import kernel
from ivp.pricing.black import flattened, otm_deviation, otm_price, vega

_STEPS = 128
_MAX_DEVIATION = 10.0
# Time value below this share of the forward is rounding: such a price is at exercise value and implies no vol.
_LEAST_TIME_VALUE = 1e-9


@kernel
def _tree(strike: float, deviation: float, rate: float, carry: float, sign: float, steps: int) -> tuple[float, bool]:
    """American minus European on one tree, which cancels most of its error, and whether to exercise at once."""
    jump = deviation / math.sqrt(steps)
    half_discount = 0.5 * math.exp(-rate / steps)
    # With equal probabilities and this drift the forward is a martingale at any vol and carry.
    down = math.exp(-jump) / math.cosh(jump)
    rung, lowest, spot_ratio = math.exp(2.0 * jump), down ** (steps - 1), math.exp(-carry / steps)
    ladder, european, american = np.empty(steps), np.empty(steps), np.empty(steps)
    level, k = 1.0, math.log(strike / lowest)
    for j in range(steps):
        forward = lowest * level
        time_value = forward * otm_price(k, jump) if abs(k) < 7.0 * jump else 0.0
        european[j] = 2.0 * half_discount * (time_value + max(sign * (forward - strike), 0.0))
        american[j] = max(european[j], sign * (forward * spot_ratio - strike))
        ladder[j] = level
        level *= rung
        k -= 2.0 * jump
    scale, back, offset = sign * lowest * spot_ratio, spot_ratio / down, sign * strike
    for width in range(steps - 1, 0, -1):
        scale *= back
        for j in range(width):
            european[j] = half_discount * (european[j] + european[j + 1])
            hold, exercise = half_discount * (american[j] + american[j + 1]), scale * ladder[j] - offset
            american[j] = hold if hold > exercise else exercise
    return american[0] - european[0], american[0] <= scale - offset


@kernel
def _european(strike: float, deviation: float, rate: float, sign: float) -> float:
    return math.exp(-rate) * (otm_price(math.log(strike), deviation) + max(sign * (1.0 - strike), 0.0))


@kernel
def _never_exercised(rate: float, carry: float, sign: float) -> bool:
    """Whether waiting costs nothing: what exercise brings in earns no interest, and what it gives up earns some."""
    return sign * rate >= 0.0 and sign * (rate - carry) <= 1e-14


@kernel
def _premium(strike: float, deviation: float, rate: float, carry: float, sign: float) -> float:
    if not math.isfinite(strike + deviation + rate + carry):
        return np.nan
    if _never_exercised(rate, carry, sign):
        return 0.0
    least = max(sign * (math.exp(-carry) - strike) - _european(strike, deviation, rate, sign), 0.0)
    deviation = min(max(deviation, 1e-8), _MAX_DEVIATION)
    fine, at_once = _tree(strike, deviation, rate, carry, sign, _STEPS)
    if at_once:
        return least
    return max(2.0 * fine - _tree(strike, deviation, rate, carry, sign, _STEPS // 2)[0], least)


@kernel
def _deviation(price: float, strike: float, rate: float, carry: float, sign: float) -> float:
    """The deviation at which the American option is worth `price`, by secant steps inside a bracket."""
    k, discount = math.log(strike), math.exp(-rate)
    s = otm_deviation(k, price / discount - max(sign * (1.0 - strike), 0.0))
    if _never_exercised(rate, carry, sign):
        return s
    floor = max(_european(strike, 0.0, rate, sign), sign * (math.exp(-carry) - strike) + _LEAST_TIME_VALUE)
    if not price > floor:
        return np.nan
    # The premium is never negative, so the European deviation of the same price bounds the answer from above.
    s = s if s < _MAX_DEVIATION else _MAX_DEVIATION
    low, high, last, last_miss = 0.0, s, np.nan, np.nan
    for attempt in range(60):
        miss = _european(strike, s, rate, sign) + _premium(strike, s, rate, carry, sign) - price
        if abs(miss) <= 1e-6 * min(price - floor, discount * s * vega(k, s)):
            return s
        low, high = (s, high) if miss < 0.0 else (low, s)
        if high - low <= 1e-6 * high:
            return s if s < _MAX_DEVIATION else np.nan
        slope = (miss - last_miss) / (s - last) if attempt else discount * vega(k, s)
        last, last_miss, s = s, miss, s - miss / slope
        if not low < s < high or attempt > 20:
            s = 0.5 * (low + high)
    return np.nan


@kernel
def _premiums(strike: Floats, deviation: Floats, rate: Floats, carry: Floats, sign: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = _premium(strike[i], deviation[i], rate[i], carry[i], sign[i])


@kernel
def _deviations(price: Floats, strike: Floats, rate: Floats, carry: Floats, sign: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = _deviation(price[i], strike[i], rate[i], carry[i], sign[i])


def _terms(spot: ArrayLike, forward: ArrayLike, discount: ArrayLike, is_call: ArrayLike) -> tuple[Floats, ...]:
    return -np.log(discount), np.log(np.divide(forward, spot)), np.where(is_call, 1.0, -1.0)


def early_exercise_premium(
    spot: ArrayLike, forward: ArrayLike, discount: ArrayLike, strike: ArrayLike, years: ArrayLike, vol: ArrayLike,
    is_call: ArrayLike,
) -> Floats:  # fmt: skip
    """The American price less the European one at the same vol, discounted. Arguments broadcast."""
    deviation = np.multiply(vol, np.sqrt(years))
    arguments, out = flattened(np.divide(strike, forward), deviation, *_terms(spot, forward, discount, is_call))
    _premiums(*arguments, out.reshape(-1))
    return out * np.asarray(forward)


def european_vols(
    price: ArrayLike, spot: ArrayLike, forward: ArrayLike, discount: ArrayLike, strike: ArrayLike, years: ArrayLike,
    is_call: ArrayLike,
) -> Floats:  # fmt: skip
    """The Black vols that American prices imply: NaN where there is none, as at exercise value. Arguments broadcast."""
    terms = _terms(spot, forward, discount, is_call)
    arguments, out = flattened(np.divide(price, forward), np.divide(strike, forward), *terms)
    _deviations(*arguments, out.reshape(-1))
    return out / np.sqrt(years)
