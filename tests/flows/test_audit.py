"""Corrections, backfills, replays, bundles, diffs and traces."""

import shutil
import zipfile
from pathlib import Path
from unittest import mock

import duckdb
import numpy as np
import pandas as pd
import pytest

from tests.operations import correction, file_hashes, latest, run_ids
from tests.support import SHORT, ivp

pytestmark = pytest.mark.slow


def replay(store, run="latest", code=1):
    return ivp("replay", run, "--store", store, "--json", code=code).json


@pytest.fixture(scope="module")
def corrected(published_store, tmp_path_factory):
    """A store with a second run, after one past quote was restated; and that run's result."""
    folder = tmp_path_factory.mktemp("corrected")
    store = shutil.copytree(published_store, folder / "store")
    return store, ivp("run", correction(folder), "--store", store, *SHORT, "--json").json


@pytest.mark.parametrize(("workers", "batch_size"), [(1, 4), (2, 1), (3, 7)])
def test_workers_and_batches_do_not_change_a_bit(small_market, published_store, tmp_path, workers, batch_size):
    how = ("--set", f"run.workers={workers}", "--set", f"run.batch_size={batch_size}")
    with mock.patch("ivp.tasks.calibrate._ROWS_PER_UNIT", 5000):  # Or all of so small a market is one batch.
        ivp("run", small_market, "--store", tmp_path, *SHORT, *how)
    assert run_ids(tmp_path) == run_ids(published_store)
    assert file_hashes(latest(tmp_path)) == file_hashes(latest(published_store))


def test_the_order_of_loads_does_not_change_a_bit(small_market, published_store, tmp_path):
    for path in sorted(small_market.iterdir(), reverse=True):
        ivp("ingest", path, "--store", tmp_path)
    ivp("run", "--store", tmp_path, *SHORT)
    assert run_ids(tmp_path) == run_ids(published_store)
    assert file_hashes(latest(tmp_path)) == file_hashes(latest(published_store))


def test_a_correction_recalibrates_its_day_alone_and_both_runs_replay(corrected):
    store, second = corrected
    old, new = run_ids(store)
    assert second["calibrated"] == 1
    assert file_hashes(store / "sets" / old)["surfaces.parquet"] != file_hashes(latest(store))["surfaces.parquet"]
    assert replay(store, old, 0)["identical"] and replay(store, new, 0)["identical"]


def test_a_backdated_load_cannot_change_a_replay(store, tmp_path):
    (tmp_path / "old.csv").write_text("date,currency,tenor,rate_pct\n2024-12-18,USD,1Y,9\n")
    ivp("ingest", tmp_path / "old.csv", "--known-at", "close", "--store", store)
    assert replay(store, code=0)["identical"]
    assert not ivp("run", "--store", store, *SHORT, "--json").json["reused"]


def test_diff_names_the_input_the_setting_and_the_node(corrected, tmp_path):
    store = shutil.copytree(corrected[0], tmp_path / "store")
    old, new = run_ids(store)
    found = ivp("diff", old, new, "--store", store, "--json").json
    [line] = found["inputs"]
    assert "only the second has 1 fx_vols row(s)" in line and line.endswith("EURUSD, 2024-11-20")
    assert found["config"] == found["software"] == [] and not any("SIM01" in line for line in found["results"])
    first, second = (pd.read_parquet(store / "sets" / run / "surfaces.parquet") for run in (old, new))
    gap = (first["vol"] - second["vol"]).abs()[first["underlying"] == "EURUSD"]
    place = "scenario {scenario} {tenor} {pillar}".format(**first.loc[gap.idxmax()])
    assert f"EURUSD vol: {(gap > 0).sum():,} of 8,470 differ, most by {gap.max():.3g} in {place}" in found["results"]
    ivp("run", "--store", store, "--set", "scenarios.lookback_days=50")
    assert "scenarios.lookback_days: 60 -> 50" in ivp("diff", new, "latest", "--store", store).out
    assert ivp("diff", old, old, "--store", store).out.count("the same") == 4


