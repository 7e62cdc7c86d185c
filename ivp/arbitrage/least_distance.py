"""The shortest y with A·y ≥ b, where a row of A has at most three entries.

A surface's programmes are many, small and banded. They are solved in compiled code, which needs neither Python's lock
nor a dense matrix, by Lawson and Hanson's active-set method on the multipliers λ, with y = Aᵀλ. Wide programmes, such
as a whole option chain's, go to Clarabel. Neither answer is taken on trust: the caller prices and tests it.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from ivp.arrays import Flags, Floats, Ints
from ivp.kernels import inlined, kernel, lean_kernel, python_kernel, unsigned

_TOLERANCE = 1e-14
# Rounding can keep nearly parallel rows from the tolerance. An answer this near is still a useful step.
_NEAR_ENOUGH = 1e-10
# Added to the diagonal of A·Aᵀ. Rows that depend on each other then give a long step, which ends when one drops out.
_RIDGE = 1e-14
_STEPS_PER_ROW = 4
_LEAST_STEPS = 50
# The sum over a programme's rows of the square of the span of their columns, above which Clarabel is faster.
_WIDE = 2e7


class Programme(NamedTuple):
    """Rows in the order of their last column, each scaled to a largest entry of 1."""

    columns: Ints  # (m, 3); where a value is zero, any of the row's other columns
    values: Floats  # (m, 3)
    bound: Floats  # (m,)
    binding: Flags  # (m,) a guess of the rows that hold with equality, which the solver corrects


@inlined
def _times(columns: Ints, values: Floats, row: int, y: Floats) -> float:
    at = unsigned(row)
    total = 0.0
    for j in range(3):
        total += values[at, j] * y[unsigned(columns[at, j])]
    return total


@inlined
def _add(columns: Ints, values: Floats, row: int, multiple: float, y: Floats) -> None:
    at = unsigned(row)
    for j in range(3):
        y[unsigned(columns[at, j])] += multiple * values[at, j]


@inlined
def _dot(one: Floats, one_origin: int, other: Floats, other_origin: int, start: int, stop: int) -> float:
    """Of two stretches of entries. Slices would take longer to make than the sum does."""
    total = 0.0
    for i in range(start, stop):
        total += one[unsigned(one_origin + i)] * other[unsigned(other_origin + i)]
    return total


@lean_kernel
def _lay_out(columns: Ints, rows: Ints, first_row: Ints, first: Ints, origin: Ints) -> int:
    """Where the Cholesky factor of A·Aᵀ is not zero: row i is factor[origin[i] + j] for first[i] ≤ j ≤ i.

    `first_row` is scratch space, one to a column. Returns the size of the factor.
    """
    for i in range(rows.size - 1, -1, -1):
        for j in range(3):
            first_row[columns[rows[i], j]] = i
    size = 0
    for i, row in enumerate(rows):
        first[i] = min(first_row[columns[row, 0]], first_row[columns[row, 1]], first_row[columns[row, 2]])
        origin[i] = size - first[i]
        size += i + 1 - first[i]
    return size


@lean_kernel
def _factorise(
    programme: Programme, rows: Ints, kept: int, first: Ints, origin: Ints, factor: Floats, zeros: Floats
) -> None:
    """Fill in the factor after its first `kept` rows, which do not depend on the later ones."""
    columns, values, _, _ = programme
    for i in range(kept, rows.size):
        own = origin[i]
        start = first[i]
        _add(columns, values, rows[i], 1.0, zeros)
        for j in range(start, i + 1):
            other = unsigned(j)
            entry = _times(columns, values, rows[other], zeros)
            entry -= _dot(factor, own, factor, origin[other], max(start, first[other]), j)
            if j < i:
                factor[unsigned(own + j)] = entry * factor[unsigned(origin[other] + j)]
            else:
                factor[own + i] = 1.0 / math.sqrt(max(entry, 0.0) + _RIDGE)  # The diagonal is kept inverted.
        for j in range(3):
            zeros[columns[rows[i], j]] = 0.0


@lean_kernel
def _newton_step(first: Ints, origin: Ints, factor: Floats, step: Floats) -> None:
    """Turn the factored rows' shortfalls, in `step`, into the change of their multipliers that makes them all zero."""
    for i in range(step.size):
        step[i] = (step[i] - _dot(factor, origin[i], step, 0, first[i], i)) * factor[origin[i] + i]
    for i in range(step.size - 1, -1, -1):
        own = origin[i]
        change = step[i] = step[i] * factor[own + i]
        for j in range(first[i], i):
            step[unsigned(j)] -= factor[unsigned(own + j)] * change


@kernel
def _with_room(factor: Floats, size: int) -> Floats:
    if size <= factor.size:
        return factor
    larger = np.empty(2 * size)
    for i in range(factor.size):
        larger[i] = factor[i]
    return larger


