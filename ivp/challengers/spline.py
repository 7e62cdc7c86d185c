"""A cubic spline in variance through each expiry's quotes, which hands over to a SABR smile in the wings."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ivp.arrays import Floats, Ints
from ivp.challengers.calibration import Range, calibrate
from ivp.challengers.optimisers import DEFAULT_OPTIMISER
from ivp.challengers.sabr import sabr_vols
from ivp.challengers.slices import atm_vol, evenly, require_quotes, rows_by_expiry
from ivp.surface.models import vols_between_slices
from ivp.surface.quotes import Quotes

# The widest FX smile is interpolated. A spline through every strike of a listed chain would follow its noise.
MAX_KNOTS = 11
# A spline through wild quotes can dip below zero. It is held at this share of SABR's vol.
_FLOOR = 0.1


@dataclass(frozen=True)
class SplineSmile:
    years: float
    sabr: dict[str, float]
    # None where a single strike is quoted. The first and last knots are SABR's.
    variance: CubicSpline | None

    def vols(self, k: Floats) -> Floats:
        wings = sabr_vols(k, self.years, **self.sabr)
        if self.variance is None:
            return wings
        inside = (self.variance.x[0] < k) & (k < self.variance.x[-1])
        return np.where(inside, np.sqrt(np.maximum(self.variance(k), (_FLOOR * wings) ** 2)), wings)

    @property
    def parameters(self) -> dict[str, float]:
        knots = [] if self.variance is None else self.variance(self.variance.x[1:-1])
        return self.sabr | {f"variance{n}": float(value) for n, value in enumerate(knots, 1)}


@dataclass(frozen=True)
class SplineSurface:
    smiles: tuple[SplineSmile, ...]

    @property
    def parameters(self) -> dict[str, float]:
        return {f"{name}[{s.years:.6g}]": value for s in self.smiles for name, value in s.parameters.items()}

    def vols(self, years: Floats, k: Floats) -> Floats:
        return vols_between_slices(np.array([smile.years for smile in self.smiles]), self._slice_vols, years, k)

    def _slice_vols(self, index: Ints, k: Floats) -> Floats:
        out = np.empty(k.shape)
        for i in np.unique(index):
            out[index == i] = self.smiles[i].vols(k[index == i])
        return out


def fit_spline_sabr(quotes: Quotes, optimiser: str = DEFAULT_OPTIMISER) -> SplineSurface:
    require_quotes(quotes)
    return SplineSurface(tuple(_fit_smile(quotes.take(rows), optimiser) for rows in rows_by_expiry(quotes)))


def _fit_smile(smile: Quotes, optimiser: str) -> SplineSmile:
    years = float(smile.years[0])
    strikes = np.unique(smile.k)
    if strikes.size == 1:
        flat = float(np.average(smile.vol, weights=smile.error**-2))
        return SplineSmile(years, {"alpha": flat, "rho": 0.0, "nu": 0.0}, None)
    sabr = _fit_sabr(smile, optimiser)
    inner = strikes[evenly(strikes.size, MAX_KNOTS)]
    ends = 4 * inner[[0, -1]] - 3 * np.median(inner)
    knots = np.r_[ends[0], inner, ends[1]]
    step = 1e-5 * np.ptp(knots)
    below, at_ends, above = (sabr_vols(ends + shift, years, **sabr) ** 2 for shift in (-step, 0, step))
    slopes = (above - below) / (2 * step)

    def spline(values: Floats) -> CubicSpline:
        """SABR's value and slope at both ends: a kink would be an arbitrage."""
        return CubicSpline(knots, np.r_[at_ends[0], values, at_ends[1]], bc_type=((1, slopes[0]), (1, slopes[1])))

    # The spline is linear in its values at the knots, so one solve interpolates few quotes or smooths many.
    base = spline(np.zeros(inner.size))(smile.k)
    design = CubicSpline(knots, np.eye(knots.size)[:, 1:-1], bc_type="clamped")(smile.k)
    weight = 1 / (smile.vol * smile.error)
    values = np.linalg.lstsq(design * weight[:, None], (smile.vol**2 - base) * weight)[0]
    return SplineSmile(years, sabr, spline(values))


def _fit_sabr(smile: Quotes, optimiser: str) -> dict[str, float]:
    """β is 1. The vol of vol is bounded in units of 1/√T, where the expansion stays positive."""
    years = float(smile.years[0])
    atm = atm_vol(smile)
    unit = years**-0.5
    ranges = {"alpha": Range(atm / 10, atm * 3), "rho": Range(-0.999, 0.999), "nu": Range(1e-4 * unit, 3 * unit)}
    return calibrate(smile, lambda q, sabr: sabr_vols(q.k, years, **sabr), ranges, [(atm, 0.0, unit / 2)], optimiser)