def test_backfill_uses_the_data_as_known_then_or_now(small_market, tmp_path):
    store = tmp_path / "store"
    ivp("ingest", small_market, "--known-at", "close", "--store", store)
    ivp("ingest", correction(tmp_path), "--known-at", "2024-12-16T09:00", "--store", store)
    days = ("backfill", "--from", "2024-12-13", "--to", "2024-12-16", "--store", store, *SHORT, "--json")
    then, now = (ivp(*days, "--known", known).json["days"] for known in ("then", "now"))
    assert [(day["as_of"], day["status"]) for day in then] == [("2024-12-13", "published"), ("2024-12-16", "published")]
    assert [day["status"] for day in now] == ["published", "done"]
    assert file_hashes(Path(then[0]["path"])) != file_hashes(Path(now[0]["path"]))
    assert replay(store, then[0]["run_id"], 0)["identical"]


def test_a_backfill_of_the_past_does_not_become_latest(store):
    today = latest(store)
    ivp("backfill", "--from", "2024-12-17", "--to", "2024-12-17", "--store", store, *SHORT)
    assert latest(store) == today and len(run_ids(store)) == 2


def test_backfill_says_why_a_day_failed_or_was_skipped(store):
    days = ("backfill", "--from", "2024-12-18", "--to", "2024-12-19", "--store", store, *SHORT, "--json")
    failed = ivp(*days, "--known", "then", code=1)
    assert [day["status"] for day in failed.json["days"]] == ["failed", "skipped"] and "--known-at close" in failed.err
    assert "is after" in ivp("backfill", "--from", "2024-12-18", "--to", "2024-12-17", "--store", store, code=2).err


def test_replay_says_where_a_file_was_changed(store):
    path = latest(store) / "surfaces.parquet"
    table = pd.read_parquet(path)
    table.loc[table.query("scenario == 7 and underlying == 'SIM01' and tenor == '1M'").index[3], "vol"] += 0.01
    table.to_parquet(path)
    assert replay(store)["differences"] == [
        "surfaces.parquet has changed since it was published",
        "SIM01 vol: 1 of 16,940 differ, most by 0.01 in scenario 7 1M ATM",
    ]
    assert "Restore it" in ivp("run", "--store", store, *SHORT, code=2).err
    assert "not bundled" in ivp("bundle", "latest", "--out", store / "b.zip", "--store", store, code=1).err


@pytest.mark.parametrize("name", ["markets.parquet", "manifest.json"])
def test_replay_names_a_missing_file(store, name):
    (latest(store) / name).unlink()
    assert f"{name} is missing" in replay(store)["differences"][0]


def test_replay_notices_a_changed_manifest(store):
    path = latest(store) / "manifest.json"
    path.write_text(path.read_text().replace('"known_at"', '"known"'))
    assert replay(store)["differences"] == ["manifest.json has changed since it was published"]


def test_replay_names_quotes_that_were_altered_in_the_database(store):
    with duckdb.connect(store / "ivp.duckdb") as database:
        database.execute(
            "UPDATE stored.fx_vols SET vol = vol * 1.01 WHERE quote = 'ATM' AND block IN "
            "(SELECT id FROM stored.blocks WHERE subject = 'GBPUSD' AND date = '2024-12-02')"
        )
    cause, *effects = replay(store)["differences"]
    assert "stored fx_vols of GBPUSD" in cause and "2024-12-02" in cause
    assert any(line.startswith("GBPUSD vol:") for line in effects)


