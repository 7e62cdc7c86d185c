"""The bump models. Each steps a group of factors exactly, in the coordinate y where its noise is additive:

y* = y_today + (φ^(h/κθ) − 1)(y_today − μ) + κW · [y(t+h) − μ − φ^h (y(t) − μ)]
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ivp.arrays import Floats, Ints
from ivp.config import ScenarioSettings
from ivp.kernels import kernel
from ivp.scenarios.history import Factors
from ivp.scenarios.plan import MIN_COMMON_DAYS, Plan

_MIN_REVERSION_DAYS = 60
# A filter's scale never falls below this share of its average, or a pegged spell would blow up the moves after it.
_SCALE_FLOOR = 0.2
_MAX_PROXY_RATIO = 5.0


@dataclass(frozen=True)
class Bump:
    to: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    reverts: bool


BUMPS = {
    "proportional": Bump(np.log, np.exp, False),
    "absolute": Bump(np.positive, np.positive, False),
    "mean-reverting": Bump(np.log, np.exp, True),
    "mean-reverting-sqrt": Bump(np.sqrt, np.square, True),
    "mean-reverting-normal": Bump(np.positive, np.positive, True),
    "mean-reverting-bounded": Bump(lambda level: np.arctanh(np.clip(level, -0.999, 0.999)), np.tanh, True),
}


@dataclass(frozen=True)
class Moves:
    """A group of F factors under one bump, over the R scenarios of a plan and the W days of its look-back."""

    bump: Bump
    today: Floats  # (F,) levels
    mean: Floats  # (F,) μ today, in y
    spread: Floats  # (F,) the standard deviation of y around μ
    persistence: float  # φ^h
    residual: Floats  # (R, F) in y, filtered where the scenario is; NaN where the history lacks its days
    daily: Floats  # (W, F) changes in y
    # The share of the horizon that has passed at each column of `residual`. Only a spot's path has less than all.
    elapsed: Floats | float = 1.0

    @property
    def unit(self) -> Floats:
        """(F,) what a rise of 1% is in y."""
        return np.abs(self.bump.to(self.today * 1.01) - self.bump.to(self.today))


Resample = Callable[[Floats, Floats], tuple[Floats, Floats]]


def measure_moves(
    factors: Factors, at: Ints, bump: Bump, plan: Plan, settings: ScenarioSettings, *, relative: bool,
    rebased: bool, resample: Resample | None = None, path: bool = False,
) -> Moves:  # fmt: skip
    """`at` is the observation for each day of the plan's calendar, or −1.

    Jumps are in logs when `relative`. They are taken out of every move, and when `rebased` out of the past levels too.
    `resample` may replace the (R, F) levels at the scenarios' starts and ends. With `path`, the one factor's
    residual has a column for each weekday of the horizon.
    """
    known = at >= 0
    first, last = at[known][0], at[known][-1]
    level = np.where(known[:, None], factors.level[at], np.nan)
    jumps = factors.jump[first : last + 1]
    drift = np.cumsum(jumps, axis=0)[np.maximum(at - first, 0)] if jumps.any() else None

    def without(levels: Floats, jump: Floats) -> Floats:
        return levels * np.exp(-jump) if relative else levels - jump

    if drift is not None and rebased:
        level, drift = without(level, drift - drift[known][-1]), None
    y = bump.to(level)

    def later(days: Ints, ahead: int) -> Floats:
        return level[days + ahead] if drift is None else without(level[days + ahead], drift[days + ahead] - drift[days])

    def later_y(days: Ints, ahead: int) -> Floats:
        return y[days + ahead] if drift is None else bump.to(later(days, ahead))

    begin = max(plan.recent, int(np.argmax(known)))
    days = np.arange(begin, len(at) - plan.horizon)
    mean = _means(y, begin, settings.window_days)
    sample = days[-(settings.window_days or len(at)) :]
    persistence, spread = _reversion(y[sample] - mean[-1], later_y(sample, plan.horizon) - mean[-1])
    persistence = persistence if bump.reverts else 1.0

    if resample:
        start, end = map(bump.to, resample(level[plan.start], later(plan.start, plan.horizon)))
    else:
        start, end = y[plan.start], later_y(plan.start, plan.horizon)
    residual = end - start + (1 - persistence) * (y[plan.start] - mean[plan.start if len(mean) > 1 else 0])
    steps = np.arange(plan.recent, len(at) - 1)
    moves = Moves(bump, level[known][-1], mean[-1], spread, persistence, residual, later_y(steps, 1) - y[steps])
    if not path:
        return moves
    elapsed = np.arange(1, plan.horizon + 1) / plan.horizon
    gap = start - mean[plan.start if len(mean) > 1 else 0]
    on_the_way = [np.zeros_like(residual)]
    for ahead in range(1, plan.horizon):
        step = later_y(plan.start, ahead) - start + (1 - persistence ** elapsed[ahead - 1]) * gap
        on_the_way.append(np.where(np.isnan(step), on_the_way[-1], step))
    return replace(moves, residual=np.hstack([*on_the_way[1:], residual]), elapsed=elapsed)


def _means(y: Floats, begin: int, window: int | None) -> Floats:
    """μ: one row, over the look-back; or with `window` a row per day, each over the days that end on it."""
    known = ~np.isnan(y[:, :1])
    if window is None:
        return y[begin:][known[begin:, 0]].mean(axis=0, keepdims=True)
    sums, counts = np.cumsum(np.nan_to_num(y), axis=0), np.cumsum(known, axis=0)
    sums[window:], counts[window:] = sums[window:] - sums[:-window], counts[window:] - counts[:-window]
    return sums / np.maximum(counts, 1)


def _reversion(start: Floats, end: Floats) -> tuple[float, Floats]:
    """One φ^h for the group, by least squares at the horizon: at one day, quote noise would pass for reversion."""
    known = ~np.isnan(start[:, 0] + end[:, 0])
    start, end = start[known], end[known]
    variance, covariance = (np.einsum("df,df->f", start, other) for other in (start, end))
    moving = variance > 1e-16
    spread = np.sqrt(variance / max(len(start), 1))
    if len(start) < _MIN_REVERSION_DAYS or not moving.any():
        return 1.0, spread
    return float(np.clip(np.mean(covariance[moving] / variance[moving]), 0.0, 1.0)), spread


@kernel
def _ewma(squares: Floats, decay: float) -> Floats:
    """The running mean before each day and after the last, from a start of 1. Days without a move are skipped."""
    out = np.ones(squares.size + 1)
    for day in range(squares.size):
        out[day + 1] = out[day] if np.isnan(squares[day]) else decay * out[day] + (1.0 - decay) * squares[day]
    return out


def filtered(moves: Moves, plan: Plan, decay: float) -> Moves:
    """Rescale the filtered scenarios by today's EWMA volatility over that at their start: one scale for the group."""
    rows, squares = plan.kind == "filtered", moves.daily**2
    known = ~np.isnan(squares[:, 0])
    variance = squares[known].sum(axis=0) / max(known.sum(), 1)
    moving = variance > 0
    if not rows.any() or not moving.any():
        return moves
    scale = np.maximum(np.sqrt(_ewma((squares[:, moving] / variance[moving]).mean(axis=1), decay)), _SCALE_FLOOR)
    residual = moves.residual.copy()
    residual[rows] *= (scale[-1] / scale[plan.start[rows] - plan.recent])[:, None]
    return replace(moves, residual=residual)


