"""Quotes as implied vols, grouped into slices: what FX and listed quotes both turn into."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivp.arrays import Floats, Ints
from ivp.surface.fit import Slices

# The error of a vol that comes with no spread, as a share of the vol.
VOL_ERROR = 0.003


@dataclass(frozen=True)
class ImpliedVols:
    """`expiries` has a row per slice, by date and then years. The arrays have one element per vol, by slice and k.

    Its columns are date, contract (a number that follows a tenor or a listed expiry from day to day), tenor, expiry,
    years, forward, discount, forward_source and american.
    """

    expiries: pd.DataFrame
    slice: Ints
    row: Ints  # The position of the source row; for a vol made of ATM, RR and BF, that of the butterfly.
    k: Floats
    vol: Floats
    error: Floats  # What the smile's fit allows it to miss by.
    noise: Floats  # The part of that which is the quote's own, and not the model's.
    bid: Floats
    ask: Floats

    @classmethod
    def of(cls, expiries: pd.DataFrame, owner: Ints, row: Ints, k: Floats, *values: Floats) -> "ImpliedVols":
        """Sort the vols, and leave out slices that have none."""
        order = np.lexsort((k, owner))
        used = np.bincount(owner, minlength=len(expiries)) > 0
        renumbered = (np.cumsum(used) - 1)[owner]
        sorted_values = (part[order] for part in (k, *values))
        return cls(expiries[used].reset_index(drop=True), renumbered[order], row[order], *sorted_values)

    def for_fit(self) -> Slices:
        starts = np.searchsorted(self.slice, np.arange(len(self.expiries) + 1))
        day = self.expiries["date"].to_numpy("M8[D]").view(np.int64)
        return Slices(day, self.expiries["years"].to_numpy(), starts, self.k, self.vol, self.error)
