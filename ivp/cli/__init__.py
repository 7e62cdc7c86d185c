"""The command line. Commands import what they need when they run, so that `ivp --help` answers at once."""

import atexit
import gc
import logging
import os
import sys

import typer

from ivp.cli import audit, backtest, controls, intraday, loading, margin, results, risk, running, serving, surfaces
from ivp.errors import IvpError

app = typer.Typer(
    help="Option quotes in, arbitrage-free initial margin scenarios out. Start with `ivp demo`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _module in (running, loading, serving, results, controls, margin, backtest, risk, audit, intraday, surfaces):
    for _command in _module.COMMANDS:
        app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from ivp.versions import METHOD_VERSION, release

        print(f"ivp {release()} (method {METHOD_VERSION})")
        raise typer.Exit


@app.callback()
def _root(version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the release.")) -> None:
    pass


def main() -> None:
    # Our own workers use the cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Imports make a million objects that live to the end. Sweeping them, on the way or at exit, only costs time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    log = logging.getLogger("ivp")
    log.handlers, log.propagate = [logging.StreamHandler(sys.stderr)], False
    log.setLevel(logging.INFO)
    try:
        app()
    except (IvpError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        print(f"ivp: {error.filename}: {error.strerror}" if named else f"ivp: {error}", file=sys.stderr)  # type: ignore[union-attr]
        sys.exit(getattr(error, "exit_code", 2))
