"""Servers on loopback, started by the tests. None of them reads the developer's own Prefect settings."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from dataclasses import dataclass

import httpx
import pytest

from tests.operations import PatientClient, wait_until


@dataclass
class Shell:
    """Starts commands with a PREFECT_HOME of their own, and ends whatever it has started."""

    environment: dict
    started: contextlib.ExitStack

    def start(self, module, *arguments, cwd=None, log=None, **variables):
        output = self.started.enter_context(log.open("w")) if log else subprocess.PIPE
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *map(str, arguments)], env=self.environment | variables, cwd=cwd,
            stdin=subprocess.DEVNULL, stdout=output, stderr=output, text=True, start_new_session=True,
        )  # fmt: skip
        self.started.enter_context(process)
        self.started.callback(lambda: process.poll() is None and os.killpg(process.pid, signal.SIGKILL))
        return process

    def run(self, *command, **options):
        process = self.start(*command, **options)
        out, err = process.communicate(timeout=240)
        assert process.returncode == 0, out + err
        return out + err


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "IVP_"))}
    environment |= {"PREFECT_HOME": str(tmp_path_factory.mktemp("prefect-home")), "DO_NOT_TRACK": "1"}
    with contextlib.ExitStack() as started:
        yield Shell(environment | {"PREFECT_SERVER_ANALYTICS_ENABLED": "false"}, started)


@pytest.fixture(scope="module")
def server(shell, tmp_path_factory):
    """A client of a real Prefect server, which `shell` and the flows of this process then use too."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url, log = f"http://127.0.0.1:{port}/api", tmp_path_factory.mktemp("server") / "log"
    process = shell.start("prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", log=log)
    shell.environment["PREFECT_API_URL"] = url

    def is_up():
        assert process.poll() is None, log.read_text()
        with contextlib.suppress(httpx.TransportError):
            return client.get("/health").is_success

    with PatientClient(base_url=url, timeout=60, trust_env=False) as client, temporary_settings({PREFECT_API_URL: url}):
        wait_until(is_up)
        yield client
        APILogWorker.drain_all(timeout=10)
        EventsWorker.drain_all(timeout=10)
