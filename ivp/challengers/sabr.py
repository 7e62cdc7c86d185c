"""Hagan's lognormal expansion of the SABR vol."""

import numpy as np

from ivp.arrays import Floats


def sabr_vols(k: Floats, years: float, alpha: float, rho: float, nu: float, beta: float = 1.0) -> Floats:
    """Black vols at ln(K/F). `alpha` is for a forward of 1: multiply another forward's by F^(β - 1)."""
    skew = (1 - beta) * k
    level = alpha * np.exp(-0.5 * skew)
    z = -nu * k / level
    # Hagan's x(z), by way of arcsinh, which does not cancel in the far wing. The series covers z/x near 0/0.
    x = np.arcsinh((z - rho) / np.sqrt(1 - rho**2)) + np.arctanh(rho)
    series = 1 - rho * z / 2 + (2 - 3 * rho**2) * z**2 / 12
    ratio = np.divide(z, x, out=series, where=np.abs(z) > 1e-4)
    drift = ((1 - beta) * level) ** 2 / 24 + rho * beta * nu * level / 4 + (2 - 3 * rho**2) * nu**2 / 24
    return level * ratio * (1 + drift * years) / (1 + skew**2 / 24 + skew**4 / 1920)
