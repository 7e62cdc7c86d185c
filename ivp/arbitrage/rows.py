"""No-arbitrage conditions as sparse rows, each linear in the unit prices of up to three nodes.

`index` (R, 3) names a row's left, middle and right node. `rows` (R, 6) holds their three weights, then CONSTANT, MARGIN
and ALLOWANCE. The condition is that the slack, weights · prices + constant, is positive. An ANCHOR's weight is
always zero, so it does no harm that, as an index, it reads the last node.
"""

import numpy as np

from ivp.arbitrage.hull import ANCHOR
from ivp.arrays import Floats, Ints
from ivp.kernels import kernel

# A repair aims for a slack of MARGIN × the middle price + LEAST_SLACK, and accepts half of that less ALLOWANCE.
CONSTANT, MARGIN, ALLOWANCE = 3, 4, 5
LEAST_SLACK = 1e-13
_RELATIVE_MARGIN = 1e-7
_LEAST_TIME_VALUE = 1e-12


@kernel
def slacks(index: Ints, rows: Floats, bid: Floats, ask: Floats) -> Floats:
    """(R,) the cost of each row's portfolio, buying at the ask and selling at the bid."""
    cost = np.empty(len(rows))
    for r in range(len(rows)):
        total = rows[r, CONSTANT]
        for j in range(3):
            total += rows[r, j] * (ask[index[r, j]] if rows[r, j] > 0.0 else bid[index[r, j]])
        cost[r] = total
    return cost


@kernel
def weigh(x: Floats, index: Ints, rows: Floats) -> None:
    """Complete rows that have only a middle weight: -1 if that call lies below the others' chord, 1 if above."""
    for r in range(len(rows)):
        low, at = 0.0 if index[r, 0] == ANCHOR else x[index[r, 0]], x[index[r, 1]]
        # `gain` is the chord's intrinsic value less the middle call's.
        near, far, gain = 1.0, 0.0, min(at, 1.0) - low
        if index[r, 2] != ANCHOR:
            high = x[index[r, 2]]
            near, share = (high - at) / (high - low), (at - low) / (high - low)
            far, gain = share * min(high, 1.0), share * (high - 1.0) if at <= 1.0 else near * (1.0 - low)
        unit = -rows[r, 1] / min(at, 1.0)
        rows[r, 0], rows[r, 2], rows[r, CONSTANT] = near * min(low, 1.0) * unit, far * unit, max(gain, 0.0) * unit


@kernel
def _margin(width: float, deviation: float) -> float:
    """Close strikes leave little convexity to spare, so their margin shrinks, though never into the rounding error."""
    return max(_RELATIVE_MARGIN * min(width / deviation, 1.0), LEAST_SLACK / min(max(deviation, 1e-6), 1.0))


@kernel
def chord_rows(pillars: int, k: Floats, deviation: Floats) -> tuple[Ints, Floats]:
    """The chord test of one flattened grid. The deviations σ√T only size the margins.

    Each slice is strictly convex, from (0, 1) on the left to a falling last chord. Every later node lies above each
    earlier slice's chords, with both end chords extended. Every node has time value.
    """
    count = 2 * k.size + k.size * (k.size // pillars - 1) // 2
    index, rows = np.full((count, 3), ANCHOR), np.zeros((count, 6))
    r = 0
    for first in range(0, k.size, pillars):
        last, own = first + pillars - 1, r - first
        for i in range(first, last + 1):
            left, right = i - 1 if i > first else ANCHOR, i + 1 if i < last else ANCHOR
            width = min(k[i] - k[left] if i > first else np.inf, k[right] - k[i] if i < last else np.inf)
            index[r, 0], index[r, 1], index[r, 2] = left, i, right
            rows[r, 1], rows[r, MARGIN] = -1.0, _margin(width, deviation[i])
            r += 1
        for later in range(last + 1, k.size):
            # To lie above an extension is to put the end node below a chord: its own butterfly, with a new wing.
            if k[later] < k[first]:
                left, middle, right = later, first, index[own + first, 2]
            elif k[later] > k[last] or pillars == 1:
                left, middle, right = index[own + last, 0], last, later
            else:
                left = first
                for i in range(first + 1, last):
                    left += k[i] <= k[later]
                middle, right = later, left + 1
            index[r, 0], index[r, 1], index[r, 2] = left, middle, right
            rows[r, 1] = 1.0 if middle == later else -1.0
            rows[r, MARGIN] = _RELATIVE_MARGIN if middle == later else rows[own + middle, MARGIN]
            r += 1
    weigh(np.exp(k), index[:r], rows[:r])
    for i in range(k.size):
        index[r + i, 1], rows[r + i, 1], rows[r + i, CONSTANT] = i, 1.0, -_LEAST_TIME_VALUE
    return index, rows