def test_replay_does_not_trust_cached_calibrations(store):
    with duckdb.connect(store / "ivp.duckdb") as database:
        database.execute("UPDATE stored.slices SET a = a + 1e-6")
    ivp("run", "--store", store, "--set", "scenarios.lookback_days=50")
    assert not replay(store)["identical"]


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("DELETE FROM stored.blocks WHERE kind = 'spots' AND subject = 'EURGBP'", "now make the run"),
        ("UPDATE stored.loads SET file = 'other.csv' WHERE file LIKE '%spots.csv'", "the store has other.csv"),
        ("UPDATE stored.loads SET sha256 = repeat('0', 64) WHERE id = 1", "(hash 000000000000)"),
    ],
)
def test_replay_compares_the_runs_id_and_its_inputs(store, statement, named):
    with duckdb.connect(store / "ivp.duckdb") as database:
        database.execute(statement)
    found = replay(store)
    assert found["verdict"] == "differs" and named in " ".join(found["differences"])


def test_a_bundle_replays_with_no_store(corrected, tmp_path):
    for run in run_ids(corrected[0]):
        ivp("bundle", run, "--out", tmp_path / "run.zip", "--store", corrected[0])
        assert replay(tmp_path / "empty", tmp_path / "run.zip", 0)["run_id"] == run
    assert not (tmp_path / "empty").exists()


@pytest.mark.parametrize(
    ("lost", "code", "message"),
    [("store/fx_vols", 1, "stored fx_vols"), ("set/markets", 1, "is missing"), ("bundle.json", 2, "not an audit")],
)
def test_an_incomplete_bundle_does_not_pass(published_store, tmp_path, lost, code, message):
    ivp("bundle", "latest", "--out", tmp_path / "whole.zip", "--store", published_store)
    with zipfile.ZipFile(tmp_path / "whole.zip") as whole, zipfile.ZipFile(tmp_path / "part.zip", "w") as part:
        for name in whole.namelist():
            if not name.startswith(lost):
                part.writestr(name, whole.read(name))
    outcome = ivp("replay", tmp_path / "part.zip", "--store", tmp_path / "empty", code=code)
    assert message in outcome.out + outcome.err


@pytest.mark.parametrize(("name", "scenario"), [("EURGBP", 17), ("SIM01", 100), ("EURUSD", 0)])
def test_explain_leads_from_source_rows_to_the_published_vols(store, name, scenario):
    command = ("explain", "latest", "--scenario", scenario, "--underlying", name, "--store", store)
    trace = ivp(*command, "--json").json
    published = pd.read_parquet(latest(store) / "surfaces.parquet").query("underlying == @name & scenario == @scenario")
    nodes = pd.DataFrame(trace["nodes"])
    assert nodes["vol"].tolist() == published["vol"].tolist()
    np.testing.assert_allclose(nodes[["target_vol", "static_repair", "currency_repair"]].sum(axis=1), nodes["vol"])
    dates = {"today": "2024-12-18"} | ({"start": trace["start_date"], "end": trace["end_date"]} if scenario else {})
    for role, date in dates.items():
        quote = trace["days"][role]["quotes"][0]
        line = Path(quote["file"]).read_text().splitlines()[quote["row"] - 1]
        assert line.startswith(date) and name in line
    assert f"{name} in scenario {scenario}" in ivp(*command).out


def test_explain_shows_the_move_that_a_proportional_bump_applies(store):
    ivp("run", "--store", store, *SHORT, "--set", "scenarios.bump=proportional")
    trace = ivp("explain", "latest", "--scenario", 9, "--underlying", "EURUSD", "--store", store, "--json").json
    nodes = pd.DataFrame(trace["nodes"])
    np.testing.assert_allclose(nodes["today_vol"] * nodes["end_vol"] / nodes["start_vol"], nodes["target_vol"])
    assert set(nodes.query("pillar == '5C'")["moves_with"]) == {"10C"}


@pytest.mark.parametrize(("scenario", "name", "cause"), [(121, "EURUSD", "0 to 120"), (1, "ABC", "no underlying ABC")])
def test_explain_refuses_what_the_run_lacks(store, scenario, name, cause):
    assert cause in ivp("explain", "latest", "--scenario", scenario, "--underlying", name, "--store", store, code=2).err
