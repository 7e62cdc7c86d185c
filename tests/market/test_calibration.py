from functools import cache

import numpy as np
import pandas as pd
import pytest

from benchmarks.validation.fits import calibration_of, dense_excess, wing_noise
from ivp.arbitrage.check import TOLERANCE
from ivp.config import Config
from ivp.market.calibration import calibrate
from ivp.market.curves import Curves
from ivp.market.rules import CalibrationRules
from ivp.readers import read_file
from tests.market.desk import calibrated, calibrated_files, chain, fx_vols, rates, reasons, spots, two_sided

history = cache(calibration_of)
SMILE = {"ATM": 10.0, "25RR": -1.2, "25BF": 0.35, "10RR": -2.3, "10BF": 1.2}


def test_sterling_is_fitted_closely_with_steady_wings(real_data):
    found = history(real_data / "gbpusd_2016_2019")
    assert found.slices["rmse"].mean() <= 1e-4
    assert found.slices["rmse"].max() <= 25e-4
    assert wing_noise(found) <= 1.5


def test_every_quote_around_the_brexit_vote_survives(real_data):
    found = history(real_data / "gbpusd_2016_2019")
    assert found.rejections.empty
    assert found.quotes.groupby("date")["fitted"].max()["2016-06-14"] > 0.35


@pytest.mark.parametrize("name", ["gbpusd_2016_2019", "eurusd_2023", "spx_2008_09"])
def test_every_real_surface_passes_the_exact_test_on_a_dense_grid(real_data, name):
    found = history(real_data / name)
    assert (found.slices["status"] != "failed").all()
    assert found.slices["date"].nunique() == len(found.days)
    assert dense_excess(found.slices).max() <= TOLERANCE


def market(kind, days):
    if kind == "fx":
        tenors = {"ON": 1.0, "1M": 1.1, "1Y": 0.9}
        quotes = [
            fx_vols("EURUSD", tenor, {quote: vol * scale * (1 + int(day[-1]) / 9) for quote, vol in SMILE.items()}, day)
            for day in days
            for tenor, scale in tenors.items()
        ]
        quotes += [fx_vols("EURUSD", "1M", {"35RR": -0.9, "35BF": 0.15}, day) for day in days if day == "2024-01-04"]
        return {"quotes": pd.concat(quotes), "rates": pd.concat(rates(day, USD=5, EUR=3) for day in days)}
    quotes = pd.concat(chain((35, 91), spot=100 + int(day[-1]), date=day, style=kind) for day in days)
    return {"quotes": quotes.assign(price=quotes["price"].round(2))}


@pytest.mark.parametrize("kind", ["fx", "European", "American"])
def test_a_day_is_the_same_bit_for_bit_whatever_comes_with_it(kind):
    alone = calibrated("fx.butterfly=market", **market(kind, ["2024-01-03"]))
    tables = market(kind, ["2024-01-02", "2024-01-03", "2024-01-04"])
    other = tables["quotes"].assign(**{"pair": "GBPUSD"} if kind == "fx" else {"underlying": "ZED"})
    tables["quotes"] = pd.concat([tables["quotes"], other]).sample(frac=1, random_state=0)
    together = next(iter(calibrated_files("fx.butterfly=market", **tables).calibrations.values())).slices
    same_day = together[together["date"] == "2024-01-03"].reset_index(drop=True)
    pd.testing.assert_frame_equal(same_day, alone.slices, check_exact=True)


def test_real_days_are_the_same_bit_for_bit_alone_and_shuffled(real_data):
    config, folder = Config(), real_data / "spx_2008_09"
    tables = {
        kind: rows for file in folder.glob("*.csv") for kind, rows in read_file(file, config.input).tables.items()
    }
    whole = history(folder).slices
    for day in whole["date"].unique()[::7]:
        own = {kind: rows[rows["date"] == day].sample(frac=1, random_state=1) for kind, rows in tables.items()}
        days = np.array([day], "M8[D]")
        curves = Curves(own, days, config.fx).of("SPX", "USD", days)
        found = calibrate(
            {"options": own["options"].assign(block=0)}, curves, CalibrationRules.of("SPX", config)
        ).slices
        pd.testing.assert_frame_equal(found, whole[whole["date"] == day].reset_index(drop=True), check_exact=True)


@pytest.mark.parametrize(
    ("quotes", "reason"),
    [
        (chain((1,)), "expiring"),
        (chain().assign(price=0.0), "zero"),
        (chain(style="American").assign(price=0.0), "zero"),
        (two_sided(chain(), -0.001), "crossed"),
        (chain(style="American").head(1), "no-forward"),
        (fx_vols("EURUSD", "1M", {"25RR": 1.0, "25BF": 0.3}), "incomplete"),
        (fx_vols("EURUSD", "1M", {"ATM": 9.0}).assign(bid_pct=9.5, ask_pct=8.5), "crossed"),
    ],
)
def test_a_day_with_nothing_usable_has_no_slices_and_a_reason_for_every_row(quotes, reason):
    found = calibrated("fx.butterfly=market", quotes=quotes)
    assert found.slices.empty
    assert reasons(found) == dict.fromkeys(range(len(quotes)), reason)


@pytest.mark.parametrize("style", ["European", "American"])
@pytest.mark.parametrize("rows", [1, 2])
def test_one_strike_gives_a_flat_smile(style, rows):
    found = calibrated(quotes=chain(rate=0, dividend=0, strikes=[100.0], style=style)[:rows], spots=spots(ACME=100.0))
    assert found.slices["status"].tolist() == ["flat"]
    assert found.quotes["fitted"].tolist() == pytest.approx([0.20824], abs=1e-5)


def test_options_give_way_to_fx_vols_on_a_day_with_both():
    options = pd.concat(chain(underlying="USDJPY", date=day) for day in ("2024-01-02", "2024-01-03"))
    found = calibrated(options=options, vols=fx_vols("USDJPY", "1M", SMILE))
    assert found.slices["tenor"].tolist() == ["1M", ""]
    assert reasons(found) == dict.fromkeys(range(len(options) // 2), "duplicate")
