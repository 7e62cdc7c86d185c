"""Scenario 0 beside the quotes of real markets. `python -m benchmarks.validation marks` tries many more days."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.validation.marks import is_repriced, publish
from ivp import fit
from tests.market.desk import black
from tests.support import ivp


@pytest.mark.parametrize(("file", "count"), [("cboe_spx_2019-05-13.dat", 5573), ("cboe_spx_2022-02-05.csv", 9039)])
def test_a_whole_index_chain_is_marked_inside_bid_and_ask_with_no_arbitrage(real_data, tmp_path, file, count):
    ivp("fit", real_data / "vendor" / file, "--out", tmp_path / "fit.csv")
    ivp("check", tmp_path / "fit.csv")
    quotes = pd.read_csv(tmp_path / "fit.csv").query("5 / 365 <= years <= 2.1")
    assert len(quotes) == count
    assert quotes["marked_vol"].between(quotes["bid_vol"], quotes["ask_vol"]).mean() >= 0.95
    deviation = quotes["vol"] * np.sqrt(quotes["years"])
    far_puts = quotes[np.log(quotes["forward"] / quotes["strike"]) / deviation + deviation / 2 > 2.326]
    assert (far_puts["marked_vol"] - far_puts["vol"]).abs().mean() < 0.01


@pytest.mark.slow
def test_every_tenor_out_to_ten_years_keeps_its_atm_vol(real_data, tmp_path):
    folder = real_data / "eurusd_2023"
    quotes = pd.read_csv(folder / "fx_vols.csv").query("date == '2023-12-29' and quote == 'ATM'")
    tenors = quotes["tenor"].tolist()
    assert (len(tenors), tenors[-1]) == (18, "10Y")
    published = publish(folder, pd.Timestamp("2023-12-29"), tmp_path / "store")
    vols = published.vols("EURUSD", published.forwards("EURUSD", tenors, 0), tenors, 0)
    assert 100 * vols == pytest.approx(quotes["vol_pct"], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("history", "style", "days", "least"),
    [
        ("spx_2008_09", "european", ["2008-09-15", "2008-09-29"], 0.95),
        ("spy_2020_2023", "american", ["2020-03-16", "2023-05-01"], 0.85),
    ],
)
def test_scenario_0_prices_listed_options_inside_bid_and_ask(real_data, tmp_path, history, style, days, least):
    [file] = (real_data / history).glob("options.*")
    options = pd.read_csv(file, parse_dates=["date", "expiry"])
    for day in pd.to_datetime(days):
        published = publish(real_data / history, day, tmp_path / "store")
        assert is_repriced(published, options, style).mean() >= least


@pytest.mark.slow
def test_the_marked_vol_gives_the_price_of_scenario_0(real_data, tmp_path):
    folder = real_data / "spx_2008_09"
    table = fit(folder, date="2008-09-15").query("strike < forward")
    expiry = table["expiry"].to_numpy("M8[D]")
    deviation = table["marked_vol"] * np.sqrt(table["years"])
    undiscounted = [black(False, *terms) for terms in zip(table["strike"], table["forward"], deviation, strict=True)]
    published = publish(folder, pd.Timestamp("2008-09-15"), tmp_path / "store")
    puts = published.prices("SPX", table["strike"], expiry, 0, type="put")
    calls = published.prices("SPX", table["strike"], expiry, 0, type="call")
    discount = (calls - puts) / (table["forward"] - table["strike"])
    assert puts == pytest.approx(discount * undiscounted, rel=1e-6)
