"""The deployments of prefect.yaml, served by this process: for an installed package, with no YAML and no work pool."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import serve
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from ivp.config import load_config
from ivp.errors import InputError
from ivp.flows.backfill import backfill
from ivp.flows.daily import scheduled
from ivp.flows.replay import audit
from ivp.flows.server import prefect_api
from ivp.runtime.parameters import FlowOptions


def serve_deployments(inbox: Path, options: FlowOptions, announce: Callable[[dict[str, str]], None]) -> None:
    schedule = load_config(options["config_file"], options["settings"] or ()).schedule
    try:
        daily_cron, audit_cron = (
            Cron(cron, timezone=schedule.timezone) for cron in (schedule.daily_cron, schedule.audit_cron)
        )
    except ValueError as error:
        raise InputError(f"schedule: {error}") from None
    inbox.mkdir(parents=True, exist_ok=True)
    own_server = not get_current_settings().api.url
    with prefect_api(scheduling=True):
        how: dict[str, Any] = {"parameters": options, "entrypoint_type": EntrypointType.MODULE_PATH}
        with_inbox: dict[str, Any] = how | {"parameters": {**options, "inbox": str(inbox.absolute())}}
        deployments = [
            scheduled.to_deployment("daily", schedule=daily_cron, concurrency_limit=1, **with_inbox),
            backfill.to_deployment("backfill", **how),
            audit.to_deployment("audit", schedule=audit_cron, **how),
        ]
        announce(
            {
                "api": str(get_current_settings().api.url),
                "ui": str(get_current_settings().api.url).removesuffix("/api") if own_server else "that of your server",
                "inbox": str(inbox.absolute()),
                "ivp-scheduled/daily": f"{schedule.daily_cron} ({schedule.timezone})",
                "ivp-audit/audit": f"{schedule.audit_cron} ({schedule.timezone})",
                "ivp-backfill/backfill": "on demand",
            }
        )
        sys.stdout.flush()
        serve(*deployments, print_starting_message=False)  # type: ignore[arg-type]
