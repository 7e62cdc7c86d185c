import datetime as dt
import shutil
from unittest import mock

import duckdb
import pandas as pd
import pytest

from ivp.sql import migrations
from ivp.store.database import Store
from ivp.store.quotes import altered_blocks, utc_now, visible_blocks
from tests.operations import correction, latest, rows, run_ids
from tests.support import SHORT, ivp

VERSION = "SELECT max(version) AS version FROM format_version"


def release_with(*later):
    return mock.patch("ivp.store.database.migrations", return_value=[*migrations(), *later])


def test_a_migration_is_applied_once_after_a_backup_that_restores(store, tmp_path):
    store, now = store.rename(tmp_path / "the desk's store"), len(migrations())
    with release_with("CREATE VIEW added AS SELECT count(*) AS runs FROM runs;"):
        assert "Migrating" in ivp("runs", "--store", store).err
        assert rows(store, "FROM added") == [{"runs": 1}] and rows(store, VERSION) == [{"version": now + 1}]
        assert "Migrating" not in ivp("runs", "--store", store).err
    (store / f"ivp.format-{now}.backup.duckdb").replace(store / "ivp.duckdb")
    ivp("replay", "latest", "--store", store)
    assert len(rows(store, "FROM scenarios")) == 121


def test_a_failed_migration_is_rolled_back_whole(store):
    with release_with("DELETE FROM stored.runs;", "SELECT missing FROM runs;"):
        assert f"migration {len(migrations()) + 2} failed" in ivp("runs", "--store", store, code=2).err
    assert len(run_ids(store)) == 1 and rows(store, VERSION) == [{"version": len(migrations())}]


@pytest.mark.parametrize("command", ["runs", "run"])
def test_a_newer_store_is_refused_and_left_alone(store, command):
    with release_with("SELECT 1;"):
        run_ids(store)
    before = (store / "ivp.duckdb").read_bytes()
    assert "upgrade ivp" in ivp(command, "--store", store, code=2).err
    assert (store / "ivp.duckdb").read_bytes() == before


def test_another_programs_database_is_refused(tmp_path):
    with duckdb.connect(tmp_path / "ivp.duckdb") as other:
        other.execute("CREATE TABLE trades (id INTEGER)")
    assert "not an ivp store" in ivp("ingest", correction(tmp_path), "--store", tmp_path, code=2).err


def test_a_corrupt_file_is_not_mistaken_for_a_locked_one(store):
    content = bytearray((store / "ivp.duckdb").read_bytes())
    content[12_288:] = bytes(len(content) - 12_288)
    (store / "ivp.duckdb").write_bytes(content)
    message = ivp("runs", "--store", store, "--set", "run.lock_seconds=0", code=2).err
    assert "orrupt" in message and "locked" not in message


def test_a_file_loaded_twice_changes_nothing(store, small_market, tmp_path):
    renamed = shutil.copy(small_market / "simulated_spots.csv", tmp_path / "other.csv")
    loads = rows(store, "FROM loads")
    result = ivp("ingest", small_market, renamed, "--store", store, "--json").json
    assert len(result["already_loaded"]) == 7 and rows(store, "FROM loads") == loads


def test_rows_that_are_known_already_give_the_same_run(store, small_market, tmp_path):
    pd.read_csv(small_market / "simulated_spots.csv", dtype=str)[::-1].to_csv(tmp_path / "again.csv", index=False)
    [load] = ivp("ingest", tmp_path / "again.csv", "--store", store, "--json").json["loads"]
    assert load["unchanged"] == load["accepted"] == 360
    assert ivp("run", "--store", store, *SHORT, "--json").json["reused"] and len(run_ids(store)) == 1


def test_a_refused_file_takes_the_whole_command_with_it(store, tmp_path):
    (tmp_path / "bad.csv").write_text("date,pair,tenor,quote,vol\n2024-11-20,EURUSD,1M,ATM,815\n")
    before = [rows(store, f"SELECT count(*) FROM {view}") for view in ("loads", "fx_vols")]
    assert "bad.csv" in ivp("ingest", correction(tmp_path), tmp_path / "bad.csv", "--store", store, code=2).err
    assert [rows(store, f"SELECT count(*) FROM {view}") for view in ("loads", "fx_vols")] == before


