"""Four ways to minimise a sum of squares over the unit cube. All are deterministic and silent."""

import importlib
import warnings
from collections.abc import Callable
from types import ModuleType

import numpy as np
from scipy import optimize

from ivp.arrays import Floats
from ivp.errors import InputError

Residuals = Callable[[Floats], Floats]
# (residuals, start, steps) -> the best point found. A step is the work of one finite-difference Jacobian.
Optimiser = Callable[[Residuals, Floats, int], Floats]
DEFAULT_OPTIMISER = "least-squares"


def find_optimiser(name: str) -> Optimiser:
    if name not in OPTIMISERS:
        raise InputError(f"There is no optimiser '{name}'. Choose one of: {', '.join(OPTIMISERS)}.")
    return OPTIMISERS[name]


def _least_squares(residuals: Residuals, start: Floats, steps: int) -> Floats:
    # The solver sizes its first trust region and its differences by |x|: shifted to [1, 2], both are uniform.
    # The differences are wide enough to stay clear of the rounding in far-wing prices.
    found = optimize.least_squares(
        lambda x: residuals(x - 1), start + 1, bounds=(1, 2), x_scale=0.1, diff_step=1e-6, ftol=1e-6, max_nfev=steps
    )
    return found.x - 1


def _nelder_mead(residuals: Residuals, start: Floats, steps: int) -> Floats:
    simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, 0.05, -0.05))])
    options = {"initial_simplex": simplex, "adaptive": True, "maxfev": _evaluations(start, steps), "xatol": 1e-6}
    bounds = [(0, 1)] * start.size
    return optimize.minimize(_summed(residuals), start, method="Nelder-Mead", bounds=bounds, options=options).x


def _bobyqa(residuals: Residuals, start: Floats, steps: int) -> Floats:
    pybobyqa = _from_extra("pybobyqa", "bobyqa")
    bounds = np.zeros(start.size), np.ones(start.size)
    limit = _evaluations(start, steps)
    return pybobyqa.solve(
        _summed(residuals), start, bounds=bounds, rhobeg=0.05, rhoend=1e-6, maxfun=limit, do_logging=False
    ).x


def _cma_es(residuals: Residuals, start: Floats, steps: int) -> Floats:
    cma = _from_extra("cma", "cma-es")
    # A generator of its own, because the library's seed would reset NumPy's global one.
    generator = np.random.default_rng(0)
    options = {
        "bounds": [0, 1],
        "maxfevals": _evaluations(start, steps),
        "tolx": 1e-6,
        "randn": lambda *shape: generator.standard_normal(shape),
        "seed": np.nan,
        "verbose": -9,
        "verb_log": 0,
        "signals_filename": "",
    }
    loss = _summed(residuals)
    return min(start, cma.CMAEvolutionStrategy(start, 0.03, options).optimize(loss).result.xbest, key=loss)


def _summed(residuals: Residuals) -> Callable[[Floats], float]:
    return lambda point: float(np.sum(residuals(point) ** 2))


def _evaluations(start: Floats, steps: int) -> int:
    """A method without derivatives learns less from each evaluation, so it gets four times as many."""
    return 4 * steps * (start.size + 1)


def _from_extra(module: str, optimiser: str) -> ModuleType:
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"The optimiser '{optimiser}' needs the 'optimisers' extra: install ivp with it, as '.[optimisers]'. "
            f"'{DEFAULT_OPTIMISER}' and 'nelder-mead' work without it."
        ) from error


OPTIMISERS: dict[str, Optimiser] = {
    DEFAULT_OPTIMISER: _least_squares,
    "nelder-mead": _nelder_mead,
    "bobyqa": _bobyqa,
    "cma-es": _cma_es,
}