@lean_kernel
def _advance(programme: Programme, rows: Ints, step: Floats, multiplier: Floats, y: Floats) -> bool:
    """Take the step until a multiplier reaches zero, and release that row. Returns whether all of it was taken."""
    share = 1.0
    for i, row in enumerate(rows):
        if step[i] < 0.0:
            share = min(share, multiplier[row] / -step[i])
    for i, row in enumerate(rows):
        if step[i] < 0.0 and multiplier[row] / -step[i] <= share:
            programme.binding[row] = False
        change = share * step[i] if programme.binding[row] else -multiplier[row]
        multiplier[row] += change
        _add(programme.columns, programme.values, row, change, y)
    return share == 1.0


@kernel
def _solve_block(programme: Programme, start: int, stop: int, y: Floats) -> bool:
    """Solve the rows start:stop, which share no column with the others, from y = 0."""
    columns, values, bound, binding = programme
    multiplier = np.zeros(stop)
    active = np.empty(stop - start, dtype=np.int64)
    first = np.empty_like(active)
    origin = np.empty_like(active)
    first_row = np.empty(y.size, dtype=np.int64)
    zeros = np.zeros(y.size)
    step = np.empty(stop - start)
    factor = np.empty(0)
    count = 0
    last_miss = math.inf
    for _ in range(_LEAST_STEPS + _STEPS_PER_ROW * (stop - start)):
        kept = count  # How many of the leading rows are the same as in the last step.
        count = 0
        for row in range(start, stop):
            if binding[row]:
                if count < kept and active[count] != row:
                    kept = count
                active[count] = row
                step[count] = bound[row] - _times(columns, values, row, y)
                count += 1
        factor = _with_room(factor, _lay_out(columns, active[:count], first_row, first, origin))
        _factorise(programme, active[:count], kept, first, origin, factor, zeros)
        _newton_step(first, origin, factor, step[:count])
        if not _advance(programme, active[:count], step, multiplier, y):
            last_miss = math.inf
            continue
        miss = 0.0
        joined = False
        for row in range(start, stop):
            shortfall = bound[row] - _times(columns, values, row, y)
            if binding[row]:
                miss = max(miss, abs(shortfall))
            elif shortfall > _TOLERANCE:
                binding[row] = True
                joined = True
        if not joined and not _TOLERANCE < miss < 0.5 * last_miss:
            return miss < _NEAR_ENOUGH
        last_miss = math.inf if joined else miss
    return False


@kernel
def solve_by_active_set(programme: Programme, y: Floats) -> bool:
    """Fill in y, and return whether it was found. A column that is in no binding row is exactly zero."""
    columns, values, bound, binding = programme
    y[:] = 0.0
    stop = bound.size
    lowest = y.size
    for row in range(bound.size - 1, -1, -1):
        lowest = min(lowest, columns[row, 0], columns[row, 1], columns[row, 2])
        if row == 0 or max(columns[row - 1, 0], columns[row - 1, 1], columns[row - 1, 2]) < lowest:
            if not _solve_block(programme, row, stop, y):
                return False
            stop = row
    held = np.zeros(y.size, dtype=np.bool_)
    for row in range(bound.size):
        for j in range(3):
            held[columns[row, j]] |= binding[row] and values[row, j] != 0.0
    for column in range(y.size):
        if not math.isfinite(y[column]):
            return False
        if not held[column]:
            y[column] = 0.0
    return True


@lean_kernel
def is_wide(programme: Programme) -> bool:
    work = 0.0
    for left, middle, right in programme.columns:
        work += (max(left, middle, right) - min(left, middle, right)) ** 2
    return work > _WIDE


def _clarabel(columns: Ints, values: Floats, bound: Floats, y: Floats) -> bool:
    import clarabel
    from scipy import sparse

    # In units of the largest shortfall, because the solver's tolerances are absolute.
    unit = max(bound.max(), 1e-9)
    near = bound > -1e4 * unit
    count = int(near.sum())
    entries = (-values[near].ravel(), (np.arange(count).repeat(3), columns[near].ravel()))
    matrix = sparse.csc_matrix(entries, shape=(count, y.size))
    matrix.eliminate_zeros()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-13
    settings.tol_feas = 1e-10  # Any tighter, and Clarabel takes rounding for divergence and stops early.
    identity = sparse.identity(y.size, format="csc")
    cone = [clarabel.NonnegativeConeT(count)]
    solution = clarabel.DefaultSolver(identity, np.zeros(y.size), matrix, -bound[near] / unit, cone, settings).solve()
    if "Infeasible" in str(solution.status) or not np.isfinite(solution.x).all():
        return False
    # An interior point moves every node a little. Those in no binding row need not move at all.
    held = abs(matrix).T @ (np.array(solution.z) > 1e-3 * np.array(solution.s)) > 0
    y[:] = np.where(held, solution.x, 0.0) * unit
    return True


@python_kernel
def solve_by_clarabel(programme: Programme, y: Floats) -> bool:
    """As `solve_by_active_set`, by an interior-point method."""
    columns, values, bound, _ = programme
    with numba.objmode(found="boolean"):
        found = _clarabel(columns, values, bound, y)
    return found  # noqa: RET504 (a block of Python cannot return)