def bumped(own: Moves, proxies: Sequence[Moves], settings: ScenarioSettings, origin: Floats | None = None) -> Floats:
    """(R, F) the scenarios' levels, stepped from `origin` or else from today's. Proxies fill the missing moves."""
    residual = own.residual.copy() if proxies else own.residual
    for proxy in proxies:
        missing = np.isnan(residual[:, -1])
        residual[missing] = proxy.residual[missing] * _proxy_ratio(own, proxy)
    today = own.bump.to(own.today)
    pull = (own.persistence ** (own.elapsed / settings.kappa_theta) - 1) * (today - own.mean)
    return own.bump.back((today if origin is None else own.bump.to(origin)) + pull + settings.kappa_w * residual)


def _proxy_ratio(own: Moves, proxy: Moves) -> Floats:
    """Own volatility over the proxy's on their common days. With too few of those, they move by equal percentages."""
    alike = np.ones_like(own.today)
    if (own.today > 0).all() and (proxy.today > 0).all() and own.today.size == 1:
        alike = own.unit / proxy.unit
    common = ~np.isnan(own.daily[:, 0] + proxy.daily[:, 0])
    if common.sum() < MIN_COMMON_DAYS:
        return alike
    mine, theirs = (np.sqrt((moves.daily[common] ** 2).sum(axis=0)) for moves in (own, proxy))
    return np.minimum(mine / np.maximum(theirs, 1e-300), _MAX_PROXY_RATIO * alike)
