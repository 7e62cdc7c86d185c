"""The official set."""

import datetime as dt
import getpass
import shutil

import pytest

from ivp import InputError, open_set
from ivp.flows.daily import scheduled
from tests.operations import correction, latest, rows
from tests.support import SHORT, ivp

TODAY = dt.date(2024, 12, 18)
YESTERDAY = dt.date(2024, 12, 17)


def official(store):
    return ivp("show", "official", "--store", store, "--json").json["run_id"]


@pytest.fixture
def on_schedule(store, small_market):
    def run(day, *settings):
        return scheduled.fn(str(small_market), day, str(store), settings=[SHORT[1], *settings])["run_id"]

    return run


def test_no_run_is_official_until_one_is_approved(store):
    assert "ivp approve" in ivp("show", "official", "--store", store, code=2).err
    with pytest.raises(InputError, match="no official run"):
        open_set("official", store)
    ivp("approve", "latest", "--reason", "checked", "--store", store)
    assert official(store) == open_set("official", store).run_id == latest(store).name
    assert "official" in ivp("runs", "--store", store).out
    [approval], [run] = rows(store, "FROM approvals"), rows(store, "FROM runs")
    assert (approval["action"], approval["reason"], approval["scheduled"]) == ("approved", "checked", False)
    assert approval["decided_by"] == run["published_by"] == getpass.getuser()


def test_a_scheduled_run_approves_its_own_set_unless_sign_off_is_asked_for(store, on_schedule):
    on_schedule(TODAY, "schedule.sign_off=true")
    assert rows(store, "FROM approvals") == []
    assert on_schedule(TODAY) == official(store)
    assert rows(store, "SELECT scheduled FROM approvals") == [{"scheduled": True}]


@pytest.mark.slow
def test_no_stress_run_backfill_other_setting_or_made_up_day_displaces_it(store, on_schedule, tmp_path):
    today = on_schedule(TODAY)
    made_up = on_schedule(YESTERDAY)
    ivp("backfill", "--from", TODAY, "--to", TODAY, "--store", store, "--set", "scenarios.lookback_days=50")
    (tmp_path / "shocks.csv").write_text("scenario,underlying,shock,size\ncrash,SIM01,spot,-0.2\n")
    stress = ivp("stress", tmp_path / "shocks.csv", "--store", store, *SHORT, "--json").json["run_id"]
    assert latest(store).name == stress
    assert "stress run" in ivp("approve", stress, "--store", store, code=2).err
    assert official(store) == today
    assert ivp("approve", today, "--revoke", "--store", store, "--json").json["official"] == made_up


def test_a_revocation_is_on_the_record_and_no_schedule_overturns_it(store, on_schedule):
    today = on_schedule(TODAY)
    ivp("approve", "official", "--revoke", "--reason", "a bad spot", "--store", store)
    on_schedule(TODAY)
    ivp("show", "official", "--store", store, code=2)
    assert "nothing to revoke" in ivp("approve", today, "--revoke", "--store", store, code=2).err
    ivp("approve", today, "--store", store)
    record = [(row["action"], row["reason"]) for row in rows(store, "FROM approvals")]
    assert record == [("approved", ""), ("revoked", "a bad spot"), ("approved", "")]


def test_of_one_days_sets_the_last_approved_is_official_and_a_withdrawn_input_is_pointed_out(store, tmp_path):
    first = latest(store).name
    file = correction(tmp_path, vol=9)
    second = ivp("run", file, "--store", store, *SHORT, "--json").json["run_id"]
    for run in (second, first, second):
        ivp("approve", run, "--store", store)
        assert official(store) == run
    assert f"The official run, {second}, read" in ivp("withdraw", file, "--reason", "wrong", "--store", store).out
    assert "withdrawn since" in ivp("approve", second, "--store", store).err
    assert "withdrawn" not in ivp("approve", first, "--store", store).err


def test_a_damaged_set_or_a_copy_from_elsewhere_is_not_approved(store, tmp_path):
    copy = shutil.copytree(latest(store), tmp_path / latest(store).name)
    assert "has no run in" in ivp("approve", copy, "--store", store, code=2).err
    (latest(store) / "markets.parquet").write_bytes(b"")
    assert "has changed" in ivp("approve", "latest", "--store", store, code=2).err
    assert rows(store, "FROM approvals") == []
