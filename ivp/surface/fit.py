"""Calibration of many surfaces at once: a robust fit per slice, then a constrained one where it holds an arbitrage."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivp.arrays import Flags, Floats, Ints, group_starts
from ivp.kernels import kernel
from ivp.surface.conditions import Ranged, is_sound, no_neighbour, ranged
from ivp.surface.one_slice import constrain, fit_plain, merit, rough_atm_vol, strain
from ivp.surface.smile import EXPONENTS, Smile, variance_terms
from ivp.surface.solver import LEVEL, LOG_BETA, MEAN, PRECISION, WEIGHT, WORK_ROWS, K, Penalty, Problem, to_smile

STATUSES = ("fitted", "constrained", "borrowed", "flat", "failed")
FITTED, CONSTRAINED, BORROWED, FLAT, FAILED = range(5)
_WAITING, _ACCEPTED, _REFUSED = range(3)

# The prior, in the solver's units: a mild, symmetric smile, so that inverting a pair mirrors its fit.
_PRIOR_MEAN = np.array([1.0, 0.25, 0.25, 0.0, 0.5, 0.0])
_PRIOR_WEIGHT = np.array([0.0, 1.0, 1.0, 1.0, 1.5, 6.0])
_MAX_STRAIN = 0.1  # A constrained fit that is further from the plain one, as a share of the vol, has failed.
_FEWEST_QUOTES = 3  # That give a slice a shape of its own.
_NO_DONOR = -1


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
    def slice_of(self) -> Ints:
        """The slice of each quote."""
        return np.repeat(np.arange(len(self.years)), np.diff(self.starts))


@dataclass(frozen=True)
class SliceFits:
    parameters: Floats  # (N, 6); a failed slice keeps its plain fit
    status: Ints  # (N,) indices into STATUSES
    rmse: Floats  # (N,) in vol, over the quotes that are not outliers
    fitted: Floats  # per quote
    outlier: Flags  # per quote


class _Method(NamedTuple):
    prior_weights: Floats
    exponents: tuple[float, float]
    sound_to: float


class _Progress(NamedTuple):
    """(N,) where one surface's slices stand."""

    theta: Floats  # (N, 6)
    status: Ints
    merit: Floats
    atm_variance: Floats  # Total variance, of the plain fit.
    state: Ints  # Waiting, accepted or refused.


def fit_slices(slices: Slices, model: str = "ivp", prior_weight: float = 1.0, sound_to: float = 0.0) -> SliceFits:
    """Fit every slice. With `sound_to`, a pillar's score, each surface is free of arbitrage out to that pillar."""
    weights = _PRIOR_WEIGHT * prior_weight
    if model == "svi":
        weights[LOG_BETA] = np.inf
    method = _Method(weights, EXPONENTS[model], float(sound_to))
    count = len(slices.years)
    surfaces = np.r_[group_starts(slices.surface), count]
    quotes = np.stack([slices.k, slices.vol, 1 / slices.error])
    parameters, status, fitted = _fit_surfaces(
        surfaces, np.array(slices.starts), np.array(slices.years), quotes, method
    )
    kept = quotes[PRECISION] > 0
    slice_of = slices.slice_of
    squares = np.bincount(slice_of, kept * (fitted - slices.vol) ** 2, count)
    return SliceFits(parameters, status, np.sqrt(squares / np.bincount(slice_of, kept, count)), fitted, ~kept)


@kernel
def _fit_surfaces(
    surfaces: Ints, starts: Ints, years: Floats, quotes: Floats, method: _Method
) -> tuple[Floats, Ints, Floats]:
    """Each slice's parameters and status, and each quote's fitted vol. Surface s has the slices from `surfaces[s]`."""
    parameters = np.empty((len(years), 6))
    status = np.empty(len(years), np.int64)
    fitted = np.empty(quotes.shape[1])
    work = np.zeros((WORK_ROWS, 6))
    for surface in range(len(surfaces) - 1):
        first = surfaces[surface]
        count = surfaces[surface + 1] - first
        priors = np.empty((count, 2, 6))
        problems = []
        for i in range(count):
            own = quotes[:, starts[first + i] : starts[first + i + 1]]
            problems.append(Problem(own, priors[i], rough_atm_vol(own), years[first + i], method.exponents))
        progress = _fit_each(problems, method.prior_weights, work)
        if method.sound_to > 0.0:
            _accept_in_turn(problems, progress, method.sound_to, work)
        for i in range(count):
            smile = to_smile(problems[i], progress.theta[i])
            _write_parameters(smile, progress.theta[i], parameters[first + i])
            status[first + i] = progress.status[i]
            for n in range(starts[first + i], starts[first + i + 1]):
                fitted[n] = math.sqrt(variance_terms(smile, quotes[K, n])[0])
    return parameters, status, fitted


