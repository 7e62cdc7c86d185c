"""The exact test's kernels: each call is compared with the lower convex hull of the calls that expire no sooner.

Nodes are sorted by expiry and strike, and slice t is starts[t]:starts[t + 1]. A hull is an array of corners, one row
each: the strike x = K/F, the call's price, and the node that it belongs to.
"""

import math

import numpy as np

from ivp.arrays import Floats, Ints
from ivp.kernels import kernel
from ivp.pricing.black import otm_price

# In place of a node on the left, the call struck at zero; on the right, the one struck at infinity.
ANCHOR = -1
_X, _CALL, _NODE = range(3)


@kernel
def unit_price(k: float, deviation: float) -> float:
    """The out-of-the-money price over the most that it can be worth, min(K/F, 1).

    It lies between 0 and 1, keeps its precision in both wings, and stays the same when a currency pair is inverted.
    """
    return otm_price(abs(k), deviation)


@kernel
def _call(x: float, price: float) -> float:
    """The call's price, from the unit price."""
    return price * min(x, 1.0) + max(1.0 - x, 0.0)


@kernel
def _merge(later: Floats, count: int, first: int, stop: int, x: Floats, ask: Floats, hull: Floats) -> int:
    """Write the falling lower hull of `count` corners and the nodes first:stop. Returns its number of corners."""
    i = first
    j = 1
    top = 0
    while i < stop or j < count:
        if i < stop and (j == count or not x[i] > later[j, _X]):
            node = float(i)
            at = x[i]
            call = _call(at, ask[i])
            i += 1
        else:
            node = later[j, _NODE]
            at = later[j, _X]
            call = later[j, _CALL]
            j += 1
        if not call < hull[top, _CALL]:
            continue
        while top > 0:
            run = hull[top, _X] - hull[top - 1, _X]
            fall = hull[top, _CALL] - hull[top - 1, _CALL]
            if fall * (at - hull[top, _X]) < (call - hull[top, _CALL]) * run:
                break
            top -= 1
        top += 1
        hull[top, _X] = at
        hull[top, _CALL] = call
        hull[top, _NODE] = node
    return top + 1


@kernel
def hull_excess(starts: Ints, x: Floats, bid: Floats, ask: Floats, excess: Floats, support: Ints) -> None:
    """How far each node's bid lies above the falling lower hull of (0, 1) and the asks of its own and later slices.

    Prices are unit prices, and a NaN ask marks a bad node. `support` (N, 2) takes the hull's corners on either side
    of each node, or ANCHOR.
    """
    hulls = np.empty((2, x.size + 1, 3))
    for side in range(2):
        hulls[side, 0, _X] = 0.0
        hulls[side, 0, _CALL] = 1.0
        hulls[side, 0, _NODE] = ANCHOR
    count = 1
    for t in range(starts.size - 2, -1, -1):
        hull = hulls[t % 2]
        count = _merge(hulls[1 - t % 2], count, starts[t], starts[t + 1], x, ask, hull)
        j = 0
        for i in range(starts[t], starts[t + 1]):
            while j + 1 < count and hull[j + 1, _X] <= x[i]:
                j += 1
            bound = hull[j, _CALL]
            support[i, 0] = int(hull[j, _NODE])
            support[i, 1] = ANCHOR
            if j + 1 < count and x[i] > hull[j, _X]:
                support[i, 1] = int(hull[j + 1, _NODE])
                bound += (hull[j + 1, _CALL] - bound) * (x[i] - hull[j, _X]) / (hull[j + 1, _X] - hull[j, _X])
            excess[i] = np.inf if math.isnan(ask[i]) else max(_call(x[i], bid[i]) - bound, 0.0)


@kernel
def hull_excess_of_vols(
    starts: Ints, years: Floats, k: Floats, bid: Floats, ask: Floats, excess: Floats, support: Ints
) -> None:
    """`hull_excess` of S surfaces, from vols (S, N). `support` is left as it is for the last of them."""
    x = np.empty(years.size)
    bid_price = np.empty(years.size)
    ask_price = np.empty(years.size)
    for s in range(len(k)):
        for i in range(years.size):
            root = math.sqrt(years[i])
            x[i] = math.exp(k[s, i])
            bid_price[i] = np.nan
            ask_price[i] = np.nan
            ordered = i == 0 or years[i] > years[i - 1] or (years[i] == years[i - 1] and not k[s, i] < k[s, i - 1])
            if ordered and 0.0 < x[i] < np.inf and 0.0 < ask[s, i] * root < np.inf and math.isfinite(bid[s, i]):
                ask_price[i] = unit_price(k[s, i], ask[s, i] * root)
                bid_price[i] = ask_price[i] if bid[s, i] == ask[s, i] else unit_price(k[s, i], bid[s, i] * root)
        hull_excess(starts, x, bid_price, ask_price, excess[s], support)
