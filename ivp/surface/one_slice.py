"""One slice's smile: a robust fit to its quotes, and a second one under the conditions of no arbitrage.

A slice's `quotes` are (3, n), with the rows K, VOL and PRECISION. An outlier's precision is set to zero.
"""

import math

import numpy as np

from ivp.arrays import Floats
from ivp.kernels import kernel
from ivp.surface.conditions import Ranged, has_negative_kink, is_sound, ranged
from ivp.surface.smile import Smile, variance_terms
from ivp.surface.solver import (
    CENTRE,
    LEFT,
    LOG_BETA,
    LOG_WIDTH,
    MANY,
    MEAN,
    PRECISION,
    RIGHT,
    VOL,
    WEIGHT,
    K,
    Penalty,
    Problem,
    solve,
    to_smile,
)

_OTHER_STARTS = np.array([[1.0, -0.5, 0.25], [-1.0, -0.5, 0.25], [0.0, -1.0, 0.0]])  # m, ln s and ln β
_KNEE = 2.0  # In quote errors.
_OUTLIER = 8.0  # In quote errors, and in median misfits.
_SMOOTH = 0.25  # In quote errors.
# A constrained fit tries this many penalties, each five times the last, and then a few more from a flat smile.
_STAGES = 6
_ATTEMPTS = 10
_FIRST_WITHOUT_BETA = 4


@kernel
def rough_atm_vol(quotes: Floats) -> float:
    """A mean of the vols that leans on the precise ones near the money."""
    total = weights = 0.0
    width = 1e-3 * (quotes[K, -1] - quotes[K, 0]) ** 2 + 1e-12
    for n in range(quotes.shape[1]):
        weight = quotes[PRECISION, n] / (quotes[K, n] ** 2 + width)
        total += weight * quotes[VOL, n]
        weights += weight
    return total / weights


@kernel
def _misfit(smile: Smile, quotes: Floats, n: int) -> float:
    return abs(math.sqrt(variance_terms(smile, quotes[K, n])[0]) - quotes[VOL, n]) * quotes[PRECISION, n]


@kernel
def _drop_outliers(smile: Smile, quotes: Floats) -> bool:
    """Give no weight to quotes that miss by many errors and by many times what their neighbours miss by."""
    count = quotes.shape[1]
    misfits = np.empty(count)
    for n in range(count):
        misfits[n] = _misfit(smile, quotes, n)
    dropped = False
    for n in range(count):
        if misfits[n] > _OUTLIER:
            first = min(max(n - MANY // 2, 0), count - MANY)
            close = 0
            for other in range(first, first + MANY):
                close += misfits[other] * _OUTLIER < misfits[n]
            if 2 * close > MANY:
                quotes[PRECISION, n] = 0.0
                dropped = True
    return dropped


@kernel
def _try_other_starts(problem: Problem, free: Penalty, theta: Floats, cost: float, work: Floats) -> float:
    """Keep in θ whichever start leads to a clearly lower cost, and return that."""
    for start in range(len(_OTHER_STARTS)):
        other = problem.prior[MEAN].copy()
        other[CENTRE] = _OTHER_STARTS[start, 0]
        other[LOG_WIDTH] = _OTHER_STARTS[start, 1]
        other[LOG_BETA] = _OTHER_STARTS[start, 2] if problem.prior[WEIGHT, LOG_BETA] < np.inf else 0.0
        tried = solve(problem, free, other, _KNEE, 1e-4, work)
        if tried < 0.99 * cost:
            cost = tried
            for i in range(6):
                theta[i] = other[i]
    return cost


@kernel
def _is_smooth(smile: Smile, quotes: Floats) -> bool:
    """Whether the quotes lie far closer to the smile than their stated errors say."""
    count = quotes.shape[1]
    squares = 0.0
    for n in range(count):
        squares += _misfit(smile, quotes, n) ** 2
    return not squares > _SMOOTH**2 * (count - 6)


@kernel
def fit_plain(problem: Problem, free: Penalty, theta: Floats, work: Floats) -> float:
    """Fill θ with no regard for arbitrage, and return its cost. `free` is a penalty of no weight."""
    count = problem.quotes.shape[1]
    for i in range(6):
        theta[i] = problem.prior[MEAN, i]
    solve(problem, free, theta, 20.0 * _KNEE, 1e-2, work)
    cost = solve(problem, free, theta, _KNEE, 1e-5, work)
    if count < MANY:
        return cost
    if cost > 0.5 * count:
        cost = _try_other_starts(problem, free, theta, cost, work)
    if _drop_outliers(to_smile(problem, theta), problem.quotes):
        cost = solve(problem, free, theta, _KNEE, 1e-5, work)
    for _ in range(2):
        if count < 2 * MANY or not _is_smooth(to_smile(problem, theta), problem.quotes):
            break
        for i in range(6):
            problem.prior[WEIGHT, i] *= 0.3
        cost = solve(problem, free, theta, _KNEE, 1e-5, work)
    return cost


@kernel
def constrain(problem: Problem, theta: Floats, score: float, earlier: Ranged, later: Ranged, work: Floats) -> bool:
    """Refit θ under ever heavier penalties. Returns whether the smile became sound."""
    for i in range(LOG_BETA):
        problem.prior[WEIGHT, i] = min(problem.prior[WEIGHT, i], 30.0)
    for attempt in range(_ATTEMPTS):
        if attempt == _STAGES:
            theta[LEFT] = theta[RIGHT] = 0.01
            theta[CENTRE] = theta[LOG_WIDTH] = 0.0
        if attempt >= _FIRST_WITHOUT_BETA or has_negative_kink(ranged(to_smile(problem, theta), score)):
            theta[LOG_BETA] = 0.0
            problem.prior[WEIGHT, LOG_BETA] = np.inf
        stage = attempt % _STAGES
        penalty = Penalty(30.0 * 5.0**stage, 5e-4 * (1 + stage), score, earlier, later)
        solve(problem, penalty, theta, _KNEE, 1e-4, work)
        if is_sound(ranged(to_smile(problem, theta), score), earlier, later):
            return True
    return False


@kernel
def strain(plain: Smile, constrained: Smile, quotes: Floats) -> float:
    """The weighted mean relative move at the quotes: where nothing is quoted a smile may move freely."""
    total = weights = 0.0
    for n in range(quotes.shape[1]):
        ratio = variance_terms(constrained, quotes[K, n])[0] / variance_terms(plain, quotes[K, n])[0]
        weight = quotes[PRECISION, n] ** 2
        total += weight * abs(math.sqrt(ratio) - 1.0)
        weights += weight
    return total / weights


@kernel
def merit(problem: Problem, cost: float) -> float:
    """Many quotes that fit well and span both wings: a guessed wing should not constrain a quoted one."""
    count = problem.quotes.shape[1]
    reach = 2.0 * problem.atm_vol * math.sqrt(problem.years)
    span = min(problem.quotes[K, -1] / reach, 1.0) - max(problem.quotes[K, 0] / reach, -1.0)
    return count * max(span, 0.1) / (1.0 + cost / count)
