"""One tenor's call-price curve: it follows a smooth smile through the nodes as far as no-arbitrage allows.

Kernels take one surface as arrays (T, P) of strikes x = K/F and call prices, which pass the chord test, and one
slice's `smile`: rows of k, total variance, and its second derivative in k.
"""

import math

from ivp.arbitrage.curves import CALL, DIGITAL, X, join, mixed_call, put_knot
from ivp.arrays import Floats
from ivp.kernels import kernel
from ivp.pricing.black import ROOT_TWO_PI, normal_cdf

# Each stretch between two nodes is cut into steps of at most this many standard deviations.
_STEP, _MOST_STEPS = 0.35, 8
# A tail's steps, in multiples of the distance over which its price falls by a factor of e.
_TAIL_STEPS = (1.0, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 3.5)
TAIL_POINTS = len(_TAIL_STEPS) + 2


@kernel
def most_knots(pillars: int) -> int:
    return 2 * (pillars * _MOST_STEPS + 2 * TAIL_POINTS + 2)


@kernel
def fit_smile(k: Floats, vol: Floats, years: float, smile: Floats) -> None:
    """A natural cubic spline of total variance in k, whose straight ends are the wings of SVI. `smile` is (4, P)."""
    variance, bend, factor, last = smile[1], smile[2], smile[3], k.size - 1
    for i in range(k.size):
        smile[0, i], variance[i], bend[i], factor[i] = k[i], vol[i] * vol[i] * years, 0.0, 0.0
    for i in range(1, last):
        left, right = k[i] - k[i - 1], k[i + 1] - k[i]
        change = (variance[i + 1] - variance[i]) / right - (variance[i] - variance[i - 1]) / left
        pivot = 2.0 * (left + right) - left * factor[i - 1]
        factor[i], bend[i] = right / pivot, (6.0 * change - left * bend[i - 1]) / pivot
    for i in range(last - 1, 0, -1):
        bend[i] -= factor[i] * bend[i + 1]


@kernel
def smile_at(smile: Floats, k: float) -> tuple[float, float]:
    """The deviation σ√T and its derivative in k. A wing that rises stays straight; one that falls levels off."""
    last, i = smile.shape[1] - 1, 1
    while i < last and smile[0, i] < k:
        i += 1
    inside, width = min(max(k, smile[0, 0]), smile[0, last]), smile[0, i] - smile[0, i - 1]
    b = (inside - smile[0, i - 1]) / width
    a, low, high = 1.0 - b, smile[2, i - 1] * width / 6.0, smile[2, i] * width / 6.0
    variance = a * smile[1, i - 1] + b * smile[1, i] + width * ((a * a - 1.0) * a * low + (b * b - 1.0) * b * high)
    slope = (smile[1, i] - smile[1, i - 1]) / width + (3.0 * b * b - 1.0) * high - (3.0 * a * a - 1.0) * low
    rise = slope * (k - inside)
    easing = 1.0 if rise >= 0.0 else variance / (variance - 4.0 * rise)
    deviation = math.sqrt(max(variance + rise * easing, 0.25 * min(smile[1, i - 1], smile[1, i])))
    return deviation, 0.5 * slope * easing * easing / deviation


@kernel
def smile_option(smile: Floats, x: float, side: float) -> tuple[float, float]:
    """The smile's price of the call (`side` 1) or the put (−1), and of its digital."""
    k = math.log(x)
    deviation, skew = smile_at(smile, k)
    d2 = -k / deviation - 0.5 * deviation
    chance = normal_cdf(side * d2)
    price = side * (normal_cdf(side * (d2 + deviation)) - x * chance)
    return price, chance - side * skew * math.exp(-0.5 * d2 * d2) / ROOT_TWO_PI


@kernel
def _inside(value: float, low: float, high: float) -> float:
    """Clamp with room to spare: a tangent that met its bound would leave a stretch of strikes with no density."""
    room = 0.02 * (high - low)
    return min(max(value, low + room), high - room)


