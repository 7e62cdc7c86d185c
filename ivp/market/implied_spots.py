"""The spot of a day that quotes none. Calibration and scenario 0 must agree on it: early exercise is valued there."""

import numpy as np

from ivp.arrays import Floats, Ints, group_starts

_LEAST_SPAN = 1 / 12  # Two forwards nearer than this say little about the growth between them.


def implied_spots(count: int, day: Ints, years: Floats, forward: Floats, usual_growth: Floats) -> Floats:
    """(count,) each day's first forward, taken back at the growth from there to its last. NaN on a day with none.

    The other arguments are (N,) slices by day and then years. `usual_growth` fills in for a span that is too short.
    """
    known = np.flatnonzero(~np.isnan(forward))
    starts = group_starts(day[known])
    first = known[starts]
    last = known[np.searchsorted(day[known], day[first], side="right") - 1]
    span = years[last] - years[first]
    surprise = np.log(forward[last] / forward[first]) - usual_growth[first] * span
    growth = usual_growth[first] + surprise / np.maximum(span, _LEAST_SPAN)
    spots = np.full(count, np.nan)
    spots[day[first]] = forward[first] * np.exp(-growth * years[first])
    return spots
