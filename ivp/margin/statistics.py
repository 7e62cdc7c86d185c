"""Tests of a margin model against the P&L that followed, and measures of its procyclicality.

The coverage tests assume independent breaches. Periods of `horizon` days taken every `step` days overlap when
step < horizon, so the series is split into ⌈horizon / step⌉ sub-series that do not. Each is tested, and the smallest
p-value is multiplied by their number: Bonferroni's bound holds however the sub-series depend on each other.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import bdtrc, chdtrc, xlogy

from ivp.arrays import Flags


def _log_likelihood(misses: int, breaches: int, rate: float | None = None) -> float:
    """Of independent trials, at `rate` or else at the rate observed."""
    rate = breaches / max(misses + breaches, 1) if rate is None else rate
    return float(xlogy(misses, 1.0 - rate) + xlogy(breaches, rate))


def kupiec(breached: Flags, confidence: float) -> float:
    """The likelihood ratio for the share of breaches being 1 − `confidence`: χ² with one degree of freedom."""
    counts = int((~breached).sum()), int(breached.sum())
    return max(2.0 * (_log_likelihood(*counts) - _log_likelihood(*counts, 1.0 - confidence)), 0.0)


def christoffersen(breached: Flags) -> float:
    """The likelihood ratio for a breach being no likelier after a breach: χ² with one degree of freedom."""
    n00, n01, n10, n11 = np.bincount(2 * breached[:-1] + breached[1:], minlength=4).tolist()
    apart = _log_likelihood(n00, n01) + _log_likelihood(n10, n11)
    return max(2.0 * (apart - _log_likelihood(n00 + n10, n01 + n11)), 0.0)


def _bonferroni(breached: Flags, horizon: int, step: int, p_value: Callable[[Flags], float]) -> float:
    count = min(math.ceil(horizon / step), breached.size)
    return min(count * min(p_value(breached[first::count]) for first in range(count)), 1.0) if count else math.nan


def coverage_tests(breached: Flags, confidence: float, horizon: int = 1, step: int = 1) -> tuple[float, float, float]:
    """The p-values of Kupiec's test, of Christoffersen's test of independence, and of the two together."""
    return (
        _bonferroni(breached, horizon, step, lambda part: chdtrc(1, kupiec(part, confidence))),
        _bonferroni(breached, horizon, step, lambda part: chdtrc(1, christoffersen(part))),
        _bonferroni(breached, horizon, step, lambda part: chdtrc(2, kupiec(part, confidence) + christoffersen(part))),
    )


def traffic_light(breached: Flags, confidence: float, horizon: int = 1, step: int = 1) -> str:
    """Basel's zone: yellow once a right model would breach no more often with probability 95%, red from 99.99%."""

    def chance_of_more(part: Flags) -> float:
        return bdtrc(part.sum(), part.size, 1.0 - confidence) if part.any() else 1.0

    chance = _bonferroni(breached, horizon, step, chance_of_more)
    return "" if math.isnan(chance) else "green" if chance > 0.05 else "yellow" if chance > 1e-4 else "red"


def peak_to_trough(margin: ArrayLike) -> float:
    """The largest margin over the smallest; NaN unless every margin is positive."""
    series = np.asarray(margin, dtype=float)
    return float(series.max() / series.min()) if series.size and series.min() > 0 else math.nan


def largest_rise(margin: ArrayLike, step: int = 1, days: int = 5) -> float:
    """The largest relative rise of margin within `days`, or over one step where steps are longer than that."""
    series = np.asarray(margin, dtype=float)
    start = np.where(series > 0, series, np.nan)
    rises = np.concatenate([series[lag:] / start[:-lag] - 1.0 for lag in range(1, max(days // step, 1) + 1)])
    return max(float(np.nanmax(rises)), 0.0) if np.isfinite(rises).any() else math.nan


def summarise_backtest(frame: pd.DataFrame, confidence: float, horizon: int, step: int) -> pd.DataFrame:
    """One row of statistics per portfolio of `frame` (date, portfolio, margin, pnl); see docs/margin.md."""
    rows = []
    for portfolio, own in frame.groupby("portfolio", sort=False, observed=True):
        tested = own.sort_values("date").dropna(subset=["margin", "pnl"])
        margin = tested["margin"].to_numpy(float)
        breached = -tested["pnl"].to_numpy(float) > margin
        rows.append((
            portfolio, len(tested), len(own) - len(tested), int(breached.sum()), pd.Series(breached).mean(),
            *coverage_tests(breached, confidence, horizon, step), traffic_light(breached, confidence, horizon, step),
            tested["margin"].mean(), peak_to_trough(margin), largest_rise(margin, step),
        ))  # fmt: skip
    columns = """portfolio days untested breaches breach_rate kupiec_p independence_p conditional_p traffic_light
    mean_margin peak_to_trough largest_rise"""
    return pd.DataFrame(rows, columns=columns.split())
