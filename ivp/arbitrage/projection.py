"""The consistent pair variances nearest to given ones: least Σ (new / old − 1)² under a linear matrix inequality.

Take the legs of the spanning tree with the least variance, each scaled to its given vol, and let X be their covariance.
Every pair is a sum of legs, so its new / old variance is a′Xa for a known vector a, and the vols are consistent exactly
when X ⪰ 0. No base currency enters, and no entry of a pair's a exceeds 1, so a pegged pair does not upset the scaling.

`solve_tenors` states the problem in cvxpy, for a run of tenors tied by calendar conditions. `solve_each` is a faster
interior-point method for the common case of one tenor alone.
"""

import math
import threading
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from ivp.arbitrage.network import Network
from ivp.arrays import Floats, Ints
from ivp.kernels import kernel

# What the solver is asked to leave between a pair's total variances at successive tenors, as a share of them.
CALENDAR_MARGIN = 1e-6
# A cvxpy problem holds its parameters and its solution, so only one thread at a time may use the cached ones.
_SOLVER_LOCK = threading.Lock()


@kernel
def _leg_vectors(edges: Ints, known: int, variance: Floats, size: int) -> tuple[Floats, Floats]:
    """(E, size) each edge in unit legs, over its own vol; and that vol squared, which is 1 for a chord."""
    point, joined = np.zeros((size + 1, size)), np.zeros(size + 1, dtype=np.bool_)
    joined[0] = True
    for leg in range(size):
        best = -1
        for e in range(known):
            if joined[edges[e, 0]] != joined[edges[e, 1]] and (best < 0 or variance[e] < variance[best]):
                best = e
        side = int(joined[edges[best, 0]])
        new, old = edges[best, side], edges[best, 1 - side]
        for d in range(leg):
            point[new, d] = point[old, d]
        point[new, leg], joined[new] = math.sqrt(variance[best]), True
    vectors, unit = np.empty((len(edges), size)), np.ones(len(edges))
    for e in range(len(edges)):
        if e < known:
            unit[e] = variance[e]
        for d in range(size):
            vectors[e, d] = (point[edges[e, 1], d] - point[edges[e, 0], d]) / math.sqrt(unit[e])
    return vectors, unit


@kernel
def _factor(matrix: Floats) -> bool:
    """Overwrite the upper triangle with U, where U′U is the matrix. False if it is not positive definite."""
    n = np.uint64(len(matrix))  # Unsigned indices need no wrap-around test, so the inner loop is vectorised.
    for i in range(n):
        if not matrix[i, i] > 0.0:
            return False
        inverse = 1.0 / math.sqrt(matrix[i, i])
        for j in range(i, n):
            matrix[i, j] *= inverse
        for row in range(i + np.uint64(1), n):
            factor, target, source = matrix[i, row], matrix[row], matrix[i]
            for j in range(row, n):
                target[j] -= factor * source[j]
    return True


@kernel
def _substitute(factor: Floats, x: Floats) -> None:
    """Overwrite x with the solution of U′U·solution = x."""
    for i in range(x.size):
        x[i] /= factor[i, i]
        for j in range(i + 1, x.size):
            x[j] -= factor[i, j] * x[i]
    for i in range(x.size - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, x.size):
            total -= factor[i, j] * x[j]
        x[i] = total / factor[i, i]


@kernel
def _quadratic(a: Floats, matrix: Floats) -> Floats:
    """a′·matrix·a for each row of a."""
    product, out = a @ matrix, np.zeros(len(a))
    for e in range(len(a)):
        for d in range(a.shape[1]):
            out[e] += product[e, d] * a[e, d]
    return out


@kernel
def _mix(first: Floats, weight: float, second: Floats) -> Floats:
    """The symmetric part of first + weight · second."""
    out = np.empty_like(first)
    for i in range(len(first)):
        for j in range(len(first)):
            out[i, j] = 0.5 * (first[i, j] + first[j, i] + weight * (second[i, j] + second[j, i]))
    return out


@kernel
def _outer_sum(a: Floats, y: Floats) -> Floats:
    """Σ y·aa′ over the rows of a."""
    scaled = np.empty((a.shape[1], len(a)))
    for e in range(len(a)):
        for d in range(a.shape[1]):
            scaled[d, e] = a[e, d] * y[e]
    return scaled @ a


