"""A backtest's days: the production scenarios as of each, their margin, and the P&L that followed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ivp.backtest.statistics import summarise_backtest
from ivp.config import Config
from ivp.errors import InputError
from ivp.margin.engine import compute_margin
from ivp.margin.measures import responsible_var
from ivp.margin.positions import strike_positions
from ivp.margin.valuation import conversion_rates, unit_values
from ivp.model.names import is_pair
from ivp.model.sets import ScenarioMarket, Surfaces
from ivp.runtime.tasks import task
from ivp.scenarios.gate import cover
from ivp.scenarios.generate import Generator
from ivp.scenarios.history import History, Owner, owner_of
from ivp.scenarios.plan import Plan, plan_scenarios, plan_today
from ivp.scenarios.repairs import RepairStatistics, dearbitrage, repair_pairs
from ivp.tasks.histories import read_histories
from ivp.tasks.known_market import KnownMarket

_TEXT = ("portfolio", "currency", "bump")
COLUMNS = (
    "date", "portfolio", "margin", "pnl", "aged_pnl", "breach", "responsible_var", "currency", "bump",
    "arbitrage_share", "mean_repair", "confidence", "horizon", "step",
)  # fmt: skip


@dataclass(frozen=True)
class Day:
    """What a worker needs for one day. `splits` is each underlying's ratio between the day and the horizon's end."""

    names: list[str]
    plan: Plan
    later: Plan
    splits: dict[str, float]


@dataclass(frozen=True)
class Portfolios:
    frame: pd.DataFrame
    file: str

    def needs(self, market: KnownMarket) -> tuple[list[str], list[str]]:
        """The underlyings that are held, and those to generate: all pairs too, if a repair or a rate may need them."""
        written = self.frame["underlying"]
        names = written.map(lambda name: name[3:] + name[:3] if is_pair(name) and name not in market.quoted else name)
        if len(unknown := self.frame[~names.isin(market.underlyings)]):
            raise InputError(
                f"{self.file}, row {unknown['row'].iloc[0]}: the store has no quotes of {unknown['underlying'].iloc[0]}"
            )
        held, target = sorted(set(names)), market.config.margin.currency or market.config.fx.base_currency
        with_pairs = any(is_pair(name) or market.quoted[name].currency not in ("", target) for name in held)
        return held, sorted({*held, *(filter(is_pair, market.underlyings) if with_pairs else ())})


def plan_days(
    market: KnownMarket, outlines: Mapping[Owner, History], portfolios: Portfolios, days: Sequence[np.datetime64],
    skipped: dict[str, str],
) -> Iterator[Day]:  # fmt: skip
    """Plan each day from what was known on it. Days that cannot be tested go to `skipped`, each with its reason."""
    config, (held, wanted) = market.config, portfolios.needs(market)
    lenient = config.model_copy(update={"run": config.run.model_copy(update={"underlyings": ()})})
    for day in days:
        end = np.busday_offset(day, config.scenarios.horizon_days)
        try:
            if end > max(market.quoted[name].days[-1] for name in held):
                raise InputError("the horizon ends after the last quotes")
            now, then = (cover(market.underlyings, outlines, market.curves, one, lenient) for one in (day, end))
            names = [name for name in wanted if name in now.underlyings and name in then.underlyings]
            if missing := sorted(set(held) - set(names)):
                raise InputError(f"{missing[0]} has no market at the horizon's start or end")
            if all(name in now.carried for name in held):
                raise InputError("there are no fresh quotes")
            plan = plan_scenarios(now.underlyings, outlines, day, config)
        except InputError as error:
            skipped[str(day)] = str(error)
            continue
        splits = {name: _split_ratio(market, outlines[owner_of(name)], day, end) for name in held}
        yield Day(names, plan, plan_today(plan, end, config), splits)


def _split_ratio(market: KnownMarket, outline: History, day: np.datetime64, end: np.datetime64) -> float:
    listing = market.curves.listing(outline.owner.name)
    observed = [
        outline.days[outline.lookup(np.array([one]), market.config.scenarios.max_carry_days)[0]] for one in (day, end)
    ]
    return float(np.exp(np.diff(listing.split_logs[np.searchsorted(listing.days, observed)])[0]))


def histories_for(market: KnownMarket, days: Sequence[Day], loaded: dict[Owner, History]) -> dict[Owner, History]:
    """The histories that `days` need. Each is read once, and kept in `loaded`."""
    owners = sorted({owner for day in days for owner in day.plan.needs(day.names)})
    if new := [owner for owner in owners if owner not in loaded]:
        loaded |= read_histories(market, new)
    return {owner: loaded[owner] for owner in owners}


def backtest_days(
    days: Sequence[Day], histories: Mapping[Owner, History], portfolios: Portfolios, configs: Sequence[Config]
) -> list[pd.DataFrame]:
    """A frame for each day and each of `configs`, which differ in their bump alone."""
    frames = []
    for day in days:
        as_of, later_day = day.plan.calendar[-1], day.later.calendar[-1]
        later = markets(day.names, histories, day.later, configs[0])
        for name, ratio in day.splits.items():  # The contracts held are those from before a split.
            one = later[name]
            later[name] = replace(one, spot=one.spot * ratio, forward=one.forward * ratio, strike=one.strike * ratio)
        for config in configs:
            surfaces, grid = markets(day.names, histories, day.plan, config), day.plan.grid
            market = ScenarioMarket(as_of.item(), day.plan.horizon, grid, day.plan.scenarios(), surfaces, lambda: None)
            positions = strike_positions(portfolios.frame, portfolios.file, market)
            result = compute_margin(positions, market, config, details=False)
            summary = result.summary
            then = replace(market, surfaces=later)
            units = positions.quantity * conversion_rates(positions, then, tuple(summary["currency"]))
            pnl, aged = (
                positions.by_portfolio(units * unit_values(positions, then, days)) - summary["value"]
                for days in (0, int((later_day - as_of).astype(int)))
            )
            repairs = [RepairStatistics.of(one) for one in surfaces.values()]
            repaired = max(sum(one.repaired for one in repairs), 1)
            frames.append(summary[["portfolio", "margin", "currency"]].assign(
                date=as_of, pnl=pnl, aged_pnl=aged, breach=-pnl > summary["margin"], bump=config.scenarios.bump,
                arbitrage_share=sum(one.with_arbitrage for one in repairs) / (len(repairs) * (1 + len(day.plan.start))),
                mean_repair=sum(one.mean_move * one.repaired for one in repairs) / repaired,
                confidence=result.confidence, horizon=day.plan.horizon,
            ))  # fmt: skip
    return frames


def markets(
    names: Sequence[str], histories: Mapping[Owner, History], plan: Plan, config: Config
) -> dict[str, Surfaces]:
    """The surfaces that a run would publish, in memory and without their correlations."""
    generator = Generator(histories, plan, config)
    found = {name: dearbitrage(generator.surfaces(name), config) for name in names}
    if pairs := [one for one in found.values() if is_pair(one.name)]:
        found |= {one.name: one for one in repair_pairs(pairs, plan, config, None).surfaces}
    return found


def joined(frames: list[pd.DataFrame], step: int, config: Config) -> pd.DataFrame:
    frame = pd.concat(frames, ignore_index=True).assign(step=step)
    decay = config.margin.responsible_decay
    series = frame.groupby(["bump", "portfolio"])["margin"]
    return frame.assign(responsible_var=series.transform(lambda margin: responsible_var(margin, decay, step)))[
        list(COLUMNS)
    ]


def backtest_statistics(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tests of each portfolio under each bump, and the bumps side by side. Margin ratios are to the first bump."""
    confidence, horizon, step = (frame[name].iloc[0] for name in ("confidence", "horizon", "step"))
    by_bump = frame.groupby("bump", sort=False)
    tests = {bump: summarise_backtest(own, confidence, horizon, step) for bump, own in by_bump}
    models = by_bump.agg(
        portfolio_days=("breach", "size"), breach_rate=("breach", "mean"), arbitrage_share=("arbitrage_share", "mean")
    )
    repaired = frame["mean_repair"].where(frame["mean_repair"] > 0)
    models["mean_repair"] = repaired.groupby(frame["bump"]).mean().fillna(0.0)
    means = [own.set_index("portfolio")["mean_margin"] for own in tests.values()]
    models["margin_ratio"] = [(own / means[0]).mean() for own in means]
    return pd.concat(tests, names=["bump", None]).reset_index("bump").reset_index(drop=True), models.reset_index()


def read_backtest(path: Path) -> pd.DataFrame:
    """Read back a file that a backtest wrote."""
    try:
        if path.suffix.lower() == ".parquet":
            frame = pd.read_parquet(path)
        else:
            frame = pd.read_csv(path, converters=dict.fromkeys(_TEXT, str))
        numbers = {name: float for name in COLUMNS if name not in ("date", "breach", *_TEXT)} | {
            "horizon": int,
            "step": int,
        }
        frame = frame[list(COLUMNS)].astype(numbers).assign(date=pd.to_datetime(frame["date"], format="ISO8601"))
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: not a file as `ivp backtest` wrote it ({str(error).splitlines()[0]})") from None
    if frame.empty:
        raise InputError(f"{path}: the backtest has no rows")
    return frame


@task(name="backtest days")
def run_job(job: Callable[[], list[pd.DataFrame]]) -> list[pd.DataFrame]:
    return job()
