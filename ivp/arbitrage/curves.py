"""Convex call-price curves, and operations on them that cannot create an arbitrage.

A curve is an array of knots, one row each: the strike x = K/F, the undiscounted call price over the forward, and the
digital −dc/dx, which is the probability of ending above x. Between knots the digital is linear, so the price is a
convex quadratic; two knots at one strike make a kink. A curve starts at (0, 1, 1) and ends with a price and a digital
of zero. Kernels write the curves they build to `out`, and return the number of knots where that can change.
"""

import math

from ivp.arrays import Floats
from ivp.kernels import kernel

X, CALL, DIGITAL = 0, 1, 2


@kernel
def put_knot(out: Floats, n: int, x: float, call: float, digital: float) -> int:
    out[n, X], out[n, CALL], out[n, DIGITAL] = x, call, digital
    return n + 1


@kernel
def join(out: Floats, n: int, x: float, call: float, digital: float) -> int:
    """Extend a curve to a new point with Schumaker's two quadratics, which stay convex and match both ends."""
    width, before = x - out[n - 1, X], out[n - 1, DIGITAL]
    digital = min(digital, before)
    if width > 0.0 and before > digital:
        chord = min(max((out[n - 1, CALL] - call) / width, digital), before)
        rest = width * (before - chord) / (before - digital)
        n = put_knot(out, n, max(x - rest, out[n - 1, X]), call + 0.5 * rest * (chord + digital), chord)
    return put_knot(out, n, x, call, digital)


@kernel
def _at_strike(curve: Floats, i: int, x: float) -> tuple[float, float]:
    """The price and the digital at a strike between knots i − 1 and i."""
    if i >= len(curve):
        return 0.0, 0.0
    rest = curve[i, X] - x
    if rest <= 0.0 or i == 0:
        return curve[i, CALL], curve[i, DIGITAL]
    digital = curve[i, DIGITAL] + (curve[i - 1, DIGITAL] - curve[i, DIGITAL]) * rest / (curve[i, X] - curve[i - 1, X])
    return curve[i, CALL] + 0.5 * rest * (digital + curve[i, DIGITAL]), digital


@kernel
def mixed_call(first: Floats, second: Floats, weight: float, x: float) -> float:
    """The price at `x` on the weighted mean of two aligned curves; of one curve, when it is given twice."""
    low, count, other = 0, len(first) - 1, 1.0 - weight
    if x >= other * first[count, X] + weight * second[count, X]:
        return 0.0
    while count > 1:  # A bisection with no branch to mispredict: margin spends most of its time here.
        half = count >> 1
        low += half * (other * first[low + half, X] + weight * second[low + half, X] <= x)
        count -= half
    high = low + 1
    left, right = other * first[low, X] + weight * second[low, X], other * first[high, X] + weight * second[high, X]
    rest, end = right - x, first[high, DIGITAL]
    mean_digital = end + 0.5 * (first[low, DIGITAL] - end) * rest / (right - left)
    return other * first[high, CALL] + weight * second[high, CALL] + rest * mean_digital


@kernel
def _at_digital(curve: Floats, i: int, digital: float) -> tuple[float, float]:
    """The strike and the price at a digital between knots i − 1 and i."""
    i = min(i, len(curve) - 1)
    gap = digital - curve[i, DIGITAL]
    if gap <= 0.0 or i == 0:
        return curve[i, X], curve[i, CALL]
    rest = (curve[i, X] - curve[i - 1, X]) * gap / (curve[i - 1, DIGITAL] - curve[i, DIGITAL])
    return curve[i, X] - rest, curve[i, CALL] + 0.5 * rest * (digital + curve[i, DIGITAL])


@kernel
def align(first: Floats, second: Floats, first_out: Floats, second_out: Floats) -> int:
    """Restate two curves on the same digitals, so that a weighted mean of their knots averages their quantiles.

    Such a mean rises from the lower curve to the higher as the weight moves, and unlike a mean of prices at equal
    strikes it keeps the shape of a smile when the two have very different widths.
    """
    i = j = n = 0
    while i < len(first) or j < len(second):
        one = first[i, DIGITAL] if i < len(first) else -1.0
        two = second[j, DIGITAL] if j < len(second) else -1.0
        digital = max(one, two)
        x, call = _at_digital(first, i, digital)
        put_knot(first_out, n, x, call, digital)
        x, call = _at_digital(second, j, digital)
        n = put_knot(second_out, n, x, call, digital)
        i, j = i + (one >= two), j + (two >= one)
    return n


