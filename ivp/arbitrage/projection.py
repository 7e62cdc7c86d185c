"""The consistent pair variances nearest to given ones: least Σ (new / old − 1)² under a linear matrix inequality.

Take the legs of the spanning tree with the least variance, each scaled to its given vol, and let X be their covariance.
Every pair is a sum of legs, so its new / old variance is a′Xa for a known vector a, and the vols are consistent exactly
when X ⪰ 0. No base currency enters, and no entry of a pair's a exceeds 1, so a pegged pair does not upset the scaling.
"""

import math
import threading
from functools import lru_cache

import cvxpy as cp
import numpy as np

from ivp.arbitrage.network import Network
from ivp.arrays import Floats, Ints
from ivp.kernels import kernel

# What the solver is asked to leave between a pair's total variances at successive tenors, as a share of them.
CALENDAR_MARGIN = 1e-6
_CLARABEL = {"max_threads": 1, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}
# A cvxpy problem holds its parameters, so threads take turns to fill it in. They then solve side by side.
_CVXPY_LOCK = threading.Lock()


@lru_cache(maxsize=64)
def _problem(tenors: int, known: int, legs: int) -> cp.Problem:
    """For a run of tenors that calendar conditions tie together. cvxpy compiles it on first use, and never again."""
    ratio = cp.Variable((tenors, known))
    margin = cp.Parameter(name="margin")
    conditions = []
    for t in range(tenors):
        covariance = cp.Variable((legs, legs), symmetric=True, name=f"covariance{t}")
        outer = cp.Parameter((known, legs * legs), name=f"outer{t}")
        conditions.append(covariance >> margin * np.eye(legs))
        conditions.append(ratio[t] == outer @ cp.vec(covariance, order="C"))
        if t:
            later = cp.Parameter(known, name=f"later{t}")
            earlier = cp.Parameter(known, name=f"earlier{t}")
            conditions.append(cp.multiply(later, ratio[t]) >= cp.multiply(earlier, ratio[t - 1]))
    return cp.Problem(cp.Minimize(cp.sum_squares(ratio - 1)), conditions)


def nearest_variances(network: Network, years: Floats, variance: Floats, margin: float) -> Floats:
    """(L, E) the nearest variances at L successive tenors, with X ⪰ margin·I and total variance increasing.

    NaN without a solution. The caller tests the result, and so need not trust the solver's own verdict.
    """
    known = network.pairs + network.links
    legs = len(network.currencies) - 1
    total = variance[:, :known] * years[:, None]
    outer = [_outer_products(network.edges, known, row, legs) for row in variance]
    values: dict[str, Floats | float] = {"margin": margin}
    for t in range(len(years)):
        values[f"outer{t}"] = outer[t][:known] / variance[t, :known, None]
        if t:
            share = total[t] / (total[t] + total[t - 1])
            values[f"later{t}"] = share
            values[f"earlier{t}"] = np.where(np.arange(known) < network.pairs, (1 - share) * (1 + CALENDAR_MARGIN), 0.0)
    covariances = _solve((len(years), known, legs), values)
    if covariances is None:
        return np.full(variance.shape, np.nan)
    return np.array(
        [(rows * covariance.ravel()).sum(axis=1) for rows, covariance in zip(outer, covariances, strict=True)]
    )


def _solve(shape: tuple[int, int, int], values: dict[str, Floats | float]) -> list[Floats] | None:
    """`Problem.solve`, in its three steps, so that the lock is free while Clarabel works."""
    with _CVXPY_LOCK:
        problem = _problem(*shape)
        for name, parameter in problem.param_dict.items():
            parameter.value = values[name]
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=dict(_CLARABEL))
    data["A"] = data["A"].copy()
    data["A"].eliminate_zeros()  # Most pairs are a sum of only a few legs.
    answer = chain.solve_via_data(problem, data, warm_start=False, solver_opts=dict(_CLARABEL))
    with _CVXPY_LOCK:
        solution = chain.invert(answer, inverse)
    if solution.status not in cp.settings.SOLUTION_PRESENT:
        return None
    return [solution.primal_vars[problem.var_dict[f"covariance{t}"].id] for t in range(shape[0])]


@kernel
def _outer_products(edges: Ints, known: int, variance: Floats, legs: int) -> Floats:
    """(E, legs²) for each edge, the weights on X that give its variance. The tree grows by its shortest known edge."""
    point = np.zeros((legs + 1, legs))
    joined = np.zeros(legs + 1, dtype=np.bool_)
    joined[0] = True
    for leg in range(legs):
        best = -1
        for edge in range(known):
            leaves_the_tree = joined[edges[edge, 0]] != joined[edges[edge, 1]]
            if leaves_the_tree and (best < 0 or variance[edge] < variance[best]):
                best = edge
        old, new = edges[best, 0], edges[best, 1]
        if joined[new]:
            old, new = new, old
        for axis in range(leg):
            point[new, axis] = point[old, axis]
        point[new, leg] = math.sqrt(variance[best])
        joined[new] = True
    products = np.empty((len(edges), legs * legs))
    for edge in range(len(edges)):
        step = point[edges[edge, 1]] - point[edges[edge, 0]]
        for i in range(legs):
            for j in range(legs):
                products[edge, i * legs + j] = step[i] * step[j]
    return products
