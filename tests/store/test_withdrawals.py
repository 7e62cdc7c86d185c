"""Taking loads back, and rows that are dated after they became known."""

import getpass
import shutil

import pandas as pd
import pytest

from ivp.store.record import utc_now
from tests.operations import LAST_DAY, correction, file_hashes, latest, rows, run_ids
from tests.support import SHORT, ivp

pytestmark = pytest.mark.slow

STANDING_SPOTS = "SELECT date, spot, parse_filename(file) AS file FROM spots WHERE withdrawn_at IS NULL ORDER BY ALL"


def run(store, *arguments):
    return ivp("run", *arguments, "--store", store, *SHORT, "--json").json


def withdraw(store, what, code=0):
    return ivp("withdraw", what, "--reason", "the wrong file", "--store", store, "--json", code=code)


def spots(path, **by_day):
    lines = [f"2024-12-{day[1:]},ABC,{spot}" for day, spot in by_day.items()]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(["date,underlying,spot", *lines, ""]))
    return path


def test_another_names_chain_is_gone_once_withdrawn_and_the_run_that_read_it_replays(store, small_market, tmp_path):
    clean = latest(store)
    chain = pd.read_csv(small_market / "simulated_options_SIM01.csv").query("date == '2024-12-02'")
    chain.assign(strike=chain["strike"] * 1.013).to_csv(tmp_path / "wrong.csv", index=False)
    spoilt = run(store, tmp_path / "wrong.csv")["run_id"]
    assert spoilt != clean.name
    withdraw(store, tmp_path / "wrong.csv")
    assert run(store)["run_id"] == clean.name
    assert ivp("replay", spoilt, "--store", store, "--json").json["identical"]
    ivp("bundle", spoilt, "--out", tmp_path / "run.zip", "--store", store)
    assert ivp("replay", tmp_path / "run.zip", "--json").json["identical"]


def test_the_views_show_who_withdrew_a_load_when_and_why(tmp_path):
    store, file = tmp_path / "store", spots(tmp_path / "a.csv", d17=100)
    ivp("ingest", file, "--store", store)
    before = utc_now().isoformat()
    ivp("withdraw", file, "--reason", "it's Tuesday's; -- sorry", "--store", store)
    [load], [withdrawal], [spot] = (rows(store, f"FROM {view}") for view in ("loads", "withdrawals", "spots"))
    assert load["loaded_by"] == load["withdrawn_by"] == withdrawal["withdrawn_by"] == getpass.getuser()
    assert load["withdrawal_reason"] == withdrawal["reason"] == "it's Tuesday's; -- sorry"
    assert before < load["withdrawn_at"] == withdrawal["withdrawn_at"] == spot["withdrawn_at"]


def test_a_withdrawn_file_loads_again_by_name_but_not_from_its_folder(store, tmp_path):
    (tmp_path / "inbox").mkdir()
    file = correction(tmp_path / "inbox")
    corrected = run(store, file)["run_id"]
    withdraw(store, file)
    swept = ivp("ingest", tmp_path / "inbox", "--store", store, "--json").json
    assert swept["loads"] == [] and "withdrawn" in swept["skipped"][str(file)]
    assert run(store)["run_id"] != corrected
    assert run(store, file)["run_id"] == corrected


def test_a_later_file_keeps_the_rows_that_it_repeated_from_a_withdrawn_one(tmp_path):
    store = tmp_path / "store"
    ivp("ingest", spots(tmp_path / "monday.csv", d13=99, d16=1000), "--store", store)
    ivp("ingest", spots(tmp_path / "tuesday.csv", d13=99, d17=101), "--store", store)
    withdraw(store, tmp_path / "monday.csv")
    assert rows(store, STANDING_SPOTS) == [
        {"date": "2024-12-13", "spot": 99, "file": "tuesday.csv"},
        {"date": "2024-12-17", "spot": 101, "file": "tuesday.csv"},
    ]
    withdraw(store, tmp_path / "tuesday.csv")
    assert rows(store, STANDING_SPOTS) == []