@kernel
def raise_to(curve: Floats, power: float, reach: float, out: Floats) -> None:
    """The curve of the underlying raised to a power and rescaled to the forward.

    Prices rise with the power, and a lognormal stays lognormal with its deviation multiplied by it. Strikes above
    `reach` only keep their ratio to it: stretched too, a heavy tail would swallow the whole forward.
    """
    last = len(curve) - 1
    for i in range(last, -1, -1):
        x = min(curve[i, X], reach) ** power * max(curve[i, X] / reach, 1.0)
        if i == last:
            put_knot(out, i, x, 0.0, 0.0)
            continue
        area = 0.5 * (out[i + 1, X] - x) * (curve[i, DIGITAL] + curve[i + 1, DIGITAL])
        put_knot(out, i, x, out[i + 1, CALL] + area, curve[i, DIGITAL])
    scale = 1.0 / out[0, CALL]
    for i in range(last + 1):
        out[i, X] *= scale
        out[i, CALL] *= scale


@kernel
def upper_envelope(first: Floats, second: Floats, out: Floats) -> int:
    """The larger of two curves at every strike. `out` needs five times as many rows as the two have together."""
    i = j = 1
    n, x, top = put_knot(out, 0, 0.0, 1.0, 1.0), 0.0, -1
    while i < len(first) or j < len(second):
        one = first[i, X] if i < len(first) else math.inf
        two = second[j, X] if j < len(second) else math.inf
        end = min(one, two)
        if end > x:
            # Up to the next knot the gap between the curves is one quadratic: cut the stretch at its roots.
            (call_1, from_1), (call_2, from_2) = _at_strike(first, i, x), _at_strike(second, j, x)
            (end_1, to_1), (end_2, to_2) = _at_strike(first, i, end), _at_strike(second, j, end)
            width = end - x
            gap, slope = call_1 - call_2, (from_2 - from_1) * width
            bend = end_1 - end_2 - gap - slope
            early = late = 1.0
            if abs(gap) <= abs(slope) + abs(bend) and slope * slope > 4.0 * bend * gap:
                half = -0.5 * (slope + math.copysign(math.sqrt(slope * slope - 4.0 * bend * gap), slope))
                early, late = min(half / bend, gap / half), max(half / bend, gap / half)
            done = 0.0
            for cut in (early, late, 1.0):
                if done < cut <= 1.0:
                    middle = 0.5 * (done + cut)
                    higher = 0 if gap + middle * (slope + middle * bend) > 0.0 else 1
                    call, start, stop = (end_2, from_2, to_2) if higher else (end_1, from_1, to_1)
                    n = _piece(out, n, x, end, call, start, stop, done, cut, higher == top)
                    done, top = cut, higher
            # Where only the lower curve has a knot, the next piece continues this one and replaces its end.
            if (two if top else one) == end:
                top = -1
        x, i, j = max(x, end), i + (one <= two), j + (two <= one)
    return put_knot(out, n, x, 0.0, 0.0)


@kernel
def _piece(
    out: Floats, n: int, x: float, end: float, call: float, start: float, stop: float, done: float, cut: float,
    continues: bool,
) -> int:  # fmt: skip
    """Add the part from `done` to `cut` of a quadratic that runs from `x` to `end`, where it is worth `call`."""
    width, opening = end - x, start + done * (stop - start)
    if continues:
        n -= 1
    elif opening < out[n - 1, DIGITAL] * (1.0 - 1e-14):
        n = put_knot(out, n, out[n - 1, X], out[n - 1, CALL], opening)
    rest, digital = (1.0 - cut) * width, stop + (1.0 - cut) * (start - stop)
    price = call + 0.5 * rest * (digital + stop)
    return put_knot(out, n, max(end - rest, out[n - 1, X]), price, min(max(digital, 0.0), out[n - 1, DIGITAL]))
