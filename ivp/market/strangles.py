"""FX smiles by delta, and the smile butterflies that make a fitted smile reprice the market's strangles."""

from dataclasses import dataclass, replace

import numpy as np

from ivp.arrays import Floats
from ivp.market.slices import VOL_ERROR
from ivp.pricing.black import ROOT_TWO_PI, otm_prices
from ivp.pricing.delta import atm_k, k_from_delta
from ivp.surface.fit import Slices, fit_slices
from ivp.surface.smile import smile_vols

_STEPS = 12
_TOLERANCE = 1e-5  # Of the ATM vol.


@dataclass(frozen=True)
class Smiles:
    """N smiles at D deltas. The 2D + 1 columns are the puts, the ATM and the calls; NaN is unquoted."""

    deltas: Floats  # (2D + 1,) negative for puts
    vol: Floats  # (N, 2D + 1)
    years: Floats
    discount: Floats  # For a spot delta; 1 for a forward delta.
    premium_adjusted: np.ndarray
    delta_neutral: np.ndarray
    # The deltas are those of the inverse pair, whose calls are this pair's puts.
    mirrored: bool

    def k(self) -> Floats:
        deviation = np.where(self.vol > 0, self.vol, np.nan) * np.sqrt(self.years)[:, None]
        side, atm = -1 if self.mirrored else 1, len(self.deltas) // 2
        k = k_from_delta(side * self.deltas, deviation, self.premium_adjusted[:, None], self.discount[:, None])
        k[:, atm] = atm_k(deviation[:, atm], self.delta_neutral, self.premium_adjusted)
        return side * k

    def level(self) -> Floats:
        """(N,) the lowest vol of each smile."""
        return np.fmin.reduce(self.vol, axis=1)

    def take(self, which: np.ndarray) -> "Smiles":
        names = ("vol", "years", "discount", "premium_adjusted", "delta_neutral")
        return replace(self, **{name: getattr(self, name)[which] for name in names})


@dataclass(frozen=True)
class Strangles:
    """Market strangles: (N, D) single vols, NaN where there is none, and the (N, D, 2) strikes that they imply."""

    years: Floats
    vol: Floats
    k: Floats

    def take(self, which: np.ndarray) -> "Strangles":
        return Strangles(self.years[which], self.vol[which], self.k[which])

    def miss(self, parameters: Floats) -> Floats:
        """(N, D) the price of each strangle on the smiles less its market price, in vol; 0 where there is none."""
        root = np.sqrt(self.years)[:, None, None]
        deviation = self.vol[..., None] * root
        gap = otm_prices(self.k, smile_vols(parameters[:, None, None], self.k) * root) - otm_prices(self.k, deviation)
        vega = root * np.exp(-0.5 * (0.5 * deviation - self.k / deviation) ** 2) / ROOT_TWO_PI
        return np.nan_to_num(gap.sum(axis=-1) / vega.sum(axis=-1))


def solve_strangles(smiles: Smiles, strangle_vol: Floats, prior_weight: float) -> tuple[Smiles, Strangles]:
    """Shift each pair of wings, by Newton steps, until the fit reprices its strangle. The closest try is kept."""
    count = strangle_vol.shape[1]
    single = np.where(np.isnan(smiles.vol[:, :count] + smiles.vol[:, count + 1 :]), np.nan, strangle_vol)
    k = replace(smiles, vol=_on_both_wings(single)).k()
    strangles = Strangles(smiles.years, single, np.stack([k[:, :count], k[:, count + 1 :]], axis=-1))
    active = np.flatnonzero(np.isfinite(single).any(axis=1))
    best, best_miss, vol = smiles.vol.copy(), np.full(len(single), np.inf), smiles.vol.copy()

    def miss(shift: Floats) -> Floats:
        trial = replace(smiles.take(active), vol=vol[active] + _on_both_wings(shift))
        return strangles.take(active).miss(_fit(trial, prior_weight))

    for _ in range(_STEPS):
        if not active.size:
            break
        level, quoted = smiles.level()[active, None], np.isfinite(single[active])
        now = miss(np.zeros(quoted.shape))
        size = np.abs(now / level).max(axis=1)
        better = active[size < best_miss[active]]
        best[better], best_miss[active] = vol[better], np.minimum(size, best_miss[active])
        nudges = [(miss(0.003 * level * unit * quoted) - now) / (0.003 * level) for unit in np.eye(count)]
        step = -(np.linalg.pinv(np.stack(nudges, axis=-1), rcond=1e-2) @ now[..., None])[..., 0]
        vol[active] += _on_both_wings(np.clip(step, -0.2 * level, 0.2 * level) * quoted)
        active = active[size > _TOLERANCE]
    return replace(smiles, vol=best), strangles


def _on_both_wings(values: Floats) -> Floats:
    return np.hstack([values, np.zeros((len(values), 1)), values])


def _fit(smiles: Smiles, prior_weight: float) -> Floats:
    k = smiles.k()
    order = np.argsort(k, axis=1)
    k, vol = np.take_along_axis(k, order, 1), np.take_along_axis(smiles.vol, order, 1)
    known = np.isfinite(k)
    error = np.broadcast_to(VOL_ERROR * smiles.level()[:, None], k.shape)
    starts = np.r_[0, np.cumsum(known.sum(axis=1))]
    slices = Slices(np.arange(len(k)), smiles.years, starts, k[known], vol[known], error[known])
    return fit_slices(slices, prior_weight=prior_weight).parameters
