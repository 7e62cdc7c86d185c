"""Calibration of many surfaces at once: a robust fit per slice, then a constrained one where it holds an arbitrage."""

import math
from dataclasses import dataclass

import numpy as np

from ivp.arrays import Flags, Floats, Ints, group_starts
from ivp.kernels import kernel
from ivp.surface.conditions import Ranged, has_negative_kink, is_sound, ranged
from ivp.surface.smile import EXPONENTS, Smile, variance_terms
from ivp.surface.solver import (
    CENTRE,
    LEFT,
    LOG_BETA,
    LOG_WIDTH,
    MANY,
    RIGHT,
    WORK_ROWS,
    Penalty,
    Problem,
    solve,
    to_smile,
)

STATUSES = ("fitted", "constrained", "borrowed", "flat", "failed")
FITTED, CONSTRAINED, BORROWED, FLAT, FAILED = range(5)

# The prior, in the solver's units: a mild, symmetric smile, so that inverting a pair mirrors its fit.
_PRIOR_MEAN = np.array([1.0, 0.25, 0.25, 0.0, 0.5, 0.0])
_PRIOR_WEIGHT = np.array([0.0, 1.0, 1.0, 1.0, 1.5, 6.0])
_OTHER_STARTS = np.array([[1.0, -0.5, 0.25], [-1.0, -0.5, 0.25], [0.0, -1.0, 0.0]])  # m, ln s and ln β
_KNEE = 2.0  # In quote errors.
_OUTLIER = 8.0  # In quote errors, and in median misfits.
_SMOOTH = 0.25  # In quote errors.
_MAX_STRAIN = 0.1  # A constrained fit that is further from the plain one, as a share of the vol, has failed.


@dataclass(frozen=True)
class Slices:
    """Quotes in flat arrays, by surface, then expiry, then strike. Slice i is `starts[i]:starts[i + 1]`."""

    surface: Ints  # (N,) slices with equal numbers are tested against each other for calendars
    years: Floats  # (N,)
    starts: Ints  # (N + 1,)
    k: Floats
    vol: Floats
    error: Floats

    @property
    def owner(self) -> Ints:
        """The slice of each quote."""
        return np.repeat(np.arange(len(self.years)), np.diff(self.starts))


@dataclass(frozen=True)
class SliceFits:
    parameters: Floats  # (N, 6); a failed slice keeps its plain fit
    status: Ints  # (N,) indices into STATUSES
    rmse: Floats  # (N,) in vol, over the quotes that are not outliers
    fitted: Floats  # per quote
    outlier: Flags  # per quote


def fit_slices(slices: Slices, model: str = "ivp", prior_weight: float = 1.0, sound_to: float = 0.0) -> SliceFits:
    """Fit every slice. With `sound_to`, a pillar's score, each surface is free of arbitrage out to that pillar."""
    count = len(slices.years)
    quotes = np.stack([slices.k, slices.vol, 1 / slices.error])
    weights = _PRIOR_WEIGHT * prior_weight
    if model == "svi":
        weights[LOG_BETA] = np.inf
    parameters, status, fitted = np.empty((count, 6)), np.empty(count, np.int64), np.empty(len(slices.k))
    surfaces = np.r_[group_starts(slices.surface), count]
    _fit_surfaces(
        surfaces, np.array(slices.starts), np.array(slices.years), quotes, weights, EXPONENTS[model], float(sound_to),
        parameters, status, fitted,
    )  # fmt: skip
    kept, owner = quotes[2] > 0, slices.owner
    squares = np.bincount(owner, kept * (fitted - slices.vol) ** 2, count)
    return SliceFits(parameters, status, np.sqrt(squares / np.bincount(owner, kept, count)), fitted, ~kept)


@kernel
def _atm_vol(quotes: Floats) -> float:
    """A mean of the vols that leans on the precise ones near the money."""
    total = weights = 0.0
    width = 1e-3 * (quotes[0, -1] - quotes[0, 0]) ** 2 + 1e-12
    for n in range(quotes.shape[1]):
        weight = quotes[2, n] / (quotes[0, n] ** 2 + width)
        total, weights = total + weight * quotes[1, n], weights + weight
    return total / weights


@kernel
def _misfit(smile: Smile, quotes: Floats, n: int) -> float:
    return abs(math.sqrt(variance_terms(smile, quotes[0, n])[0]) - quotes[1, n]) * quotes[2, n]


