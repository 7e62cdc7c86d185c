"""The cross-currency stage: FX vols are moved until they imply a valid correlation matrix, which is then derived."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ivp.arbitrage.network import Network, build_network
from ivp.arbitrage.projection import solve_each, solve_tenors
from ivp.arbitrage.repair import repair_grids
from ivp.arrays import Flags, Floats
from ivp.errors import Finding, InputError
from ivp.model.names import market_pair
from ivp.model.sets import Correlations, Grid, Surfaces

# The least eigenvalue asked of the legs' covariance. The wide margin is for a second attempt, and for the wings, which
# de-arbitraging will disturb again.
MARGIN, WIDE_MARGIN = 1e-6, 1e-4
_UNMOVED = 1e-7  # A smaller relative change of a variance is the solver's noise.
_WING_ROUNDS = 4


@dataclass(frozen=True)
class CurrencyRepair:
    surfaces: list[Surfaces]
    correlations: Correlations | None
    repaired: Flags  # (S, T): whether the stage moved vols for the sake of that tenor's matrices
    wings_left_out: int  # wing matrices that are still not positive semi-definite, and so are NaN

    @classmethod
    def joined(cls, spans: Sequence["CurrencyRepair"]) -> "CurrencyRepair":
        """The repairs of successive spans of scenarios, as one."""
        surfaces = [Surfaces.joined(parts) for parts in zip(*(span.surfaces for span in spans), strict=True)]
        correlations = spans[0].correlations
        if correlations:
            matrices = [span.correlations.matrix for span in spans if span.correlations]
            correlations = replace(correlations, matrix=np.concatenate(matrices))
        repaired = np.concatenate([span.repaired for span in spans])
        return cls(surfaces, correlations, repaired, sum(span.wings_left_out for span in spans))


def _denoised(solved: Floats, given: Floats) -> Floats:
    """Give back, bit for bit, the variances that the solver had no reason to move."""
    return np.where(np.abs(solved - given) < _UNMOVED * given, given, solved)


def _calendar_breaks(network: Network, years: Floats, variance: Floats) -> Flags:
    """(..., T − 1) where some pair's total variance does not clearly increase."""
    total = variance[..., : network.pairs] * years[:, None]
    return np.logical_not((total[..., 1:, :] > total[..., :-1, :] * (1 + 1e-8)).all(axis=-1))


def _repair_alone(network: Network, given: Floats, margin: float) -> Floats:
    """(M, E) each row repaired with no regard to the others; NaN where that fails."""
    variance = given.copy()
    failing = ~network.consistent(given)
    if failing.any():
        solved = _denoised(solve_each(network, given[failing], margin), given[failing])
        variance[failing] = np.where(network.consistent(solved)[:, None], solved, np.nan)
    return variance


def _repair_run(network: Network, years: Floats, given: Floats) -> Floats:
    for margin in (MARGIN, WIDE_MARGIN):
        solved = _denoised(solve_tenors(network, years, given, margin), given)
        if network.consistent(solved).all() and not _calendar_breaks(network, years, solved).any():
            return solved
    raise Finding(f"no consistent vols were found for {', '.join(sorted(network.currencies))} at {years} years")


def repair_variances(network: Network, years: Floats, given: Floats) -> Floats:
    """(S, T, E) the nearest consistent variances. In a scenario that changes, every total variance increases.

    Tenors are solved alone, and then together only where that breaks a calendar condition. Each such solution is the
    best under fewer conditions, so the first that meets them all is the best of the whole problem.
    """
    variance = _repair_alone(network, given.reshape(-1, given.shape[2]), MARGIN).reshape(given.shape)
    changed = np.flatnonzero((variance != given)[..., : network.pairs].any(axis=(1, 2)))
    unsolved = np.isnan(variance[changed, :, 0]).any(axis=1)
    for s in changed[unsolved | _calendar_breaks(network, years, variance[changed]).any(axis=1)]:
        for t in np.flatnonzero(np.isnan(variance[s, :, 0])):
            variance[s, t] = _repair_run(network, years[t : t + 1], given[s, t : t + 1])[0]
        tied = np.zeros(len(years) - 1, dtype=bool)
        while (breaks := _calendar_breaks(network, years, variance[s])).any():
            tied |= breaks
            for run in np.split(np.arange(len(years)), np.flatnonzero(~tied) + 1):
                if breaks[run[:-1]].any():
                    variance[s, run] = _repair_run(network, years[run], given[s, run])
    return variance


