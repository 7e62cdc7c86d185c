"""The cross-currency stage beside a plain cvxpy problem for each matrix that fails."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from benchmarks.measure import Line, best_of
from ivp.arbitrage.correlation import repair_currencies, repair_variances
from ivp.arbitrage.network import build_network
from ivp.arrays import Floats
from ivp.model.sets import Grid, Surfaces


def _plain_objective(legs: Floats, variance: Floats) -> float:
    """The least Σ (new / old − 1)² over covariance matrices against the base; `legs` writes each pair in them."""
    covariance = cp.Variable((legs.shape[1],) * 2, PSD=True)
    new = cp.sum(cp.multiply(legs @ covariance, legs), axis=1)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(new / (variance / variance.mean()) - 1)))
    return float(problem.solve(cp.CLARABEL))


def compare(grid: Grid, surfaces: Sequence[Surfaces], base: str, history: Floats, quick: bool) -> list[Line]:
    """`surfaces` are de-arbitraged FX pairs, some of whose matrices need repair."""
    network = build_network([one.name for one in surfaces], base, history)
    atm = np.stack([one.vol[..., grid.atm] for one in surfaces], axis=2)
    given = network.variances(atm.reshape(-1, len(surfaces)))
    failing = np.flatnonzero(~network.consistent(given))
    stage, result = best_of(2, lambda: repair_currencies(grid, surfaces, base, history))
    solving, _ = best_of(2, lambda: repair_variances(network, grid.years, given.reshape(*atm.shape[:2], -1)))

    others = [name for name in network.currencies if name != base]
    legs = np.array([[(one.name[:3] == c) - (one.name[3:] == c) for c in others] for one in surfaces], dtype=float)
    sample = np.random.default_rng(7).permutation(failing)[: 60 if quick else 300]
    _plain_objective(legs, given[sample[0], : network.pairs])
    seconds, plain = best_of(1, lambda: np.array([_plain_objective(legs, given[i, : network.pairs]) for i in sample]))
    peer = seconds / sample.size * failing.size

    # The plain problem knows no calendar, so objectives are compared only where no calendar condition binds.
    repaired = np.stack([one.vol[..., grid.atm] for one in result.surfaces], axis=2)
    total = repaired**2 * grid.years[:, None]
    binds = np.pad((total[:, 1:] < total[:, :-1] * (1 + 1e-5)).any(axis=2), ((0, 0), (1, 1)))
    free = ~(binds[:, 1:] | binds[:, :-1]).ravel()[sample]
    ours = (((repaired / atm) ** 2 - 1) ** 2).sum(axis=2).ravel()[sample]
    speed = (
        f"{solving:.2f} s to test {len(given):,} matrices and repair {failing.size:,}; plain cvxpy {peer:.1f} s for "
        f"those that fail, scaled up from a sample of {sample.size}"
    )
    whole = f"with smiles and correlations; plain cvxpy's solves alone take {peer / stage:.1f} times as long"
    gap = 100 * abs(float(ours[free].sum() / plain[free].sum()) - 1)
    compared = f"over the {free.sum()} sampled matrices at which no calendar condition binds"
    return [
        Line("Correlation repair", peer / solving, "times faster", 10, True, speed),
        Line("Correlation repair: difference in objective", gap, "%", 1, detail=compared),
        Line("Correlation stage, whole", stage, "s", detail=whole),
    ]