@pytest.mark.parametrize(
    ("stated", "utc"),
    [
        ("close", "2024-07-01T22:59:59.999999"),
        ("2024-07-02", "2024-07-02T22:59:59.999999"),
        ("2024-07-02T18:00", "2024-07-02T17:00:00"),
        ("2024-07-02T18:00-04:00", "2024-07-02T22:00:00"),
    ],
)
def test_a_load_states_when_it_was_known_in_the_schedules_time_zone(tmp_path, stated, utc):
    ivp("ingest", correction(tmp_path, "2024-07-01"), "--known-at", stated, "--store", tmp_path / "new")
    assert rows(tmp_path / "new", "SELECT known_at FROM fx_vols") == [{"known_at": utc}]


@pytest.mark.parametrize(("stated", "cause"), [("2999-01-01", "future"), ("yesterday", "write 'close'")])
def test_an_impossible_time_of_knowledge_is_refused(tmp_path, stated, cause):
    assert cause in ivp("ingest", correction(tmp_path), "--known-at", stated, "--store", tmp_path, code=2).err


def test_each_view_of_quotes_gives_back_its_file(tmp_path):
    views = {
        "fx_vols": {"pair": "EURUSD", "tenor": "1M", "quote": "ATM", "vol": 0.08},
        "options": {"underlying": "ABC", "expiry": "2025-03-21", "strike": 100.0, "type": "call", "price": 4.5},
        "spots": {"underlying": "ABC", "spot": 101.5},
        "forwards": {"underlying": "EURUSD", "tenor": "1M", "points": 12.5},
        "rates": {"currency": "USD", "tenor": "3M", "rate": 0.04},
        "splits": {"underlying": "ABC", "ratio": 4.0},
    }
    for view, row in views.items():
        pd.DataFrame([{"date": "2024-12-18"} | row]).to_csv(tmp_path / f"{view}.csv", index=False)
    ivp("ingest", *tmp_path.glob("*.csv"), "--store", tmp_path / "new")
    for view, row in views.items():
        [found] = rows(tmp_path / "new", f"FROM {view}")
        assert found.items() >= (row | {"date": "2024-12-18", "file": str(tmp_path / f"{view}.csv"), "row": 2}).items()


def test_the_views_of_results_agree_with_the_set(store, tmp_path):
    store = store.rename(tmp_path / "desk=fx [a]")
    for table in ("scenarios", "surfaces", "markets", "correlations", "liquidity"):
        stored = pd.read_parquet(shutil.copy(latest(store) / f"{table}.parquet", tmp_path))
        assert list(rows(store, f"FROM {table} LIMIT 1")[0]) == ["run_id", *stored.columns]
        counted = rows(store, f"SELECT as_of, count(*) AS n FROM {table} JOIN runs USING (run_id) GROUP BY ALL")
        assert counted == [{"as_of": "2024-12-18", "n": len(stored)}]
    assert rows(store, "SELECT count(DISTINCT (date, underlying)) AS n FROM calibrations") == [{"n": 360}]
    pivoted = rows(store, "PIVOT liquidity ON underlying USING max(alpha) GROUP BY tenor")
    assert sorted(row["tenor"] for row in pivoted) == sorted(set(stored["tenor"]))


def test_the_view_set_aside_lists_unreadable_and_conflicting_rows(store, small_market, tmp_path):
    lines = (small_market / "simulated_fx_vols_EURUSD.csv").read_text().splitlines()[:51]
    (tmp_path / "again.csv").write_text(
        "\n".join([*lines[:2], "2024-08-15,ON,25RR,EURUSD,oops", *lines[3:], "2024-08-15,ON,ATM,EURUSD,11"])
    )
    ivp("ingest", tmp_path / "again.csv", "--store", store)
    ivp("calibrate", "--store", store)
    found = rows(store, "FROM set_aside WHERE file LIKE '%again.csv' ORDER BY ALL")
    assert [one["row"] for one in found if one["reason"] == "conflict"] == [2, 52]
    assert [one["row"] for one in found if one["detail"]] == [3]


@pytest.mark.parametrize(
    "query", ["DELETE FROM stored.runs", "CREATE TABLE mine (a INT)", "SELECT 1; COPY runs TO '{}'", "FROM nowhere"]
)
def test_a_query_cannot_write(store, query):
    ivp("sql", query.format(latest(store) / "markets.parquet"), "--store", store, code=2)
    assert ivp("run", "--store", store, *SHORT, "--json").json["reused"]


def test_real_quotes_read_back_with_the_digests_they_were_loaded_with(real_data, tmp_path):
    ivp("ingest", real_data / "eurusd_2023", real_data / "vendor" / "cboe_spx_2022-02-05.csv", "--store", tmp_path)
    with Store(tmp_path).reading() as session:
        blocks = visible_blocks(session, dt.date.max, utc_now(), 99)
        assert blocks["kind"].nunique() == 5 and altered_blocks(session, blocks).empty