@kernel
def _drop_outliers(smile: Smile, quotes: Floats) -> bool:
    """Give no weight to quotes that miss by many errors and by many times what their neighbours miss by."""
    count, dropped = quotes.shape[1], False
    misfits = np.empty(count)
    for n in range(count):
        misfits[n] = _misfit(smile, quotes, n)
    for n in range(count):
        if misfits[n] > _OUTLIER:
            first = min(max(n - 3, 0), count - MANY)
            close = 0
            for other in range(first, first + MANY):
                close += misfits[other] * _OUTLIER < misfits[n]
            if 2 * close > MANY:
                quotes[2, n], dropped = 0.0, True
    return dropped


@kernel
def _fit_plain(problem: Problem, free: Penalty, theta: Floats, work: Floats) -> float:
    count = problem.quotes.shape[1]
    for i in range(6):
        theta[i] = problem.prior[0, i]
    solve(problem, free, theta, 20.0 * _KNEE, 1e-2, work)
    cost = solve(problem, free, theta, _KNEE, 1e-5, work)
    if count >= MANY and cost > 0.5 * count:
        for start in range(len(_OTHER_STARTS)):
            other = problem.prior[0].copy()
            other[CENTRE], other[LOG_WIDTH] = _OTHER_STARTS[start, 0], _OTHER_STARTS[start, 1]
            other[LOG_BETA] = _OTHER_STARTS[start, 2] if problem.prior[1, LOG_BETA] < np.inf else 0.0
            tried = solve(problem, free, other, _KNEE, 1e-4, work)
            if tried < 0.99 * cost:
                cost = tried
                for i in range(6):
                    theta[i] = other[i]
    if count >= MANY and _drop_outliers(to_smile(problem, theta), problem.quotes):
        cost = solve(problem, free, theta, _KNEE, 1e-5, work)
    # Quotes that prove far smoother than their stated errors need less of the prior.
    for _ in range(2 if count >= 2 * MANY else 0):
        smile, squares = to_smile(problem, theta), 0.0
        for n in range(count):
            squares += _misfit(smile, problem.quotes, n) ** 2
        if squares > _SMOOTH**2 * (count - 6):
            break
        for i in range(6):
            problem.prior[1, i] *= 0.3
        cost = solve(problem, free, theta, _KNEE, 1e-5, work)
    return cost


@kernel
def _constrain(problem: Problem, theta: Floats, score: float, earlier: Ranged, later: Ranged, work: Floats) -> bool:
    """Refit under ever heavier penalties until the smile is sound; then once more, from a flat smile."""
    for i in range(LOG_BETA):
        problem.prior[1, i] = min(problem.prior[1, i], 30.0)
    for attempt in range(10):
        if attempt == 6:
            theta[LEFT] = theta[RIGHT] = 0.01
            theta[CENTRE] = theta[LOG_WIDTH] = 0.0
        if attempt >= 4 or has_negative_kink(ranged(to_smile(problem, theta), score)):
            theta[LOG_BETA], problem.prior[1, LOG_BETA] = 0.0, np.inf
        stage = attempt % 6
        penalty = Penalty(30.0 * 5.0**stage, 5e-4 * (1 + stage), score, earlier, later)
        solve(problem, penalty, theta, _KNEE, 1e-4, work)
        if is_sound(ranged(to_smile(problem, theta), score), earlier, later):
            return True
    return False


@kernel
def _strain(plain: Smile, constrained: Smile, quotes: Floats) -> float:
    """The weighted mean relative move at the quotes: where nothing is quoted a smile may move freely."""
    total = weights = 0.0
    for n in range(quotes.shape[1]):
        ratio = variance_terms(constrained, quotes[0, n])[0] / variance_terms(plain, quotes[0, n])[0]
        total, weights = total + quotes[2, n] ** 2 * abs(math.sqrt(ratio) - 1.0), weights + quotes[2, n] ** 2
    return total / weights


@kernel
def _next_to_accept(merit: Floats, state: Ints) -> int:
    """The waiting slice whose ATM total variance is out of order with the fewest others; then the best quoted."""
    best, best_rank = -1, np.inf
    for i in range(len(state)):
        if state[i] == 0:
            rank = 1.0 / (1.0 + merit[1, i])
            for j in range(len(state)):
                rank += state[j] >= 0 and (merit[0, j] - merit[0, i]) * (j - i) < 0.0
            if rank < best_rank or best < 0:
                best, best_rank = i, rank
    return best


