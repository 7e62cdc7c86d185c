"""Commands that fill the store with quotes and smiles."""

from pathlib import Path
from typing import Annotated

import typer

from ivp.cli.options import (
    AsOfOption,
    ConfigOption,
    DateOption,
    JsonOption,
    KnownAt,
    SetOption,
    StoreOption,
    UnderlyingOption,
    open_store,
    with_inputs,
)
from ivp.cli.output import print_frame, print_json, print_remarks


def ingest(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files or folders of market data.")],
    known_at: KnownAt = None,
    date: DateOption = None,
    underlying: UnderlyingOption = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Load files or folders: all of them, or none."""
    from dataclasses import asdict

    import pandas as pd

    from ivp.tasks.ingest import ingest

    opened, resolved = open_store(store, config, with_inputs(settings, date, underlying))
    result = ingest(opened, paths, resolved, known_at)
    if as_json:
        return print_json(asdict(result))
    if result.loads:
        rows = [vars(load) | {"ignored": sum(load.ignored.values())} for load in result.loads]
        print_frame(pd.DataFrame(rows).drop(columns="notes"))
    ignored = [f"{load.file}: {count:,} {reason}" for load in result.loads for reason, count in load.ignored.items()]
    print_remarks("Ignored", ignored)
    return print_remarks("Loaded before, so nothing changes", result.already_loaded)


def calibrate(
    as_of: AsOfOption = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Calibrate what is new, and publish nothing. A single day's quotes are enough."""
    from ivp.runtime.workers import workers
    from ivp.tasks.calibrate import calibrate_new, calibration_counts
    from ivp.tasks.known_market import open_market

    market = open_market(*open_store(store, config, settings), as_of)
    with workers(market.config.run):
        calibrated = calibrate_new(market)
    counts = calibration_counts(market)
    if as_json:
        return print_json({"calibrated": calibrated, "counts": counts})
    return print_frame(counts)
