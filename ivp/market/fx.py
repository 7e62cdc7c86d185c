"""FX vols by tenor and delta, turned into slices."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ivp.arrays import Flags, Floats, Ints
from ivp.market.calendars import fx_dates
from ivp.market.conventions import quoted_as, quoting, spot_lag
from ivp.market.curves import LADDER, DayCurves
from ivp.market.quality import RowFates
from ivp.market.rules import CalibrationRules
from ivp.market.slices import VOL_ERROR, ImpliedVols
from ivp.market.strangles import DeltaSmiles, Strangles, solve_strangles
from ivp.market.term import read_ladder
from ivp.model.names import tenor_years


@dataclass(frozen=True)
class _Board:
    """The row of each quote, or −1: ATM is (N, 1) and the others are (N, deltas)."""

    deltas: Floats
    rows: dict[str, Ints]

    def read(self, values: Floats, kind: str) -> Floats:
        return np.r_[values, np.nan][self.rows[kind]]


def fx_slices(
    rows: pd.DataFrame, ledger: RowFates, curves: DayCurves, rules: CalibrationRules
) -> tuple[ImpliedVols, Strangles]:
    """Slices of one pair's rows, and the market strangles that their smiles should reprice."""
    bid, ask = rows["bid"].to_numpy(), rows["ask"].to_numpy()
    vol = np.where(rows["vol"].isna(), 0.5 * (bid + ask), rows["vol"])
    outright = ~rows["quote"].str.endswith(("RR", "BF")).to_numpy()
    ledger.set_aside(outright & ((vol <= 0) | (bid <= 0)), "zero")
    ledger.set_aside(bid > ask, "crossed")

    named = quoted_as(rules.underlying, rules.fx)
    expiries, owner = _expiries(named, rows, ledger, curves, rules)
    _check_tenors(expiries, owner, np.where(rows["quote"] == "ATM", vol, np.nan), ledger, rules.outlier_ratio)
    board = _board(rows["quote"], owner, len(expiries), ledger)
    smiles, source, half_spread = _smiles(
        board, vol, 0.5 * (ask - bid), expiries, curves, mirrored=named != rules.underlying
    )

    # A wing far from its own ATM vol is a slip. Pegged pairs have steep smiles, so the bound widens outwards.
    reach = rules.outlier_ratio ** np.maximum(1.0, np.abs(ndtri(np.abs(smiles.deltas))))
    atm = board.read(vol, "ATM")
    ledger.set_aside(source[(smiles.vol * reach < atm) | (smiles.vol > atm * reach)], "outlier")
    ledger.set_aside(source[~np.isnan(smiles.vol) & ~np.isfinite(smiles.k())], "no-vol")
    smiles = replace(smiles, vol=np.where(np.r_[ledger.good, False][source], smiles.vol, np.nan))
    _set_aside_unused(board, smiles.vol, ledger)

    brokered = expiries["market_strangle"].to_numpy()[:, None] & (source[:, : len(board.deltas)] == board.rows["BF"])
    strangle_vol = np.where(brokered, atm + board.read(vol, "BF"), np.nan)
    smiles, strangles = solve_strangles(smiles, strangle_vol, rules.prior_weight)

    k, known = smiles.k(), np.isfinite(smiles.k())
    error = np.broadcast_to(VOL_ERROR * smiles.level()[:, None], k.shape)
    noise = np.where(half_spread > 0, np.minimum(half_spread, error), error)
    values = (k, smiles.vol, error, noise, smiles.vol - half_spread, smiles.vol + half_spread)
    kept = expiries[["date", "contract", "tenor", "expiry", "years", "forward", "discount", "forward_source"]]
    slice_of = np.nonzero(known)[0]
    sliced = ImpliedVols.of(kept.assign(american=False), slice_of, source[known], *(value[known] for value in values))
    return sliced, strangles.take(np.unique(slice_of))


def _expiries(
    pair: str, rows: pd.DataFrame, ledger: RowFates, curves: DayCurves, rules: CalibrationRules
) -> tuple[pd.DataFrame, Ints]:
    """A row per day and tenor, with its dates and conventions, and the one that each quote belongs to."""
    fx = rules.fx
    day = np.searchsorted(curves.days, rows["date"].to_numpy("M8[D]"))
    parts: list[pd.DataFrame] = []
    owner = np.zeros(len(rows), np.int64)
    for tenor, members in rows.groupby("tenor", observed=True).indices.items():
        days, place = np.unique(day[members], return_inverse=True)
        owner[members] = place + sum(map(len, parts))
        dates = fx_dates(pair, curves.days[days], str(tenor), spot_lag(pair, fx), rules.holidays)
        columns = {
            "day": days,
            "tenor": tenor,
            "nominal": tenor_years(str(tenor)),
            "expiry": dates.expiry,
            "years": (dates.expiry - curves.days[days]).astype(float) / 365,
            "accrual": (dates.delivery - dates.spot).astype(float) / 365,
        }
        parts.append(pd.DataFrame(columns | vars(quoting(pair, str(tenor), fx))))
    expiries = pd.concat(parts, ignore_index=True).sort_values(["day", "years", "nominal"])
    owner = np.argsort(expiries.index.to_numpy())[owner]
    ledger.set_aside(expiries.duplicated(["day", "years"], keep="last").to_numpy()[owner], "duplicate")

    days, years, nominal = (expiries[name].to_numpy() for name in ("day", "years", "nominal"))
    return expiries.reset_index(drop=True).assign(
        date=curves.days[days],
        contract=-np.rint(nominal * 365 * 12).astype(np.int64),
        forward=curves.spot[days] * np.exp(read_ladder(LADDER, curves.carry, days, nominal) * nominal),
        discount=np.exp(-read_ladder(LADDER, curves.rate, days, years) * years),
        forward_source="curves",
    ), owner


