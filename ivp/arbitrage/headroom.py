"""How far each node's vol can move, with every other node still, before the exact test finds an arbitrage."""

from collections.abc import Callable

import numpy as np

from ivp.arbitrage.check import TOLERANCE, grid_excess
from ivp.arrays import Floats
from ivp.errors import Finding

_HALVINGS = 40


def headroom(years: Floats, k: Floats, vol: Floats) -> tuple[Floats, Floats]:
    """(T, P) the largest fall and the largest rise in vol, both positive, of one surface (T, P).

    A node that can fall all the way has its own vol below it, and one that can rise for ever has infinity above it.
    The vols that pass form an interval, so this bisects on the test itself and cannot disagree with it.
    """
    k = np.asarray(k, dtype=float)
    vol = np.asarray(vol, dtype=float)
    excess = grid_excess(years, k[None], vol[None])[0]
    if excess > TOLERANCE:
        raise Finding(f"the surface has no headroom: it already holds an arbitrage of {excess:.3g} of the forward")
    least = _last_share(years, k, vol, np.multiply)
    most = _last_share(years, k, vol, lambda vols, share: vols * (1 / share))
    with np.errstate(divide="ignore"):
        return vol * (1 - least), vol * (1 / most - 1)


def _last_share(years: Floats, k: Floats, vol: Floats, move: Callable[[Floats, Floats], Floats]) -> Floats:
    """(T, P) the least share, from 1 down to 0, at which the surface passes with one vol set to `move(vol, share)`."""
    strikes = np.repeat(k[None], vol.size, axis=0)
    share = np.ones(vol.size)
    for halving in range(1, _HALVINGS + 1):
        trial = share - 0.5**halving
        moved = np.tile(vol.ravel(), (vol.size, 1))
        np.fill_diagonal(moved, move(vol.ravel(), trial))
        passes = grid_excess(years, strikes, moved.reshape(strikes.shape)) <= TOLERANCE
        share = np.where(passes, trial, share)
    return np.where(share > 0.5**_HALVINGS, share, 0.0).reshape(vol.shape)
