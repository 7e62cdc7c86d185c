"""Barndorff-Nielsen and Shephard's model, with a Gamma-OU variance.

The variance starts at vol², decays at the rate `reversion`, and jumps up `intensity` times a year. One exponential
draw of mean 1 sizes each jump: the variance moves by `variance_jump` times it, the log price by `price_jump` times it.
In the usual letters, reversion = λ, intensity = aλ, variance_jump = 1/b and price_jump = ρ/b. The forward exists only
when ρ < b, which in these terms is a plain bound.
"""

import numpy as np
from scipy.special import log1p

from ivp.arrays import Floats
from ivp.challengers.calibration import Range
from ivp.challengers.fourier import Complexes
from ivp.challengers.process import REVERSION, VOL, Process


def bns_exponent(
    u: Complexes, years: Floats, vol: float, reversion: float, intensity: float, variance_jump: float, price_jump: float
) -> Complexes:
    s = -0.5 * u * (u + 1j)
    horizon = -np.expm1(-reversion * years) / reversion
    instant = 1 - 1j * u * price_jump
    # On the path s is negative and `instant` has a positive real part, so the logarithm stays off its cut.
    lasting = log1p(-s * variance_jump * horizon / instant)
    jumps = (reversion * years + lasting) / (reversion * instant - s * variance_jump) - years
    return s * vol**2 * horizon + intensity * (jumps - 1j * u * years * price_jump / (1 - price_jump))


BNS = Process(
    bns_exponent,
    {
        "vol": VOL,
        "reversion": REVERSION,
        "intensity": Range(1e-3, 500.0),
        "variance_jump": Range(1e-8, 25.0),
        "price_jump": Range(-1.0, 0.9),
    },
    starts=lambda short, long: [
        (0.9 * short, 1.0, 0.5, long**2, -0.5 * long),
        (0.9 * short, 10.0, 5.0, long**2, -0.1 * long),
        (0.9 * short, 3.0, 2.0, long**2, 0.1 * long),
    ],
    flat=lambda short, long: (short, 0.02, 0.02, long**2 / 100, 0.0),
)
