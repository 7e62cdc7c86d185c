"""What the repairs did to an underlying."""

from dataclasses import dataclass

import numpy as np

from ivp.arbitrage.check import TOLERANCE, grid_excess
from ivp.model.sets import Scenarios, Surfaces

# A repair is large when it moves a vol by a quarter of itself. A point never is, and ten points always are.
_LARGE_SHARE = 0.25
_LARGE_RANGE = (0.01, 0.10)


@dataclass(frozen=True)
class RepairStatistics:
    """Counts are of surfaces. Moves are in vol, each the largest in its surface."""

    with_arbitrage: int
    repaired: int
    mean_move: float
    largest_move: float

    @classmethod
    def of(cls, surfaces: Surfaces) -> "RepairStatistics":
        repaired = surfaces.take(_moved(surfaces))
        if not len(repaired.spot):
            return cls(0, 0, 0.0, 0.0)
        moves = np.abs(repaired.vol - repaired.target_vol).max(axis=(1, 2))
        broken = grid_excess(repaired.grid.years, repaired.k, repaired.target_vol) > TOLERANCE
        return cls(int(broken.sum()), len(moves), float(moves.sum() / len(moves)), float(moves.max()))


def large_repair(surfaces: Surfaces, scenarios: Scenarios) -> str | None:
    """A warning that names the scenario and the node of the largest of the large repairs, if there is any."""
    moved = _moved(surfaces)
    target = surfaces.target_vol[moved]
    move = np.abs(surfaces.vol[moved] - target)
    large = move > np.clip(_LARGE_SHARE * target, *_LARGE_RANGE)
    if not large.any():
        return None
    at, tenor, pillar = np.unravel_index(np.where(large, move, 0.0).argmax(), move.shape)
    node = moved[at], tenor, pillar
    return (
        f"{surfaces.name}: removing arbitrage took a large repair in {large.any(axis=(1, 2)).sum()} scenario(s), the "
        f"largest in {scenarios.describe(moved[at])}: {surfaces.grid.tenors[tenor]} {surfaces.grid.pillars[pillar]} "
        f"went from {surfaces.target_vol[node]:.1%} to {surfaces.vol[node]:.1%}"
    )


def _moved(surfaces: Surfaces) -> np.ndarray:
    if surfaces.vol is surfaces.target_vol:
        return np.zeros(0, np.int64)
    return np.flatnonzero((surfaces.vol != surfaces.target_vol).any(axis=(1, 2)))
