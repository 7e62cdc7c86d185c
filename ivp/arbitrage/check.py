"""The two tests for static arbitrage. Prices are undiscounted and per unit of forward, at strikes x = K/F = e^k.

Grids are `years` (T,) ascending, with `k` and `vol` (S, T, P) ascending in strike. Nodes are flat arrays (N,) in any
order: equal `years` make a slice, and a strike may repeat.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ivp.arbitrage.rows import ANCHOR, chord_rows, slacks, unit_price
from ivp.arrays import Flags, Floats, Ints
from ivp.errors import InputError
from ivp.kernels import kernel

TOLERANCE = 1e-10


@dataclass(frozen=True)
class Arbitrage:
    """Sell the call `nodes[0]`, buy a mix of the other nodes (and perhaps the forward) that pays as much, keep `size`.

    A node whose vol is not a positive number stands alone, as a spread of infinite size.
    """

    kind: Literal["spread", "butterfly", "calendar"]
    nodes: tuple[int, ...]
    size: float


@kernel
def hull_excess(starts: Ints, x: Floats, bid: Floats, ask: Floats, excess: Floats, support: Ints) -> None:
    """How far each node's bid lies above the falling lower hull of (0, 1) and the asks of its own and later slices.

    Nodes are sorted by expiry and strike, and slice t is starts[t]:starts[t + 1]. Prices are unit prices, and a NaN
    ask marks a bad node. `support` (N, 2) takes the hull's corners on either side of each node, or ANCHOR.
    """
    size = x.size + 1
    corner, hull_x, hull_c = np.full((2, size), ANCHOR), np.zeros((2, size)), np.ones((2, size))
    count, new = 1, 0
    for t in range(starts.size - 2, -1, -1):
        old, new = new, 1 - new
        i, j, top = starts[t], 1, 0
        while i < starts[t + 1] or j < count:
            if i < starts[t + 1] and (j == count or not x[i] > hull_x[old, j]):
                node, at, c = i, x[i], ask[i] * min(x[i], 1.0) + max(1.0 - x[i], 0.0)
                i += 1
            else:
                node, at, c = corner[old, j], hull_x[old, j], hull_c[old, j]
                j += 1
            if not c < hull_c[new, top]:
                continue
            while top > 0:
                run, fall = hull_x[new, top] - hull_x[new, top - 1], hull_c[new, top] - hull_c[new, top - 1]
                if fall * (at - hull_x[new, top]) < (c - hull_c[new, top]) * run:
                    break
                top -= 1
            top += 1
            corner[new, top], hull_x[new, top], hull_c[new, top] = node, at, c
        count, j = top + 1, 0
        for i in range(starts[t], starts[t + 1]):
            while j < top and hull_x[new, j + 1] <= x[i]:
                j += 1
            bound, right = hull_c[new, j], ANCHOR
            if j < top and x[i] > hull_x[new, j]:
                right = corner[new, j + 1]
                bound += (hull_c[new, j + 1] - bound) * (x[i] - hull_x[new, j]) / (hull_x[new, j + 1] - hull_x[new, j])
            support[i, 0], support[i, 1] = corner[new, j], right
            call = bid[i] * min(x[i], 1.0) + max(1.0 - x[i], 0.0)
            excess[i] = np.inf if math.isnan(ask[i]) else max(call - bound, 0.0)


@kernel
def _excess(starts: Ints, years: Floats, k: Floats, bid: Floats, ask: Floats, excess: Floats, support: Ints) -> None:
    """`hull_excess` from vols (S, N). `support` is left as it is for the last surface."""
    x, low, high = np.empty(years.size), np.empty(years.size), np.empty(years.size)
    for s in range(len(k)):
        for i in range(years.size):
            root = math.sqrt(years[i])
            x[i], low[i], high[i] = math.exp(k[s, i]), np.nan, np.nan
            ordered = i == 0 or years[i] > years[i - 1] or (years[i] == years[i - 1] and not k[s, i] < k[s, i - 1])
            if ordered and 0.0 < x[i] < np.inf and 0.0 < ask[s, i] * root < np.inf and math.isfinite(bid[s, i]):
                high[i] = unit_price(k[s, i], ask[s, i] * root)
                low[i] = high[i] if bid[s, i] == ask[s, i] else unit_price(k[s, i], bid[s, i] * root)
        hull_excess(starts, x, low, high, excess[s], support)


@kernel
def _fails_chords(years: Floats, k: Floats, vol: Floats, fails: Flags) -> None:
    pillars = k.shape[1] // years.size
    deviation, price = np.empty(k.shape[1]), np.empty(k.shape[1])
    for s in range(len(k)):
        for i in range(price.size):
            deviation[i] = vol[s, i] * math.sqrt(years[i // pillars])
            price[i] = unit_price(k[s, i], deviation[i])
            fails[s] |= not deviation[i] < np.inf or (i % pillars > 0 and not k[s, i] > k[s, i - 1])
        index, rows = chord_rows(pillars, k[s], deviation)
        for slack in slacks(index, rows, price, price):
            fails[s] |= not slack > 0.0


def floats(array: ArrayLike) -> Floats:
    """The one kind of array that the kernels are compiled for."""
    given = np.asarray(array, dtype=float)
    return given if given.flags.carray else given.copy()


def flat_grids(years: Floats, *grids: Floats) -> list[Floats]:
    """Grids (S, T, P) as (S, T·P), once their shapes are known to agree."""
    shape = np.shape(grids[0])
    if len(shape) != 3 or shape[1:2] != np.shape(years) or 0 in shape[1:] or any(np.shape(g) != shape for g in grids):
        shapes = ", ".join(str(np.shape(array)) for array in (years, *grids))
        raise InputError(f"a grid needs years (T,) and arrays of one shape (S, T, P), not {shapes}")
    if not (np.diff(years, prepend=0.0) > 0).all():
        raise InputError(f"a grid's years must be positive and ascending, not {years}")
    return [floats(grid).reshape(shape[0], shape[1] * shape[2]) for grid in grids]


def sorted_nodes(years: Floats, k: Floats, *others: Floats) -> tuple[Ints, Ints]:
    """The order of nodes by expiry and strike, and where each slice starts in it (with N at the end)."""
    if np.ndim(years) != 1 or any(np.shape(array) != np.shape(years) for array in (k, *others)):
        shapes = ", ".join(str(np.shape(array)) for array in (years, k, *others))
        raise InputError(f"nodes need flat arrays of one length, not {shapes}")
    order = np.lexsort((k, years))
    ordered = np.asarray(years)[order]
    edges = np.ones(order.size + 1, dtype=bool)
    edges[1:-1] = ordered[1:] != ordered[:-1]
    return order, edges.nonzero()[0]


def _node_hull(years: Floats, k: Floats, bid: Floats, ask: Floats) -> tuple[Floats, Ints]:
    """Each node's excess and hull corners, in the caller's order."""
    order, starts = sorted_nodes(years, k, bid, ask)
    excess, support = np.empty((1, order.size)), np.empty((order.size, 2), dtype=np.int64)
    _excess(starts, floats(years)[order], *(floats(a)[order][None] for a in (k, bid, ask)), excess, support)
    place = order.argsort()
    return excess[0][place], np.where(support == ANCHOR, ANCHOR, order[support])[place]


def tradable_excess(years: Floats, k: Floats, bid: Floats, ask: Floats) -> Floats:
    """The profit from selling at bid vols and buying at ask vols: (S,) for grids, (N,) for nodes.

    It is zero exactly when the band holds an arbitrage-free surface. A bid at or below zero is no bid.
    """
    if np.ndim(k) == 1:
        return _node_hull(years, k, bid, ask)[0]
    flat = flat_grids(years, k, bid, ask)
    pillars, size = np.shape(k)[2], flat[0].shape[1]
    excess, support = np.empty(flat[0].shape), np.empty((size, 2), dtype=np.int64)
    _excess(np.arange(0, size + 1, pillars), floats(years).repeat(pillars), *flat, excess, support)
    return excess.max(axis=1)


def grid_excess(years: Floats, k: Floats, vol: Floats) -> Floats:
    """(S,) the exact test: each surface's largest arbitrage, infinite where a vol is not a positive number."""
    return tradable_excess(years, k, vol, vol)


