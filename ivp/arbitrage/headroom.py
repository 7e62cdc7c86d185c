"""How far each node's vol can move, with every other node still, before the exact test finds an arbitrage."""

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
    k, vol = np.asarray(k, dtype=float), np.asarray(vol, dtype=float)
    if (excess := grid_excess(years, k[None], vol[None])[0]) > TOLERANCE:
        raise Finding(f"the surface has no headroom: it already holds an arbitrage of {excess:.3g} of the forward")
    strikes = np.repeat(k[None], vol.size, axis=0)

    def edge(power: int) -> Floats:
        """The last factor share^power, as the share goes from 1 to 0, by which each vol may be multiplied."""
        share = np.ones(vol.size)
        for halving in range(1, _HALVINGS + 1):
            trial = share - 0.5**halving
            moved = np.tile(vol.ravel(), (vol.size, 1))
            np.fill_diagonal(moved, vol.ravel() * trial**power)
            share = np.where(grid_excess(years, strikes, moved.reshape(strikes.shape)) <= TOLERANCE, trial, share)
        return np.where(share > 0.5**_HALVINGS, share**power, 0.0 if power > 0 else np.inf).reshape(vol.shape)

    return vol * (1 - edge(1)), vol * (edge(-1) - 1)
