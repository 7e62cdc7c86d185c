"""Carry and rate curves as they are quoted, from which scenario 0 takes its forwards and discounts.

An equity's passes through every listed expiry. Beyond the last it does not go on at that contract's rate: an error of
0.3% in a forward two days from expiry is 55% a year. It trusts the contract only as far as its length allows.
"""

from dataclasses import dataclass, replace

import numpy as np

from ivp.arrays import Flags, Floats, Ints
from ivp.market.curves import LADDER
from ivp.market.term import interpolate_curves, read_ladder

# A forward is good to about 1%, discrete dividends included, and a yearly carry is known beforehand to about 2%. So
# a contract of half a year says as much as was known without it.
_TELLING_YEARS = 0.5
# In a few days a carry changes by far less, about 0.5% a year, so it takes a longer contract to show that.
_TELLING_OF_MOVES_YEARS = 2.0
_USUAL_DAYS = 260  # A whole year, so that every season's dividends count once.
_SESSION = 0.3 / 365  # A contract that expires in the morning gives its forward to a tenor at that day's close.


@dataclass(frozen=True)
class LadderCurve:
    """A currency's (D, K) rates on the ladder."""

    rate: Floats

    def latest(self, days: Ints, years: Floats) -> Floats:
        """(T,) the curve on the last of `days`."""
        return read_ladder(LADDER, self.rate, days[-1:], years)


@dataclass(frozen=True)
class ListedCurve:
    """Continuous yearly rates at N expiries, by day and then years, on D days."""

    day: Ints
    years: Floats
    rate: Floats
    # (D, K) on the ladder: the rates table, or zero. The curve follows it where no expiry says otherwise.
    reference: Floats

    def take(self, which: Flags) -> "ListedCurve":
        return replace(self, day=self.day[which], years=self.years[which], rate=self.rate[which])

    def for_moves(self, years: Floats) -> Floats:
        """(D, T) the rates whose changes are replayed, NaN on a day with no expiry."""
        return self._read(years, 0.0, _TELLING_OF_MOVES_YEARS)

    def _read(self, years: Floats, usual: float, telling_years: float) -> Floats:
        """`usual` is the excess over the reference that is expected where no contract is long enough to tell."""
        count = len(self.reference)
        excess = self._excess()
        last = self._last_expiries()
        length = self.years[last, None]
        trust = length**2 / (length**2 + telling_years**2)
        share_beyond = np.maximum(1 - length / years, 0.0)
        rates = interpolate_curves(self.day, count, self.years, excess, years)
        rates[self.day[last]] += share_beyond * (1 - trust) * (usual - excess[last, None])
        return rates + read_ladder(LADDER, self.reference, np.arange(count)[:, None], years)

    def latest(self, days: Ints, years: Floats) -> Floats:
        """(T,) the curve on the last of `days`: one for each weekday, or −1. The past year's give the usual excess."""
        past = self.take(np.isin(self.day, days[-_USUAL_DAYS:]))
        last = past._last_expiries()
        weight = past.years[last] ** 2
        usual = (weight * past._excess()[last]).sum() / (weight.sum() + _TELLING_YEARS**2)

        today = self.take(self.day == days[-1])
        following = years[np.minimum(np.searchsorted(years, today.years), len(years) - 1)]
        at_close = (today.years <= following) & (following - today.years < _SESSION)
        length = np.where(at_close, following, today.years)
        curve = ListedCurve(
            np.zeros_like(today.day), length, today.rate * today.years / length, self.reference[days[-1:]]
        )
        return curve._read(years, usual, _TELLING_YEARS)[0]

    def _excess(self) -> Floats:
        return self.rate - read_ladder(LADDER, self.reference, self.day, self.years)

    def _last_expiries(self) -> Ints:
        return np.flatnonzero(np.diff(self.day, append=-1))
