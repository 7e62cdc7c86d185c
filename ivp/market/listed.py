"""Options by expiry and strike, turned into slices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivp.arrays import Flags, Floats, Ints, group_numbers, group_starts
from ivp.market.american import american_forwards, known_or_implied_spot
from ivp.market.curves import LADDER, DayCurves
from ivp.market.doubt import price_errors, quoted_vol_errors, timing_errors, too_wide, vol_errors, vol_noise
from ivp.market.parity import Pairs, european_forwards
from ivp.market.quality import RowFates, sortable
from ivp.market.rules import CalibrationRules
from ivp.market.slices import ImpliedVols
from ivp.market.term import read_ladder
from ivp.pricing.american import european_vols
from ivp.pricing.black import implied_vol, intrinsic
from ivp.pricing.delta import premium_unit

_AM_DAYS = 6.5 / 24  # An AM contract settles at the open, a session before the close.


@dataclass(frozen=True)
class _Chain:
    """The rows sorted by slice, strike, root and type. `price` is NaN where only a vol is quoted."""

    row: Ints
    slice: Ints
    series: Ints  # A call and its put share a number.
    strike: Floats
    is_call: Flags
    price: Floats
    half_spread: Floats
    error: Floats


def listed_slices(rows: pd.DataFrame, ledger: RowFates, curves: DayCurves, rules: CalibrationRules) -> ImpliedVols:
    day = np.searchsorted(curves.days, rows["date"].to_numpy("M8[D]"))
    # Until 2015 US options expired on a Saturday, having last traded and settled by the Friday.
    expiry = np.busday_offset(rows["expiry"].to_numpy("M8[D]"), 0, roll="backward")
    days_left = (expiry - curves.days[day]).astype(float)
    morning = (rows["settlement"] == "AM").to_numpy()
    expiring = days_left < max(rules.min_expiry_days, 1)
    ledger.set_aside(expiring, "expiring")
    price, half_spread = _prices(rows, ledger, curves.spot[day], rules)

    contract = 2 * expiry.view(np.int64) + ~morning
    is_call, strike, root = (rows["type"] == "call").to_numpy(), sortable(rows["strike"]), sortable(rows["root"])
    live = np.flatnonzero(~expiring & ~ledger.has("restated", "duplicate"))
    row = live[np.lexsort([key[live] for key in (is_call, root, strike, contract, day)])]
    starts = group_starts(day[row], contract[row])
    owner, first = group_numbers(starts, len(row)), row[starts]
    series = group_numbers(group_starts(owner, strike[row], root[row]), len(row))
    error = price_errors(day[row], price[row], half_spread[row], strike[row], rows["volume"].to_numpy()[row])
    price = np.where(ledger.good, price, np.nan)
    chain = _Chain(
        row, owner, series, rows["strike"].to_numpy()[row], is_call[row], price[row], half_spread[row], error
    )

    expiries = pd.DataFrame({
        "date": curves.days[day[first]],
        "contract": contract[first],
        "tenor": "",
        "expiry": expiry[first],
        "years": (days_left[first] - _AM_DAYS * morning[first]) / 365,
        "american": np.bincount(owner, (rows["style"] == "American").to_numpy()[row], len(first)) > 0,
    })  # fmt: skip
    expiries, spot = _with_forwards(expiries, day[first], chain, curves)
    return _implied(expiries, chain, rows["vol"].to_numpy()[row], spot, ledger)


def _prices(rows: pd.DataFrame, ledger: RowFates, spot: Floats, rules: CalibrationRules) -> tuple[Floats, Floats]:
    """The mid, or else the last price, and the half-spread, after the rules that need no forward."""
    bid, ask, last = (rows[column].to_numpy() for column in ("bid", "ask", "price"))
    two_sided = ~np.isnan(bid + ask)
    price = np.where(two_sided, 0.5 * (bid + ask), last)
    ledger.set_aside((bid <= 0) | (price <= 0) | (np.isnan(price) & ~(rows["vol"].to_numpy() > 0)), "zero")
    ledger.set_aside(bid > ask, "crossed")
    traded = ~two_sided & rows["last_trade"].notna().to_numpy()
    age = np.busday_count(*(rows[column].to_numpy()[traded].astype("M8[D]") for column in ("last_trade", "date")))
    ledger.set_aside(np.flatnonzero(traded)[age > rules.stale_days], "stale")
    own = rules.fx.pairs.get(rules.underlying)
    style = own.premium if own else None
    unit = premium_unit(style or "domestic-pips", spot, rows["strike"].to_numpy())
    ledger.set_aside(np.isnan(unit) & ~np.isnan(price), "no-forward")
    return price * unit, 0.5 * (ask - bid) * unit


def _with_forwards(expiries: pd.DataFrame, day: Ints, chain: _Chain, curves: DayCurves) -> tuple[pd.DataFrame, Floats]:
    """Parity first; then the forwards table; then the day's other expiries; then the spot grown at the rate.

    Also the spot that each slice's early exercise is valued at.
    """
    years, american, spot = expiries["years"].to_numpy(), expiries["american"].to_numpy(), curves.spot[day]
    put = np.flatnonzero((chain.series[:-1] == chain.series[1:]) & ~np.isnan(chain.price[:-1] + chain.price[1:]))
    error = np.hypot(chain.error[put], chain.error[put + 1])
    pairs = Pairs(chain.slice[put], chain.strike[put], chain.price[put + 1], chain.price[put], error)
    rate = read_ladder(LADDER, curves.rate, day, years)
    forward, discount = european_forwards(pairs.take(~american[pairs.slice]), day, years, rate)
    if american.any():
        found = american_forwards(pairs.take(american[pairs.slice]), day, years, rate, spot)
        forward, discount = np.where(american, found, (forward, discount))

    candidates = {
        "parity": forward,
        "curves": spot * np.exp(read_ladder(LADDER, curves.carry, day, years) * years),
        "neighbours": _from_neighbours(forward, day, years, spot),
        "spot": spot / discount,
    }
    choice = np.argmax(np.isfinite(list(candidates.values())), axis=0)
    forward, source = np.choose(choice, list(candidates.values())), np.array(list(candidates))[choice]
    found = expiries.assign(forward=forward, discount=discount, forward_source=source)
    return found, known_or_implied_spot(spot, forward, discount, day, years)


def _from_neighbours(forward: Floats, day: Ints, years: Floats, spot: Floats) -> Floats:
    """Missing forwards, log-linear in time through the day's known ones and on beyond the last at its growth."""
    filled = forward.copy()
    for one in np.intersect1d(day[np.isnan(forward)], day[~np.isnan(forward)]):
        own = slice(*np.searchsorted(day, [one, one + 1]))
        times, logs = np.r_[0.0, years[own]], np.log(np.r_[spot[own][0], forward[own]])
        times, logs = times[~np.isnan(logs)], logs[~np.isnan(logs)]
        growth = (logs[-1] - logs[0]) / (times[-1] - times[0]) if len(times) > 1 else 0.0
        filled[own] = np.exp(np.interp(years[own], times, logs) + growth * np.maximum(years[own] - times[-1], 0))
    return filled


