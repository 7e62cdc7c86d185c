"""The daily run, on demand and on a schedule."""

import datetime as dt
from pathlib import Path
from typing import Any

from prefect import flow

from ivp.flows.artifacts import leave_summary
from ivp.flows.building import publish_set
from ivp.flows.recovery import attended, turn_to_publish
from ivp.runtime.stages import workers
from ivp.scenarios.overlay import Overlay
from ivp.store.approvals import approve_scheduled
from ivp.store.sets import PublishedSet
from ivp.tasks.inbox import await_inbox, scheduled_day
from ivp.tasks.ingest import ingest, time_of_run
from ivp.tasks.known_market import KnownMarket, open_market
from ivp.tasks.manifest import summary
from ivp.tasks.settings import open_store


@flow(name="ivp-daily", persist_result=False)
def daily(
    paths: list[str] | None = None, as_of: dt.date | None = None, store: str | None = None,
    config_file: str | None = None, settings: list[str] | None = None, known_at: str | None = None,
    overlay: dict[str, Any] | None = None,
) -> dict[str, Any]:  # fmt: skip
    """Ingest `paths`, calibrate what is new and publish a set. `settings` are `section.key=value` overrides."""
    opened, config = open_store(store, config_file, settings)
    if paths:
        ingest(opened, paths, config, known_at)
    market = open_market(opened, config, as_of, time_of_run(known_at, as_of, config))
    return _publish(market, Overlay.from_json(overlay or {}))


@flow(name="ivp-scheduled", persist_result=False)
def scheduled(
    inbox: str = "inbox", as_of: dt.date | None = None, store: str | None = None, config_file: str | None = None,
    settings: list[str] | None = None,
) -> dict[str, Any]:  # fmt: skip
    """Wait for the day's files in `inbox`, then publish a set for the day on which the run was scheduled."""
    opened, config = open_store(store, config_file, settings)
    with attended(opened) as made_up:
        market = await_inbox(opened, Path(inbox), as_of or scheduled_day(config), config)
        if market is None:
            leave_summary("ivp-run", {"Result": "Every market is closed, so no set is published"})
            return {"run_id": None, "path": None}
        with turn_to_publish(opened):
            result = _publish(market, Overlay(), backfill=made_up)
            if not config.schedule.sign_off:
                approve_scheduled(opened, result["run_id"])
            return result


def _publish(market: KnownMarket, overlay: Overlay, backfill: bool = False) -> dict[str, Any]:
    with workers(market.config.run):
        result = publish_set(market, overlay, backfill)
    manifest = PublishedSet(Path(str(result["path"]))).manifest
    leave_summary("ivp-run", summary(manifest), manifest["warnings"])
    return result
