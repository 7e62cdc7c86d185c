"""The command that tests margin against the P&L that followed."""

from pathlib import Path
from typing import Annotated

import typer

from ivp.cli.options import (
    ConfigOption,
    FromOption,
    JsonOption,
    OutOption,
    Portfolio,
    SetOption,
    StoreOption,
    ToOption,
)
from ivp.cli.output import print_frame, print_json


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
        from ivp.commands.report import report_backtest

        report_backtest(frame, report)
    portfolios, models = backtest_statistics(frame)
    if as_json:
        return print_json({"models": models, "portfolios": portfolios})
    print_frame(portfolios if len(models) > 1 else portfolios.drop(columns="bump"), 200)
    print()
    return print_frame(models)


COMMANDS = (backtest,)
