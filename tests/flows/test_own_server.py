"""Commands as a user runs them, with no Prefect server configured."""

import contextlib
import json
import os
import signal

import httpx
import psutil
import pytest

from tests.operations import LAST_DAY, file_hashes, latest, wait_until
from tests.support import SHORT

pytestmark = pytest.mark.slow


def own_server(command):
    def found():
        return [one for one in psutil.Process(command.pid).children() if "ivp.flows.own_server" in one.cmdline()]

    return wait_until(found)[0]


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_two_first_commands_share_a_new_home_and_print_no_noise(shell, small_market, published_store, tmp_path):
    (tmp_path / "bad.csv").write_text("date,pair,tenor,quote,vol\n2024-11-20,EURUSD,1M,ATM,815\n")
    good, bad = (
        shell.start("ivp", "run", path, "--store", tmp_path / "store", *SHORT, "--json")
        for path in (small_market, tmp_path / "bad.csv")
    )
    servers = own_server(good), own_server(bad)
    (out, progress), (nothing, refusal) = good.communicate(timeout=240), bad.communicate(timeout=240)
    assert (good.returncode, bad.returncode, nothing) == (0, 2, ""), progress + refusal
    assert json.loads(out)["run_id"] == latest(published_store).name
    steps = [line.split()[0] for line in progress.splitlines() if not line.startswith(("  ", "Waiting"))]
    assert steps == ["Starting", "Reading", "Calibrating", "Generating", "Checking"]
    assert refusal.splitlines()[-1].startswith(f"ivp: {tmp_path / 'bad.csv'}, row 2") and "Traceback" not in refusal
    assert all(map(has_ended, servers))


def test_a_killed_command_leaves_no_server(shell, store):
    command = shell.start("ivp", "run", "--store", store)
    server = own_server(command)
    command.kill()
    assert wait_until(lambda: has_ended(server), 30)


def test_serve_schedules_and_runs_on_a_server_of_its_own(shell, small_market, store, tmp_path):
    options = ("--inbox", small_market, "--store", store, *SHORT, "--set", "schedule.daily_cron=30 6 29 2 *")
    log, published = tmp_path / "log", latest(store)
    command = shell.start("ivp", "serve", *options, log=log, PREFECT_RUNNER_POLL_FREQUENCY="1")
    server = own_server(command)
    url = wait_until(lambda: [line.split()[1] for line in log.read_text().splitlines() if line.startswith("api")])[0]
    with httpx.Client(base_url=url, timeout=60, trust_env=False) as api:
        wait_until(lambda: len(api.post("/deployments/filter").json()) == 3)
        daily = api.get("/deployments/name/ivp-scheduled/daily").json()
        assert daily["schedules"][0]["schedule"]["cron"] == "30 6 29 2 *"
        assert "<html" in api.get(url.removesuffix("api"), follow_redirects=True).text
        request = {"parameters": {"as_of": LAST_DAY, "settings": ["scenarios.lookback_days=50"]}}
        run = api.post(f"/deployments/{daily['id']}/create_flow_run", json=request).json()["id"]
        wait_until(lambda: api.get(f"/flow_runs/{run}").json()["end_time"])
        assert api.get(f"/flow_runs/{run}").json()["state_type"] == "COMPLETED", log.read_text()
        assert wait_until(lambda: [one for one in api.post("/flow_runs/filter").json() if one["auto_scheduled"]])
    assert file_hashes(latest(store)) != file_hashes(published)
    os.killpg(command.pid, signal.SIGINT)
    assert command.wait(60) == 0 and has_ended(server)
