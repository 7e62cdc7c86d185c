"""Carr, Geman, Madan and Yor's CGMYSA: a pure-jump CGMY process run on a square-root clock, corrected in the mean.

Up jumps have the Lévy density e^(-up_decay·x) / x^(1 + up_power), down jumps likewise: M, Yp and G, Yn in the usual
letters. The densities are scaled to a variance of 1 a year, of which the down jumps carry `down_share`. The clock's
rate is then a variance, with Heston's parameters, and the gamma functions of the usual form cancel with their poles.
"""

import numpy as np
from scipy.special import expm1, log1p

from ivp.arrays import Floats
from ivp.challengers.calibration import Range
from ivp.challengers.fourier import Complexes
from ivp.challengers.heston import VARIANCE_RANGES, integrated_variance_exponent
from ivp.challengers.process import Process


def cgmysa_exponent(
    u: Complexes,
    years: Floats,
    vol: float,
    long_vol: float,
    reversion: float,
    vol_of_vol: float,
    down_share: float,
    down_decay: float,
    up_decay: float,
    down_power: float,
    up_power: float,
) -> Complexes:
    """NaN for parameters under which the forward is infinite at some expiry."""

    def jumps(z: Complexes) -> Complexes:
        return down_share * _one_side(-z, down_decay, down_power) + (1 - down_share) * _one_side(z, up_decay, up_power)

    def on_clock(s: Complexes) -> Complexes:
        return integrated_variance_exponent(s, years, vol**2, reversion * long_vol**2, reversion, vol_of_vol)

    growth = jumps(np.ones(1, dtype=complex))
    if 2 * vol_of_vol**2 * growth.real[0] >= reversion**2:
        return u * years * np.nan
    return on_clock(jumps(1j * u)) - 1j * u * on_clock(growth)


def _one_side(z: Complexes, decay: float, power: float) -> Complexes:
    """ln E[exp(zX)] after a year, for upward jumps of unit variance."""
    return decay**2 * expm1(power * log1p(-z / decay)) / (power * (power - 1))


_DECAY = Range(1.05, 1e5)
_POWER = Range(0.01, 0.99)

CGMYSA = Process(
    cgmysa_exponent,
    VARIANCE_RANGES
    | {
        "down_share": Range(0.0, 1.0),
        "down_decay": _DECAY,
        "up_decay": _DECAY,
        "down_power": _POWER,
        "up_power": _POWER,
    },
    # The jumps' net drift rides on the clock, and so gives the skew. These starts have none, or a negative one.
    starts=lambda short, long: [
        (0.9 * short, 0.8 * long, 1.0, 1.5 * long, 0.7, 6 / long, 12 / long, 0.4, 0.4),
        (short, long, 4.0, 4 * long, 0.8, 3 / long, 10 / long, 0.7, 0.7),
        (short, long, 2.0, 2 * long, 0.45, 12 / long, 9 / long, 0.5, 0.5),
    ],
    flat=lambda short, long: (short, long, 1.0, 0.01 * long, 0.5, 200 / long, 200 / long, 0.5, 0.5),
)
