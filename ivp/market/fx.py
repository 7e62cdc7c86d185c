"""FX vols by tenor and delta, turned into slices."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ivp.arrays import Floats, Ints
from ivp.market.curves import DayCurves
from ivp.market.fx_tenors import FxTenors, fx_tenors
from ivp.market.quality import RowFates, coded
from ivp.market.rules import CalibrationRules
from ivp.market.slices import VOL_ERROR, ImpliedVols, Vols
from ivp.market.strangles import DeltaSmiles, Strangles, solve_strangles

_NO_ROW = -1


@dataclass(frozen=True)
class _Board:
    """The row of each quote of N slices at D deltas, or `_NO_ROW`. `atm` is (N, 1), and the others are (N, D)."""

    deltas: Floats
    atm: Ints
    call: Ints
    put: Ints
    risk_reversal: Ints
    butterfly: Ints

    @classmethod
    def of(cls, names: tuple[str, ...], quote: Ints, slice_of: Ints, slices: int, fates: RowFates) -> Self:
        """`quote` gives each row's position in `names`, such as ATM, 25C and 10RR."""
        sizes = {code: names[code].rstrip("CPRBF") for code in np.unique(quote) if names[code] != "ATM"}
        deltas = sorted({float(size) for size in sizes.values()})
        rows = {kind: np.full((slices, len(deltas)), _NO_ROW) for kind in ("C", "P", "RR", "BF")}
        atm = np.full((slices, 1), _NO_ROW)
        for code, name in enumerate(names):
            own = np.flatnonzero((quote == code) & fates.good)
            if code in sizes:
                rows[name.removeprefix(sizes[code])][slice_of[own], deltas.index(float(sizes[code]))] = own
            else:
                atm[slice_of[own], 0] = own
        return cls(np.array(deltas) / 100, atm, rows["C"], rows["P"], rows["RR"], rows["BF"])

    @property
    def sources(self) -> Ints:
        """(N, 2D + 1) the row that stands for each put, the ATM and each call. An outright beats a butterfly."""
        puts, calls = (np.where(rows != _NO_ROW, rows, self.butterfly) for rows in (self.put, self.call))
        return np.hstack([puts, self.atm, calls])

    def across(self, values: Floats, put_share: float) -> Floats:
        """(N, 2D + 1) the rows' `values` at each put, the ATM and each call.

        A wing with no outright is ATM + BF + RR / 2 for a call, and takes `put_share` of the RR for a put.
        """
        atm = _read(values, self.atm)
        strangle = atm + _read(values, self.butterfly)
        skew = _read(values, self.risk_reversal)
        puts = np.where(self.put != _NO_ROW, _read(values, self.put), strangle + put_share * skew)
        calls = np.where(self.call != _NO_ROW, _read(values, self.call), strangle + 0.5 * skew)
        return np.hstack([puts, atm, calls])


def _read(values: Floats, rows: Ints) -> Floats:
    return np.where(rows == _NO_ROW, np.nan, values[rows])


def fx_slices(
    rows: pd.DataFrame, fates: RowFates, curves: DayCurves, rules: CalibrationRules
) -> tuple[ImpliedVols, Strangles]:
    """Slices of one pair's rows, and the market strangles that their smiles should reprice."""
    stated, bid, ask = (rows[name].to_numpy() for name in ("vol", "bid", "ask"))
    vol = np.where(np.isnan(stated), 0.5 * (bid + ask), stated)
    names, quote = coded(rows["quote"])
    is_outright = np.array([not name.endswith(("RR", "BF")) for name in names])[quote]
    is_atm = np.array([name == "ATM" for name in names])[quote]
    fates.set_aside(is_outright & ((vol <= 0) | (bid <= 0)), "zero")
    fates.set_aside(bid > ask, "crossed")

    tenors, slice_of = fx_tenors(rows, fates, curves, rules)
    _set_aside_odd_tenors(tenors.day, slice_of, np.where(is_atm, vol, np.nan), fates, rules.outlier_ratio)
    board = _Board.of(names, quote, slice_of, len(tenors.day), fates)
    smiles = _screened_smiles(board, vol, tenors, fates, rules.outlier_ratio)
    _set_aside_unused(board, smiles.vol, fates)

    is_brokered = tenors.market_strangle[:, None] & (board.put == _NO_ROW)
    strangle_vol = np.where(is_brokered, _read(vol, board.atm) + _read(vol, board.butterfly), np.nan)
    smiles, strangles = solve_strangles(smiles, strangle_vol, rules.prior_weight)
    vols = _as_vols(smiles, board.sources, board.across(0.5 * (ask - bid), put_share=0.5))
    return ImpliedVols.of(tenors.expiries, vols), strangles.take(np.unique(vols.slice))