def node_excess(years: Floats, k: Floats, vol: Floats) -> Floats:
    """(N,) the exact test: by how much each call costs more than a mix of calls that pays at least as much."""
    return _node_hull(years, k, vol, vol)[0]


def find_arbitrage(years: Floats, k: Floats, vol: Floats, ask: Floats | None = None) -> list[Arbitrage]:
    """The best trade against each overpriced node, worst first. With `ask`, `vol` is the bid."""
    excess, support = _node_hull(years, k, vol, vol if ask is None else ask)
    found = []
    for sold in np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > TOLERANCE)].tolist():
        bought = [node for node in support[sold].tolist() if node != ANCHOR and excess[sold] < np.inf]
        kind: Literal["spread", "butterfly", "calendar"] = "butterfly" if len(bought) == 2 else "spread"
        if any(years[node] > years[sold] for node in bought):
            kind = "calendar"
        found.append(Arbitrage(kind, (sold, *bought), float(excess[sold])))
    return found


def fails_chord_test(years: Floats, k: Floats, vol: Floats) -> Flags:
    """(S,) the stricter test that scenario grids meet, which leaves room to interpolate. See `chord_rows`."""
    flat = flat_grids(years, k, vol)
    fails = np.zeros(len(k), dtype=bool)
    _fails_chords(floats(years), *flat, fails)
    return fails
