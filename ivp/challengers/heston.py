"""Heston's model: the variance follows dv = reversion (long_vol² - v) dt + vol_of_vol √v dW, from vol²."""

import numpy as np
from scipy.special import expm1, log1p

from ivp.arrays import Floats
from ivp.challengers.calibration import Range
from ivp.challengers.fourier import Complexes
from ivp.challengers.process import REVERSION, VOL, Process

VARIANCE_RANGES = {"vol": VOL, "long_vol": VOL, "reversion": REVERSION, "vol_of_vol": Range(1e-4, 20.0)}


def integrated_variance_exponent(
    s: Complexes, years: Floats, start: float, inflow: float, decay: Complexes | float, vol_of_vol: float
) -> Complexes:
    """ln E[exp(s ∫v dt)] for dv = (inflow - decay·v) dt + vol_of_vol √v dW.

    Written with e^(-root·t) only, so that the logarithm's argument never winds round zero, and with no division by a
    small vol of vol that has not been cancelled.
    """
    root = np.sqrt(decay * decay - 2 * vol_of_vol**2 * s)
    limit = 2 * s / (decay + root)
    horizon = -expm1(-root * years) / root
    bend = 0.5 * vol_of_vol**2 * limit * horizon
    return start * s * horizon / (1 + bend) + inflow * (limit * years - 2 * log1p(bend) / vol_of_vol**2)


def heston_exponent(
    u: Complexes, years: Floats, vol: float, long_vol: float, reversion: float, vol_of_vol: float, correlation: float
) -> Complexes:
    decay = reversion - 1j * correlation * vol_of_vol * u
    return integrated_variance_exponent(-0.5 * u * (u + 1j), years, vol**2, reversion * long_vol**2, decay, vol_of_vol)


HESTON = Process(
    heston_exponent,
    VARIANCE_RANGES | {"correlation": Range(-0.999, 0.999)},
    starts=lambda short, long: [(short, long, 1.0, 2 * long, -0.5), (short, long, 8.0, 8 * long, 0.0)],
    flat=lambda short, long: (short, long, 1.0, 0.01 * long, 0.0),
)
