"""One underlying's quotes on any number of days, turned into smiles. Each day's result depends on that day alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivp.market.curves import DayCurves
from ivp.market.fx import fx_slices
from ivp.market.listed import listed_slices
from ivp.market.quality import REASONS, ROUTINE, RowFates, resolve
from ivp.market.rules import CalibrationRules
from ivp.market.slices import ImpliedVols
from ivp.market.strangles import Strangles
from ivp.model.tables import FX_VOLS, OPTIONS, TABLES
from ivp.surface.fit import STATUSES, SliceFits, fit_slices
from ivp.surface.liquidity import fit_spreads
from ivp.surface.smile import PARAMETERS, smile_vols


@dataclass(frozen=True)
class Calibration:
    """Frames with a `date` column, sorted by it. Source rows are named by their `block` and `row`."""

    days: pd.DataFrame  # rows, set_aside, suspect (set aside for more than a routine reason)
    slices: pd.DataFrame  # the columns of `ImpliedVols.expiries`, the parameters, alpha, psi, status, quotes, rmse, ...
    rejections: pd.DataFrame  # block, row, reason
    quotes: pd.DataFrame  # block, row, years, the arrays of `ImpliedVols`, fitted, outlier; if asked for


def calibrate(
    tables: Mapping[str, pd.DataFrame], curves: DayCurves, rules: CalibrationRules, keep_quotes: bool = False
) -> Calibration:
    """`tables` holds the underlying's FX vols, its options or both. On a day with both, the FX vols are used."""
    parts: list[Calibration] = []
    for table in (FX_VOLS.name, OPTIONS.name):
        if len(rows := tables.get(table, pd.DataFrame())):
            ledger, strangles = resolve(TABLES[table], rows), None
            if table == FX_VOLS.name:
                sliced, strangles = fx_slices(rows, ledger, curves, rules)
            else:
                if parts:
                    ledger.set_aside(rows["date"].isin(parts[0].slices["date"]).to_numpy(), "duplicate")
                sliced = listed_slices(rows, ledger, curves, rules)
            fits = fit_slices(sliced.for_fit(), "ivp", rules.prior_weight, rules.sound_to)
            ledger.set_aside(sliced.row[fits.outlier], "outlier")
            quotes = _quotes(rows, sliced, fits) if keep_quotes else pd.DataFrame({"date": rows["date"][:0]})
            slices = _slices(sliced, fits, strangles)
            parts.append(Calibration(_days(rows, ledger), slices, _rejections(rows, ledger), quotes))
    if len(parts) == 1:
        return parts[0]
    days, *others = (
        pd.concat(frames).sort_values("date", kind="stable", ignore_index=True)
        for frames in zip(*(vars(part).values() for part in parts), strict=True)
    )
    return Calibration(days.groupby("date", as_index=False).sum(), *others)


def _days(rows: pd.DataFrame, ledger: RowFates) -> pd.DataFrame:
    current = ~ledger.has("restated")
    counts = {"rows": current, "set_aside": current & ~ledger.good, "suspect": ~ledger.has("used", *ROUTINE)}
    days, day = np.unique(rows["date"].to_numpy("M8[D]"), return_inverse=True)
    return pd.DataFrame({"date": days} | {name: np.bincount(day, mask).astype(int) for name, mask in counts.items()})


def _slices(sliced: ImpliedVols, fits: SliceFits, strangles: Strangles | None) -> pd.DataFrame:
    owner, count = sliced.slice, len(sliced.expiries)
    atm = smile_vols(fits.parameters, 0.0)
    score = sliced.k / (sliced.vol * np.sqrt(sliced.expiries["years"].to_numpy())[owner])
    spreads = fit_spreads(sliced.for_fit().starts, score, 0.5 * (sliced.ask - sliced.bid) / atm[owner])
    weight = ~fits.outlier / sliced.error**2
    misfit = np.bincount(owner, weight * (fits.fitted / sliced.vol - 1) ** 2, count) / np.bincount(owner, weight, count)
    miss = np.abs(strangles.miss(fits.parameters)).max(axis=1, initial=0.0) if strangles else 0.0
    return sliced.expiries.assign(
        **dict(zip(PARAMETERS, fits.parameters.T, strict=True)),
        alpha=spreads[:, 0],
        psi=spreads[:, 1],
        status=pd.Categorical.from_codes(fits.status, list(STATUSES)),
        quotes=np.bincount(owner, ~fits.outlier, count).astype(int),
        rmse=fits.rmse,
        relative_error=np.sqrt(misfit),
        strangle_miss=miss,
    )


def _rejections(rows: pd.DataFrame, ledger: RowFates) -> pd.DataFrame:
    at = np.flatnonzero(~ledger.has("used", "restated"))
    reason = pd.Categorical.from_codes(ledger.codes[at], list(REASONS))
    return rows[["date", "block", "row"]].iloc[at].assign(reason=reason).reset_index(drop=True)


def _quotes(rows: pd.DataFrame, sliced: ImpliedVols, fits: SliceFits) -> pd.DataFrame:
    quotes = sliced.expiries[["date", "tenor", "expiry", "years", "forward"]].iloc[sliced.slice].reset_index(drop=True)
    return quotes.assign(
        **{name: rows[name].to_numpy()[sliced.row] for name in ("block", "row")},
        **{name: getattr(sliced, name) for name in ("k", "vol", "error", "noise", "bid", "ask")},
        fitted=fits.fitted,
        outlier=fits.outlier,
    )
