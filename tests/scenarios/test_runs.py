"""Whole runs on the small simulated market, each with one thing changed in its files."""

import numpy as np
import pandas as pd
import pytest

from tests.scenarios.conftest import TODAY
from tests.support import SHORT, ivp

pytestmark = pytest.mark.slow


def said(published):
    return "\n".join(published.manifest.warnings + published.manifest.notes)


def test_the_files_have_the_contracts_columns_and_scenario_0_is_todays_market(plain, tables):
    assert {name: plain.table(name).column_names for name in ("surfaces", "markets", "correlations")} == {
        "surfaces": ["scenario", "underlying", "tenor", "years", "pillar", "forward", "strike", "vol", "target_vol"],
        "markets": ["scenario", "underlying", "tenor", "years", "spot", "forward", "discount"],
        "correlations": ["scenario", "tenor", "pillar", "base", "first", "second", "correlation", "quoted"],
    }
    assert plain.scenarios.kind.tolist() == ["base"] + ["historical"] * 60 + ["filtered"] * 60
    assert (np.busday_count(plain.scenarios.start, plain.scenarios.end)[1:] == 5).all()
    quoted = tables["fx_vols_EURUSD"].query("date == @TODAY and quote == 'ATM'")["vol_pct"] / 100
    np.testing.assert_allclose(plain.surfaces("EURUSD").vol[0, :, plain.grid.atm], quoted, rtol=0.01)


def test_spots_move_on_the_scenarios_dates_and_a_cross_follows_its_legs(plain, tables):
    spots = tables["spots"].pivot(index="date", columns="underlying", values="spot")
    start, end = (spots.loc[days[1:61].astype(str)].to_numpy() for days in (plain.scenarios.start, plain.scenarios.end))
    published = np.column_stack([plain.surfaces(name).spot[1:61] for name in spots.columns])
    np.testing.assert_allclose(published, spots.loc[TODAY].to_numpy() * end / start, rtol=1e-12)
    euro, pound, cross = (plain.surfaces(name).forward for name in ("EURUSD", "GBPUSD", "EURGBP"))
    np.testing.assert_allclose(cross, euro / pound, rtol=1e-13)


def test_quotes_dated_after_the_as_of_date_change_nothing(run, tables):
    day = "2024-12-10"
    whole = run(tables, as_of=day)
    cut = run({name: table[table["date"] <= day] for name, table in tables.items()}, as_of=day)
    assert (whole.run_id, whole.manifest.files) == (cut.run_id, cut.manifest.files)


WILD = "scenarios.kappa_w=4"


def test_inverting_a_pair_or_changing_the_base_gives_the_same_repaired_vols(run, tables):
    tables = {name: table for name, table in tables.items() if "SIM" not in name}
    first = run(tables, WILD)
    assert first.manifest.statistics.matrices_repaired > 20
    rebased = run(tables, WILD, "fx.base_currency=GBP")
    vols, spots = tables["fx_vols_EURUSD"], tables["spots"]
    vols.loc[vols["quote"].str.endswith("RR"), "vol_pct"] *= -1
    vols["pair"], own = "USDEUR", spots["underlying"] == "EURUSD"
    spots.loc[own, "spot"], spots.loc[own, "underlying"] = 1 / spots.loc[own, "spot"], "USDEUR"
    inverted = run(tables, WILD)
    for name in first.underlyings:
        np.testing.assert_allclose(rebased.surfaces(name).vol, first.surfaces(name).vol, atol=1e-6)
        mirrored = inverted.surfaces("USDEUR").vol[..., ::-1] if name == "EURUSD" else inverted.surfaces(name).vol
        np.testing.assert_allclose(mirrored, first.surfaces(name).vol, atol=1e-6)


