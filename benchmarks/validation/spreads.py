"""How well bid and ask smiles fit the quoted spreads of EURUSD in 2023, in our form and in the IVP paper's."""

import numpy as np
import pandas as pd

from benchmarks.measure import DATA, Line
from ivp.arrays import Floats
from ivp.market.slices import VOL_ERROR
from ivp.model.names import pillar_score, tenor_name, tenor_years
from ivp.surface.fit import Slices, fit_slices
from ivp.surface.liquidity import fit_spreads, half_spread
from ivp.surface.smile import MIN_VARIANCE


def quoted_smiles() -> tuple[Floats, Floats, Floats, Floats]:
    """The complete slices from 1W to 2Y: years (N,), scores (P,), and mid vols and half-spreads (N, P)."""
    quotes = pd.read_csv(DATA / "eurusd_2023" / "fx_vols.csv")
    quotes["years"], quotes["score"] = (
        quotes["tenor"].map(tenor_name).map(tenor_years),
        quotes["quote"].map(pillar_score),
    )
    quotes["half"] = ((quotes["ask_pct"] - quotes["bid_pct"]) / 2).where(lambda half: half > 0)
    table = quotes[quotes["years"].between(0.019, 2)].pivot(index=["date", "years"], columns="score").dropna()
    vol, half = (table[name].to_numpy(float) / 100 for name in ("vol_pct", "half"))
    return table.index.get_level_values("years").to_numpy(), table["half"].columns.to_numpy(float), vol, half


def our_errors(scores: Floats, vol: Floats, half: Floats) -> Floats:
    """(N, P) relative errors of the fitted spreads."""
    atm = vol[:, scores == 0]
    starts = np.arange(len(vol) + 1) * scores.size
    alpha, psi = fit_spreads(starts, np.tile(scores, len(vol)), (half / atm).ravel()).T
    return np.abs(half_spread(atm, vol, scores, alpha[:, None], psi[:, None]) / half - 1)


def _papers_errors(years: Floats, scores: Floats, vol: Floats, half: Floats) -> Floats:
    """The same for eq. 26, σ²± = smile(z·(1 ± ψ)) ± α, with each slice's least mean error on a grid of α and ψ."""
    k = scores * vol * np.sqrt(years)[:, None]
    each = np.arange(len(years))
    error = VOL_ERROR * vol[:, scores == 0].repeat(scores.size)
    slices = Slices(each, years, np.arange(len(years) + 1) * scores.size, k.ravel(), vol.ravel(), error)
    a, b, rho, m, s, beta = fit_slices(slices).parameters.T[..., None]
    z = k / beta ** (1 + 4 * np.abs(k - m))
    atm_alpha = (2 * vol * half)[:, scores == 0]
    alpha = np.linspace(0.5, 3, 51)[:, None, None] * atm_alpha
    best = np.full(vol.shape, np.inf)

    def side(sign: int, psi: float) -> Floats:
        shifted = z * (1 + sign * psi) - m
        return np.sqrt(np.maximum(a + b * (rho * shifted + np.hypot(shifted, s)) + sign * alpha, MIN_VARIANCE))

    for psi in np.r_[0.0, np.geomspace(0.005, 1, 60)]:
        errors = np.abs((side(1, psi) - side(-1, psi)) / 2 / half - 1)
        errors = errors[errors.mean(axis=2).argmin(axis=0), each]
        best = np.where((errors.mean(axis=1) < best.mean(axis=1))[:, None], errors, best)
    return best


def measure(quick: bool) -> list[Line]:
    years, scores, vol, half = quoted_smiles()
    some = slice(None, None, 20 if quick else 1)
    lines = []
    for form, errors, target in (
        ("ivp's form", our_errors(scores, vol, half), 15.0),
        ("the paper's form", _papers_errors(years[some], scores, vol[some], half[some]), None),
    ):
        put, call = 100 * np.median(errors[:, [0, -1]], axis=0)
        detail = f"{len(errors)} slices; at the 5-delta put {put:.1f}%, at the 5-delta call {call:.1f}%"
        work = f"EURUSD 2023, 1W to 2Y: median error of fitted spreads, {form}"
        lines.append(Line(work, 100 * float(np.median(errors)), "%", target, detail=detail))
    return lines