def _check_tenors(expiries: pd.DataFrame, owner: Ints, atm: Floats, ledger: RowFates, ratio: float) -> None:
    """Set aside a tenor whose ATM vol is far from those on both sides of it. The shortest may spike on an event."""
    quoted = ledger.good & ~np.isnan(atm)
    logs = pd.Series(np.log(atm[quoted]), owner[quoted]).sort_index()
    by_day = logs.groupby(expiries["day"].to_numpy()[logs.index])
    before, after = logs - by_day.shift(1), logs - by_day.shift(-1)
    # The longest tenor has neighbours on one side only, so it is held against the last two.
    after = after.fillna(logs - by_day.shift(2))
    far = (np.minimum(before, after) > np.log(ratio)) | (np.maximum(before, after) < -np.log(ratio))
    ledger.set_aside(np.isin(owner, logs.index[far]), "outlier")


def _board(quote: pd.Series, owner: Ints, count: int, ledger: RowFates) -> _Board:
    members = {str(name): at[ledger.good[at]] for name, at in quote.groupby(quote, observed=True).indices.items()}
    sizes = {name: name.rstrip("CPRBF") for name in members if name != "ATM"}
    deltas = sorted({float(size) for size in sizes.values()})
    rows = {kind: np.full((count, 1 if kind == "ATM" else len(deltas)), -1) for kind in ("ATM", "C", "P", "RR", "BF")}
    for name, at in members.items():
        size = sizes.get(name, "")
        rows[name.removeprefix(size)][owner[at], deltas.index(float(size)) if size else 0] = at
    return _Board(np.array(deltas) / 100, rows)


def _smiles(
    board: _Board, vol: Floats, half: Floats, expiries: pd.DataFrame, curves: DayCurves, mirrored: bool
) -> tuple[DeltaSmiles, Ints, Floats]:
    """Vols of the puts, the ATM and the calls side by side, with their source rows and half-spreads."""
    atm, atm_half = board.read(vol, "ATM"), board.read(half, "ATM")
    built_half = atm_half + board.read(half, "BF") + 0.5 * board.read(half, "RR")
    columns: list[list[np.ndarray]] = []
    for kind, sign in (("P", -0.5), ("C", 0.5)):
        direct: Flags = board.rows[kind] >= 0
        built = atm + board.read(vol, "BF") + sign * board.read(vol, "RR")
        own = board.read(vol, kind), board.rows[kind], board.read(half, kind)
        columns.append([np.where(direct, *two) for two in zip(own, (built, board.rows["BF"], built_half), strict=True)])
    middle: tuple[np.ndarray, ...] = atm, board.rows["ATM"], atm_half
    vols, source, half_spread = map(np.hstack, zip(columns[0], middle, columns[1], strict=True))

    days, accrual = expiries["day"].to_numpy(), expiries["accrual"].to_numpy()
    rate = read_ladder(LADDER, curves.rate if mirrored else curves.foreign_rate, days, accrual)
    smiles = DeltaSmiles(
        deltas=np.r_[-board.deltas, 0.5, board.deltas],
        vol=vols,
        years=expiries["years"].to_numpy(),
        discount=np.where(expiries["spot_delta"], np.exp(-rate * accrual), 1.0),
        premium_adjusted=expiries["premium_adjusted"].to_numpy(),
        delta_neutral=expiries["delta_neutral"].to_numpy(),
        mirrored=mirrored,
    )
    return smiles, source, half_spread


def _set_aside_unused(board: _Board, vols: Floats, ledger: RowFates) -> None:
    """A risk reversal and a butterfly need each other and the ATM vol, and give way to outright calls and puts."""
    outright = (board.rows["C"] >= 0) & (board.rows["P"] >= 0)
    count = len(board.deltas)
    missing = np.isnan(vols[:, :count] + vols[:, count + 1 :])
    for kind in ("RR", "BF"):
        rows = board.rows[kind]
        ledger.set_aside(rows[(rows >= 0) & outright], "duplicate")
        ledger.set_aside(rows[(rows >= 0) & missing], "incomplete")