def test_each_kind_of_risk_factor_can_have_its_own_kappa(run, tables, plain):
    doubled, usual = run(tables, "scenarios.spots.kappa_w=2").surfaces("SIM01"), plain.surfaces("SIM01")
    np.testing.assert_allclose(doubled.spot / doubled.spot[0], (usual.spot / usual.spot[0]) ** 2, rtol=1e-12)
    assert np.array_equal(doubled.target_vol, usual.target_vol)


def test_the_weekday_is_kept_out_of_overnight_shocks(run, tables):
    days = pd.bdate_range(end="2024-12-13", periods=70)
    overnight = np.where(days.day_of_week == 4, 10 / np.sqrt(3), 10.0)
    vols = pd.concat([
        pd.DataFrame({"date": days, "tenor": "ON", "vol_pct": overnight}),
        pd.DataFrame({"date": days, "tenor": "1W", "vol_pct": 9.0}),
    ]).assign(pair="EURUSD", quote="ATM")  # fmt: skip
    friday = run(
        {"vols": vols, "spots": tables["spots"]}, "scenarios.horizon_days=2", "quality.stale_days=9", as_of="2024-12-13"
    )
    assert friday.grid.years[0] == 3 / 365
    np.testing.assert_allclose(friday.surfaces("EURUSD").vol[:, 0], 0.1 / np.sqrt(3), rtol=1e-6)


def test_a_roll_makes_no_jump(run):
    days, expiries = pd.bdate_range(end=TODAY, periods=70), pd.date_range("2024-09-20", periods=9, freq="28D")
    rows = [
        (day, "ABC", expiry, 100, "call", 0.2 + 0.02 * number)
        for day in days
        for number, expiry in [pair for pair in enumerate(expiries) if (pair[1] - day).days >= 7][:2]
    ]
    options = pd.DataFrame(rows, columns=["date", "underlying", "expiry", "strike", "type", "vol"])
    spots = pd.DataFrame({"date": days, "underlying": "ABC", "spot": 100})
    published = run({"options": options, "spots": spots}, "scenarios.bump=proportional", "quality.stale_days=99")
    # Each contract's vol is constant, so a tenor outside them never moves, though its level steps at every roll.
    for tenor in (0, -1):
        vol = published.surfaces("ABC").target_vol[:, tenor]
        np.testing.assert_allclose(vol, vol[0, 0], rtol=1e-6)


def split(tables, day="2024-11-20"):
    options, spots = tables["options_SIM01"], tables["spots"]
    options.loc[options["date"] < day, ["strike", "bid", "ask"]] *= 4
    spots.loc[(spots["date"] < day) & (spots["underlying"] == "SIM01"), "spot"] *= 4
    return pd.DataFrame({"date": [day], "underlying": "SIM01", "ratio": 4})


def test_a_split_is_no_crash_scenario_once_it_is_loaded_and_is_pointed_out_until_then(run, tables, plain):
    splits = split(tables)
    assert "SIM01: the spot moved by -75% on 2024-11-20" in said(run(tables))
    adjusted = run(tables | {"splits": splits})
    np.testing.assert_allclose(adjusted.surfaces("SIM01").spot, plain.surfaces("SIM01").spot, rtol=1e-12)


def test_a_new_listing_borrows_a_proxys_days_and_a_delisting_is_named(run, tables):
    options, spots = tables["options_SIM01"], tables["spots"].query("underlying == 'SIM01'")
    more = {
        "new": options.query("date >= '2024-12-16'").assign(underlying="NEW"),
        "gone": options.query("date <= '2024-11-01'").assign(underlying="GONE"),
        "new_spots": spots.query("date >= '2024-12-16'").assign(underlying="NEW"),
    }
    published = run(tables | more)
    assert len(published.scenarios.kind) == 121
    assert "NEW: 60 of its moves are taken from SIM01" in said(published)
    assert "GONE is left out: its last usable vols are of 2024-11-01" in said(published)
    new, proxy = (np.log(published.surfaces(name).spot[1:61]) for name in ("NEW", "SIM01"))
    assert new.std() == pytest.approx(proxy.std(), rel=0.3)
    assert 0.2 < np.corrcoef(new, proxy)[0, 1] < 0.8
    assert "run.underlyings names GONE" in run(tables | more, "run.underlyings=GONE,SIM01", code=2)


