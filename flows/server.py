"""A Prefect API for a command: the user's own if one is configured, and otherwise one that lasts for the command."""

import gc
import importlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from ivp.errors import IvpError
from ivp.progress import log


@contextmanager
def prefect_api(scheduling: bool = False) -> Iterator[None]:
    """With `scheduling`, a server of our own also has the scheduler and the UI."""
    if url := get_current_settings().api.url:
        _import_flows()
        from prefect.client.orchestration import get_client

        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise IvpError(f"cannot reach the Prefect API at {url} (PREFECT_API_URL): {error}")
        yield
        return
    log.info("Starting a %sPrefect server", "" if scheduling else "temporary ")
    with _own_server(scheduling) as url, temporary_settings({PREFECT_API_URL: url}):
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        try:
            yield
        finally:
            # What is queued must reach the server before it stops, or Prefect prints tracebacks on exit.
            APILogWorker.drain_all(timeout=10)
            EventsWorker.drain_all(timeout=10)


@contextmanager
def _own_server(scheduling: bool) -> Iterator[str]:
    settings = get_current_settings()
    settings.home.mkdir(parents=True, exist_ok=True)
    # A proxy that is set for the internet cannot reach our loopback.
    os.environ["no_proxy"] = ",".join(filter(None, [os.getenv("no_proxy") or os.getenv("NO_PROXY"), "127.0.0.1"]))
    environment = {"PREFECT_SERVER_UI_STATIC_DIRECTORY": str(settings.home / "ui"), **os.environ}
    environment |= settings.to_environment_variables(exclude_unset=True)
    command = [sys.executable, "-P", "-m", "ivp.flows.own_server"]
    if scheduling:
        command.append("--scheduling")
    with (
        tempfile.TemporaryFile("w+", errors="replace") as output,
        # Two servers that start together would both try to migrate Prefect's database.
        FileLock(settings.home / "ivp-start.lock") as starting,
        # In a session of its own it outlasts a Ctrl-C, so that the flow run can still record how it ended.
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=output,
            env=environment,
            text=True,
            start_new_session=True,
        ) as server,
    ):
        _import_flows("cvxpy")
        from ivp.pricing.black import otm_prices

        otm_prices(0.0, 1.0)  # The server is slower still, so Numba's runtime can start at no cost too.
        import httpx

        url = server.stdout.readline().strip() if server.stdout else ""
        try:
            httpx.get(f"{url}/health", timeout=settings.server.ephemeral.startup_timeout_seconds).raise_for_status()
        except httpx.HTTPError as error:
            output.seek(0)
            said = [line for line in output.read().splitlines() if "Error" in line]
            raise IvpError(
                f"the Prefect server did not start: {said[-1] if said else error}. Its files are in {settings.home}; "
                "set PREFECT_HOME to use another folder"
            ) from None
        starting.release()
        yield url


def _import_flows(*more: str) -> None:
    """This takes seconds, so it is done while the server starts, and with the collector out of the way."""
    gc.disable()
    try:
        for module in ("prefect.flow_engine", "prefect.task_engine", "ivp.flows.daily", *more):
            importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()
