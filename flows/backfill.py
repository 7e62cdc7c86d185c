"""A set for each business day of a period."""

import datetime as dt
from collections import Counter
from typing import Any, Literal

import numpy as np
from prefect import flow

from ivp.errors import Finding, InputError
from ivp.flows.artifacts import leave_summary
from ivp.flows.building import publish_set
from ivp.market.calendars import weekdays
from ivp.progress import log
from ivp.runtime.stages import workers
from ivp.scenarios.overlay import Overlay
from ivp.tasks.ingest import time_of_run
from ivp.tasks.known_market import open_market
from ivp.tasks.settings import open_store


class Incomplete(Finding):
    """Some days of a backfill failed. `days` says what became of each."""

    def __init__(self, message: str, days: list[dict[str, Any]] | None = None) -> None:
        super().__init__(message)
        self.days = days or []


@flow(name="ivp-backfill", persist_result=False)
def backfill(
    first: dt.date, last: dt.date, known: Literal["now", "then"] = "now", store: str | None = None,
    config_file: str | None = None, settings: list[str] | None = None,
) -> list[dict[str, Any]]:  # fmt: skip
    """Days that are published already are skipped, and a day that fails does not stop the others."""
    opened, config = open_store(store, config_file, settings)
    if first > last:
        raise InputError(f"the first day, {first}, is after the last, {last}")
    whole = open_market(opened, config, last)
    quoted = np.concatenate([whole.quoted[name].days for name in whole.underlyings])
    calendar = weekdays(np.datetime64(first), np.datetime64(last))
    if not np.isin(calendar, quoted).any():
        raise InputError(f"no weekday from {first} to {last} has vol quotes")
    days: list[dict[str, Any]] = []
    with workers(config.run):
        for number, day in enumerate(calendar, 1):
            log.info("%s (%d of %d)", day, number, len(calendar))
            days.append({"as_of": str(day), "status": "skipped", "run_id": None, "reason": "no vol quotes on this day"})
            if day not in quoted:
                continue
            known_at = time_of_run("close", day.item(), config) if known == "then" else whole.known_at
            try:
                market = open_market(opened, config, day.item(), known_at, whole.last_load)
                result = publish_set(market, Overlay(), backfill=True)
                days[-1] |= result | {"status": "done" if result["reused"] else "published", "reason": None}
            except (Finding, InputError) as error:
                days[-1] |= {"status": "failed", "reason": str(error)}
    counts, failed = Counter(day["status"] for day in days), [day for day in days if day["status"] == "failed"]
    lines = {status: str(count) for status, count in counts.items()}
    leave_summary("ivp-backfill", lines, (f"{day['as_of']}: {day['reason']}" for day in failed))
    if failed:
        hint = ". `ivp ingest --known-at close` states that past rows were known on their own day" * (known == "then")
        raise Incomplete(
            f"{len(failed)} day(s) failed, the first {failed[0]['as_of']}: {failed[0]['reason']}{hint}", days
        )
    return days
