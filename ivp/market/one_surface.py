"""The one-surface table, whose forwards are given, as implied vols."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivp.arrays import Floats
from ivp.market.doubt import ROUNDING, price_errors, quoted_vol_errors, timing_errors, too_wide, vol_errors, vol_noise
from ivp.market.quality import RowFates
from ivp.pricing.black import implied_vol, intrinsic
from ivp.surface.quotes import Quotes


@dataclass(frozen=True)
class TableVols:
    """The usable quotes in the table's order, and the fate of every row."""

    quotes: Quotes
    noise: Floats  # The part of each quote's error that is its own, and not the model's.
    fates: RowFates


def table_vols(table: pd.DataFrame) -> TableVols:
    """A row's vol beats its prices, and a bid and an ask beat a last price."""
    years, strike, forward = (table[name].to_numpy(float) for name in ("years", "strike", "forward"))
    bid, ask = (table[name].to_numpy(float) for name in ("bid", "ask"))
    bid_vol, ask_vol = (table[name].to_numpy(float) for name in ("bid_vol", "ask_vol"))
    is_call = (table["type"] != "put").to_numpy()
    discount = table["discount"].fillna(1.0).to_numpy()
    two_sided = ~np.isnan(bid + ask)
    stated_vol = np.where(table["vol"].isna(), 0.5 * (bid_vol + ask_vol), table["vol"])
    price = np.where(two_sided, 0.5 * (bid + ask), table["price"])
    price[~np.isnan(stated_vol)] = np.nan
    priced = ~np.isnan(price)

    def vols(prices: Floats) -> Floats:
        return implied_vol(prices, forward, strike, years, is_call, discount)

    vol = np.where(priced, vols(price), stated_vol)
    least_price = discount * intrinsic(forward, strike, is_call) - ROUNDING * forward
    fates = RowFates(len(table))
    fates.set_aside((price <= 0) | (bid <= 0) | (stated_vol <= 0), "zero")
    fates.set_aside((bid > ask) | (bid_vol > ask_vol), "crossed")
    fates.set_aside(np.fmax(price, ask) < least_price, "below-intrinsic")
    fates.set_aside(np.isnan(vol), "no-vol")
    vol[~fates.good] = np.nan

    k = np.log(strike / forward)
    half_spread = 0.5 * (ask - bid)
    half_spread_in_vol = 0.5 * (ask_vol - bid_vol)
    one_day = np.zeros(len(table), np.int64)
    price_error = price_errors(one_day, price, half_spread, strike, table["volume"].to_numpy(float))
    from_price = vol_noise(price_error / (forward * discount) + timing_errors(k, is_call, half_spread), k, years, vol)
    usual = quoted_vol_errors(k, years, vol)
    error = np.where(priced, vol_errors(from_price, k, years, vol), np.fmax(usual, half_spread_in_vol))
    noise = np.where(priced, from_price, np.where(half_spread_in_vol > 0, half_spread_in_vol, usual))

    bid_vol = np.where(two_sided, np.nan_to_num(vols(bid)), bid_vol)
    ask_vol = np.where(two_sided, vols(ask), ask_vol)
    fates.set_aside(too_wide(years, half_spread, (ask_vol - bid_vol) / vol), "wide")
    quotes = Quotes(years, strike, forward, vol, error, bid_vol, ask_vol)
    return TableVols(quotes.take(fates.good), noise[fates.good], fates)
