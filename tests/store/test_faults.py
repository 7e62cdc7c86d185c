"""Kills, full disks and rivals. Each fault is real, and strikes a process of its own."""

import errno
import os
import pkgutil
import resource
import shutil
import signal
import time
from pathlib import Path
from unittest import mock

import duckdb
import pytest

from tests.operations import Child, correction, file_hashes, latest, rows, run_ids, wait_until
from tests.support import SHORT, ivp

COUNTS = "SELECT (SELECT count(*) FROM loads) AS loads, (SELECT count(*) FROM fx_vols) AS vols"
APPEND, QUERY = "ivp.store.database.Session.append", "ivp.store.database.Session.table"


def killed_after(target, word, *arguments):
    """Run a command, and SIGKILL it once `target` has returned from a call that has `word` in an argument."""

    def run():
        original = pkgutil.resolve_name(target)

        def fatal(*given, **keywords):
            result = original(*given, **keywords)
            if not word or any(isinstance(one, str | Path) and word in str(one) for one in given):
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        with mock.patch(target, fatal):
            return ivp(*arguments)

    assert Child(run).result() == -signal.SIGKILL


def with_room_for(size, *arguments):
    """Run a command whose files the kernel will not let grow past `size` bytes."""

    def run():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
        return ivp(*arguments, code=None)

    return Child(run).result()


def assert_tidy(store):
    assert sorted(path.name for path in (store / "sets").iterdir()) == sorted(run_ids(store))
    assert not [path for path in (store / "tmp").iterdir() if path.is_dir()]


