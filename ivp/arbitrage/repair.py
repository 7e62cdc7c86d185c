"""Repair of static arbitrage: strikes stay fixed, and vols move by the least amount. Shapes are as in `check`."""

import numpy as np

from ivp.arbitrage.check import TOLERANCE, fails_chord_test, floats, sorted_nodes, tradable_excess
from ivp.arbitrage.nearest import nearest_vols
from ivp.arbitrage.nodes import NODE
from ivp.arrays import Flags, Floats, Ints, Records
from ivp.errors import Finding, InputError
from ivp.kernels import kernel

OBJECTIVES = ("vol", "price", "bid-ask")
_FARTHEST_STRIKE = 200.0  # in ln(K/F)


@kernel
def _repair_each(
    nodes: Records, starts: Ints, k: Floats, half_spread: Floats, exact: bool, in_price: bool, vol: Floats
) -> int:
    """Repair vols (S, N) in place. Returns the first surface for which no repair is found, or else S."""
    for s in range(len(k)):
        for i, node in enumerate(nodes):
            node.k = k[s, i]
            node.target = vol[s, i]
            node.below = node.above = half_spread[s, i]
        if not nearest_vols(nodes, starts, exact, in_price, vol[s]):
            return s
    return len(k)


def _require_known(objective: str) -> None:
    if objective not in OBJECTIVES:
        raise InputError(f"unknown repair objective '{objective}': choose from {', '.join(OBJECTIVES)}")


def _usable(years: Floats, k: Floats, vol: Floats) -> Flags:
    return (years > 0) & (years < np.inf) & (np.abs(k) < _FARTHEST_STRIKE) & (vol > 0) & (vol < np.inf)


def _require_usable(years: Floats, k: Floats, vol: Floats) -> None:
    usable = _usable(years, k, vol)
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
    fails: Flags | None = None,
) -> Floats:
    """(S, T, P) the nearest vols that pass the chord test. Nodes that need not move come back bit for bit.

    Distance is in "vol" or in "price". With "bid-ask" it is in vol, and all that is asked is that the band
    vol ± `half_spread` holds a surface that passes the exact test. Nodes marked in `pinned` (T, P) never move.
    `fails` is the chord test's verdict, where the caller has it.
    """
    years, k, vol = map(floats, (years, k, vol))
    banded = objective == "bid-ask"
    if banded:
        if half_spread is None or not np.all(np.isfinite(half_spread) & (half_spread >= 0)):
            raise InputError("the bid-ask objective needs a half-spread, zero or more, for every node")
        band = np.broadcast_to(half_spread, vol.shape)
        failing = np.flatnonzero(tradable_excess(years, k, vol - band, vol + band) > 0.5 * TOLERANCE)
    else:
        band = np.broadcast_to(0.0, vol.shape)
        failing = np.flatnonzero(fails_chord_test(years, k, vol) if fails is None else fails)
    _require_known(objective)
    repaired = vol.copy()
    if failing.size == 0:
        return repaired
    if not _usable(years[:, None], k[failing], vol[failing]).all():
        _require_usable(years[:, None], k, vol)  # To name the node by its place among all the surfaces.
    if not (np.diff(k[failing]) > 0).all():
        raise InputError("cannot repair a grid whose strikes do not ascend within each tenor")

    tenors, pillars = vol.shape[1:]
    nodes = np.zeros(tenors * pillars, dtype=NODE)
    nodes["root_years"] = np.sqrt(years).repeat(pillars)
    if pinned is not None:
        nodes["pinned"] = np.broadcast_to(pinned, (tenors, pillars)).ravel()
    strikes, spreads, vols = (floats(array[failing].reshape(failing.size, -1)) for array in (k, band, vol))
    done = _repair_each(nodes, np.arange(tenors + 1) * pillars, strikes, spreads, banded, objective == "price", vols)
    if done < failing.size:
        held = " with its pinned nodes held" if nodes["pinned"].any() else ""
        raise Finding(f"no arbitrage-free repair of surface {failing[done]} was found{held}")
    repaired[failing] = vols.reshape(-1, tenors, pillars)
    return repaired


def repair_nodes(
    years: Floats, k: Floats, vol: Floats, objective: str = "vol", bid: Floats | None = None, ask: Floats | None = None
) -> Floats:
    """(N,) the nearest vols that pass the exact test. Nodes that need not move come back bit for bit.

    With "bid-ask", each node's `bid` and `ask` vols move with it, until the band holds an arbitrage-free surface.
    A side that is NaN is taken at `vol`.
    """
    years, k, vol = map(floats, (years, k, vol))
    order, starts = sorted_nodes(years, k, vol, *(side for side in (bid, ask) if side is not None))
    _require_known(objective)
    _require_usable(years, k, vol)
    below = above = np.zeros(vol.size)
    if objective == "bid-ask":
        if bid is None or ask is None:
            raise InputError("the bid-ask objective needs bid and ask vols")
        below = np.where(np.isnan(bid), 0.0, vol - bid)
        above = np.where(np.isnan(ask), 0.0, ask - vol)
        if (wrong := ~(np.isfinite(below + above) & (np.minimum(below, above) >= 0))).any():
            i = wrong.argmax()
            raise InputError(f"node {i}: vol {vol[i]:g} is not between a finite bid {bid[i]:g} and ask {ask[i]:g}")
    repaired = vol.copy()
    if (tradable_excess(years, k, vol - below, vol + above) > TOLERANCE).any():
        nodes = np.zeros(vol.size, dtype=NODE)
        given = {"k": k, "root_years": np.sqrt(years), "target": vol, "below": below, "above": above}
        for field, values in given.items():
            nodes[field] = values[order]
        vols = np.empty(vol.size)
        if not nearest_vols(nodes, starts, True, objective == "price", vols):
            raise Finding("no arbitrage-free repair of the surface was found")
        repaired[order] = vols
    return repaired
