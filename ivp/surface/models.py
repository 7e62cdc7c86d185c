"""SVI, gSVI and IVP as smile models: one surface, fitted slice by slice."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ivp.arrays import Floats, group_starts
from ivp.errors import Finding
from ivp.model.names import pillar_score
from ivp.surface.fit import FAILED, SliceFits, Slices, fit_slices
from ivp.surface.quotes import Quotes
from ivp.surface.smile import PARAMETERS, smile_vols


def vols_between_slices(
    expiries: Floats, slice_vols: Callable[[np.ndarray, Floats], Floats], years: Floats, k: Floats
) -> Floats:
    """Interpolate smiles in time, given `slice_vols(index of the expiry, k)`.

    Total variance is linear between expiries at equal k. Outside them the nearest smile keeps its shape in k/√T.
    """
    inside = np.clip(years, expiries[0], expiries[-1])
    k = k * np.sqrt(inside / years)
    later = np.searchsorted(expiries, inside)
    earlier = np.where(expiries[later] == inside, later, later - 1)
    weight = (inside - expiries[earlier]) / np.where(earlier == later, 1.0, expiries[later] - expiries[earlier])
    first, second = (slice_vols(index, k) ** 2 * expiries[index] for index in (earlier, later))
    return np.sqrt((first + weight * (second - first)) / inside)


@dataclass(frozen=True)
class SlicedSurface:
    """A smile per expiry. Slices that failed are bridged from their neighbours."""

    model: str
    expiries: Floats
    fits: SliceFits

    @property
    def parameters(self) -> dict[str, float]:
        names = PARAMETERS[:5] if self.model == "svi" else PARAMETERS
        rows = zip(self.expiries, self.fits.parameters, self.fits.status, strict=True)
        return {
            f"{name}[{years:.6g}]": float(value)
            for years, row, status in rows
            for name, value in zip(names, row, strict=False)
            if status != FAILED
        }

    def vols(self, years: Floats, k: Floats) -> Floats:
        good = self.fits.status != FAILED
        parameters = self.fits.parameters[good]
        return vols_between_slices(self.expiries[good], lambda i, k: smile_vols(parameters[i], k, self.model), years, k)


def fit_ivp(
    quotes: Quotes, model: str = "ivp", prior_weight: float = 1.0, sound_to: float = pillar_score("5C")
) -> SlicedSurface:
    """Fit `model` (ivp, gsvi or svi), free of arbitrage out to the pillar with score `sound_to` unless that is 0."""
    quotes = quotes.take(np.lexsort((quotes.k, quotes.years)))
    starts = group_starts(quotes.years)
    expiries = quotes.years[starts]
    slices = Slices(np.zeros_like(starts), expiries, np.r_[starts, len(quotes.k)], quotes.k, quotes.vol, quotes.error)
    fits = fit_slices(slices, model, prior_weight, sound_to)
    if (fits.status == FAILED).all():
        raise Finding(f"no slice could be fitted with {model}")
    return SlicedSurface(model, expiries, fits)
