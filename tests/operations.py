"""Helpers for the tests of the store and the flows."""

import json
import multiprocessing
import os
import time
import warnings
from contextlib import suppress
from functools import partial

import httpx
import pandas as pd
import psutil

from tests.support import ivp

LAST_DAY = "2024-12-18"


def rows(store, query):
    return ivp("sql", query, "--store", store, "--json").json


def run_ids(store):
    return [run["run_id"] for run in ivp("runs", "--store", store, "--json").json]


def latest(store):
    return store / "sets" / run_ids(store)[-1]


def file_hashes(folder):
    return json.loads((folder / "manifest.json").read_text())["files"]


def correction(folder, date="2024-11-20", vol=14.5):
    """A file that restates one past quote of the small market."""
    path = folder / f"correction-{date}-{vol}.csv"
    path.write_text(f"date,pair,tenor,quote,vol_pct\n{date},EURUSD,1M,ATM,{vol}\n")
    return path


def copy_days(market, folder, first="0", last="9", suffix="", without=()):
    """The small market's rows from `first` to `last`, less those of the underlyings or files in `without`."""
    folder.mkdir(exist_ok=True)
    for path in market.iterdir():
        table = pd.read_csv(path, dtype=str)
        table = table[table["date"].between(first, last) & ~table.isin(without).any(axis=1)]
        if len(table) and path.stem not in without:
            table.to_csv(folder / f"{path.stem}{suffix}.csv", index=False)
    return folder


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


class PatientClient(httpx.Client):
    """Prefect's server answers 503 while its SQLite file is locked, and its own client then asks again too."""

    def send(self, request, **options):
        ask = partial(super().send, request, **options)
        return wait_until(lambda: (response := ask()).status_code != 503 and response)


class Child:
    """A function in a process of its own. It is forked, so it starts with this one's imports and kernels."""

    def __init__(self, function):
        def run():
            sending.send(function())
            os._exit(0)

        context = multiprocessing.get_context("fork")
        self._answers, sending = context.Pipe(duplex=False)
        self.process = context.Process(target=run, daemon=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            self.process.start()
        sending.close()

    def result(self):
        """What the function returned, or the exit code of a process that died first."""
        try:
            assert self._answers.poll(120), "the child hangs"
            return self._answers.recv()
        except EOFError:
            self.process.join()
            return self.process.exitcode
        finally:
            self.stop()

    def stop(self):
        self.process.kill()
        self.process.join()
