"""Audit replays: a run computed again from the quotes as then known, calibration included, and compared."""

import datetime as dt
import tempfile
from pathlib import Path
from typing import Any

from prefect import flow

from ivp.config import RunSettings
from ivp.errors import Finding, InputError
from ivp.flows.artifacts import leave_summary
from ivp.flows.pipeline import run_pipeline
from ivp.runtime.workers import workers
from ivp.scenarios.overlay import Overlay
from ivp.store.catalogue import list_runs
from ivp.store.database import Store
from ivp.store.sets import DamagedSet, PublishedSet
from ivp.tasks.known_market import market_of
from ivp.tasks.replay import Verdict, altered_quotes, compare_replay, open_original
from ivp.tasks.request import RunRequest
from ivp.tasks.settings import open_store


class Differs(Finding):
    """A replay did not reproduce its run."""

    def __init__(self, message: str, result: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.result = result or {}


@flow(name="ivp-replay", persist_result=False)
def replay(
    run: str = "latest", store: str | None = None, config_file: str | None = None, settings: list[str] | None = None
) -> dict[str, Any]:
    """`run` may also be an audit bundle's file. Of the settings, only how the work is spread has any effect."""
    opened, config = open_store(store, config_file, settings)
    return _conclude([_replay(run, opened, config.run)])[0]


@flow(name="ivp-audit", persist_result=False)
def audit(
    store: str | None = None, config_file: str | None = None, settings: list[str] | None = None
) -> list[dict[str, Any]]:
    """Replay the latest run, and one other that changes from week to week."""
    opened, config = open_store(store, config_file, settings)
    if not (ids := list_runs(opened)["run_id"].tolist()):
        raise InputError(f"{opened.folder} has no run to audit yet")
    chosen = dict.fromkeys([ids[-1], ids[dt.date.today().toordinal() // 7 % len(ids)]])
    return _conclude([_replay(run, opened, config.run) for run in chosen])


def _replay(run: str, store: Store, how: RunSettings) -> Verdict:
    # Nothing is written to the store, so an auditor needs only to read it.
    with tempfile.TemporaryDirectory(prefix="ivp-replay-") as scratch, workers(how):
        store, folder, verdict = open_original(run, store, Path(scratch))
        if verdict.differences:  # A manifest that has changed cannot say what to compute.
            return verdict
        try:
            original = PublishedSet(folder)
        except DamagedSet as error:
            return verdict.adding([str(error)])
        try:
            market = market_of(original, store, how, Store(Path(scratch, "again")))
            verdict = verdict.adding(altered_quotes(market))
            again = run_pipeline(RunRequest.on(market, "replay", Overlay.from_json(original.manifest.overlay)))
        except Exception as error:
            # Rows that were altered in the database have passed none of the readers' checks, and can break anything.
            if not (verdict.differences or isinstance(error, Finding | InputError)):
                raise
            return compare_replay(verdict.adding([f"it cannot be computed again: {error}"]), original, None)
        return compare_replay(verdict, original, PublishedSet(again.path))


def _conclude(verdicts: list[Verdict]) -> list[dict[str, Any]]:
    lines = {verdict.run_id: "differs" if verdict.differences else "identical" for verdict in verdicts}
    leave_summary(
        "ivp-replay", lines, (line for verdict in verdicts for line in (*verdict.differences, *verdict.causes))
    )
    results: list[dict[str, Any]] = [vars(verdict) | {"identical": not verdict.differences} for verdict in verdicts]
    for result in results:
        if not result["identical"]:
            raise Differs(f"run {result['run_id']} does not replay: {result['differences'][0]}", result)
    return results
