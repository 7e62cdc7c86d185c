"""The one-surface table, whose forwards are given, as implied vols."""

import numpy as np
import pandas as pd

from ivp.arrays import Flags, Floats
from ivp.market.doubt import price_errors, quoted_vol_errors, timing_errors, too_wide, vol_errors, vol_noise
from ivp.market.quality import REASONS, RowFates
from ivp.pricing.black import implied_vol, intrinsic
from ivp.surface.quotes import Quotes


def surface_quotes(table: pd.DataFrame) -> tuple[Quotes, Flags, np.ndarray]:
    """The usable quotes in the table's order, which rows those are, and each row's fate."""
    years, strike, forward, given, bid, ask, bid_vol, ask_vol, volume = (
        table[name].to_numpy(float)
        for name in ("years", "strike", "forward", "vol", "bid", "ask", "bid_vol", "ask_vol", "volume")
    )
    is_call, discount = (table["type"] != "put").to_numpy(), table["discount"].fillna(1.0).to_numpy()
    given = np.where(np.isnan(given), 0.5 * (bid_vol + ask_vol), given)
    price = np.where(np.isnan(given), np.where(np.isnan(bid + ask), table["price"], 0.5 * (bid + ask)), np.nan)

    def vols(prices: Floats) -> Floats:
        return implied_vol(prices, forward, strike, years, is_call, discount)

    vol, ledger = np.where(np.isnan(price), given, vols(price)), RowFates(len(table))
    ledger.set_aside((price <= 0) | (bid <= 0) | (given <= 0), "zero")
    ledger.set_aside((bid > ask) | (bid_vol > ask_vol), "crossed")
    ledger.set_aside(
        np.fmax(price, ask) < discount * intrinsic(forward, strike, is_call) - 1e-9 * forward, "below-intrinsic"
    )
    ledger.set_aside(np.isnan(vol), "no-vol")

    vol = np.where(ledger.good, vol, np.nan)
    k, half, priced = np.log(strike / forward), 0.5 * (ask - bid), ~np.isnan(bid + ask)
    doubt = price_errors(np.zeros(len(table), np.int64), price, half, strike, volume) / (forward * discount)
    from_price = vol_errors(vol_noise(doubt + timing_errors(k, is_call, half), k, years, vol), k, years, vol)
    error = np.where(np.isnan(price), np.fmax(quoted_vol_errors(k, years, vol), 0.5 * (ask_vol - bid_vol)), from_price)
    bid_vol, ask_vol = np.where(priced, np.nan_to_num(vols(bid)), bid_vol), np.where(priced, vols(ask), ask_vol)
    ledger.set_aside(too_wide(years, half, (ask_vol - bid_vol) / vol), "wide")
    quotes = Quotes(years, strike, forward, vol, error, bid_vol, ask_vol)
    return quotes.take(ledger.good), ledger.good, np.array(REASONS)[ledger.codes]
