"""Smile models side by side on one surface."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivp.arbitrage.check import TOLERANCE, node_excess
from ivp.arrays import Floats, Ints
from ivp.challengers.slices import require_quotes, rows_by_expiry
from ivp.errors import Finding, IvpError
from ivp.surface.quotes import FittedSurface, Quotes, SmileModel

COLUMNS = (
    "model",
    "error_in_sample",
    "error_out_of_sample",
    "arbitrage_share",
    "worst_arbitrage",
    "parameters",
    "seconds",
    "failure",
)
FOLDS = 5
# More held-out quotes than this would cost whole fits, and no longer change the mean.
_ENOUGH_HELD_OUT = 1000
_GRID_STRIKES = 101


@dataclass(frozen=True)
class Comparison:
    """`table` has a row per model, in `COLUMNS`; `fits` has the surfaces that could be fitted to all the quotes.

    Errors are unweighted means of |fitted / quoted - 1|. `arbitrage_share` is the share of a dense grid's nodes that
    fail the exact test, and `worst_arbitrage` the largest excess, per unit of forward. `failure` is empty, or says why
    figures are missing.
    """

    table: pd.DataFrame
    fits: dict[str, FittedSurface]


def compare(quotes: Quotes, models: Mapping[str, SmileModel]) -> Comparison:
    require_quotes(quotes)
    folds = hold_out_folds(quotes)
    grid = _dense_grid(quotes)
    rows = []
    fits = {}
    for name, model in models.items():
        row: dict[str, object] = {"model": name, "failure": ""}
        # The folds go first, so that the timed fit does not pay for imports and compilation.
        try:
            row["error_out_of_sample"] = _held_out_error(quotes, model, folds)
        except Exception as error:  # Any model may be passed in, and one failure must not cost the others' rows.
            row["failure"] = f"with quotes held out: {_reason(error)}"
        try:
            start = time.perf_counter()
            fit = model(quotes)
            row |= {"seconds": time.perf_counter() - start, "error_in_sample": _misses(fit, quotes).mean()}
            excess = node_excess(*grid, fit.vols(*grid))
            excess[excess <= TOLERANCE] = 0.0
            row |= {"arbitrage_share": np.mean(excess > 0), "worst_arbitrage": excess.max()}
            row["parameters"] = len(fit.parameters)
            fits[name] = fit
        except Exception as error:
            row["failure"] = _reason(error)
        rows.append(row)
    return Comparison(pd.DataFrame(rows, columns=COLUMNS).astype({"parameters": "Int64"}), fits)


def hold_out_folds(quotes: Quotes) -> list[Ints]:
    """The rows that each fold holds out: every fifth strike, starting one strike further along at each expiry."""
    fold = np.empty(quotes.vol.size, dtype=np.int64)
    for expiry, rows in enumerate(rows_by_expiry(quotes)):
        fold[rows] = (expiry + np.arange(rows.size)) % FOLDS
    folds: list[Ints] = []
    for rows in (np.flatnonzero(fold == n) for n in range(FOLDS)):
        if 0 < rows.size < fold.size and sum(map(len, folds)) < _ENOUGH_HELD_OUT:
            folds.append(rows)
    return folds


def _held_out_error(quotes: Quotes, model: SmileModel, folds: list[Ints]) -> float:
    everything = np.arange(quotes.vol.size)
    misses = [_misses(model(quotes.take(np.delete(everything, rows))), quotes.take(rows)) for rows in folds]
    return float(np.concatenate(misses).mean()) if misses else np.nan


def _misses(fit: FittedSurface, quotes: Quotes) -> Floats:
    vols = fit.vols(quotes.years, quotes.k)
    missing = np.count_nonzero(~np.isfinite(vols))
    if missing:
        raise Finding(f"the fit gives no vol at {missing} of {vols.size} quotes")
    return np.abs(vols / quotes.vol - 1)


def _dense_grid(quotes: Quotes) -> tuple[Floats, Floats]:
    """Years and log-moneyness: each quoted expiry, from its lowest strike to its highest."""
    k = quotes.k
    smiles = [np.unique(np.linspace(k[rows[0]], k[rows[-1]], _GRID_STRIKES)) for rows in rows_by_expiry(quotes)]
    return np.repeat(np.unique(quotes.years), list(map(len, smiles))), np.concatenate(smiles)


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, IvpError) else f"{type(error).__name__}: {error}"
