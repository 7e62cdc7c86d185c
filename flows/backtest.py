"""A backtest: margin on each day's regenerated scenarios, against the P&L that followed."""

import datetime as dt
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from prefect import flow

from ivp.config import load_config
from ivp.errors import InputError
from ivp.flows.artifacts import leave_summary
from ivp.market.calendars import weekdays
from ivp.progress import counted, log
from ivp.readers import read_portfolio
from ivp.runtime.tasks import batches
from ivp.runtime.workers import workers
from ivp.scenarios.history import History, Owner
from ivp.tasks.backtest import Portfolios, backtest_days, histories_for, joined, plan_days, run_job
from ivp.tasks.calibrate import calibrate_new
from ivp.tasks.histories import read_outlines
from ivp.tasks.known_market import open_market
from ivp.tasks.settings import open_store


@flow(name="ivp-backtest", persist_result=False)
def backtest(
    portfolio: str, first: dt.date, last: dt.date, step: int = 1, bumps: list[str] | None = None,
    store: str | None = None, config_file: str | None = None, settings: list[str] | None = None,
) -> pd.DataFrame:  # fmt: skip
    """Every `step` weekdays, under each of `bumps`. Nothing is published, and the history is read once."""
    opened, config = open_store(store, config_file, settings)
    configs = [
        load_config(config_file, [*(settings or ()), f"scenarios.bump={bump}"]) for bump in dict.fromkeys(bumps or ())
    ]
    portfolios = Portfolios(read_portfolio(Path(portfolio), config.input), portfolio)
    market = open_market(
        opened, config, np.busday_offset(last, config.scenarios.horizon_days, "backward").astype(object)
    )
    calendar = list(weekdays(np.datetime64(first), np.datetime64(last))[::step])
    skipped: dict[str, str] = {}
    loaded: dict[Owner, History] = {}
    with workers(config.run):
        calibrate_new(market)
        outlines = read_outlines(market)
        log.info("Backtesting %d day(s)", len(calendar))
        groups = batches(calendar, config.run.batch_size)
        planned = (list(plan_days(market, outlines, portfolios, days, skipped)) for days in groups)
        jobs = (
            partial(backtest_days, days, histories_for(market, days, loaded), portfolios, configs or [config])
            for days in planned
        )
        frames = [frame for part in counted(run_job.map(jobs), len(groups), "days") for frame in part]
    if not frames:
        reason = next(reversed(skipped.values()), "there is no weekday in it")
        raise InputError(f"no day from {first} to {last} can be tested: {reason}")
    reasons = Counter(reason.partition(":")[0] for reason in skipped.values())
    remarks = [f"{count} day(s) not tested: {reason}" for reason, count in reasons.items()]
    for remark in remarks:
        log.warning("%s", remark)
    frame = joined(frames, step, config)
    leave_summary(
        "ivp-backtest",
        {f"Breaches, {bump}": f"{own.mean():.2%}" for bump, own in frame.groupby("bump")["breach"]},
        remarks,
    )
    return frame
