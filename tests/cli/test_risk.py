import numpy as np
import pandas as pd
import pytest

from ivp import open_set
from tests.support import SHORT, ivp

PORTFOLIO = """portfolio,underlying,type,expiry,strike,quantity
=straddle,EURUSD,call,1M,ATM,-1000000
=straddle,EURUSD,put,1M,ATM,-1000000
cross,EURGBP,put,3M,0.8,1000000
shares,SIM01,stock,,,100
"""


@pytest.fixture
def portfolio(tmp_path):
    (tmp_path / "portfolio.csv").write_text(PORTFOLIO)
    return tmp_path / "portfolio.csv"


def test_margin_is_written_with_names_that_stay_text(published_store, portfolio, tmp_path):
    out = tmp_path / "margin.csv"
    ivp("margin", "latest", portfolio, "--store", published_store, "--out", out, "--set", "margin.profile=plain")
    margins = pd.read_csv(out)
    assert list(margins.columns[:2]) == ["portfolio", "margin"]
    assert margins["portfolio"].tolist() == ["'=straddle", "cross", "shares"]
    spot = pd.read_parquet(open_set("latest", published_store).folder / "markets.parquet").query(
        "underlying == 'SIM01' and tenor == 'ON' and scenario <= 60"
    )["spot"]
    assert margins["margin"].iloc[2] == pytest.approx(100 * (spot.iloc[0] - spot.min()))


def test_an_unknown_underlying_is_named_with_its_row(store, portfolio):
    portfolio.write_text(PORTFOLIO + "other,NOPE,stock,,,1\n")
    assert "row 6" in ivp("margin", "latest", portfolio, "--store", store, code=2).err


def test_shocks_are_published_repaired_margined_and_replayed(store, portfolio, tmp_path):
    shocks = tmp_path / "shocks.csv"
    shocks.write_text(
        "scenario,underlying,shock,size,tenor,pillar\ncrash,SIM01,spot,-0.2,,\ncrash,SIM01,level,0.1,,\n"
        "crash,EURUSD,spot,0.05,,\ntilt,SIM01,skew,-0.02,1Y,\nspike,EURUSD,node,0.1,1M,25C\n"
    )
    result = ivp("stress", shocks, "--store", store, "--headroom", tmp_path / "room.csv", "--json", *SHORT).json
    nodes = pd.read_parquet(f"{result['path']}/surfaces.parquet").set_index(
        ["underlying", "scenario", "tenor", "pillar"]
    )
    nodes = nodes.sort_index()
    shift = {
        scenario: nodes.xs(scenario, level="scenario")["target_vol"] - nodes.xs(0, level="scenario")["target_vol"]
        for scenario in (121, 122, 123)
    }
    np.testing.assert_allclose(shift[121]["SIM01"], 0.1)
    assert shift[122]["SIM01", "1Y", "25C"] - shift[122]["SIM01", "1Y", "25P"] == pytest.approx(-0.02)
    assert shift[123][shift[123] != 0].to_dict() == {("EURUSD", "1M", "25C"): pytest.approx(0.1)}
    spiked = nodes.loc["EURUSD", 123, "1M", "25C"]
    assert spiked["vol"] < spiked["target_vol"] - 0.01
    cross = nodes["forward"]["EURGBP", :, "1M", "ATM"]
    assert cross[121] / cross[0] == pytest.approx(1.05)
    assert pd.read_csv(tmp_path / "room.csv").query("underlying == 'EURUSD' and tenor == '1M'")["up"].max() < 0.1
    pnl = ivp("margin", "latest", portfolio, "--store", store, "--json").json["shocks"]
    assert {row["scenario"] for row in pnl} == {121, 122, 123}
    assert ivp("replay", "latest", "--store", store, "--json").json["identical"]


def test_a_shock_off_the_grid_names_its_row(store, tmp_path):
    (tmp_path / "shocks.csv").write_text("scenario,underlying,shock,size,tenor,pillar\nx,EURUSD,node,0.1,5Y,ATM\n")
    assert (
        "shocks.csv, row 2: 5Y is not on the grid"
        in ivp("stress", tmp_path / "shocks.csv", "--store", store, code=2).err
    )


def test_signals_lead_with_the_tenor_that_was_pushed_from_its_mean(store, small_market, tmp_path):
    quotes = pd.read_csv(small_market / "simulated_fx_vols_GBPUSD.csv").query("tenor == '2Y' and quote == 'ATM'")
    quotes.tail(1).eval("vol_pct = 1.8 * vol_pct").to_csv(tmp_path / "pushed.csv", index=False)
    ivp("ingest", tmp_path / "pushed.csv", "--store", store)
    ivp("signals", "--store", store, "--out", tmp_path / "signals.csv")
    found = pd.read_csv(tmp_path / "signals.csv")
    assert found.iloc[0][["underlying", "tenor"]].tolist() == ["GBPUSD", "2Y"]
    logs = np.log(np.r_[quotes["vol_pct"][:-1], 1.8 * quotes["vol_pct"].iloc[-1]])
    atm = found.query("underlying == 'GBPUSD' and tenor == '2Y' and factor == 'ATM'").iloc[0]
    assert atm["z_score"] == pytest.approx((logs[-1] - logs.mean()) / logs.std(ddof=1), rel=0.03)
    assert {"rho", "b"} <= set(found["factor"])