@kernel
def _interior_point(a: Floats, target: Floats) -> Floats:
    """X ⪰ 0 with the least Σ (a′Xa − target)², by Mehrotra's predictor and corrector; NaN if it does not converge.

    At the optimum the residuals y give a Z = Σ y·aa′ that is also ⪰ 0, with XZ = 0.
    """
    count, size = a.shape
    across, x, y, zero = a.T.copy(), np.eye(size), np.ones(count), np.zeros((size, size))
    z, gap = _outer_sum(a, y), 1.0
    for _ in range(50):
        gap = (x.ravel() @ z.ravel()) / size
        factor, inverse = z.copy(), np.eye(size)
        if gap < 1e-12 or not _factor(factor):
            break
        for d in range(size):
            _substitute(factor, inverse[d])
        system, dual = a @ x @ across, a @ inverse @ across
        for e in range(count):
            for f in range(e, count):
                system[e, f] *= dual[e, f]
            system[e, e] += 1.0
        if not _factor(system):
            break
        aim, dx, dy, dz, length = zero, zero, y, zero, 1.0
        for corrector in range(2):
            if corrector:
                centring = (_mix(x, length, dx).ravel() @ _mix(z, length, dz).ravel() / (size * gap)) ** 2
                aim = _mix(_mix(zero, centring * gap, inverse), -1.0, dx @ dz @ inverse)
            dy = _quadratic(a, aim)
            for e in range(count):
                dy[e] -= target[e] + y[e]
            _substitute(system, dy)
            dz = _outer_sum(a, dy)
            dx = _mix(_mix(aim, -1.0, x), -1.0, x @ dz @ inverse)
            length = 1.0
            while length > 1e-6 and not (_factor(_mix(x, length, dx)) and _factor(_mix(z, length, dz))):
                length *= 0.9 if length > 0.6 else 0.7
        length *= 0.95
        x, z = _mix(x, length, dx), _mix(z, length, dz)
        for e in range(count):
            y[e] += length * dy[e]
    return _mix(zero, 1.0 if gap < 1e-9 else np.nan, x)


@kernel
def _solve_each(edges: Ints, known: int, size: int, variance: Floats, margin: float) -> Floats:
    solved, identity = np.empty_like(variance), np.eye(size)
    for s in range(len(variance)):
        vectors, unit = _leg_vectors(edges, known, variance[s], size)
        target = _quadratic(vectors[:known], identity)
        for e in range(known):
            target[e] = 1.0 - margin * target[e]
        ratio = _quadratic(vectors, _mix(_interior_point(vectors[:known], target), margin, identity))
        for e in range(len(edges)):
            solved[s, e] = ratio[e] * unit[e]
    return solved


def solve_each(network: Network, variance: Floats, margin: float) -> Floats:
    """(M, E) the nearest variances to each row, with X ⪰ margin·I. NaN where the method does not converge."""
    return _solve_each(network.edges, network.pairs + network.links, len(network.currencies) - 1, variance, margin)


@lru_cache(maxsize=64)
def _problem(tenors: int, known: int, size: int) -> Any:
    import cvxpy as cp

    ratio, margin = cp.Variable((tenors, known)), cp.Parameter(name="margin")
    conditions = []
    for t in range(tenors):
        covariance = cp.Variable((size, size), symmetric=True, name=f"covariance{t}")
        outer = cp.Parameter((known, size * size), name=f"outer{t}")
        conditions += [covariance >> margin * np.eye(size), ratio[t] == outer @ cp.vec(covariance, order="C")]
        if t:
            later, earlier = (cp.Parameter(known, name=f"{name}{t}") for name in ("later", "earlier"))
            conditions.append(cp.multiply(later, ratio[t]) >= cp.multiply(earlier, ratio[t - 1]))
    return cp.Problem(cp.Minimize(cp.sum_squares(ratio - 1)), conditions)


def solve_tenors(network: Network, years: Floats, variance: Floats, margin: float) -> Floats:
    """(L, E) the nearest variances at L successive tenors, with total variance increasing. NaN without a solution."""
    import cvxpy as cp

    known, size = network.pairs + network.links, len(network.currencies) - 1
    legs = [_leg_vectors(network.edges, known, row, size) for row in variance]
    outer = [(vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1) for vectors, _ in legs]
    total = variance[:, :known] * years[:, None]
    with _SOLVER_LOCK, warnings.catch_warnings():
        # The caller tests the solution itself.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem = _problem(len(years), known, size)
        given = problem.param_dict
        given["margin"].value = margin
        for t in range(len(years)):
            given[f"outer{t}"].value = outer[t][:known]
            if t:
                share = total[t] / (total[t] + total[t - 1])
                given[f"later{t}"].value = share
                given[f"earlier{t}"].value = (1 - share) * (1 + CALENDAR_MARGIN) * (np.arange(known) < network.pairs)
        try:
            problem.solve(cp.CLARABEL, warm_start=False, max_threads=1, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        except cp.SolverError:
            return np.full(variance.shape, np.nan)
        if problem.status not in cp.settings.SOLUTION_PRESENT:
            return np.full(variance.shape, np.nan)
        solved = [problem.var_dict[f"covariance{t}"].value.ravel() for t in range(len(years))]
    return np.array([(rows * x).sum(axis=1) * unit for rows, x, (_, unit) in zip(outer, solved, legs, strict=True)])
