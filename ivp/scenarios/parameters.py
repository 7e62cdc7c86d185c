"""A grid of vols as IVP parameters, and back: for bumps of parameters, for signals and for the refit repair."""

import numpy as np

from ivp.arrays import Floats
from ivp.market.slices import VOL_ERROR
from ivp.model.sets import Grid
from ivp.surface.fit import SliceFits, Slices, fit_slices
from ivp.surface.smile import MAX_BETA, pillar_vols, smile_vols

# The bump of each parameter beside the level. m changes sign and β sits on its bound, so their noise is additive.
SHAPE_BUMPS = {
    "b": "mean-reverting",
    "rho": "mean-reverting-bounded",
    "m": "mean-reverting-normal",
    "s": "mean-reverting",
    "beta": "mean-reverting-normal",
}


def fit_grids(years: Floats, k: Floats, vol: Floats, prior_weight: float, sound_to: float = 0.0) -> SliceFits:
    """Fit a smile to each tenor of (S, T, P) grids."""
    count, tenors, pillars = vol.shape
    error = np.repeat(VOL_ERROR * np.median(vol, axis=2), pillars)
    starts = np.arange(count * tenors + 1) * pillars
    slices = Slices(np.arange(count).repeat(tenors), np.tile(years, count), starts, k.ravel(), vol.ravel(), error)
    return fit_slices(slices, prior_weight=prior_weight, sound_to=sound_to)


def shapes(vol: Floats, years: Floats, grid: Grid, prior_weight: float) -> dict[str, Floats]:
    """(D, T) parameters of (D, T, P) vols, in units of the ATM vol and deviation. The ATM vol stands in for `a`."""
    fits = fit_grids(years, grid.scores * vol * np.sqrt(years)[:, None], vol, prior_weight)
    parameters = fits.parameters.reshape(*vol.shape[:2], 6)
    atm = smile_vols(parameters, 0.0)
    (_, b, rho, m, s, beta) = np.moveaxis(parameters, -1, 0)
    unit = atm * np.sqrt(years)
    return {"b": np.maximum(b * unit / atm**2, 1e-3), "rho": rho, "m": m / unit, "s": s / unit, "beta": beta}


def shaped_vols(atm: Floats, shape: dict[str, Floats], years: Floats, grid: Grid) -> Floats:
    """(..., T, P) the inverse of `shapes`."""
    unit = atm * np.sqrt(years)
    rho = shape["rho"]
    b = shape["b"] * atm**2 / unit
    m = shape["m"] * unit
    s = shape["s"] * unit
    a = atm**2 - b * (np.hypot(m, s) - rho * m)
    parameters = np.stack([a, b, rho, m, s, np.clip(shape["beta"], 1.0, MAX_BETA)], axis=-1)
    vols = pillar_vols(parameters.reshape(-1, 6), np.broadcast_to(years, atm.shape).ravel(), grid.scores)
    return vols.reshape(*atm.shape, len(grid.pillars))
