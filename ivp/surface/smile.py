"""The IVP smile: σ²(k) = a + b[ρ(z − m) + √((z − m)² + s²)], z = k / β^(1 + 4|k − m|).

Arrays of parameters end in an axis of six, in the order of `PARAMETERS`. Kernels take a `Smile`, whose exponent is
general enough for the whole family: z = k · exp(−shrink − damping · |k − m|).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ivp.arrays import Floats
from ivp.kernels import kernel

PARAMETERS = ("a", "b", "rho", "m", "s", "beta")
MAX_BETA = 1.4
MIN_VARIANCE = 1e-12
# β's exponent is first + second · |k − m|. gSVI takes IVP's numerator, k.
EXPONENTS = {"ivp": (1.0, 4.0), "gsvi": (0.0, 1.0), "svi": (0.0, 0.0)}


class Smile(NamedTuple):
    a: float
    b: float
    rho: float
    m: float
    s: float
    shrink: float
    damping: float
    years: float


def smile_vols(parameters: Floats, k: ArrayLike, model: str = "ivp") -> Floats:
    """Vols at log-moneyness `k`, which broadcasts against the parameters' leading axes."""
    a, b, rho, m, s, beta = np.moveaxis(parameters, -1, 0)
    first, second = EXPONENTS[model]
    shifted = k / beta ** (first + second * np.abs(k - m)) - m
    return np.sqrt(np.maximum(a + b * (rho * shifted + np.hypot(shifted, s)), MIN_VARIANCE))


@kernel
def variance_terms(smile: Smile, k: float) -> tuple[float, float, float]:
    """σ² and its first two derivatives in k."""
    signed = smile.damping if k >= smile.m else -smile.damping
    scale = math.exp(-smile.shrink - signed * (k - smile.m)) if smile.damping > 0.0 else 1.0
    dz = scale * (1.0 - signed * k)
    shifted = k * scale - smile.m
    root = math.sqrt(shifted * shifted + smile.s * smile.s)
    slope = smile.b * (smile.rho + shifted / root)
    bend = smile.b * smile.s * smile.s / (root * root * root) * dz * dz - slope * signed * (scale + dz)
    return max(smile.a + smile.b * (smile.rho * shifted + root), MIN_VARIANCE), slope * dz, bend


@kernel
def pillar_k(smile: Smile, score: float) -> float:
    """Solve k = score · σ(k) · √T by bracketed Newton steps."""
    reach = score * math.sqrt(smile.years)
    k = reach * math.sqrt(variance_terms(smile, 0.0)[0])
    inner = 0.0
    outer = np.nan
    for _ in range(60):
        variance, slope, _ = variance_terms(smile, k)
        vol = math.sqrt(variance)
        gap = k - reach * vol
        step = gap / max(1.0 - 0.5 * reach * slope / vol, 0.2)
        if abs(step) <= 1e-7 * abs(k):
            return k - step
        if gap * score < 0.0:
            inner = k
        else:
            outer = k
        k -= step
        if (k - inner) * (k - outer) >= 0.0:
            k = 0.5 * (inner + outer)
    return k


@kernel
def _pillar_vols(parameters: Floats, years: Floats, scores: Floats, first: float, second: float, out: Floats) -> None:
    for i in range(years.size):
        a, b, rho, m, s, beta = parameters[i]
        log_beta = math.log(beta)
        smile = Smile(a, b, rho, m, s, first * log_beta, second * log_beta, years[i])
        for j in range(scores.size):
            if scores[j] == 0.0:
                out[i, j] = math.sqrt(variance_terms(smile, 0.0)[0])
            else:
                out[i, j] = pillar_k(smile, scores[j]) / (scores[j] * math.sqrt(years[i]))


def pillar_vols(parameters: Floats, years: Floats, scores: Floats, model: str = "ivp") -> Floats:
    """(N, P) vols of N smiles at simple-delta pillars."""
    out = np.empty((len(years), len(scores)))
    _pillar_vols(np.array(parameters, order="C"), np.array(years), np.array(scores), *EXPONENTS[model], out)
    return out
