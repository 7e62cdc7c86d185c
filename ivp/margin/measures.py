"""Risk measures. Profit and loss runs over the last axis, and a loss is negative; the measures are never negative."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ivp.arrays import Floats

# Allowed for when a share of the scenarios is counted: 1 − 0.9 is a hair under 0.1.
ROUNDING = 1e-9
_BLOCK = 2_000_000


def in_blocks(pnl: Floats) -> list[Floats]:
    """Views of a few rows at a time, so that the copies made in sorting a large book stay small."""
    return np.array_split(pnl, pnl.size // _BLOCK + 1)


def tail_measures(pnl: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Value at risk and expected shortfall.

    VaR is the least loss that at least `confidence` of the scenarios do not exceed. Expected shortfall is the mean of
    the worst 1 − `confidence` of them, with the scenario at VaR making up any fraction.
    """
    tail = pnl.shape[-1] * (1.0 - confidence)
    beyond = min(math.floor(tail + ROUNDING), pnl.shape[-1] - 1)
    worst = -np.sort(np.partition(pnl, beyond, axis=-1)[..., : beyond + 1], axis=-1)
    var = worst[..., beyond]
    shortfall = var + (worst - var[..., None]).sum(axis=-1) / tail
    return np.maximum(var, 0.0) + 0.0, np.maximum(shortfall, 0.0) + 0.0  # Adding 0 turns −0 into 0.


def responsible_var(var: ArrayLike, decay: float = 0.999, step: int = 1) -> Floats:
    """A margin series, one value every `step` days, that rises at once and falls slowly.

    R(t) = max(V(t), λ·R(t−1) + (1 − λ)·V(t)) with λ = decay^step: what R holds above the day's VaR shrinks by `decay`
    a day. A missing V leaves R missing on that date, and the next date carries on from the last.
    """
    given = np.asarray(var, dtype=float)
    out = np.empty_like(given)
    last = np.zeros(given.shape[:-1])
    kept = decay**step
    for t in range(given.shape[-1]):
        out[..., t] = given[..., t] + kept * np.maximum(last - given[..., t], 0.0)
        last = np.where(np.isnan(out[..., t]), last, out[..., t])
    return out
