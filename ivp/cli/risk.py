"""Commands that put scenarios to use: margin, backtest, stress and signals."""

from pathlib import Path
from typing import Annotated

import typer

from ivp.cli.options import (
    AsOfOption,
    ConfigOption,
    FromOption,
    JsonOption,
    OutOption,
    RunArgument,
    SetOption,
    StoreOption,
    ToOption,
    open_run,
    open_store,
)
from ivp.cli.output import print_frame, print_json, print_remarks, print_run

Portfolio = Annotated[
    Path, typer.Argument(metavar="PORTFOLIO", help="A table of positions, in any number of portfolios.")
]


def margin(
    run: RunArgument,
    portfolio: Portfolio,
    out: OutOption = None,
    details: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write the breakdowns there.")] = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Margin portfolios on a published set, by full revaluation."""
    from ivp.store.exports import write_table
    from ivp.tasks.margin import margin_on

    published, resolved = open_run(run, store, config, settings)
    result = margin_on(published, portfolio, resolved)
    tables = {"by_underlying": result.by_underlying, "worst": result.worst, "shocks": result.shocks}
    if out:
        write_table(result.summary, out)
    for name, table in tables.items() if details else ():
        write_table(table, Path(details or "", f"{name}.csv"))
    if as_json:
        facts = {"run_id": published.run_id, "profile": resolved.margin.profile, "confidence": result.confidence}
        return print_json(facts | {"portfolios": result.summary, **tables, "notes": result.notes})
    print(f"Run {published.run_id}, profile {resolved.margin.profile}, confidence {result.confidence:.2%}")
    print_frame(result.summary, 100)
    for title, table in zip(("By underlying", "Worst scenarios", "Shocks"), tables.values(), strict=True):
        if len(table):
            print(f"\n{title}")
            print_frame(table, 20)
    return print_remarks("Notes", result.notes)


def backtest(
    portfolio: Portfolio,
    first: FromOption,
    last: ToOption,
    step: Annotated[int, typer.Option(min=1, metavar="N", help="Test every Nth weekday.")] = 1,
    bump: Annotated[list[str] | None, typer.Option(metavar="MODEL", help="Repeat to compare bump models.")] = None,
    out: OutOption = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML report.")] = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare each day's margin with the P&L that followed."""
    from ivp.cli.flows import flow_options, quiet_prefect
    from ivp.store.exports import write_table
    from ivp.tasks.backtest import backtest_statistics

    options = flow_options(store, config, settings)
    with quiet_prefect():
        from ivp.flows.backtest import backtest

        frame = backtest(str(portfolio), first, last, step, bump, **options)
    if out:
        write_table(frame, out)
    if report:
        from ivp.tasks.report import report_backtest

        report_backtest(frame, report)
    portfolios, models = backtest_statistics(frame)
    if as_json:
        return print_json({"models": models, "portfolios": portfolios})
    print_frame(portfolios if len(models) > 1 else portfolios.drop(columns="bump"), 200)
    print()
    return print_frame(models)


def stress(
    shocks: Annotated[Path | None, typer.Argument(metavar="[SHOCKS]", help="A table of your own shocks.")] = None,
    headroom: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each node's headroom.")] = None,
    as_of: AsOfOption = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Publish a day's set with your shocks as extra scenarios, and say how far each node can move."""
    from ivp.cli.flows import flow_options, quiet_prefect
    from ivp.store.exports import write_table
    from ivp.store.sets import PublishedSet
    from ivp.tasks.book import open_book
    from ivp.tasks.overlays import node_headroom, shocks_overlay

    options, book = flow_options(store, config, settings), open_book(*open_store(store, config, settings), as_of)
    overlay = shocks_overlay(book, shocks) if shocks else None
    with quiet_prefect():
        from ivp.flows.daily import daily

        result = daily(as_of=as_of, overlay=overlay, **options)
    room = node_headroom(PublishedSet(result["path"])) if headroom or not shocks else None
    if headroom:
        write_table(room, headroom)
    print_run(result if room is None else result | {"headroom": room}, as_json)
    if room is not None and not as_json:
        print("\nThe nodes with the least headroom, in vol")
        print_frame(room.iloc[room[["down", "up"]].min(axis=1).argsort()], 10)


def signals(
    top: Annotated[int, typer.Option(min=1, metavar="N", help="How many to print.")] = 20,
    out: OutOption = None,
    as_of: AsOfOption = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the nodes and parameters furthest from their means over scenarios.window_days, or 250 days."""
    from ivp.store.exports import write_table
    from ivp.tasks.book import open_book
    from ivp.tasks.signals import book_signals
    from ivp.tasks.stages import workers

    book = open_book(*open_store(store, config, settings), as_of)
    with workers(book.config.run):
        found = book_signals(book, book.config.scenarios.of("vol").window_days or 250)
    if out:
        write_table(found, out)
    if as_json:
        return print_json({"as_of": book.as_of, "signals": found.head(top)})
    return print_frame(found, top)


COMMANDS = (margin, backtest, stress, signals)
