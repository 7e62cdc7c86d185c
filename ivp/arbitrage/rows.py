"""No-arbitrage conditions as sparse rows, each linear in the prices of up to three nodes.

A node's *unit price* is its out-of-the-money price over the most that it can be worth, min(K/F, 1). It lies between 0
and 1, keeps its precision in both wings, and stays the same when a currency pair is inverted.

`index` (R, 3) names a row's left, middle and right node. `rows` (R, 6) holds their three weights, then CONSTANT, MARGIN
and ALLOWANCE. The condition is that weights · prices + constant is positive.
"""

import math

import numpy as np

from ivp.arrays import Floats, Ints
from ivp.kernels import kernel
from ivp.pricing.black import otm_price

# In place of a left node, the call struck at zero; in place of a right node, the one struck at infinity.
ANCHOR = -1
# The slack that a repair aims for is MARGIN times the middle price. It forgives a shortfall of ALLOWANCE.
CONSTANT, MARGIN, ALLOWANCE = 3, 4, 5
RELATIVE_MARGIN = 1e-7
LEAST_TIME_VALUE = 1e-12


@kernel
def unit_price(k: float, deviation: float) -> float:
    return otm_price(abs(k), deviation)


@kernel
def empty_rows(count: int) -> tuple[Ints, Floats]:
    return np.zeros((count, 3), dtype=np.int64), np.zeros((count, 6))


@kernel
def slack(index: Ints, rows: Floats, r: int, bid: Floats, ask: Floats) -> float:
    """The cost of row r's portfolio, buying at the ask and selling at the bid."""
    cost = rows[r, CONSTANT]
    for j in range(3):
        cost += rows[r, j] * (ask[index[r, j]] if rows[r, j] > 0.0 else bid[index[r, j]])
    return cost


@kernel
def put_row(index: Ints, rows: Floats, r: int, x: Floats, left: int, middle: int, right: int, sign: float) -> None:
    """Write row r: the middle call lies below (sign 1) or above (sign -1) the chord between the other two."""
    low, at = 0.0 if left == ANCHOR else x[left], x[middle]
    # The last term of each line is what the chord gains over the middle call in intrinsic value.
    if right == ANCHOR:
        near, far, gain = 1.0, 0.0, max(min(at, 1.0) - low, 0.0)
    else:
        high = x[right]
        near, share = (high - at) / (high - low), (at - low) / (high - low)
        far, gain = share * min(high, 1.0), max(share * (high - 1.0) if at <= 1.0 else near * (1.0 - low), 0.0)
    unit = sign / min(at, 1.0)
    index[r, 0] = middle if left == ANCHOR else left
    index[r, 1] = middle
    index[r, 2] = middle if right == ANCHOR else right
    rows[r, 0], rows[r, 1], rows[r, 2], rows[r, CONSTANT] = near * min(low, 1.0) * unit, -sign, far * unit, gain * unit


@kernel
def count_chord_rows(tenors: int, pillars: int) -> int:
    return pillars * (2 * tenors + tenors * (tenors - 1) // 2)


@kernel
def _margin(width: float, deviation: float) -> float:
    """Close strikes leave little convexity to spare, so their margin shrinks, though never into the rounding error."""
    return max(RELATIVE_MARGIN * min(width / deviation, 1.0), 1e-13 / min(max(deviation, 1e-6), 1.0))


@kernel
def chord_rows(pillars: int, k: Floats, deviation: Floats, index: Ints, rows: Floats) -> None:
    """Write the chord test of one flattened grid. The deviations σ√T only size the margins.

    Every node has time value. Each slice is strictly convex, from (0, 1) on the left to a falling last chord. Every
    later node lies above each earlier slice's chords, with both end chords extended.
    """
    x = np.exp(k)
    r = 0
    for first in range(0, k.size, pillars):
        last = first + pillars - 1
        for i in range(first, last + 1):
            index[r, 0] = index[r, 1] = index[r, 2] = i
            rows[r, 1], rows[r, CONSTANT], rows[r, MARGIN] = 1.0, -LEAST_TIME_VALUE, 0.5
            put_row(index, rows, r + 1, x, i - 1 if i > first else ANCHOR, i, i + 1 if i < last else ANCHOR, 1.0)
            width = min(k[i] - k[i - 1] if i > first else np.inf, k[i + 1] - k[i] if i < last else np.inf)
            rows[r + 1, MARGIN] = _margin(width, deviation[i])
            r += 2
        for later in range(last + 1, k.size):
            margin = RELATIVE_MARGIN
            if x[later] < x[first]:
                right = first + 1 if pillars > 1 else ANCHOR
                left, middle, sign = later, first, 1.0
                margin = _margin(k[first + 1] - k[first], deviation[first])
            elif x[later] > x[last] or pillars == 1:
                left = last - 1 if pillars > 1 else ANCHOR
                middle, right, sign = last, later, 1.0
                margin = _margin(k[last] - k[last - 1], deviation[last]) if pillars > 1 else margin
            else:
                left = first
                while left < last - 1 and x[left + 1] <= x[later]:
                    left += 1
                middle, right, sign = later, left + 1, -1.0
            put_row(index, rows, r, x, left, middle, right, sign)
            rows[r, MARGIN] = margin
            r += 1
