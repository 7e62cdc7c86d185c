"""Moves that a history lacks, made from a proxy's.

A borrowed move is ρ times the proxy's on the same days, plus √(1 − ρ²) times the proxy's on other days, at the
borrower's own volatility. The second part is the borrower's own: without it the two would hedge each other perfectly.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ivp.arrays import Floats
from ivp.scenarios.bumps import Moves
from ivp.scenarios.proxies import MIN_COMMON_DAYS

_MAX_VOLATILITY_RATIO = 5.0
# What two names of one asset class are taken to share before any day has shown it. It counts as MIN_COMMON_DAYS days.
_USUAL_CORRELATION = 0.5


def completed(own: Moves, proxies: Sequence[Moves], starts: np.ndarray, lag_share: float) -> Moves:
    """Fill the missing moves from each proxy in turn.

    The own part comes from `lag_share` of the way round those of the `starts` (sorted, unique) that the proxy has.
    """
    if not proxies:
        return own
    residual = own.residual.copy()
    daily = own.daily.copy()
    for proxy in proxies:
        lent = starts[~np.isnan(proxy.residual[starts, -1, 0])]
        if not len(lent):
            continue
        lag = max(round(lag_share * len(lent)), 1)
        common = ~np.isnan(own.daily[:, 0] + proxy.daily[:, 0])
        ratio = _volatility_ratio(own, proxy, common)
        correlation = _correlation(own.daily[common], proxy.daily[common])
        for mine, theirs in ((residual, proxy.residual), (daily, proxy.daily)):
            missing = np.flatnonzero(np.isnan(mine.reshape(len(mine), -1)[:, -1]))
            other_days = lent[(np.searchsorted(lent, missing) + lag) % len(lent)]
            mine[missing] = ratio * (correlation * theirs[missing] + np.sqrt(1 - correlation**2) * theirs[other_days])
    return replace(own, residual=residual, daily=daily)


def _volatility_ratio(own: Moves, proxy: Moves, common: np.ndarray) -> Floats:
    """(F,) own volatility over the proxy's on their common days. Too few of those lean on equal percentages."""
    alike = np.ones_like(own.today)
    if own.today.size == 1 and own.today[0] > 0 and proxy.today[0] > 0:
        alike = _one_percent(own) / _one_percent(proxy)
    mine = (own.daily[common] ** 2).sum(axis=0)
    theirs = (proxy.daily[common] ** 2).sum(axis=0)
    seen = np.divide(mine, theirs, out=alike**2, where=theirs > 0)
    trust = min(common.sum() / MIN_COMMON_DAYS, 1.0)
    return np.minimum(np.sqrt(trust * seen + (1 - trust) * alike**2), _MAX_VOLATILITY_RATIO * alike)


def _one_percent(moves: Moves) -> Floats:
    """What a rise of 1% is in y."""
    return np.abs(moves.bump.to(moves.today * 1.01) - moves.bump.to(moves.today))


def _correlation(own: Floats, proxy: Floats) -> float:
    """The mean over the factors of (days, F) changes, drawn towards the usual. It is never 1."""
    scale = np.sqrt((own**2).sum(axis=0) * (proxy**2).sum(axis=0))
    moving = scale > 0
    if not moving.any():
        return _USUAL_CORRELATION
    seen = np.mean((own * proxy).sum(axis=0)[moving] / scale[moving])
    return float((len(own) * seen + MIN_COMMON_DAYS * _USUAL_CORRELATION) / (len(own) + MIN_COMMON_DAYS))
