"""Bid and ask smiles around the mid, and how they widen with the size of a position.

The half-spread in vol is h = σ_atm · (α + ψ · (e^(d²/2) − 1)), where d = k / (σ(k)·√T) is the strike's score. α is the
half-spread at the money as a share of the ATM vol, and ψ sets the wings: e^(d²/2) is ATM vega over the strike's vega,
so ψ = α is a spread that is constant in premium and ψ = 0 one that is constant in vol.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ivp.arrays import Floats, Ints
from ivp.config import LiquiditySettings
from ivp.kernels import kernel
from ivp.surface.quotes import Quotes

# Past this score prices are a few ticks, and a spread in vol says nothing more.
MAX_SCORE = 2.5
_MAX_SHARE_OF_VOL = 0.95


def half_spread(atm_vol: ArrayLike, vol: ArrayLike, score: ArrayLike, alpha: ArrayLike, psi: ArrayLike) -> Floats:
    """Half the bid-ask spread in vol, such that 0 < vol − h ≤ vol ≤ vol + h. Arguments broadcast."""
    wing = np.expm1(0.5 * np.minimum(np.abs(score), MAX_SCORE) ** 2)
    return np.clip(
        np.multiply(atm_vol, np.add(alpha, wing * np.asarray(psi))), 0.0, _MAX_SHARE_OF_VOL * np.asarray(vol)
    )


def widened(alpha: ArrayLike, psi: ArrayLike, size: ArrayLike, settings: LiquiditySettings) -> tuple[Floats, Floats]:
    """α(p) and ψ(p) for a notional `size`: each rises from its quoted value toward 1 as 1 − e^(−η·p)."""
    p = np.abs(size) / settings.size_unit

    def toward_one(quoted: ArrayLike, eta: float) -> Floats:
        return np.subtract(quoted, np.maximum(np.subtract(1.0, quoted), 0.0) * np.expm1(-eta * p))

    return toward_one(alpha, settings.eta_alpha), toward_one(psi, settings.eta_psi)


def fit_spreads(starts: Ints, score: ArrayLike, relative_half_spread: ArrayLike) -> Floats:
    """(n, 2) non-negative α and ψ of n slices; slice i owns the quotes from `starts[i]` up to `starts[i + 1]`.

    `relative_half_spread` is the quoted half-spread over the slice's ATM vol, NaN where there is none. A slice with
    no spread gets NaN, and one whose quotes cannot tell α from ψ gets a spread that is constant in premium.
    """
    out = np.empty((len(starts) - 1, 2))
    _fit(np.array(starts, dtype=np.int64), np.array(score, float), np.array(relative_half_spread, float), out)
    return out


def fitted_half_spreads(quotes: Quotes, mid: Floats, atm_vol: Floats) -> Floats:
    """The half-spread around each quote's fitted `mid`, from its own expiry's α and ψ. NaN where that has no spread."""
    expiries, slice_of = np.unique(quotes.years, return_inverse=True)
    order = np.argsort(slice_of, kind="stable")
    score = quotes.k / (quotes.vol * np.sqrt(quotes.years))
    starts = np.searchsorted(slice_of[order], np.arange(len(expiries) + 1))
    spreads = fit_spreads(starts, score[order], (0.5 * (quotes.ask - quotes.bid) / atm_vol)[order])
    return half_spread(atm_vol, mid, score, *spreads[slice_of].T)


@kernel
def _fit(starts: Ints, score: Floats, spread: Floats, out: Floats) -> None:
    """Least squares in premium, not in vol, where the wide spreads of the far wings would decide α.

    The model is y = α·a + ψ·b, where a is the strike's vega over ATM vega, b = 1 − a, and y is a times the spread.
    """
    for i in range(out.shape[0]):
        aa = ab = bb = ay = by = count = 0.0
        for j in range(starts[i], starts[i + 1]):
            if 0.0 <= spread[j] < np.inf and not math.isnan(score[j]):
                a = math.exp(-0.5 * min(abs(score[j]), MAX_SCORE) ** 2)
                b = 1.0 - a
                y = a * spread[j]
                aa += a * a
                ab += a * b
                bb += b * b
                ay += a * y
                by += b * y
                count += 1.0
        determinant = aa * bb - ab * ab
        if not determinant > 1e-3 * count * count:  # The variance of the vega ratios, times count².
            alpha = psi = (ay + by) / count
        else:
            alpha = (ay * bb - by * ab) / determinant
            psi = (by * aa - ay * ab) / determinant
            if psi < 0.0:
                alpha = ay / aa
                psi = 0.0
            elif alpha < 0.0:
                alpha = 0.0
                psi = by / bb
        out[i, 0] = alpha
        out[i, 1] = psi
