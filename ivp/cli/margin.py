"""The command that margins portfolios on a published set."""

from pathlib import Path
from typing import Annotated

import typer

from ivp.cli.options import (
    ConfigOption,
    JsonOption,
    OutOption,
    Portfolio,
    RunArgument,
    SetOption,
    StoreOption,
    open_run,
)
from ivp.cli.output import print_frame, print_json, print_remarks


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
    from ivp.commands.margin import margin_on
    from ivp.store.exports import write_table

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


COMMANDS = (margin,)