def test_the_look_back_shrinks_loudly_and_then_the_run_stops(run, tables):
    longer = "scenarios.lookback_days=200"
    assert "shrinks from 200 days to 85" in said(run(tables, longer, "scenarios.min_lookback_days=80"))
    assert "too little history: 90 days for" in run(tables, longer, code=2)


def test_a_closed_market_is_carried_and_an_old_market_is_never_todays(run, tables):
    closed = tables | {"options_SIM01": tables["options_SIM01"].query("date < @TODAY")}
    assert "SIM01: its market of 2024-12-17 is carried" in said(run(closed))
    assert "no vol quotes for 2024-12-19" in run(tables, as_of="2024-12-19", code=2)
    assert "is a Saturday" in run(tables, as_of="2024-12-14", code=2)
    copied = {name: pd.concat([t, t.query("date == @TODAY").assign(date="2024-12-19")]) for name, t in tables.items()}
    assert "no underlying has a fresh market" in run(copied, as_of="2024-12-19", code=1)
    assert "3 of 4 underlyings have no fresh" in run(tables | {"spots": tables["spots"].query("date < @TODAY")}, code=1)


def test_the_gate_stops_a_poor_day_unless_it_is_turned_off(run, tables):
    options = tables["options_SIM01"]
    poor = options.index[options["date"] == TODAY][:120]
    options.loc[poor, ["bid", "ask"]] = options.loc[poor, ["ask", "bid"]].to_numpy()
    assert "SIM01 on 2024-12-18: 120 of 180 quotes were set aside" in run(tables, code=1)
    assert "Gate off: " in said(run(tables, "quality.gate=false"))


def test_bad_days_are_dropped_and_a_lasting_shock_is_kept(run, tables):
    euro, pound, spots = tables["fx_vols_EURUSD"], tables["fx_vols_GBPUSD"], tables["spots"]
    euro.loc[euro["date"] == "2024-11-05", "vol_pct"] *= 10
    euro.loc[euro["date"] == "2024-12-04", "vol_pct"] = euro.loc[euro["date"] == "2024-10-15", "vol_pct"].to_numpy()
    spots.loc[(spots["date"] == "2024-11-12") & (spots["underlying"] == "SIM01"), "spot"] *= 10
    pound.loc[pound["date"] >= "2024-12-10", "vol_pct"] *= 3.5
    published = run(tables, "scenarios.bump=proportional")
    assert [note for note in published.manifest.notes if "set aside" in note] == [
        "EURUSD: 1 copied day(s) set aside, the last 2024-12-04",
        "EURUSD: 1 outlier day(s) set aside, the last 2024-11-05",
        "SIM01: 1 outlier day(s) set aside, the last 2024-11-12",
    ]
    euro, pound = (published.surfaces(name).target_vol[:61, 3, 3] for name in ("EURUSD", "GBPUSD"))
    assert euro.max() / euro[0] < 2 < 3 < pound.max() / pound[0]


def test_stress_periods_stay_when_they_leave_the_look_back(run, tables):
    short = "scenarios.lookback_days=20"
    named = run(tables, short, "scenarios.stress_periods.autumn={start=2024-09-02,end=2024-09-20}").scenarios
    assert named.start[named.kind == "stress"][[0, -1]].astype(str).tolist() == ["2024-09-02", "2024-09-13"]
    found = run(tables, short, "scenarios.kinds=historical,stress", "scenarios.stress_days=25").scenarios
    starts = found.start[found.kind == "stress"]
    assert len(starts) == 25
    assert starts[0] <= np.datetime64("2024-10-18") <= starts[-1]  # Where the simulated stress peaks.


