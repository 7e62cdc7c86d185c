import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks.validation.fits import with_deltas
from ivp.surface.smile import smile_vols
from tests.market.desk import chain, fx_vols, position, two_sided
from tests.support import ivp

VENDORS = [
    "cboe_spx_2019-05-13.dat", "cboe_spx_2022-02-05.csv", "optionmetrics_spx_2011-09-15.csv",
    "optionsdx_aapl_2016-04.txt", "yfinance_spx_2026-01-30.csv", "bloomberg_g7_2008.csv",
    "bloomberg_atm_2000_2022.xlsx", "ore_market_2025-02-10.csv", "../spx_2008_09",
]  # fmt: skip


@pytest.fixture
def saved(tmp_path):
    def save(table):
        pd.DataFrame(table).to_csv(tmp_path / "quotes.csv", index=False)
        return tmp_path / "quotes.csv"

    return save


@pytest.fixture
def written(tmp_path):
    def run(*arguments):
        ivp(*arguments, "--out", tmp_path / "out.csv")
        return pd.read_csv(tmp_path / "out.csv")

    return run


def test_the_cboe_chain_is_fitted_inside_most_of_its_spreads(real_data, written):
    table = with_deltas(written("fit", real_data / "vendor" / "cboe_spx_2022-02-05.csv"))
    liquid = table[table["delta"].between(0.05, 0.95)]
    assert len(liquid) > 6200
    assert (liquid["miss"] ** 2).mean() ** 0.5 <= 12e-4
    assert liquid["fitted_vol"].between(liquid["bid_vol"], liquid["ask_vol"]).mean() >= 0.8


def test_the_sx5e_table_is_fitted_closely(real_data, written):
    table = written("fit", real_data / "surfaces" / "sx5e_2003_10_07.csv")
    assert len(table) == 144
    assert (table["fitted_vol"] / table["vol"] - 1).abs().mean() <= 0.0035


def test_the_nikkei_table_is_fitted_without_following_its_bad_prices(real_data, written):
    file = real_data / "surfaces" / "nikkei_2017_09_27.csv"
    outcome, table = ivp("fit", file, "--json"), written("fit", file)
    assert outcome.json["set_aside"] == [{"row": 18, "reason": "below-intrinsic"}]
    assert "bridged" not in outcome.err
    stale = table[(table["years"] == 0.115) & (table["strike"] < 20000)]
    assert (stale["fitted_vol"] > stale["vol"] + 0.03).all()
    traded = table[(table["years"] < 0.2) & table["strike"].between(20250, 21500)]
    assert traded["fitted_vol"].to_numpy() == pytest.approx(traded["vol"].to_numpy(), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", VENDORS)
def test_every_vendors_file_ingests_and_calibrates(real_data, tmp_path, name):
    ingested = ivp("ingest", real_data / "vendor" / name, "--store", tmp_path / "store", "--json").json
    calibrated = ivp("calibrate", "--store", tmp_path / "store", "--json").json
    for load in ingested["loads"]:
        assert load["rows_read"] == load["accepted"] + load["set_aside"] + sum(load["ignored"].values())
    slices = pd.DataFrame(calibrated["counts"]).query("what == 'slices'").groupby("label")["count"].sum()
    assert slices.sum() >= calibrated["calibrated"] > 0
    assert slices.get("failed", 0) <= 1e-3 * slices.sum()


def test_one_quote_is_a_flat_surface_with_no_arbitrage(saved, written):
    file = saved({"years": [0.5], "strike": 100, "forward": 100, "vol": 0.2})
    assert written("fit", file)["fitted_vol"].tolist() == pytest.approx([0.2])
    assert written("repair", file)["vol"].tolist() == [0.2]
    assert "No arbitrage" in ivp("check", file).out


@pytest.mark.parametrize("years", [0.02, 0.1, 0.5])
@pytest.mark.parametrize("width", [10, 15])
def test_the_range_of_strikes_does_not_change_the_atm_vol(saved, written, years, width):
    strike = np.arange(100 - width, 100.1 + width, 0.5)
    z = np.log(strike / 100) / years**0.5
    # An index's smile, but not one of the family, so that the fit has to choose.
    vol = 0.17 - 0.3 * z + 0.2 * (np.hypot(z - 0.1, 0.15) - np.hypot(0.1, 0.15)) + 0.02 * z * z
    table = written("fit", saved({"years": years, "strike": strike, "forward": 100, "vol": vol}))
    assert table.set_index("strike")["fitted_vol"][100] == pytest.approx(0.17, abs=2e-3)


def test_falling_total_variance_is_a_calendar_with_both_expiries_named(saved):
    file = saved({"years": [0.25, 0.5], "strike": 100, "forward": 100, "vol": [0.5, 0.2]})
    [found] = ivp("check", file, "--json", code=1).json["arbitrage"]
    assert (found["kind"], found["years"], found["rows"]) == ("calendar", [0.25, 0.5], [2, 3])
    assert found["size"] == pytest.approx(0.099476 - 0.056372, abs=1e-6)
    assert "sell strike 100 at 0.25 years (row 2), buy strike 100 at 0.5 years" in ivp("check", file, code=1).out
    assert "bridged" in ivp("fit", file).err


@pytest.mark.parametrize("objective", ["vol", "price", "refit"])
def test_vogts_smile_is_caught_and_repaired(saved, written, objective):
    k = np.linspace(-1.5, 1.5, 61)
    vol = smile_vols(np.array([-0.0410, 0.1331, 0.3060, 0.3586, 0.4153, 1.0]), k)
    file = saved({"years": 1.0, "strike": np.exp(k), "forward": 1.0, "vol": vol})
    assert "butterfly" in {found["kind"] for found in ivp("check", file, "--json", code=1).json["arbitrage"]}
    repaired = written("repair", file, "--set", f"repair.objective={objective}")
    assert repaired["target_vol"].to_numpy() == pytest.approx(vol, abs=1e-15)
    assert (repaired["vol"] - vol).abs().max() < 0.05
    ivp("check", saved(repaired[["years", "strike", "forward", "vol"]]))


def test_a_call_below_its_intrinsic_value_is_rejected_with_the_reason(saved):
    prices = {"strike": [60, 100, 110], "type": "call", "price": [38.0, 5.0, 2.0], "discount": 0.99}
    file = saved({"years": 0.5, "forward": 100} | prices)
    assert "row 2 set aside: below-intrinsic" in ivp("fit", file).err
    assert "below-intrinsic: the option in row 2" in ivp("check", file, code=1).out


def test_check_sees_an_outlier_that_fit_sets_aside(saved):
    options = two_sided(chain())
    bad = position(options, 105, "call")
    options.loc[bad, ["bid", "ask"]] += 1.0
    file = saved(options)
    assert ivp("fit", file, "--json").json["set_aside"] == [{"row": bad + 2, "reason": "outlier"}]
    checked = ivp("check", file, "--json", code=1).json
    assert (checked["arbitrage"][0]["rows"][0], checked["set_aside"]) == (bad + 2, [])


@pytest.mark.parametrize("command", ["fit", "check", "repair"])
@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"years": [0.5, 1], "strike": 100, "forward": 100, "vol": [20.0, 21.0]}, "percent"),
        ({"date": ["2024-01-02"], "currency": "USD", "tenor": "1Y", "rate": 5.2}, "percent"),
        ({"date": ["2024-01-02"], "underlying": "ACME", "spot": 100}, "no usable vol quotes"),
        ({"years": [1], "strike": 50, "forward": 100, "type": "call", "price": 0, "discount": 1}, "1 zero"),
        (chain((1,)), "34 expiring"),
        (fx_vols("EURUSD", "1M", {"25RR": 1.0}), "1 incomplete"),
    ],
)
def test_a_file_with_nothing_to_work_on_says_why(saved, command, table, message):
    assert message in ivp(command, saved(table), code=2).err


