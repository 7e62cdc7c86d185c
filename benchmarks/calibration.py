"""Calibration of GBPUSD 2016 to 2019 on one core, beside QuantLib's `SviInterpolatedSmileSection`."""

import numpy as np
import QuantLib as ql

from benchmarks.measure import DATA, Line, best_of
from ivp.arrays import Floats
from ivp.commands.files import calibrate_files
from ivp.config import Config
from ivp.market.calibration import calibrate
from ivp.market.rules import CalibrationRules, sound_to
from ivp.readers import find_files
from ivp.surface.fit import Slices, fit_slices

_QUOTES = 5  # In every slice of this history.


def _peer(years: Floats, k: Floats, vol: Floats) -> Floats:
    """(N, 5) fitted vols, from QuantLib's own first guesses and optimiser. NaN where it gives up."""
    today = ql.Date(2, 1, 2024)
    free = ql.nullDouble()
    ql.Settings.instance().evaluationDate = today
    fitted = np.full(vol.shape, np.nan)
    for i, (left, strikes, vols) in enumerate(zip(years, np.exp(k).tolist(), vol.tolist(), strict=True)):
        market = today + round(365 * left), 1.0, strikes, False, vols[_QUOTES // 2], vols
        try:
            smile = ql.SviInterpolatedSmileSection(*market, *[free] * 5, *[False] * 5, False)
            fitted[i] = [smile.volatility(strike) for strike in strikes]
        except RuntimeError:
            continue
    return fitted


def measure(quick: bool) -> list[Line]:
    config = Config()
    files = calibrate_files(find_files([DATA / "gbpusd_2016_2019"]), config)
    found = files.calibrations["GBPUSD"]
    day = found.slices["date"].to_numpy("M8[D]")
    years = found.slices["years"].to_numpy()
    k, vol, error = (found.quotes[name].to_numpy() for name in ("k", "vol", "error"))
    slices = Slices(day.view(np.int64), years, _QUOTES * np.arange(len(years) + 1), k, vol, error)
    ours, fits = best_of(5, lambda: fit_slices(slices, sound_to=sound_to(config)))

    some = slice(None, None, 7 if quick else 1)
    k = k.reshape(-1, _QUOTES)[some]
    vol = vol.reshape(-1, _QUOTES)[some]
    theirs, fitted = best_of(1 if quick else 3, lambda: _peer(years[some], k, vol))
    peer_rmse = 100 * np.sqrt(((fitted - vol) ** 2).mean(axis=1))
    theirs = theirs / len(k)

    tables = {kind: rows.assign(block=0) for reading in files.readings for kind, rows in reading.tables.items()}
    curves = files.curves.of("GBPUSD", "", np.unique(day))
    rules = CalibrationRules.of("GBPUSD", config)
    whole = best_of(3, lambda: calibrate(tables, curves, rules))[0]
    work = "Calibration of GBPUSD 2016 to 2019"
    ours = ours / len(years)
    times = f"{1e6 * ours:.1f} µs a slice, free of arbitrage; QuantLib {1e6 * theirs:.0f} µs, with no such constraint"
    peer = f"QuantLib {np.nanmean(peer_rmse):.4f}, giving up on {np.isnan(peer_rmse).sum()} of {len(k):,} slices"
    return [
        Line(f"{work}, beside QuantLib's SVI", theirs / ours, "times faster", 10, at_least=True, detail=times),
        Line(f"{work}: mean RMSE", 100 * fits.rmse.mean(), "vol points", 0.01, detail=peer),
        Line(f"{work}, with dates, strikes and quality rules", 1e6 * whole / len(years), "µs a slice"),
    ]