@kernel
def _neighbour(accepted: list[Ranged], state: Ints, i: int, step: int, absent: Ranged) -> Ranged:
    """The nearest accepted slice on one side of slice i."""
    j, waiting = i + step, 0.0
    while 0 <= j < len(state):
        if state[j] == 1:
            return Ranged(accepted[j].smile, accepted[j].low, accepted[j].high, waiting)
        j, waiting = j + step, waiting + (state[j] == 0)
    return absent


@kernel
def _merit(problem: Problem, cost: float) -> float:
    """Many quotes that fit well and span both wings: a guessed wing should not constrain a quoted one."""
    count, reach = problem.quotes.shape[1], 2.0 * problem.atm_vol * math.sqrt(problem.years)
    span = min(problem.quotes[0, -1] / reach, 1.0) - max(problem.quotes[0, 0] / reach, -1.0)
    return count * max(span, 0.1) / (1.0 + cost / count)


@kernel
def _fit_surfaces(
    surfaces: Ints, starts: Ints, years: Floats, quotes: Floats, weights: Floats, exponents: tuple[float, float],
    score: float, parameters: Floats, status: Ints, fitted: Floats,
) -> None:  # fmt: skip
    work = np.zeros((WORK_ROWS, 6))
    absent = Ranged(Smile(1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0), 0.0, 0.0, 0.0)
    free = Penalty(0.0, 0.0, 0.0, absent, absent)
    for surface in range(len(surfaces) - 1):
        first, count = surfaces[surface], surfaces[surface + 1] - surfaces[surface]
        thetas, priors, merit = np.empty((count, 6)), np.empty((count, 2, 6)), np.empty((2, count))
        problems, smiles = [], [absent.smile for _ in range(count)]
        for i in range(count):
            own = quotes[:, starts[first + i] : starts[first + i + 1]]
            problems.append(Problem(own, priors[i], _atm_vol(own), years[first + i], exponents[0], exponents[1]))

        # Slices with a smile of their own go first, so that the others can borrow the nearest one's shape.
        for borrowing in (False, True):
            for i in range(count):
                problem, donor, distance = problems[i], -1, np.inf
                if (problem.quotes.shape[1] < 3) != borrowing:
                    continue
                for j in range(count if borrowing else 0):
                    apart = abs(math.log(problems[j].years / problem.years))
                    if problems[j].quotes.shape[1] >= 3 and apart < distance:
                        donor, distance = j, apart
                for n in range(6):
                    priors[i, 0, n], priors[i, 1, n] = _PRIOR_MEAN[n], weights[n]
                    if borrowing and n > 0:
                        priors[i, 0, n], priors[i, 1, n] = thetas[donor, n] if donor >= 0 else 0.0, np.inf
                cost = _fit_plain(problem, free, thetas[i], work)
                status[first + i] = FITTED if not borrowing else BORROWED if donor >= 0 else FLAT
                smiles[i] = to_smile(problem, thetas[i])
                merit[0, i] = variance_terms(smiles[i], 0.0)[0] * problem.years
                merit[1, i] = _merit(problem, cost)
                if not cost < np.inf:
                    status[first + i] = FAILED

        state = np.zeros(count, np.int64)  # 0 waiting, 1 accepted, -1 failed
        accepted = [absent for _ in range(count)]
        for _ in range(count if score > 0.0 else 0):
            i = _next_to_accept(merit, state)
            earlier, later = _neighbour(accepted, state, i, -1, absent), _neighbour(accepted, state, i, 1, absent)
            accepted[i], state[i] = ranged(smiles[i], score), 1
            if status[first + i] != FAILED and not is_sound(accepted[i], earlier, later):
                theta = thetas[i].copy()
                sound = _constrain(problems[i], theta, score, earlier, later, work)
                strain = _strain(smiles[i], to_smile(problems[i], theta), problems[i].quotes)
                status[first + i] = CONSTRAINED if sound and strain < _MAX_STRAIN else FAILED
                if status[first + i] == CONSTRAINED:
                    smiles[i], thetas[i, LOG_BETA] = to_smile(problems[i], theta), theta[LOG_BETA]
                    accepted[i] = ranged(smiles[i], score)
            if status[first + i] == FAILED:
                state[i] = -1

        for i in range(count):
            smile, out = smiles[i], parameters[first + i]
            out[0], out[1], out[2], out[3], out[4] = smile.a, smile.b, smile.rho, smile.m, smile.s
            out[5] = math.exp(thetas[i, LOG_BETA])
            for n in range(starts[first + i], starts[first + i + 1]):
                fitted[n] = math.sqrt(variance_terms(smile, quotes[0, n])[0])
