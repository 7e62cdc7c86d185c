"""Moves that a history lacks, made from a proxy's.

A borrowed move is ρ times the proxy's on the same days, plus √(1 − ρ²) times the proxy's on other days, at the
borrower's own volatility. The second part is the borrower's own: without it the two would hedge each other perfectly.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ivp.arrays import Flags, Floats, Ints
from ivp.scenarios.bumps import Moves
from ivp.scenarios.proxies import MIN_COMMON_DAYS

_MAX_VOLATILITY_RATIO = 5.0
# A new listing's first vols and forwards are mostly noise, so it takes a year to trust the size of their moves.
_GROUP_DAYS = 250
# What two names of one asset class are taken to share before any day has shown it. It counts as MIN_COMMON_DAYS days.
_USUAL_CORRELATION = 0.5


def completed(own: Moves, proxies: Sequence[Moves], starts: Ints, lag_share: float) -> Moves:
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


def _volatility_ratio(own: Moves, proxy: Moves, common: Flags) -> float:
    """Own volatility over the proxy's on their common days: of a group, its median factor's."""
    mine = (own.daily[common] ** 2).sum(axis=0)
    theirs = (proxy.daily[common] ** 2).sum(axis=0)
    moving = theirs > 0
    is_spot = own.residual.shape[2] == 1
    alike = _like_sizes(own, proxy) if is_spot else 1.0
    if not moving.any():
        return alike
    seen = np.sqrt(np.median(mine[moving] / theirs[moving]))
    trust = min(common.sum() / (MIN_COMMON_DAYS if is_spot else _GROUP_DAYS), 1.0)
    return float(min(trust * seen + (1 - trust) * alike, _MAX_VOLATILITY_RATIO * alike))


def _like_sizes(own: Moves, proxy: Moves) -> float:
    """The ratio of volatilities at which two spots move by equal percentages."""
    return float(_one_percent(own)[0] / _one_percent(proxy)[0]) if min(own.today[0], proxy.today[0]) > 0 else 1.0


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
