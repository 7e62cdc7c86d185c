"""The nearest vols that meet a set of rows, by a sequence of quadratic programmes.

Each programme steps in price, where the rows are exactly linear, so only the distance is approximated: to second
order, which makes this Newton's method. Steps are measured in units that make the programme min |y|² with A·y ≥ b.
Rows join it when they are first broken, and nodes when one of their rows does.
"""

import math
from collections.abc import Callable

import daqp
import numpy as np

from ivp.arbitrage.hull import unit_price
from ivp.arbitrage.rows import ALLOWANCE, LEAST_SLACK, MARGIN, slacks
from ivp.arrays import Flags, Floats, Ints
from ivp.kernels import kernel
from ivp.pricing.black import otm_deviation, vega

# A problem is one array (FIELDS, N). The caller fills the first six; a node's band is vol − BELOW to vol + ABOVE.
K, ROOT_YEARS, TARGET, BELOW, ABOVE, PINNED = range(6)
# BID and ASK are unit prices. Each rate is that price's change per unit of y, and y = PULL leaves a node where it is.
VOL, BID, ASK, BID_RATE, ASK_RATE, PULL, DAMPING, LAST_STEP, FIELDS = range(6, 15)

Cuts = Callable[[Floats], tuple[Ints, Floats]]

_SETTLED = 1e-5  # of a vol, in one step: Newton's next step would be about its square
_PATIENCE, _MOST_STEPS = 40, 200
_DENSE_NODES = 300
# A programme with no solution is tried again with the next of these: (the least share of its price that a node keeps,
# the least ratio of two rates). Even rates make a well-conditioned programme, which only seeks a surface that passes.
_RETREATS = ((0.1, 0.0), (1e-4, 1e-4), (1e-9, 1e-2), (1e-9, 1.0))


@kernel
def _set_vol(nodes: Floats, i: int, vol: float) -> None:
    nodes[VOL, i] = vol
    nodes[ASK, i] = nodes[BID, i] = unit_price(nodes[K, i], (vol + nodes[ABOVE, i]) * nodes[ROOT_YEARS, i])
    if nodes[BELOW, i] + nodes[ABOVE, i] > 0.0:
        nodes[BID, i] = unit_price(nodes[K, i], (vol - nodes[BELOW, i]) * nodes[ROOT_YEARS, i])


@kernel
def _start(nodes: Floats) -> None:
    for i in range(nodes.shape[1]):
        _set_vol(nodes, i, nodes[TARGET, i])
        nodes[DAMPING, i], nodes[LAST_STEP, i] = 1.0, 0.0


@kernel
def _set_rates(nodes: Floats, i: int, in_price: bool, least_rate: float) -> None:
    """Model a node's squared distance from its target as (y² − PULL²), and say how y moves its prices."""
    k, root, moved = abs(nodes[K, i]), nodes[ROOT_YEARS, i], nodes[VOL, i] - nodes[TARGET, i]
    if in_price:
        rate = math.exp(max(-nodes[K, i], 0.0))
        nodes[BID_RATE, i] = nodes[ASK_RATE, i] = rate
        nodes[PULL, i] = (nodes[BID, i] - unit_price(k, nodes[TARGET, i] * root)) / rate
        return
    bid, ask = max(nodes[VOL, i] - nodes[BELOW, i], 1e-12), nodes[VOL, i] + nodes[ABOVE, i]
    vol = ask if moved > 0.0 else bid
    bend = ((k / (vol * root)) ** 2 - 0.25 * (vol * root) ** 2) / vol  # volga over vega
    # Lifting a wing far is a concave cost, which no quadratic programme can hold: hence the floor.
    stiffness = math.sqrt(max(1.0 - moved * bend, 0.1) * nodes[DAMPING, i])
    bid_rate = vega(k, bid * root) * root / stiffness
    ask_rate = bid_rate if ask == bid else vega(k, ask * root) * root / stiffness
    nodes[BID_RATE, i], nodes[ASK_RATE, i] = max(bid_rate, least_rate, 1e-100), max(ask_rate, least_rate, 1e-100)
    nodes[PULL, i] = moved / stiffness