def test_date_chooses_among_days_and_a_weekend_has_nothing(saved, written):
    file = saved(pd.concat(fx_vols("EURUSD", "1M", {"ATM": 8.0 + n}, f"2024-01-0{n}") for n in (4, 5)))
    assert written("fit", file, "--date", "2024-01-05")["fitted_vol"].tolist() == pytest.approx([0.13])
    assert "no usable vol quotes for 2024-01-06" in ivp("fit", file, "--date", "2024-01-06", code=2).err
    assert "choose with --date" in ivp("fit", file, "--plot", file.with_suffix(".png"), code=2).err


def test_quotes_dated_on_a_weekend_are_fitted(saved, written):
    table = written("fit", saved(chain((90,), date="2024-01-06")))
    assert table["years"].unique() * 365 == pytest.approx([90])


def test_fit_draws_a_plot(saved, tmp_path):
    ivp("fit", saved(chain()), "--plot", tmp_path / "smiles.svg")
    assert "<svg" in (tmp_path / "smiles.svg").read_text()


def test_fit_loads_no_store_no_prefect_and_no_solver(saved):
    file = saved({"years": [0.5], "strike": 100, "forward": 100, "vol": 0.2})
    run = subprocess.run([sys.executable, "-X", "importtime", "-m", "ivp", "fit", file], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert (run.returncode, "numpy" in loaded) == (0, True)
    assert not loaded & {"prefect", "duckdb", "cvxpy", "matplotlib", "scipy.optimize", "scipy.stats"}


def test_fitted_bids_and_asks_hold_the_mid_and_follow_the_quoted_spreads(real_data, tmp_path):
    ivp("fit", real_data / "eurusd_2023", "--date", "2023-03-15", "--out", tmp_path / "fit.csv")
    fit = pd.read_csv(tmp_path / "fit.csv").query("0.015 < years < 2.1")
    assert fit["fitted_vol"].between(fit["fitted_bid_vol"], fit["fitted_ask_vol"]).all()
    assert fit.eval("(fitted_ask_vol - fitted_bid_vol) / (ask_vol - bid_vol) - 1").abs().median() <= 0.15


@pytest.mark.parametrize("name", ["cboe_spx_2019-05-13.dat", "cboe_spx_2022-02-05.csv"])
def test_the_marked_vols_reprice_a_whole_index_chain_and_hold_no_arbitrage(real_data, tmp_path, name):
    ivp("fit", real_data / "vendor" / name, "--out", tmp_path / "fit.csv")
    table = with_deltas(pd.read_csv(tmp_path / "fit.csv"))
    assert table["marked_vol"].between(table["bid_vol"], table["ask_vol"]).mean() >= 0.95
    assert table.query("delta > 0.99").eval("marked_vol - vol").abs().mean() <= 0.01
    assert "No arbitrage" in ivp("check", tmp_path / "fit.csv").out