@kernel
def _write_parameters(smile: Smile, theta: Floats, out: Floats) -> None:
    for i, value in enumerate((smile.a, smile.b, smile.rho, smile.m, smile.s, math.exp(theta[LOG_BETA]))):
        out[i] = value


@kernel
def _fit_each(problems: list[Problem], prior_weights: Floats, work: Floats) -> _Progress:
    """Plain fits. Slices with a shape of their own go first, so that the others can borrow the nearest one's."""
    count = len(problems)
    progress = _Progress(
        theta=np.empty((count, 6)),
        status=np.empty(count, np.int64),
        merit=np.empty(count),
        atm_variance=np.empty(count),
        state=np.full(count, _WAITING),
    )
    free = Penalty(0.0, 0.0, 0.0, no_neighbour(), no_neighbour())
    for borrowing in (False, True):
        for i, problem in enumerate(problems):
            if _has_own_shape(problem) == borrowing:
                continue
            for n in range(6):
                problem.prior[MEAN, n] = _PRIOR_MEAN[n]
                problem.prior[WEIGHT, n] = prior_weights[n]
            status = _borrow_shape(problem, problems, progress.theta) if borrowing else FITTED
            cost = fit_plain(problem, free, progress.theta[i], work)
            progress.status[i] = status if cost < np.inf else FAILED
            progress.merit[i] = merit(problem, cost)
            progress.atm_variance[i] = variance_terms(to_smile(problem, progress.theta[i]), 0.0)[0] * problem.years
    return progress


@kernel
def _has_own_shape(problem: Problem) -> bool:
    return problem.quotes.shape[1] >= _FEWEST_QUOTES


@kernel
def _borrow_shape(problem: Problem, others: list[Problem], thetas: Floats) -> int:
    """Fix all but the level at the nearest shape in ln T, or else at a flat one. Returns the status."""
    donor = _NO_DONOR
    distance = np.inf
    for j, other in enumerate(others):
        apart = abs(math.log(other.years / problem.years))
        if _has_own_shape(other) and apart < distance:
            donor = j
            distance = apart
    for n in range(LEVEL + 1, 6):
        problem.prior[MEAN, n] = 0.0 if donor == _NO_DONOR else thetas[donor, n]
        problem.prior[WEIGHT, n] = np.inf
    return FLAT if donor == _NO_DONOR else BORROWED


@kernel
def _accept_in_turn(problems: list[Problem], progress: _Progress, score: float, work: Floats) -> None:
    """The best slice first. Each must be sound by itself, and against those that were accepted before it."""
    accepted = [no_neighbour() for _ in problems]
    for _ in problems:
        i = _next_to_accept(progress)
        earlier = _neighbour(accepted, progress.state, i, -1)
        later = _neighbour(accepted, progress.state, i, 1)
        plain = to_smile(problems[i], progress.theta[i])
        accepted[i] = ranged(plain, score)
        if progress.status[i] != FAILED and not is_sound(accepted[i], earlier, later):
            theta = progress.theta[i].copy()
            sound = constrain(problems[i], theta, score, earlier, later, work)
            constrained = to_smile(problems[i], theta)
            if sound and strain(plain, constrained, problems[i].quotes) < _MAX_STRAIN:
                progress.status[i] = CONSTRAINED
                accepted[i] = ranged(constrained, score)
                for n in range(6):
                    progress.theta[i, n] = theta[n]
            else:
                progress.status[i] = FAILED
        progress.state[i] = _REFUSED if progress.status[i] == FAILED else _ACCEPTED


@kernel
def _next_to_accept(progress: _Progress) -> int:
    """The waiting slice whose ATM total variance is out of order with the fewest others; then the best quoted."""
    best = -1
    best_rank = np.inf
    variance = progress.atm_variance
    for i in range(len(variance)):
        if progress.state[i] == _WAITING:
            rank = 1.0 / (1.0 + progress.merit[i])
            for j in range(len(variance)):
                rank += progress.state[j] != _REFUSED and (variance[j] - variance[i]) * (j - i) < 0.0
            if rank < best_rank or best < 0:
                best = i
                best_rank = rank
    return best


@kernel
def _neighbour(accepted: list[Ranged], state: Ints, i: int, step: int) -> Ranged:
    """The nearest accepted slice on one side of slice i."""
    waiting = 0.0
    j = i + step
    while 0 <= j < len(state):
        if state[j] == _ACCEPTED:
            return Ranged(accepted[j].smile, accepted[j].low, accepted[j].high, waiting)
        waiting += state[j] == _WAITING
        j += step
    return no_neighbour()
