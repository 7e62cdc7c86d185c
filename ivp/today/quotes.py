"""One underlying's quotes of one day, beside the IVP smiles that were fitted to them."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from ivp.arrays import Floats, Ints, group_numbers, group_starts
from ivp.market.calibration import Calibration
from ivp.surface.fit import FAILED
from ivp.surface.models import SlicedSurface
from ivp.surface.quotes import Quotes
from ivp.surface.smile import PARAMETERS, smile_vols

_LEAST_NOISE = 5e-4  # As a share of the vol: no quote is exact.
_NORMAL_MEDIAN = 0.6745  # Of the absolute value of a standard normal variable.


@dataclass(frozen=True)
class DayQuotes:
    """N slices by expiry, and their Q quotes by slice and then strike. No failed slice and no outlier is here."""

    tenors: tuple[str, ...]  # (N,) the tenor that a slice is quoted by, or "" for an expiry
    years: Floats  # (N,)
    whole_years: Floats  # (N,) to the close of the expiry's day: more than `years` if it settles in the morning
    parameters: Floats  # (N, 6)
    slice: Ints  # (Q,)
    k: Floats
    vol: Floats
    noise: Floats  # How far each vol may be from the market's true one.

    @classmethod
    def of_table(cls, quotes: Quotes, noise: Floats, fitted: SlicedSurface) -> Self:
        """From a surface that states its own times to expiry. `fitted` is IVP's fit of `quotes`."""
        order = np.lexsort((quotes.k, quotes.years))
        sound = fitted.fits.status != FAILED
        years = fitted.expiries[sound]
        kept = order[~fitted.fits.outlier & np.isin(quotes.years[order], years)]
        return cls(
            tenors=("",) * len(years),
            years=years,
            whole_years=years,
            parameters=fitted.fits.parameters[sound],
            slice=np.searchsorted(years, quotes.years[kept]),
            k=quotes.k[kept],
            vol=quotes.vol[kept],
            noise=noise[kept],
        )

    @property
    def starts(self) -> Ints:
        """(N + 1,) where each slice's quotes begin."""
        return np.searchsorted(self.slice, np.arange(len(self.years) + 1))

    @property
    def scores(self) -> Floats:
        """(Q,) standard deviations from the forward, as a pillar's are counted."""
        return self.k / (self.vol * np.sqrt(self.years[self.slice]))

    def with_measured_noise(self) -> Self:
        """Raise the stated noise by as much as the day's quotes scatter around their neighbours beyond that.

        A model misses neighbouring strikes alike, so what differs from one to the next is noise: stale closes, say.
        """
        noise = np.maximum(self.noise, _LEAST_NOISE * self.vol)
        miss = self.vol - smile_vols(self.parameters[self.slice], self.k)
        middle = 1 + np.flatnonzero((self.slice[:-2] == self.slice[2:]) & (self.k[2:] > self.k[:-2]))
        if not middle.size:
            return replace(self, noise=noise)
        left = middle - 1
        right = middle + 1
        share = (self.k[middle] - self.k[left]) / (self.k[right] - self.k[left])
        scatter = miss[middle] - (1 - share) * miss[left] - share * miss[right]
        expected = noise[middle] ** 2 + ((1 - share) * noise[left]) ** 2 + (share * noise[right]) ** 2
        excess = np.median(np.abs(scatter) / np.sqrt(expected)) / _NORMAL_MEDIAN
        return replace(self, noise=noise * max(excess, 1.0))


def quotes_by_day(calibration: Calibration) -> dict[np.datetime64, DayQuotes]:
    """Of a calibration that kept its quotes. A day on which every slice failed is left out."""
    slices = calibration.slices
    quotes = calibration.quotes
    sound = (slices["status"] != "failed").to_numpy()
    dates = slices["date"].to_numpy("M8[D]")[sound]
    tenors = slices["tenor"].to_numpy(str)[sound].tolist()
    years = slices["years"].to_numpy()[sound]
    whole_years = (slices["expiry"].to_numpy("M8[D]")[sound] - dates).astype(float) / 365
    parameters = np.column_stack([slices[name].to_numpy()[sound] for name in PARAMETERS])

    slice_starts = group_starts(quotes["date"].to_numpy(), quotes["years"].to_numpy())
    slice_of = group_numbers(slice_starts, len(quotes))
    kept = sound[slice_of] & ~quotes["outlier"].to_numpy()
    slice_of = (np.cumsum(sound) - 1)[slice_of[kept]]
    k, vol, noise = (quotes[name].to_numpy()[kept] for name in ("k", "vol", "noise"))

    found = {}
    for first, stop in pairwise([*group_starts(dates), len(dates)]):
        own = slice(*np.searchsorted(slice_of, [first, stop]))
        found[dates[first]] = DayQuotes(
            tenors=tuple(tenors[first:stop]),
            years=years[first:stop],
            whole_years=whole_years[first:stop],
            parameters=parameters[first:stop],
            slice=slice_of[own] - first,
            k=k[own],
            vol=vol[own],
            noise=noise[own],
        )
    return found
