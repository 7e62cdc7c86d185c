"""A Prefect API for a command: the user's own if one is configured, and otherwise a temporary one, kept quiet."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock
from prefect.client.orchestration import get_client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from ivp.errors import InputError, IvpError
from ivp.progress import log


@contextmanager
def prefect_api(scheduling: bool = False) -> Iterator[None]:
    """A temporary server has no scheduler, so with `scheduling` the user must have a real one."""
    settings = get_current_settings()
    if settings.api.url:
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise IvpError(f"cannot reach the Prefect API at {settings.api.url} (PREFECT_API_URL): {error}")
        yield
        return
    if scheduling:
        raise InputError(
            "schedules need a Prefect server. Start one with `prefect server start`, and set "
            "PREFECT_API_URL=http://127.0.0.1:4200/api"
        )
    from prefect.server.api.server import SubprocessASGIServer

    log.info("Starting a temporary Prefect server")
    settings.home.mkdir(parents=True, exist_ok=True)
    server = SubprocessASGIServer()
    # Two servers that start together would both try to migrate Prefect's database.
    with FileLock(settings.home / "ivp-start.lock"), _output_discarded():
        try:
            server.start(settings.server.ephemeral.startup_timeout_seconds)
        except RuntimeError as error:
            raise IvpError(f"Prefect's temporary server did not start: {str(error).splitlines()[0]}") from None
    try:
        with temporary_settings({PREFECT_API_URL: server.api_url}):
            yield
    finally:
        # What is queued must reach the server before it stops, or Prefect prints tracebacks on exit.
        APILogWorker.drain_all(timeout=10)
        EventsWorker.drain_all(timeout=10)
        server.stop()


@contextmanager
def _output_discarded() -> Iterator[None]:
    """Processes started in here write to nowhere. Nor can one that outlives us hold a caller's pipes open."""
    kept = [os.dup(stream) for stream in (1, 2)]
    with tempfile.TemporaryFile() as sink:
        for stream in (1, 2):
            os.dup2(sink.fileno(), stream)
        try:
            yield
        finally:
            for stream, copy in enumerate(kept, 1):
                os.dup2(copy, stream)
                os.close(copy)
