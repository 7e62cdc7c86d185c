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


def backtest(store, portfolio, first, last, *more):
    out = portfolio.with_name("backtest.csv")
    outcome = ivp("backtest", portfolio, "--from", first, "--to", last, "--out", out, "--store", store, *SHORT, *more)
    return pd.read_csv(out, engine="pyarrow"), outcome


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
    period = "--from", "2024-12-02", "--to", "2024-12-03"
    assert "row 6" in ivp("backtest", portfolio, *period, "--store", store, code=2).err


def test_a_backtest_has_productions_margin_and_the_pnl_of_the_same_contracts_later(store, portfolio):
    rows, _ = backtest(store, portfolio, "2024-12-06", "2024-12-06")
    assert list(rows.columns[:4]) == ["date", "portfolio", "margin", "pnl"]
    then, later = (
        open_set(ivp("run", "--as-of", day, "--store", store, "--json", *SHORT).json["path"])
        for day in ("2024-12-06", "2024-12-13")
    )
    assert rows["margin"].tolist() == then.margin(portfolio).summary["margin"].tolist()
    strike = then.forwards("EURUSD", "1M", 0)

    def straddle(market, years):
        return -1e6 * sum(market.prices("EURUSD", strike, years, 0, type=side) for side in ("call", "put"))

    assert rows["pnl"][0] == pytest.approx(straddle(later, 1 / 12) - straddle(then, 1 / 12), rel=1e-6)
    assert rows["aged_pnl"][0] == pytest.approx(straddle(later, 1 / 12 - 7 / 365) - straddle(then, 1 / 12), rel=1e-6)


def test_a_backtest_cannot_see_ahead_and_a_split_is_no_loss(store, small_market, portfolio, tmp_path):
    before, _ = backtest(store, portfolio, "2024-12-02", "2024-12-11")
    options, spots = (pd.read_csv(small_market / f"simulated_{name}.csv") for name in ("options_SIM01", "spots"))
    options, spots = (
        options.query("date >= '2024-12-12'"),
        spots.query("date >= '2024-12-12' and underlying == 'SIM01'"),
    )
    (tmp_path / "new").mkdir()
    spots.assign(spot=spots["spot"] / 2).to_csv(tmp_path / "new" / "spots.csv", index=False)
    (tmp_path / "new" / "splits.csv").write_text("date,underlying,ratio\n2024-12-12,SIM01,2\n")
    halved = options.assign(**{name: options[name] / 2 for name in ("strike", "bid", "ask")})
    pd.concat([halved, options.assign(bid=0)]).to_csv(tmp_path / "new" / "options.csv", index=False)
    ivp("ingest", tmp_path / "new", "--store", store)
    after, _ = backtest(store, portfolio, "2024-12-02", "2024-12-11")
    assert after["margin"].equals(before["margin"])
    np.testing.assert_allclose(after["pnl"], before["pnl"], atol=1e-6)


def test_bump_models_stand_side_by_side_and_untested_days_are_counted(store, portfolio):
    bumps = "--bump", "proportional", "--bump", "absolute"
    rows, outcome = backtest(store, portfolio, "2024-12-04", "2024-12-18", "--step", "5", *bumps, "--json")
    assert rows.groupby("bump")["date"].nunique().to_dict() == {"absolute": 2, "proportional": 2}
    assert "1 day(s) not tested: the horizon ends after the last quotes" in outcome.err
    assert [model["margin_ratio"] == 1 for model in outcome.json["models"]] == [True, False]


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
