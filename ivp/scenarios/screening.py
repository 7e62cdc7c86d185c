"""Quality rules that compare whole days. Each says from which as-of date it is known, so backtests cannot see ahead."""

import numpy as np

from ivp.arrays import Floats, Ints, group_numbers, group_starts
from ivp.config import QualitySettings
from ivp.scenarios.history import History

# With fewer quotes than this, two days can be equal by chance.
_COPY_QUOTES = 10
# A spike in a spot is at least this move, and this many times the median move of the days before it.
_SPOT_SPIKE = 0.08
_SPOT_SPIKE_MEDIANS = 20
_SPOT_MEMORY = 20
# The share of a spike that the next day undoes.
_REVERSAL = 0.8


def screen_vols(history: History, atm: Floats, content: Ints, quotes: Ints, rules: QualitySettings) -> History:
    """Drop stale, copied and spiking days. `atm` is (D, T); `content` is a hash of each day's `quotes` rows."""
    days = history.days
    level = np.median(np.log(atm), axis=1)
    if not len(days):
        return history
    starts = group_starts(content)
    age = np.arange(len(days)) - starts[group_numbers(starts, len(days))]
    stale = age >= np.where(quotes >= _COPY_QUOTES, 1, rules.stale_days)
    history = history.dropping(stale, days[stale], "stale")

    # Of two equal days that are not neighbours, the copy is the one that is further from the day before it.
    _, first, group = np.unique(content, return_index=True, return_inverse=True)
    later = np.flatnonzero((age == 0) & (first[group] < np.arange(len(days))) & (quotes >= _COPY_QUOTES))
    earlier = first[group[later]]
    step = np.abs(np.diff(np.log(atm), axis=0, prepend=np.log(atm[:1]))).mean(axis=1)
    history = history.dropping(np.where(step[earlier] > step[later], earlier, later), days[later], "copied")
    spikes = _spikes(np.diff(level), np.log(rules.outlier_ratio))
    return history.dropping(spikes, days[spikes + 1], "outlier")


def screen_spots(history: History) -> History:
    """Drop a spot that leaps by many times its usual move and comes back the next day."""
    spot = history.factors["spot"]
    moves = np.diff(np.log(spot.level[:, 0])) - spot.jump[1:, 0]
    spikes = _spikes(moves, _SPOT_SPIKE)
    usual = [np.median(np.abs(moves[max(day - 1 - _SPOT_MEMORY, 0) : day - 1])) if day > 1 else 0 for day in spikes]
    spikes = spikes[np.abs(moves[spikes - 1]) > _SPOT_SPIKE_MEDIANS * np.array(usual)]
    return history.dropping(spikes, history.days[spikes + 1], "outlier")


def _spikes(moves: Floats, size: float) -> Ints:
    """Days that are reached by a move over `size` which the next move undoes. A real shock lingers."""
    out = moves[:-1]
    back = moves[1:]
    return 1 + np.flatnonzero((np.abs(out) > size) & (np.abs(out + back) < (1 - _REVERSAL) * np.abs(out)))
