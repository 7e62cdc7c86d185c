"""sIVP, the IVP smile with no rounding and no damping: σ²(k) = a + b[ρ(k − m) + |k − m|], a V with its tip at (m, a).

The ask is that V at k(1 + ψ), plus α; the bid is the V at k(1 − ψ), less α. Given the side of the tip that each quote
is on, everything is linear, so the fit is a finite set of regressions, with no starting point and no local minimum.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import nnls

from ivp.arrays import Floats
from ivp.config import LiquiditySettings
from ivp.errors import InputError
from ivp.surface.models import vols_between_slices
from ivp.surface.quotes import Quotes
from ivp.surface.smile import MIN_VARIANCE

PARAMETERS = ("a", "b", "rho", "m", "alpha", "psi")
# Where no spread is quoted: the half-spread at the money as a share of the ATM vol, and the ψ of the model's authors.
DEFAULT_HALF_SPREAD = LiquiditySettings().alpha
DEFAULT_PSI = 0.05


def sivp_variance(parameters: Floats, k: Floats, side: int = 0) -> Floats:
    """The mid's variance, the ask's (`side` 1) or the bid's (−1). The last axis of `parameters` is `PARAMETERS`."""
    a, b, rho, m, alpha, psi = np.moveaxis(parameters, -1, 0)
    shifted = k * (1 + side * psi) - m
    return a + b * (rho * shifted + np.abs(shifted)) + side * alpha


@dataclass(frozen=True)
class SivpSurface:
    expiries: Floats
    smiles: Floats  # (N, 6)
    quoted: tuple[bool, ...]  # Whether α and ψ were fitted to spreads, or are the defaults.

    @property
    def parameters(self) -> dict[str, float]:
        return {
            f"{name}[{years:.6g}]": float(value)
            for years, smile, quoted in zip(self.expiries, self.smiles, self.quoted, strict=True)
            for name, value in zip(PARAMETERS if quoted else PARAMETERS[:4], smile, strict=False)
        }

    def vols(self, years: Floats, k: Floats) -> Floats:
        return self._side(years, k, 0)

    def bid_and_ask(self, years: Floats, k: Floats) -> tuple[Floats, Floats]:
        """Vols with bid ≤ mid ≤ ask. The formula alone lets them cross between the forward and the tip."""
        bid, mid, ask = (self._side(years, k, side) for side in (-1, 0, 1))
        return np.minimum(bid, mid), np.maximum(ask, mid)

    def _side(self, years: Floats, k: Floats, side: int) -> Floats:
        def slice_vols(index: np.ndarray, k: Floats) -> Floats:
            return np.sqrt(np.maximum(sivp_variance(self.smiles[index], k, side), MIN_VARIANCE))

        return vols_between_slices(self.expiries, slice_vols, years, k)


def fit_sivp(quotes: Quotes) -> SivpSurface:
    if quotes.vol.size == 0:
        raise InputError("There are no quotes to fit.")
    quotes = quotes.take(np.lexsort((quotes.k, quotes.years)))
    expiries = np.unique(quotes.years)
    smiles = []
    quoted = []
    for years in expiries:
        smile = quotes.take(quotes.years == years)
        mid = np.r_[_fit_mid(smile), 0.0, 0.0]
        two_sided = smile.take((smile.bid > 0) & (smile.ask >= smile.bid))
        quoted.append(two_sided.vol.size > 0)
        default = 2 * DEFAULT_HALF_SPREAD * float(sivp_variance(mid, np.zeros(1))[0]), DEFAULT_PSI
        alpha, psi = _fit_spread(two_sided, mid) if quoted[-1] else default
        smiles.append([*mid[:4], min(alpha, mid[0]), psi])  # A larger α would make the bid's variance negative.
    return SivpSurface(expiries, np.array(smiles), tuple(quoted))


def _fit_mid(smile: Quotes) -> tuple[float, float, float, float]:
    """a, b, ρ and m, by least squares in variance with |ρ| ≤ 1."""
    k = smile.k
    variance = smile.vol**2
    weight = 1 / (smile.vol * smile.error)
    # The best tip is at a quote, or where the lines through the quotes on either side of a gap cross inside that gap.
    strikes = np.unique(k)
    tips = list(strikes)
    for low, high in pairwise(strikes):
        left = k <= low
        right = k >= high
        lines = np.column_stack([left, right, (low - k) * left, (k - high) * right])
        (at_low, at_high, fall, rise), _ = nnls(lines * weight[:, None], variance * weight)
        if fall + rise > 0 and low < (tip := (at_low - at_high + fall * low + rise * high) / (fall + rise)) < high:
            tips.append(tip)
    fits = []
    for m in sorted(tips, key=abs):  # Of tips that fit equally well, the nearest to the forward wins.
        arms = np.column_stack([np.ones(k.size), np.maximum(m - k, 0), np.maximum(k - m, 0)])
        solution, miss = nnls(arms * weight[:, None], variance * weight)
        fits.append((round(miss / np.linalg.norm(variance * weight), 12), *solution, m))
    _, a, fall, rise, m = min(fits, key=lambda fit: fit[0])
    return a, (fall + rise) / 2, (rise - fall) / (rise + fall) if rise + fall > 0 else 0.0, m


def _fit_spread(smile: Quotes, mid: Floats) -> tuple[float, float]:
    """α and ψ from (ask² − bid²)/2 = α + ψ·k·(s₊ + s₋)/2 + (k − m)(s₊ − s₋)/2, where s± is the V's slope at k(1 ± ψ).

    The last term is zero unless the bid and the ask are on different arms. Nothing is divided by m.
    """
    _, b, rho, m = mid[:4]
    k = smile.k
    half = (smile.ask**2 - smile.bid**2) / 2
    weight = 1 / (smile.vol * smile.error)
    # The arms change only at these values of ψ, so one regression between each pair covers every case.
    changes = np.unique(np.r_[0.0, np.minimum(np.abs(m / k[k != 0] - 1), 1.0), 1.0])
    fits = []
    for trial in (changes[:-1] + changes[1:]) / 2:
        up, down = (b * (rho + np.sign(k * (1 + side * trial) - m)) for side in (1, -1))
        design = np.column_stack([np.ones(k.size), k * (up + down) / 2])
        alpha, psi = nnls(design * weight[:, None], (half - (k - m) * (up - down) / 2) * weight)[0]
        full = np.r_[mid[:4], alpha, min(psi, 1.0)]
        miss = (sivp_variance(full, k, 1) - sivp_variance(full, k, -1)) / 2 - half
        fits.append((np.linalg.norm(miss * weight), alpha, full[5]))
    return min(fits)[1:]