def test_a_run_on_repeated_rows_is_the_same_without_the_first_load(store, small_market, published_store, tmp_path):
    first = small_market / "simulated_fx_vols_EURUSD.csv"
    pd.read_csv(first, dtype=str)[::-1].to_csv(tmp_path / "again.csv", index=False)
    ivp("ingest", tmp_path / "again.csv", "--store", store)
    withdraw(store, first)
    assert run(store)["run_id"] == latest(published_store).name
    ivp("replay", "latest", "--store", store)


def test_a_withdrawal_counts_from_its_own_time_unless_the_load_was_backdated(store, tmp_path):
    clean = latest(store).name
    backdated, real = correction(tmp_path, "2024-11-19", 9), correction(tmp_path, "2024-11-20", 9)
    with_real = run(store, real)["run_id"]
    ivp("ingest", backdated, "--known-at", LAST_DAY, "--store", store)
    between = utc_now().isoformat() + "Z"
    withdraw(store, real)
    withdraw(store, backdated)
    assert run(store, "--known-at", between)["run_id"] == with_real
    assert run(store)["run_id"] == clean


def test_a_load_is_found_by_its_path_its_id_its_content_or_its_name(tmp_path):
    store = tmp_path / "store"
    files = [spots(tmp_path / "in" / f"{spot}.csv", d17=spot) for spot in (101, 102, 103, 104)]
    for file in files:
        ivp("ingest", file, "--store", store)
    shutil.copy(files[3], files[0])  # The path decides, and not what the file holds now.
    names = (files[0], 2, files[2].rename(tmp_path / "moved.csv"), "104.csv")
    assert [[load["id"] for load in withdraw(store, name).json["loads"]] for name in names] == [[1], [2], [3], [4]]


def test_a_withdrawal_that_is_unclear_unexplained_or_repeated_is_refused(tmp_path):
    store = tmp_path / "store"
    assert "no store" in withdraw(store, "1", code=2).err and not store.exists()
    ivp("ingest", spots(tmp_path / "a" / "x.csv", d16=1), spots(tmp_path / "b" / "x.csv", d17=2), "--store", store)
    assert "could be any of" in withdraw(store, "x.csv", code=2).err
    assert "no file or id" in withdraw(store, "7", code=2).err
    assert "needs a reason" in ivp("withdraw", "1", "--reason", " ", "--store", store, code=2).err
    withdraw(store, "1")
    assert "withdrawn already" in withdraw(store, "1", code=2).err
    assert len(rows(store, "FROM withdrawals")) == 1


def test_a_row_dated_in_the_future_is_set_aside_and_the_run_goes_on(store, published_store, tmp_path):
    outcome = ivp("run", correction(tmp_path, "2142-12-18"), "--store", store, *SHORT)
    assert "row 2 set aside (dated after it became known)" in outcome.err
    assert run_ids(store) == run_ids(published_store)
    assert file_hashes(latest(store)) == file_hashes(latest(published_store))
    [row] = rows(store, "FROM set_aside WHERE file LIKE '%2142%'")
    assert "dated 2142-12-18" in row["detail"]


@pytest.mark.parametrize(
    ("known_at", "timezone", "kept"),
    [
        ("2024-12-16", "Europe/London", 1),
        ("2024-12-17T08:00", "Asia/Tokyo", 2),  # Still the 16th in UTC.
        ("2024-12-16T23:00", "America/Los_Angeles", 2),  # Tokyo has closed on the 17th.
        ("close", "Pacific/Auckland", 3),
    ],
)
def test_a_row_is_premature_only_before_its_day_has_begun(tmp_path, known_at, timezone, kept):
    file = spots(tmp_path / "spots.csv", d16=1, d17=2, d18=3)
    options = ("--known-at", known_at, "--set", f"schedule.timezone={timezone}", "--store", tmp_path / "store")
    [load] = ivp("ingest", file, *options, "--json").json["loads"]
    assert (load["accepted"], load["set_aside"]) == (kept, 3 - kept)


def test_a_split_may_be_announced_ahead(tmp_path):
    (tmp_path / "splits.csv").write_text("date,underlying,ratio\n2142-01-02,ABC,4\n")
    ivp("ingest", tmp_path / "splits.csv", "--store", tmp_path / "store")
    assert len(rows(tmp_path / "store", "FROM splits")) == 1