@kernel
def _tail(x: Floats, call: Floats, t: int, smile: Floats, side: float, out: Floats) -> None:
    """TAIL_POINTS points from a slice's end node outward: the strike, and the price and digital of that side's option.

    The tail follows the smile while that is convex and falling, and is a power of the strike where it is not.
    """
    end = x.shape[1] - 1 if side > 0.0 else 0
    inner, put = end - int(side), 0.5 * (1.0 - side)
    at, price = x[t, end], call[t, end] + put * (x[t, end] - 1.0)
    steepest = (call[t, inner] + put * (x[t, inner] - 1.0) - price) / abs(at - x[t, inner])
    flattest = put * price / at
    for u in range(t + 1, len(x)):
        for j in range(x.shape[1]):
            if side * (x[u, j] - at) > 0.0:
                flattest = max(flattest, (price - call[u, j] - put * (x[u, j] - 1.0)) / abs(x[u, j] - at))
    digital = _inside(smile_option(smile, at, side)[1], min(flattest, steepest), steepest)
    put_knot(out, 0, at, price, digital)
    for i, step in enumerate(_TAIL_STEPS):
        power = -side * at * digital / price
        ratio = (1.0 - 1.0 / power) ** step
        wish, wish_digital = smile_option(smile, at * ratio, side)
        chord = (price - wish) / abs(at * ratio - at)
        convex = digital > chord > wish_digital > 1.01 * put * wish / (at * ratio)
        if not (convex and wish > 1e-3 * price and wish_digital * at * ratio > 0.05 * wish):
            wish = price * ratio**power
            wish_digital = digital * wish / (price * ratio)
        at, price, digital = at * ratio, wish, wish_digital
        put_knot(out, i + 1, at, price, digital)
    put_knot(out, TAIL_POINTS - 1, at * (1.0 + side * price / (at * digital)) ** 2, 0.0, 0.0)


@kernel
def _lower_tail(x: Floats, call: Floats, t: int, side: float, curve: Floats, node: int) -> None:
    """Move a tail toward its end node's tangent, by as much as keeps it under the nodes of later tenors."""
    put = 0.5 * (1.0 - side)
    at, price, tangent, share = curve[node, X], curve[node, CALL], curve[node, DIGITAL], 1.0
    for u in range(t + 1, len(x)):
        for j in range(x.shape[1]):
            if side * (x[u, j] - at) > 0.0 and call[u, j] + put * (x[u, j] - at) < price:
                own = mixed_call(curve, curve, 1.0, x[u, j])
                if own > call[u, j]:
                    least = max(price - tangent * (x[u, j] - at), put * (1.0 - x[u, j]))
                    share = min(share, max((call[u, j] - least) / (own - least), 0.0))
    if share == 1.0:
        return
    # The tangent reaches zero at the tail's first point, which the curve holds twice so that it can kink there.
    past, step = False, int(side)
    for i in range(node + step, len(curve) if side > 0.0 else -1, step):
        past |= curve[i, X] == curve[i - step, X]
        least, slope = (put * (1.0 - curve[i, X]), put) if past else (price - tangent * (curve[i, X] - at), tangent)
        curve[i, CALL] = least + share * (curve[i, CALL] - least)
        curve[i, DIGITAL] = slope + share * (curve[i, DIGITAL] - slope)


@kernel
def slice_curve(x: Floats, call: Floats, t: int, smile: Floats, tail: Floats, out: Floats) -> int:
    """Tenor t's curve: convex, through its own nodes and under every later one. `tail` is scratch (TAIL_POINTS, 3)."""
    last = x.shape[1] - 1
    _tail(x, call, t, smile, -1.0, tail)
    n = put_knot(out, 0, 0.0, 1.0, 1.0)
    for i in range(TAIL_POINTS - 1, 0, -1):
        n = join(out, n, tail[i, X], tail[i, CALL] + 1.0 - tail[i, X], 1.0 - tail[i, DIGITAL])
    n = put_knot(out, n, out[n - 1, X], out[n - 1, CALL], out[n - 1, DIGITAL])
    n = join(out, n, x[t, 0], call[t, 0], 1.0 - tail[0, DIGITAL])
    first_node = n - 1
    _tail(x, call, t, smile, 1.0, tail)
    for j in range(1, last + 1):
        at, price, digital = x[t, j], call[t, j], tail[0, DIGITAL]
        if j < last:
            before = (call[t, j - 1] - price) / (at - x[t, j - 1])
            after = (price - call[t, j + 1]) / (x[t, j + 1] - at)
            digital = _inside(smile_option(smile, at, 1.0)[1], after, before)
        width = smile[0, j] - smile[0, j - 1]
        scores = abs(smile[0, j] / math.sqrt(smile[1, j]) - smile[0, j - 1] / math.sqrt(smile[1, j - 1]))
        steps = min(int(max(scores, 2.0 * width) / _STEP) + 1, _MOST_STEPS)
        for step in range(1, steps):
            between = x[t, j - 1] * math.exp(width * step / steps)
            wish, wish_digital = smile_option(smile, between, 1.0)
            before, after = (out[n - 1, CALL] - wish) / (between - out[n - 1, X]), (wish - price) / (at - between)
            if out[n - 1, DIGITAL] > before > wish_digital > after > digital:
                n = join(out, n, between, wish, wish_digital)
        n = join(out, n, at, price, digital)
    last_node = n - 1
    for i in range(1, TAIL_POINTS):
        n = join(out, n, tail[i, X], tail[i, CALL], tail[i, DIGITAL])
        if i == 1:
            n = put_knot(out, n, out[n - 1, X], out[n - 1, CALL], out[n - 1, DIGITAL])
    for side, node in ((-1.0, first_node), (1.0, last_node)):
        _lower_tail(x, call, t, side, out[:n], node)
    return n
