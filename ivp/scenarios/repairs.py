"""The two repairs, in their order, and what they did."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ivp.arbitrage.check import TOLERANCE, fails_chord_test, grid_excess
from ivp.arbitrage.correlation import CurrencyRepair, CurrencyRules, repair_currencies
from ivp.arbitrage.repair import repair_grids
from ivp.arrays import Floats
from ivp.config import Config
from ivp.errors import Finding
from ivp.model.sets import Grid, Surfaces
from ivp.scenarios.parameters import fit_grids
from ivp.scenarios.plan import Plan
from ivp.surface.liquidity import half_spread


def tradable_band(surfaces: Surfaces, config: Config) -> Floats | None:
    """(S, T, P) the half-spreads inside which an arbitrage is let stand; None under a strict objective."""
    if config.repair.objective != "bid-ask":
        return None
    grid = surfaces.grid
    target = surfaces.target_vol
    alpha, psi = surfaces.spread.T[..., None]
    return half_spread(target[..., [grid.atm]], target, grid.scores, alpha, psi)


def dearbitrage(surfaces: Surfaces, config: Config) -> Surfaces:
    grid = surfaces.grid
    k, vol, objective = surfaces.k, surfaces.vol, config.repair.objective
    if objective == "refit":
        # The nearest arbitrage-free IVP surface. The QP then makes sure of it, and closes what gap is left.
        failing, vol, objective = fails_chord_test(grid.years, k, vol), vol.copy(), "vol"
        fits = fit_grids(
            grid.years, k[failing], vol[failing], config.calibration.prior_weight, np.abs(grid.scores).max()
        )
        vol[failing] = fits.fitted.reshape(-1, *vol.shape[1:])
    try:
        repaired = repair_grids(grid.years, k, vol, objective, half_spread=tradable_band(surfaces, config))
    except Finding as error:
        raise Finding(f"{surfaces.name}: {error}") from None
    return replace(surfaces, vol=repaired)


def repair_pairs(pairs: Sequence[Surfaces], plan: Plan, config: Config, correlations_at: Grid | None) -> CurrencyRepair:
    """The wings that may be repaired, and published, are those of the shared grid."""
    pillars = plan.grid.pillars if config.repair.correlation == "all-pillars" else ("ATM",)
    bands = {one.name: band for one in pairs if (band := tradable_band(one, config)) is not None}
    rules = CurrencyRules(plan.base_currency, plan.currency_covariance, pillars, config.repair.objective, bands)
    return repair_currencies(pairs, rules, correlations_at)


@dataclass(frozen=True)
class RepairStatistics:
    """Of one underlying. Moves are in vol, each the largest in its surface."""

    with_arbitrage: int
    repaired: int
    mean_move: float
    largest_move: float

    @classmethod
    def of(cls, surfaces: Surfaces) -> "RepairStatistics":
        moves = np.abs(surfaces.vol - surfaces.target_vol).max(axis=(1, 2))
        moved = np.flatnonzero(moves > 0)
        k = np.log(surfaces.strike[moved] / surfaces.forward[moved, :, None])
        broken = grid_excess(surfaces.grid.years, k, surfaces.target_vol[moved]) > TOLERANCE if len(moved) else moved
        return cls(int(broken.sum()), len(moved), float(moves.sum() / max(len(moved), 1)), float(moves.max()))