def _implied(expiries: pd.DataFrame, chain: _Chain, quoted_vol: Floats, spot: Floats, ledger: RowFates) -> ImpliedVols:
    """Vols of the out-of-the-money options, and of in-the-money ones that have no other side."""
    forward, discount, years, american = (
        expiries[name].to_numpy()[chain.slice] for name in ("forward", "discount", "years", "american")
    )
    strike = np.where(np.isnan(chain.strike), forward, chain.strike)
    ledger.set_aside(chain.row[np.isnan(forward)], "no-forward")
    highest = chain.price + np.nan_to_num(chain.half_spread)
    least = discount * intrinsic(forward, strike, chain.is_call) - 1e-9 * forward
    ledger.set_aside(chain.row[highest < least], "below-intrinsic")
    alone = np.bincount(chain.series)[chain.series] == 1
    use = np.flatnonzero(ledger.good[chain.row] & (alone | (chain.is_call == (strike >= forward))))

    forward, discount, years, strike = (part[use] for part in (forward, discount, years, strike))
    is_call = chain.is_call[use]
    price, half, early = chain.price[use], chain.half_spread[use], american[use]
    spot = spot[chain.slice[use]]

    def vols(prices: Floats) -> Floats:
        found = implied_vol(prices, forward, strike, years, is_call, discount)
        if (at := early & ~np.isnan(prices)).any():
            found[at] = european_vols(*(part[at] for part in (prices, spot, forward, discount, strike, years, is_call)))
        return found

    k, vol = np.log(strike / forward), np.where(np.isnan(price), quoted_vol[use], vols(price))
    doubt = chain.error[use] / (forward * discount) + timing_errors(k, is_call, half)
    noise = np.where(np.isnan(price), quoted_vol_errors(k, years, vol), vol_noise(doubt, k, years, vol))
    error = np.where(np.isnan(price), noise, vol_errors(noise, k, years, vol))
    ledger.set_aside(chain.row[use[np.isnan(vol)]], "no-vol")
    # A bid at or below intrinsic value has no vol: it is a bid of zero.
    bid, ask = np.where(np.isnan(half), np.nan, np.nan_to_num(vols(price - half))), vols(price + half)
    ledger.set_aside(chain.row[use[too_wide(chain.slice[use], half, (ask - bid) / vol)]], "wide")
    good = ledger.good[chain.row[use]]
    values = (part[good] for part in (k, vol, error, noise, bid, ask))
    return ImpliedVols.of(expiries, chain.slice[use[good]], chain.row[use[good]], *values)