@kernel
def _programme(
    nodes: Floats, index: Ints, rows: Floats, working: Flags, in_price: bool, keep: float, evenness: float
) -> tuple[int, Ints, Ints, Floats, Floats, Floats]:
    """The number of broken rows, and the next programme.

    That is its n nodes, the columns and values (m, 3) of A, and lower and upper bounds (n + m,) on y and then on A·y.
    """
    bid, ask = nodes[BID], nodes[ASK]
    column, used, least_rate = np.full(bid.size, -1), np.empty(bid.size, dtype=np.int64), np.zeros(bid.size)
    slack = slacks(index, rows, bid, ask)
    broken = n = m = 0
    for r in range(len(rows)):
        have, want = slack[r], rows[r, MARGIN] * bid[index[r, 1]] + LEAST_SLACK
        short = not have > 0.5 * want - rows[r, ALLOWANCE]
        if not (short or working[r]):
            continue
        free = False
        for j in range(3):
            i = index[r, j]
            if rows[r, j] != 0.0 and nodes[PINNED, i] == 0.0:
                free = True
                if column[i] < 0:
                    column[i], used[n] = n, i
                    n += 1
                # Far out of the money vega vanishes, and says nothing of a step as large as this row needs.
                least_rate[i] = max(least_rate[i], -have / (nodes[VOL, i] + nodes[ABOVE, i]))
        working[r] = free
        m += free
        broken += short if free else not have > 0.0
    largest = 0.0
    for i in used[:n]:
        _set_rates(nodes, i, in_price and evenness == 0.0, least_rate[i])
        largest = max(largest, nodes[ASK_RATE, i])
    if evenness > 0.0:
        for i in used[:n]:
            for rate in (BID_RATE, ASK_RATE):
                nodes[rate, i] = max(nodes[rate, i], evenness * largest)
            nodes[PULL, i] = 0.0
    columns, values = np.zeros((m, 3), dtype=np.int64), np.zeros((m, 3))
    lower, upper = np.empty(n + m), np.full(n + m, 1e30)
    for c, i in enumerate(used[:n]):
        price, rate = (ASK, ASK_RATE) if nodes[VOL, i] > nodes[TARGET, i] else (BID, BID_RATE)
        lower[c] = nodes[PULL, i] - (1.0 - keep) * nodes[price, i] / nodes[rate, i]
        upper[c] = min(nodes[PULL, i] + (1.0 - keep) * (1.0 - ask[i]) / nodes[ASK_RATE, i], 1e30)
    m = 0
    for r in range(len(rows)):
        if working[r]:
            need, norm = rows[r, MARGIN] * bid[index[r, 1]] - slack[r], 0.0
            need += 0.0 if rows[r, ALLOWANCE] else LEAST_SLACK  # A repeated strike leaves no room for any slack.
            for j in range(3):
                i = index[r, j]
                if rows[r, j] != 0.0 and column[i] >= 0:
                    weight = rows[r, j] - (rows[r, MARGIN] if j == 1 else 0.0)
                    columns[m, j], values[m, j] = column[i], weight * nodes[ASK_RATE if weight > 0.0 else BID_RATE, i]
                    need += values[m, j] * nodes[PULL, i]
                    norm = max(norm, abs(values[m, j]))
            for j in range(3):
                values[m, j] /= norm
            lower[n + m] = need / norm
            m += 1
    return broken, used[:n], columns, values, lower, upper


@kernel
def _step(nodes: Floats, used: Ints, y: Floats) -> float:
    """Take the step, and price again from the new vols. Returns the largest relative change of a vol."""
    largest = 0.0
    for c, i in enumerate(used):
        if y[c] == nodes[PULL, i]:
            continue
        old, target, banded = nodes[VOL, i], nodes[TARGET, i], nodes[BELOW, i] + nodes[ABOVE, i] > 0.0
        lifted = y[c] > 0.0 or (y[c] == 0.0 and old > target)
        price = nodes[ASK if lifted else BID, i] + nodes[ASK_RATE if lifted else BID_RATE, i] * (y[c] - nodes[PULL, i])
        vol = otm_deviation(abs(nodes[K, i]), min(max(price, 1e-200), 1.0 - 1e-15)) / nodes[ROOT_YEARS, i]
        vol += -nodes[ABOVE, i] if lifted else nodes[BELOW, i]
        released = y[c] == 0.0 and abs(vol - target) < 1e-3 * target
        if released or (banded and lifted and vol < target):
            vol = target
        # A node that swings back and forth is held on a shorter rein, until it keeps to one direction.
        swing = (vol - old) * nodes[LAST_STEP, i]
        if swing < -0.5 * nodes[LAST_STEP, i] ** 2:
            nodes[DAMPING, i] *= 2.0
        elif swing > 0.0:
            nodes[DAMPING, i] = max(0.5 * nodes[DAMPING, i], 1.0)
        nodes[LAST_STEP, i] = vol - old
        _set_vol(nodes, i, vol)
        largest = max(largest, abs(vol - old) / old)
    return largest


