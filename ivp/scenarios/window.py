"""The days of the history that scenarios can replay: the look-back, and the stress periods."""

from collections.abc import Sequence

import numpy as np

from ivp.arrays import Days, Ints
from ivp.config import ScenarioSettings
from ivp.scenarios.proxies import Trace

_SCREENING_DAYS = 80  # The quality rules judge a day by at most this many before it.


def lookback_start(as_of: np.datetime64, settings: ScenarioSettings) -> np.datetime64:
    """The day on which the oldest historical scenario starts."""
    return np.busday_offset(as_of, 1 - settings.lookback_days - settings.horizon_days, roll="backward")


def first_day_read(as_of: np.datetime64, settings: ScenarioSettings) -> np.datetime64 | None:
    """Nothing earlier matters to a run. None when a stress period is to be found, which may lie anywhere."""
    first = lookback_start(as_of, settings)
    if "stress" in settings.kinds:
        if not settings.stress_periods:
            return None
        first = min(first, *(np.datetime64(period.start) for period in settings.stress_periods.values()))
    return np.busday_offset(first, -settings.max_carry_days - _SCREENING_DAYS, roll="backward")


def stress_starts(calendar: Days, traces: Sequence[Trace], settings: ScenarioSettings) -> Ints:
    """Positions in `calendar`: the named periods, or with none the stretch in which the traces together moved most."""
    horizon = settings.horizon_days
    if "stress" not in settings.kinds:
        return np.zeros(0, np.int64)
    if settings.stress_periods:
        inside = [
            (calendar[:-horizon] >= np.datetime64(period.start)) & (calendar[horizon:] <= np.datetime64(period.end))
            for period in settings.stress_periods.values()
        ]
        return np.flatnonzero(np.any(inside, axis=0))
    energy = np.zeros(len(calendar))
    for trace in traces:
        squares = np.nan_to_num(trace.moves**2)
        if squares.any():
            energy += squares * np.isfinite(trace.moves).sum() / squares.sum()
    starts = np.flatnonzero(np.any([trace.has for trace in traces], axis=0))
    length = min(settings.stress_days, len(starts))
    if not length:
        return starts
    first = int(np.argmax(np.convolve(energy[starts + horizon], np.ones(length), "valid")))
    return starts[first : first + length]