def test_under_sticky_strike_a_market_that_only_slides_along_its_smile_keeps_each_strikes_vol(run):
    days = pd.bdate_range(end=TODAY, periods=70)
    spot = 100 * np.exp(0.02 * np.sin(np.arange(70) / 3))

    def skew(strike):
        return 0.2 * np.sqrt(1 - 2 * np.log(strike / 100))

    grid = pd.MultiIndex.from_product([range(70), range(70, 135, 5)], names=["day", "strike"]).to_frame(index=False)
    options = pd.DataFrame({
        "date": days[grid["day"]], "underlying": "ABC", "expiry": days[grid["day"]] + pd.Timedelta(weeks=26),
        "strike": grid["strike"], "type": "call", "vol": skew(grid["strike"]),
    })  # fmt: skip
    tables = {"options": options, "spots": pd.DataFrame({"date": days, "underlying": "ABC", "spot": spot})}
    common = "scenarios.bump=proportional", "grid.tenors=6M", "scenarios.kinds=historical"
    strike, moneyness = (
        run(tables, *common, f"scenarios.sticky={rule}").surfaces("ABC") for rule in ("strike", "moneyness")
    )
    inner = np.s_[:, 0, 2:5]
    np.testing.assert_allclose(strike.target_vol[inner], skew(strike.strike[inner]), atol=3e-4)
    assert np.ptp(strike.target_vol[:, 0, 3]) > 0.01
    for one in (strike, moneyness):
        np.testing.assert_allclose(one.k, np.broadcast_to(one.k[0], one.k.shape), atol=1e-14)


def test_bumps_of_parameters_move_the_level_as_bumps_of_nodes_do_and_the_skew_alike(run, tables):
    nodes, parameters = (
        run(tables, "scenarios.bump=proportional", f"scenarios.factors={factors}", "run.underlyings=EURUSD")
        .surfaces("EURUSD")
        .target_vol[:61]
        for factors in ("nodes", "parameters")
    )
    np.testing.assert_allclose(parameters[..., 3], nodes[..., 3], rtol=1e-9)
    skews = [((vol[..., 4] - vol[..., 2]) / vol[..., 3]).ravel() for vol in (nodes, parameters)]
    assert 0.7 < np.corrcoef(skews)[0, 1] < 1 - 1e-6


def test_the_manifest_owns_up_to_the_weaker_promise_and_check_holds_the_set_to_it(run, tables):
    weak, strict = run(tables, WILD, "repair.objective=bid-ask"), run(tables, WILD)
    assert weak.manifest.promise.startswith("WEAKER")
    assert not strict.manifest.promise.startswith("WEAKER")
    assert "No tradable arbitrage" in ivp("check", weak.folder).out
    assert "arbitrage" in ivp("check", weak.folder, "--set", "repair.objective=vol", code=1).out


def test_a_set_that_fails_the_final_check_is_never_published(small_market, tmp_path, monkeypatch):
    monkeypatch.setattr("ivp.scenarios.repairs.repair_grids", lambda years, k, vol, *rest, **more: vol)
    failed = ivp("run", small_market, "--store", tmp_path, *SHORT, "--set", WILD, code=1)
    assert "failed its final check" in failed.err
    assert ivp("runs", "--store", tmp_path, "--json").json == []
    assert not list(tmp_path.glob("sets/*"))


def test_check_finds_an_arbitrage_put_into_a_published_set(store):
    folder = next((store / "sets").iterdir())
    surfaces = pd.read_parquet(folder / "surfaces.parquet")
    surfaces.loc[
        surfaces.eval("scenario == 7 and underlying == 'SIM01' and tenor == '3M' and pillar == 'ATM'"), "vol"
    ] *= 2
    surfaces.to_parquet(folder / "surfaces.parquet")
    faults = ivp("check", "latest", "--store", store, "--json", code=1).json["faults"]
    assert "surfaces.parquet has changed" in faults[0]
    assert "SIM01" in faults[1] and "scenario 7" in faults[1]