@kernel
def _dense(n: int, columns: Ints, values: Floats) -> tuple[Floats, Floats, Floats]:
    hessian, matrix = np.zeros((n, n)), np.zeros((len(values), n))
    for c in range(n):
        hessian[c, c] = 1.0
    for r in range(len(values)):
        for j in range(3):
            matrix[r, columns[r, j]] += values[r, j]
    return hessian, np.zeros(n), matrix


def _solve_dense(n: int, columns: Ints, values: Floats, lower: Floats, upper: Floats) -> Floats | None:
    y, _, flag, _ = daqp.solve(*_dense(n, columns, values), upper, lower, primal_tol=1e-14, sing_tol=1e-15)
    return y if flag > 0 and math.isfinite(y.sum()) else None


def _solve_sparse(n: int, columns: Ints, values: Floats, lower: Floats, upper: Floats) -> Floats | None:
    import clarabel
    from scipy import sparse

    m, identity = len(values), sparse.identity(n, format="csr")
    rows = sparse.csr_matrix((values.ravel(), (np.arange(m).repeat(3), columns.ravel())), shape=(m, n))
    # In units of the largest shortfall, because the solver's tolerances are absolute.
    unit = max(lower.max(), 1e-9)
    matrix, bound = sparse.vstack([-identity, -rows, identity]).tocsr(), np.append(-lower, upper[:n]) / unit
    near = bound < 1e4
    matrix, bound = matrix[near].tocsc(), bound[near]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    # A tighter feasibility tolerance makes Clarabel take rounding for divergence, and stop early.
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = 1e-13, 1e-13, 1e-10
    cone = [clarabel.NonnegativeConeT(bound.size)]
    solution = clarabel.DefaultSolver(identity.tocsc(), np.zeros(n), matrix, bound, cone, settings).solve()
    if "Infeasible" in str(solution.status) or not np.isfinite(solution.x).all():
        return None
    # An interior point moves every node a little. Those in no binding row need not move at all.
    held = abs(matrix).T @ (np.array(solution.z) > 1e-3 * np.array(solution.s)) > 0
    return np.where(held, solution.x, 0.0) * unit


def nearest_vols(nodes: Floats, index: Ints, rows: Floats, in_price: bool, cuts: Cuts | None = None) -> Floats | None:
    """(N,) the vols nearest to the targets that meet `rows` and leave `cuts` nothing to add; None if none are found.

    What is returned has been priced and tested from the vols themselves, whatever the solver said.
    """
    _start(nodes)
    working = np.zeros(len(rows), dtype=bool)
    best, change, retreat = None, 0.0, 0
    for steps in range(_MOST_STEPS):
        if cuts is not None:
            new_index, new_rows = cuts(nodes)
            index, rows = np.concatenate((index, new_index)), np.concatenate((rows, new_rows))
            working = np.concatenate((working, np.zeros(len(new_rows), dtype=bool)))
        broken, used, *programme = _programme(nodes, index, rows, working, in_price, *_RETREATS[retreat])
        if not broken:
            best = nodes[VOL].copy()
            if change < _SETTLED or steps > _PATIENCE:
                break
        if not used.size:
            break
        y = _solve_dense(used.size, *programme) if used.size <= _DENSE_NODES else None
        if y is None and (used.size > _DENSE_NODES or retreat == len(_RETREATS) - 1):
            y = _solve_sparse(used.size, *programme)
        if y is not None:
            change, retreat = max(_step(nodes, used, y), retreat), int(steps >= _PATIENCE)
        elif not broken or (retreat := retreat + 1) == len(_RETREATS):
            break
    return best