def _wing_columns(grid: Grid, surfaces: Sequence[Surfaces], pillar: str) -> list[int]:
    """Where each pair keeps the pillar of its market quotation: the inverse pair's call is this pair's put."""
    mirror = pillar[:-1] + ("P" if pillar.endswith("C") else "C")
    columns = []
    for one in surfaces:
        own = pillar if one.name == market_pair(one.name[:3], one.name[3:]) else mirror
        if own not in grid.pillars:
            raise InputError(f"{one.name} is quoted inverted, so repairing {pillar} needs {mirror} in grid.pillars too")
        columns.append(grid.pillars.index(own))
    return columns


def repair_currencies(
    grid: Grid, surfaces: Sequence[Surfaces], base: str, history: Floats, objective: str = "vol",
    all_pillars: bool = False, complete: bool = True, half_spreads: Sequence[Floats] | None = None,
) -> CurrencyRepair:  # fmt: skip
    """Make the de-arbitraged surfaces of FX pairs consistent with each other, each scenario by itself.

    `history` is the covariance of daily log-changes of the values of all the currencies and the base, sorted, in any
    one numeraire. It only completes unquoted correlations, and `complete=False` leaves all correlations out.

    Changed smiles are de-arbitraged again with `objective`: "refit" counts as "vol" here, and so does "bid-ask"
    unless `half_spreads` gives each pair's (S, T, P) band.
    """
    if not surfaces:
        return CurrencyRepair([], None, np.zeros((0, len(grid.years)), dtype=bool), 0)
    network = build_network([one.name for one in surfaces], base, history)
    shape = surfaces[0].vol.shape[:2]
    repaired = np.zeros(shape, dtype=bool)
    if len(network.currencies) < 3 or not (network.has_loop or complete):
        return CurrencyRepair(list(surfaces), None, repaired, 0)
    if objective == "refit" or (objective == "bid-ask" and half_spreads is None):
        objective = "vol"
    vols = [one.vol for one in surfaces]
    pinned = np.broadcast_to(np.arange(len(grid.pillars)) == grid.atm, vols[0].shape[1:])

    def variances(columns: Sequence[int]) -> Floats:
        vol = np.stack([vol[:, :, column].ravel() for vol, column in zip(vols, columns, strict=True)], axis=1)
        if not ((vol > 0) & (vol < np.inf)).all():
            raise InputError("cannot repair correlations: every FX vol must be a positive number")
        return network.variances(vol)

    def de_arbitrage(i: int, before: Floats) -> None:
        one, moved = surfaces[i], (vols[i] != before).any(axis=(1, 2))
        k = np.log(one.strike[moved] / one.forward[moved][..., None])
        band = None if half_spreads is None else np.broadcast_to(half_spreads[i], before.shape)[moved]
        try:
            vols[i][moved] = repair_grids(grid.years, k, vols[i][moved], objective, pinned, band)
        except Finding as error:
            raise Finding(f"{one.name}: no arbitrage-free surface holds ATM vols that fit the other pairs") from error

    atm = variances([grid.atm] * len(surfaces))
    if network.has_loop:
        given = atm.reshape(*shape, -1)
        solved = repair_variances(network, grid.years, given)
        moved = (solved != given)[..., : network.pairs]
        repaired, atm = moved.any(axis=2), solved.reshape(atm.shape)
        for i in np.flatnonzero(moved.any(axis=(0, 1))).tolist():
            vols[i], where = vols[i].copy(), moved[..., i]
            vols[i][where] *= np.sqrt(solved[..., i][where] / given[..., i][where])[:, None]
            de_arbitrage(i, surfaces[i].vol)
    published = {"ATM": atm}

    wings = {p: _wing_columns(grid, surfaces, p) for p in grid.pillars if all_pillars and p != "ATM"}
    for _ in range(_WING_ROUNDS if wings and network.has_loop else 0):
        before, vols = vols, [vol.copy() for vol in vols]
        for columns in wings.values():
            given = variances(columns)
            solved = _repair_alone(network, given, WIDE_MARGIN)
            moved = ((solved != given) & ~np.isnan(solved))[:, : network.pairs].reshape(*shape, -1)
            repaired |= moved.any(axis=2)
            for i, column in enumerate(columns):
                vols[i][:, :, column][moved[..., i]] = np.sqrt(solved[:, i][moved[..., i].ravel()])
        for i in range(len(surfaces)):
            de_arbitrage(i, before[i])
    left_out = 0
    for pillar, columns in wings.items():
        # A matrix is published if it needs no more repair. Only the solver can tell, where a long loop has no chord.
        given = variances(columns)
        published[pillar] = _repair_alone(network, given, MARGIN)
        broken = (published[pillar] != given)[:, : network.pairs].any(axis=1)
        published[pillar][broken] = np.nan
        left_out += int(broken.sum())

    changed = [one if vol is one.vol else replace(one, vol=vol) for one, vol in zip(surfaces, vols, strict=True)]
    if not complete:
        return CurrencyRepair(changed, None, repaired, left_out)
    pillars = tuple(pillar for pillar in grid.pillars if pillar in published)
    others = tuple(sorted(set(network.currencies) - {base}))
    matrix = np.stack([network.correlations(published[pillar], base) for pillar in pillars], axis=1)
    matrix = matrix.reshape(*shape, *matrix.shape[1:])
    correlations = Correlations(base, others, pillars, matrix, _quoted(surfaces, base, others))
    return CurrencyRepair(changed, correlations, repaired, left_out)