def _set_aside_odd_tenors(day: Ints, slice_of: Ints, atm_vol: Floats, fates: RowFates, ratio: float) -> None:
    """Set aside a tenor whose ATM vol is far from those on both sides of it. The shortest may spike on an event."""
    quoted = np.flatnonzero(fates.good & ~np.isnan(atm_vol))
    quoted = quoted[np.argsort(slice_of[quoted])]
    logs = np.log(atm_vol[quoted])
    days = day[slice_of[quoted]]

    def above_neighbour(step: int) -> Floats:
        other = np.arange(len(logs)) + step
        inside = np.clip(other, 0, len(logs) - 1)
        return np.where((other == inside) & (days[inside] == days), logs - logs[inside], np.nan)

    before = above_neighbour(-1)
    after = above_neighbour(1)
    # The longest tenor has neighbours on one side only, so it is held against the last two.
    after = np.where(np.isnan(after), above_neighbour(-2), after)
    is_far = (np.minimum(before, after) > np.log(ratio)) | (np.maximum(before, after) < -np.log(ratio))
    fates.set_aside(np.isin(slice_of, slice_of[quoted[is_far]]), "outlier")


def _screened_smiles(board: _Board, vol: Floats, tenors: FxTenors, fates: RowFates, ratio: float) -> DeltaSmiles:
    """The board's smiles, less the wings that have no strike or are so far from their ATM vol as to be slips."""
    smiles = DeltaSmiles(
        deltas=np.r_[-board.deltas, 0.5, board.deltas],
        vol=board.across(vol, put_share=-0.5),
        years=tenors.expiries.years,
        discount=tenors.delta_discount,
        premium_adjusted=tenors.premium_adjusted,
        delta_neutral=tenors.delta_neutral,
        mirrored=tenors.mirrored,
    )
    sources = board.sources
    # Pegged pairs have steep smiles, so the bound widens outwards.
    reach = ratio ** np.maximum(1.0, np.abs(ndtri(np.abs(smiles.deltas))))
    atm = _read(vol, board.atm)
    fates.set_aside(sources[(smiles.vol * reach < atm) | (smiles.vol > atm * reach)], "outlier")
    fates.set_aside(sources[~np.isnan(smiles.vol) & ~np.isfinite(smiles.k())], "no-vol")
    return replace(smiles, vol=np.where((sources != _NO_ROW) & fates.good[sources], smiles.vol, np.nan))


def _set_aside_unused(board: _Board, vols: Floats, fates: RowFates) -> None:
    """A risk reversal and a butterfly need each other and the ATM vol, and give way to outright calls and puts."""
    has_outrights = (board.call != _NO_ROW) & (board.put != _NO_ROW)
    count = len(board.deltas)
    lacks_a_wing = np.isnan(vols[:, :count] + vols[:, count + 1 :])
    for rows in (board.risk_reversal, board.butterfly):
        fates.set_aside(rows[(rows != _NO_ROW) & has_outrights], "duplicate")
        fates.set_aside(rows[(rows != _NO_ROW) & lacks_a_wing], "incomplete")


def _as_vols(smiles: DeltaSmiles, sources: Ints, half_spread: Floats) -> Vols:
    k = smiles.k()
    order = np.argsort(k, axis=1, kind="stable")
    slice_of, place = np.nonzero(np.isfinite(np.take_along_axis(k, order, axis=1)))
    known = (slice_of, order[slice_of, place])
    vol = smiles.vol[known]
    half = half_spread[known]
    error = VOL_ERROR * smiles.level()[slice_of]
    return Vols(
        slice=slice_of,
        row=sources[known],
        k=k[known],
        vol=vol,
        error=error,
        noise=np.where(half > 0, np.minimum(half, error), error),
        bid=vol - half,
        ask=vol + half,
    )
