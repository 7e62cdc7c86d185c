"""Bates's model: Heston's, plus `intensity` jumps a year in the log price, each normal(jump_mean, jump_vol²)."""

import numpy as np
from scipy.special import expm1

from ivp.arrays import Floats
from ivp.challengers.calibration import Range
from ivp.challengers.fourier import Complexes
from ivp.challengers.heston import HESTON, heston_exponent
from ivp.challengers.process import Process


def bates_exponent(
    u: Complexes, years: Floats, intensity: float, jump_mean: float, jump_vol: float, **heston: float
) -> Complexes:
    jump = expm1(1j * u * jump_mean - 0.5 * (u * jump_vol) ** 2)
    compensator = 1j * u * np.expm1(jump_mean + 0.5 * jump_vol**2)
    return heston_exponent(u, years, **heston) + intensity * years * (jump - compensator)


BATES = Process(
    bates_exponent,
    HESTON.ranges | {"intensity": Range(1e-4, 100.0), "jump_mean": Range(-1.0, 1.0), "jump_vol": Range(1e-3, 1.0)},
    starts=lambda short, long: [
        (0.9 * short, 0.9 * long, 1.0, 2 * long, -0.5, 0.1, -0.5 * long, 0.5 * long),
        (0.9 * short, 0.9 * long, 1.0, 2 * long, -0.5, 1.5, 0.2 * long, 0.2 * long),
        (0.9 * short, 0.9 * long, 4.0, 4 * long, 0.0, 5.0, -0.1 * long, 0.15 * long),
    ],
    flat=lambda short, long: (*HESTON.flat(short, long), 1e-3, 0.0, 2e-3),
)
