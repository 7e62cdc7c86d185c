"""Small markets with known answers, written as a user would write them and calibrated with no store."""

import datetime as dt
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import QuantLib as ql

from ivp.commands.files import calibrate_files
from ivp.config import load_config
from ivp.surface.smile import PARAMETERS, smile_vols

TODAY = "2024-01-02"
STRIKES = np.arange(80.0, 121.0, 2.5)


def calibrated_files(*settings, **tables):
    with TemporaryDirectory() as folder:
        files = [Path(folder, f"{name}.csv") for name in tables]
        for file, table in zip(files, tables.values(), strict=True):
            table.to_csv(file, index=False)
        return calibrate_files(files, load_config(None, settings))


def calibrated(*settings, **tables):
    [calibration] = calibrated_files(*settings, **tables).calibrations.values()
    return calibration


def reasons(calibration):
    """Reasons by position in the table: its first row is line 2 of its file."""
    return dict(zip(calibration.rejections["row"] - 2, calibration.rejections["reason"], strict=True))


def fitted_vol(calibration, k, index=0):
    return smile_vols(calibration.slices[list(PARAMETERS)].to_numpy()[index], np.asarray(k))


def spots(date=TODAY, **levels):
    return pd.DataFrame({"date": date, "underlying": list(levels), "spot": list(levels.values())})


def rates(date=TODAY, **percent):
    return pd.DataFrame({"date": date, "currency": list(percent), "tenor": "1Y", "rate_pct": list(percent.values())})


def fx_vols(pair, tenor, quotes, date=TODAY):
    return pd.DataFrame(
        {"date": date, "pair": pair, "tenor": tenor, "quote": list(quotes), "vol_pct": list(quotes.values())}
    )


def black(is_call, strike, forward, deviation, discount=1.0):
    return ql.blackFormula(ql.Option.Call if is_call else ql.Option.Put, strike, forward, deviation, discount)


def skewed(k):
    """An SVI smile with an equity's skew."""
    return np.sqrt(0.03 + 0.1 * (-0.6 * (k - 0.02) + np.hypot(k - 0.02, 0.12)))


def chain(days=(91,), rate=0.04, dividend=0.02, strikes=STRIKES, spot=100.0, date=TODAY, **columns):
    """Exact prices of European calls and puts on `skewed`, by QuantLib."""
    rows = []
    for left in days:
        years, expiry = left / 365, dt.date.fromisoformat(date) + dt.timedelta(left)
        forward, discount = spot * np.exp((rate - dividend) * years), np.exp(-rate * years)
        for strike in strikes:
            deviation = skewed(np.log(strike / forward)) * years**0.5
            for kind in ("call", "put"):
                rows.append((expiry, strike, kind, black(kind == "call", strike, forward, deviation, discount)))
    table = pd.DataFrame(rows, columns=["expiry", "strike", "type", "price"])
    return table.assign(**{"date": date, "underlying": "ACME", "currency": "USD"} | columns)


def two_sided(table, half_spread=0.002):
    return table.assign(bid=table["price"] - half_spread, ask=table["price"] + half_spread).drop(columns="price")


def position(table, strike, kind):
    return int(table.index[(table["strike"] == strike) & (table["type"] == kind)][0])