def _quoted(surfaces: Sequence[Surfaces], base: str, others: Sequence[str]) -> Flags:
    names = {one.name for one in surfaces} | {one.name[3:] + one.name[:3] for one in surfaces}
    return np.array([[i == j or {i + j, i + base, j + base} <= names for j in others] for i in others])


def nearest_correlation(matrix: ArrayLike, least_eigenvalue: float = 1e-8) -> Floats:
    """The correlation matrix nearest to a symmetric one in the Frobenius norm (eq. 35 of the IVP paper).

    By Higham's alternating projections. The result has a unit diagonal and a Cholesky factor, and a matrix that is
    already valid comes back as it is.
    """
    try:
        given = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError("a correlation matrix must be a square table of numbers") from None
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
        raise InputError(f"a correlation matrix must be square, not of shape {given.shape}")
    for wrong, cause in (
        (~np.isfinite(given), "is not a finite number"),
        (np.abs(given) > 10, "is far from a correlation; divide by 100 if the matrix is in percent"),
        (~np.isclose(given, given.T, rtol=0, atol=1e-9), "differs from its mirror image; the matrix must be symmetric"),
    ):
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(f"the correlation in row {row + 1}, column {column + 1}, {given[row, column]:g}, {cause}")
    if not 0 < least_eigenvalue < 1:
        raise InputError(f"least_eigenvalue must lie between 0 and 1, not {least_eigenvalue}")

    shifted = 0.5 * (given + given.T)
    np.fill_diagonal(shifted, 1.0)
    if np.linalg.eigvalsh(shifted)[0] >= 0.5 * least_eigenvalue:
        return shifted
    # With Dykstra's correction the two projections only ever shift the diagonal of the given matrix.
    for _ in range(20_000):
        values, vectors = np.linalg.eigh(shifted)
        nearest = (vectors * np.maximum(values, least_eigenvalue)) @ vectors.T
        diagonal = nearest.diagonal()
        if np.abs(diagonal - 1).max() < 1e-11:
            nearest = 0.5 * (nearest + nearest.T) / np.sqrt(np.outer(diagonal, diagonal))
            np.fill_diagonal(nearest, 1.0)
            return nearest
        shifted += np.diag(1 - diagonal)
    raise Finding("the search for the nearest correlation matrix did not converge")
