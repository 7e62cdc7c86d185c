"""Repair of static arbitrage: strikes stay fixed, and vols move by the least amount. Shapes are as in `check`."""

import math
from functools import partial

import numpy as np

from ivp.arbitrage.check import TOLERANCE, fails_chord_test, floats, sorted_nodes, tradable_excess
from ivp.arbitrage.hull import ANCHOR, hull_excess
from ivp.arbitrage.nearest import ABOVE, ASK, BELOW, BID, FIELDS, PINNED, ROOT_YEARS, TARGET, K, nearest_vols
from ivp.arbitrage.rows import ALLOWANCE, chord_rows, weigh
from ivp.arrays import Flags, Floats, Ints
from ivp.errors import Finding, InputError
from ivp.kernels import kernel

OBJECTIVES = ("vol", "price", "bid-ask")


@kernel
def _hull_rows(starts: Ints, neighbours: bool, nodes: Floats) -> tuple[Ints, Floats]:
    """The rows of the exact test that the nodes break most; or, with `neighbours`, every slice's own butterflies."""
    x = np.exp(nodes[K])
    excess, support = np.zeros(x.size), np.empty((x.size, 2), dtype=np.int64)
    if neighbours:
        for t in range(starts.size - 1):
            for i in range(starts[t], starts[t + 1]):
                support[i, 0] = i - 1 if i > starts[t] else ANCHOR
                support[i, 1] = i + 1 if i + 1 < starts[t + 1] else ANCHOR
                excess[i] = math.inf if support[i, 1] == ANCHOR or x[i + 1] > x[i] else 0.0
    else:
        hull_excess(starts, x, nodes[BID], nodes[ASK], excess, support)
    index, rows = np.empty((x.size, 3), dtype=np.int64), np.zeros((x.size, 6))
    r = 0
    for i in range(x.size):
        if excess[i] > 0.5 * TOLERANCE:
            index[r, 0], index[r, 1], index[r, 2] = support[i, 0], i, support[i, 1]
            rows[r, 1], rows[r, ALLOWANCE] = -1.0, 0.4 * TOLERANCE / min(x[i], 1.0)
            r += 1
    weigh(x, index[:r], rows[:r])
    return index[:r], rows[:r]


def _meet_exact_test(starts: Ints, nodes: Floats, in_price: bool) -> Floats | None:
    index, rows = _hull_rows(starts, True, nodes)
    return nearest_vols(nodes, index, rows, in_price, partial(_hull_rows, starts, False))


def _require_usable(objective: str, years: Floats, k: Floats, vol: Floats) -> None:
    if objective not in OBJECTIVES:
        raise InputError(f"unknown repair objective '{objective}': choose from {', '.join(OBJECTIVES)}")
    usable = (years > 0) & (years < np.inf) & (np.abs(k) < 200) & (vol > 0) & (vol < np.inf)
    if not usable.all():
        where = tuple(np.argwhere(~usable)[0].tolist())
        raise InputError(
            f"cannot repair the node at {list(where)}, with log-moneyness {k[where]:g} and vol {vol[where]:g}: "
            "expiries, strikes and vols must be positive numbers"
        )


def repair_grids(
    years: Floats,
    k: Floats,
    vol: Floats,
    objective: str = "vol",
    pinned: Flags | None = None,
    half_spread: Floats | None = None,
) -> Floats:
    """(S, T, P) the nearest vols that pass the chord test. Nodes that need not move come back bit for bit.

    Distance is in "vol" or in "price". With "bid-ask" it is in vol, and all that is asked is that the band
    vol ± `half_spread` holds a surface that passes the exact test. Nodes marked in `pinned` (T, P) never move.
    """
    years, k, vol = floats(years), floats(k), floats(vol)
    banded = objective == "bid-ask"
    if banded:
        if half_spread is None or not np.all(np.isfinite(half_spread) & (half_spread >= 0)):
            raise InputError("the bid-ask objective needs a half-spread, zero or more, for every node")
        half_spread = np.broadcast_to(half_spread, vol.shape)
        failing = tradable_excess(years, k, vol - half_spread, vol + half_spread) > 0.5 * TOLERANCE
    else:
        failing = fails_chord_test(years, k, vol)
    _require_usable(objective, years[:, None], k, vol)
    if not (np.diff(k[failing]) > 0).all():
        raise InputError("cannot repair a grid whose strikes do not ascend within each tenor")

    tenors, pillars = vol.shape[1:]
    nodes = np.zeros((FIELDS, tenors * pillars))
    nodes[ROOT_YEARS] = np.sqrt(years).repeat(pillars)
    nodes[PINNED] = 0.0 if pinned is None else np.broadcast_to(pinned, (tenors, pillars)).ravel()
    repaired = vol.copy()
    for s in np.flatnonzero(failing):
        nodes[K], nodes[TARGET] = k[s].ravel(), vol[s].ravel()
        if banded and half_spread is not None:
            nodes[BELOW] = nodes[ABOVE] = half_spread[s].ravel()
            vols = _meet_exact_test(np.arange(tenors + 1) * pillars, nodes, False)
        else:
            index, rows = chord_rows(pillars, nodes[K], nodes[TARGET] * nodes[ROOT_YEARS])
            vols = nearest_vols(nodes, index, rows, objective == "price")
        if vols is None:
            held = " with its pinned nodes held" if nodes[PINNED].any() else ""
            raise Finding(f"no arbitrage-free repair of surface {s} was found{held}")
        repaired[s] = vols.reshape(tenors, pillars)
    return repaired


def repair_nodes(
    years: Floats, k: Floats, vol: Floats, objective: str = "vol", bid: Floats | None = None, ask: Floats | None = None
) -> Floats:
    """(N,) the nearest vols that pass the exact test. Nodes that need not move come back bit for bit.

    With "bid-ask", each node's `bid` and `ask` vols move with it, until the band holds an arbitrage-free surface.
    A side that is NaN is taken at `vol`.
    """
    years, k, vol = floats(years), floats(k), floats(vol)
    order, starts = sorted_nodes(years, k, vol, *(side for side in (bid, ask) if side is not None))
    _require_usable(objective, years, k, vol)
    below = above = np.zeros(vol.size)
    if objective == "bid-ask":
        if bid is None or ask is None:
            raise InputError("the bid-ask objective needs bid and ask vols")
        below, above = np.where(np.isnan(bid), 0.0, vol - bid), np.where(np.isnan(ask), 0.0, ask - vol)
        if (wrong := ~(np.isfinite(below + above) & (np.minimum(below, above) >= 0))).any():
            i = wrong.argmax()
            raise InputError(f"node {i}: vol {vol[i]:g} is not between a finite bid {bid[i]:g} and ask {ask[i]:g}")
    repaired = vol.copy()
    if (tradable_excess(years, k, vol - below, vol + above) > TOLERANCE).any():
        nodes = np.zeros((FIELDS, vol.size))
        nodes[[K, ROOT_YEARS, TARGET, BELOW, ABOVE]] = np.array([k, np.sqrt(years), vol, below, above])[:, order]
        vols = _meet_exact_test(starts, nodes, objective == "price")
        if vols is None:
            raise Finding("no arbitrage-free repair of the surface was found")
        repaired[order] = vols
    return repaired