@pytest.fixture(scope="module")
def corrections(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corrections")
    correction(folder, "2024-11-20"), correction(folder, "2024-11-21")
    return folder


@pytest.fixture(scope="module")
def undisturbed(published_store, corrections, tmp_path_factory):
    """The store as a run on `corrections` leaves it when nothing goes wrong."""
    store = shutil.copytree(published_store, tmp_path_factory.mktemp("undisturbed") / "store")
    ivp("run", corrections, "--store", store, *SHORT)
    return store


@pytest.mark.parametrize(
    ("target", "word", "loaded"),
    [
        pytest.param(APPEND, "blocks", False, id="blocks written"),
        pytest.param(APPEND, "fx_vols", False, id="rows written"),
        pytest.param("ivp.tasks.ingest.append_reading", "", False, id="one file of two written"),
        pytest.param("ivp.flows.pipeline.ingest", "", True, id="load committed"),
        pytest.param(APPEND, "calibrations", True, id="calibration half saved"),
        pytest.param("ivp.store.set_writer.SetWriter.add", "", True, id="set half written"),
        pytest.param("ivp.flows.pipeline.verify", "", True, id="set verified"),
        pytest.param("pathlib.Path.touch", ".moving", True, id="about to move"),
        pytest.param("pathlib.Path.rename", "sets", True, id="set moved"),
        pytest.param(QUERY, "enter_run", True, id="run entered but not committed"),
    ],
)
@pytest.mark.slow
def test_a_kill_loses_nothing_and_the_next_run_cleans_up(store, corrections, undisturbed, target, word, loaded):
    before, counts = run_ids(store), rows(store, COUNTS)
    killed_after(target, word, "run", corrections, "--store", store, *SHORT)
    assert rows(store, COUNTS) == (rows(undisturbed, COUNTS) if loaded else counts)
    assert run_ids(store) == before
    assert rows(store, "SELECT DISTINCT run_id FROM scenarios") == [{"run_id": before[0]}]
    again = ivp("run", corrections, "--store", store, *SHORT, "--json").json
    assert file_hashes(Path(again["path"])) == file_hashes(latest(undisturbed))
    assert_tidy(store)


def test_a_run_killed_just_after_its_commit_is_published(store, corrections, undisturbed):
    def run():
        close = duckdb.DuckDBPyConnection.__exit__

        def die_unclosed(*given):
            if list((store / "sets").glob(".*.moving")):
                os.kill(os.getpid(), signal.SIGKILL)
            close(*given)

        with mock.patch.object(duckdb.DuckDBPyConnection, "__exit__", die_unclosed):
            return ivp("run", corrections, "--store", store, *SHORT)

    assert Child(run).result() == -signal.SIGKILL
    assert (store / "ivp.duckdb.wal").exists()
    assert run_ids(store) == run_ids(undisturbed)
    assert ivp("run", "--store", store, *SHORT, "--json").json["reused"]
    assert_tidy(store)


@pytest.mark.parametrize(
    ("target", "word"), [("duckdb.connect", ""), ("pathlib.Path.rename", "ivp.duckdb"), (QUERY, "record_format")]
)
def test_a_kill_while_the_store_is_made_leaves_it_usable(tmp_path, corrections, target, word):
    killed_after(target, word, "ingest", corrections, "--store", tmp_path / "new")
    ivp("ingest", corrections, "--store", tmp_path / "new")
    assert rows(tmp_path / "new", COUNTS) == [{"loads": 2, "vols": 2}]


def test_an_interrupted_backfill_resumes(store):
    days = ("backfill", "--from", "2024-12-16", "--to", "2024-12-17", "--store", store, *SHORT, "--json")
    killed_after("ivp.store.catalogue.publish", "", *days)
    resumed = ivp(*days).json["days"]
    assert [(day["status"], day["calibrated"]) for day in resumed] == [("done", 0), ("published", 0)]
    assert_tidy(store)


def test_a_load_with_no_room_in_the_database_changes_nothing(tmp_path, small_market, corrections):
    store = tmp_path / "new"
    ivp("ingest", corrections, "--store", store)
    failed = with_room_for(50_000, "ingest", small_market, "--store", store)
    assert failed.code == 2 and "ivp.duckdb" in failed.err and os.strerror(errno.EFBIG) in failed.err
    assert rows(store, COUNTS) == [{"loads": 2, "vols": 2}]
    ivp("ingest", small_market, "--store", store)
    assert rows(store, COUNTS)[0]["loads"] == 8


def test_a_load_that_fits_only_the_log_is_kept(store, corrections, undisturbed):
    assert with_room_for(50_000, "ingest", corrections, "--store", store).code == 0
    assert (store / "ivp.duckdb.wal").exists()
    assert rows(store, COUNTS) == rows(undisturbed, COUNTS)
    ivp("run", "--store", store, *SHORT)
    assert file_hashes(latest(store)) == file_hashes(latest(undisturbed))


def test_a_set_with_no_room_is_not_published(store):
    before, other = run_ids(store), ("run", "--store", store, "--set", "scenarios.lookback_days=50")
    failed = with_room_for(100_000, *other)
    assert failed.code == 2 and os.strerror(errno.EFBIG) in failed.err and str(store) in failed.err
    assert run_ids(store) == before
    assert_tidy(store)
    ivp(*other)
    assert len(run_ids(store)) == 2


@pytest.mark.parametrize("lookbacks", [(60, 60), (60, 50)])
@pytest.mark.slow
def test_two_runs_started_together_both_end_well(tmp_path, small_market, published_store, lookbacks):
    store = tmp_path / "new"
    runs = [("run", small_market, "--store", store, "--set", f"scenarios.lookback_days={days}") for days in lookbacks]
    children = [Child(lambda run=run: ivp(*run, "--json").json) for run in runs]
    results = [child.result() for child in children]
    assert file_hashes(Path(results[0]["path"])) == file_hashes(latest(published_store))
    assert len(run_ids(store)) == len(set(lookbacks))
    for query in (COUNTS, "SELECT count(*) AS slices FROM calibrations"):
        assert rows(store, query) == rows(published_store, query)
    assert_tidy(store)


@pytest.mark.parametrize("read_only", [False, True])
def test_a_held_store_is_waited_for_and_its_holder_named(store, tmp_path, read_only):
    def hold():
        with duckdb.connect(store / "ivp.duckdb", read_only):
            (tmp_path / "held").touch()
            wait_until((tmp_path / "release").exists)
            time.sleep(0.5)

    holder = Child(hold)
    wait_until((tmp_path / "held").exists)
    refused = ivp("run", "--store", store, *SHORT, "--set", "run.lock_seconds=0.2", code=2)
    assert "is locked by" in refused.err and f"PID {holder.process.pid}" in refused.err
    (tmp_path / "release").touch()
    ivp("run", "--store", store, *SHORT)
    assert holder.result() is None


def test_cleaning_up_spares_folders_that_are_not_ours(store):
    (store / "tmp" / "mine").mkdir()
    ivp("run", "--store", store, *SHORT)
    assert (store / "tmp" / "mine").is_dir()


@pytest.mark.slow
def test_after_a_restore_a_lost_run_is_published_afresh_and_replays(store, published_store, corrections):
    lost = ivp("run", corrections, "--store", store, *SHORT, "--json").json["run_id"]
    shutil.copy(published_store / "ivp.duckdb", store)
    assert ivp("run", corrections, "--store", store, *SHORT, "--json").json["run_id"] == lost
    ivp("replay", lost, "--store", store)
    [kept] = (store / "uncatalogued").iterdir()
    assert file_hashes(kept) == file_hashes(latest(store))
