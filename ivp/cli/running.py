"""Commands that fill the store: demo, ingest, calibrate, run, backfill and serve."""

import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from ivp.cli.options import (
    AsOfOption,
    ConfigOption,
    DateOption,
    FromOption,
    JsonOption,
    SetOption,
    StoreOption,
    ToOption,
    UnderlyingOption,
    open_store,
    with_inputs,
)
from ivp.cli.output import print_frame, print_json, print_lines, print_remarks, print_run

Paths = Annotated[list[Path] | None, typer.Argument(metavar="[PATH...]", help="Files or folders of market data.")]
KnownAt = Annotated[
    str | None,
    typer.Option(
        "--known-at",
        metavar="TIME",
        help="When the data was known: a time, or 'close' for the end of its own day. Default: now.",
    ),
]


def demo(
    store: StoreOption = None, config: ConfigOption = None, settings: SetOption = None, as_json: JsonOption = False
) -> None:
    """Run the whole job on a small simulated market, in the store ivp-demo."""
    from ivp.cli.flows import flow_options, quiet_prefect
    from ivp.store.sets import PublishedSet
    from ivp.tasks.demo import DEMO_SETTINGS, write_demo
    from ivp.tasks.margin import margin_on
    from ivp.tasks.report import report_run

    options = flow_options(
        store or Path(os.environ.get("IVP_STORE") or "ivp-demo"), config, DEMO_SETTINGS + (settings or [])
    )
    quotes, portfolio = write_demo(Path(options["store"]))
    with quiet_prefect():
        from ivp.flows.daily import daily

        result = daily([str(quotes)], known_at="close", **options)
    published, report = PublishedSet(result["path"]), Path(options["store"], "report.html")
    margin = margin_on(published, portfolio, published.config)
    report_run(published, open_store(options["store"], config, settings)[0], report, margin, simulated=True)
    print_run(result | {"margin": margin.summary, "portfolio": portfolio, "report": report}, as_json)
    if not as_json:
        print(f"\nMargin of the sample portfolios in {portfolio}, on this simulated market")
        print_frame(margin.summary[["portfolio", "margin", "currency", "var", "es", "liquidity_addon"]])
        print(f"\nNext, try: ivp replay latest --store {options['store']}\nReport: {report}")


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
    from ivp.tasks.book import open_book
    from ivp.tasks.calibrate import calibrate_new, calibration_counts
    from ivp.tasks.stages import workers

    book = open_book(*open_store(store, config, settings), as_of)
    with workers(book.config.run):
        calibrated = calibrate_new(book)
    counts = calibration_counts(book)
    if as_json:
        return print_json({"calibrated": calibrated, "counts": counts})
    return print_frame(counts)


def run(
    paths: Paths = None,
    as_of: AsOfOption = None,
    known_at: KnownAt = None,
    snapshot: Annotated[
        str | None, typer.Option(metavar="ID", help="Start from an intraday snapshot, or 'latest'.")
    ] = None,
    date: DateOption = None,
    underlying: UnderlyingOption = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Ingest the paths, calibrate what is new, and publish a scenario set."""
    from ivp.cli.flows import flow_options, quiet_prefect
    from ivp.readers import survey_files

    options = flow_options(store, config, with_inputs(settings, date, underlying))
    overlay = None
    if paths:
        survey_files(paths)  # A mistyped path should not wait for a server.
    else:
        with open_store(store, config, settings)[0].reading():
            pass
    if snapshot:
        from ivp.tasks.overlays import snapshot_overlay

        as_of, overlay = snapshot_overlay(*open_store(store, config, settings), snapshot, as_of)
    with quiet_prefect():
        from ivp.flows.daily import daily

        result = daily([str(path) for path in paths or ()], as_of, known_at=known_at, overlay=overlay, **options)
    print_run(result, as_json)


def backfill(
    first: FromOption,
    last: ToOption,
    known: Annotated[
        Literal["now", "then"], typer.Option(help="Use the data as known now, or at each day's end.")
    ] = "now",
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Publish a set for each business day. Days that are done are skipped, so it resumes."""
    from ivp.cli.flows import flow_options, quiet_prefect

    options = flow_options(store, config, settings)
    with quiet_prefect():
        from ivp.flows.backfill import Incomplete, backfill

        try:
            days, failure = backfill(first, last, known, **options), None
        except Incomplete as error:
            days, failure = error.days, error
    if as_json:
        print_json({"days": days})
    else:
        print_lines({day["as_of"]: f"{day['status']:<9}  {day['run_id'] or day['reason']}" for day in days})
    if failure:
        raise failure


def serve(
    inbox: Annotated[Path, typer.Option(metavar="DIR", help="The folder in which each day's files arrive.")] = Path(
        "inbox"
    ),
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the daily and audit schedules until stopped, on your Prefect server or else on one of its own."""
    from ivp.cli.flows import flow_options
    from ivp.flows.serving import serve_deployments

    serve_deployments(inbox, flow_options(store, config, settings), print_json if as_json else print_lines)


COMMANDS = (demo, ingest, calibrate, run, backfill, serve)
