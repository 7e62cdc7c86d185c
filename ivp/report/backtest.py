"""The page on a backtest. The verdict is on its first bump model; any others are set beside it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle

import pandas as pd
from matplotlib.ticker import MaxNLocator

from ivp.report.charts import BLUE, GREY, HALF, INK, RED, SERIES, WIDE, drawing
from ivp.report.page import (
    Block,
    Chapter,
    Chart,
    Check,
    Column,
    DataTable,
    Headline,
    Key,
    Page,
    Panel,
    Text,
    amount,
    count_of,
    percent,
    plural,
    points,
    worst_tone,
)

_DRAWN, _WORST, _SIGNIFICANCE = 5, 10, 0.05
# The share of portfolios that a sound model may see flagged: at 99% over 250 days, 10.8% of them are yellow.
_BY_CHANCE = 0.11
_VERDICTS = {"pass": "The margin held", "caution": "The margin needs a closer look", "fail": "The margin did not hold"}
_PORTFOLIO, _BUMP = Column("portfolio", "Portfolio"), Column("bump", "Bump model")


@dataclass(frozen=True)
class Backtest:
    days: pd.DataFrame  # the backtest's rows that have both a margin and a P&L, by date
    tests: pd.DataFrame  # `summarise_backtest` for each bump
    models: pd.DataFrame  # bump, portfolio_days, breach_rate, margin_ratio, arbitrage_share, mean_repair
    confidence: float
    horizon: int
    step: int
    simulated: bool

    @property
    def bump(self) -> str:
        return self.models["bump"].iloc[0]

    @cached_property
    def own_days(self) -> pd.DataFrame:
        return self.days[self.days["bump"] == self.bump]

    @cached_property
    def own_tests(self) -> pd.DataFrame:
        return self.tests[self.tests["bump"] == self.bump].sort_values("breach_rate", ascending=False, kind="stable")


def backtest_page(test: Backtest) -> Page:
    days, checks = test.own_days, list(_checks(test))
    sections = {
        "Margin against P&L": _coverage(test),
        "Tests": _statistics(test),
        "Procyclicality": _procyclicality(test),
        "Bump models": _models(test),
    }
    figures = [
        Headline(f"{days['breach'].mean():.2%}", f"breach rate, against {percent(1 - test.confidence)}"),
        Headline(f"{days['breach'].sum():,}", f"of {len(days):,} portfolio-days breached"),
        Headline(f"{len(test.own_tests):,}", plural(len(test.own_tests), "portfolio")),
        Headline(f"{days['date'].nunique():,}", "dates tested"),
    ]
    first, last = days["date"].min(), days["date"].max()
    every = "every weekday" if test.step == 1 else f"every {test.step} weekdays"
    tone = worst_tone(check for check in checks if check.subject != "Source")
    return Page(
        f"{'Simulated backtest' if test.simulated else 'Backtest'}, {first:%Y-%m-%d} to {last:%Y-%m-%d}",
        f"{percent(test.confidence)} confidence · {test.horizon}-day horizon · {every} · {test.bump} bumps",
        tone,
        _VERDICTS[tone],
        checks,
        figures,
        [Chapter(title, list(blocks)) for title, blocks in sections.items()],
    )


def _checks(test: Backtest) -> Iterator[Check]:
    tests, allowed, rate = test.own_tests, 1 - test.confidence, test.own_days["breach"].mean()
    of_all = f"of {count_of(len(tests), 'portfolio')}"

    def named(rows: pd.DataFrame) -> list[str]:
        return [f"{one.portfolio}: breached on {one.breaches:,} of {one.days:,} dates" for one in rows.itertuples()]

    def beyond_chance(rows: pd.DataFrame) -> bool:
        return len(rows) > _BY_CHANCE * len(tests)

    if test.simulated:
        yield Check("caution", "Source", "The quotes are simulated. No figure here describes a real market.")
    words = f"Losses passed the margin on {rate:.2%} of portfolio-days, where {percent(allowed)} is allowed."
    yield Check("caution" if rate > allowed + 1e-12 else "pass", "Coverage", words)
    green, yellow, red = (tests[tests["traffic_light"] == colour] for colour in ("green", "yellow", "red"))
    words = f"{len(green):,} green, {len(yellow):,} yellow and {len(red):,} red, {of_all}."
    words += " Chance alone turns up to about one in ten yellow." * bool(len(yellow))
    yield Check(
        "fail" if len(red) else "caution" if beyond_chance(yellow) else "pass",
        "Traffic light",
        words,
        named(red) + named(yellow),
    )
    clustered = tests[tests["independence_p"] < _SIGNIFICANCE]
    words = f"Breaches cluster in {len(clustered) or 'none'} {of_all}, by Christoffersen's test at {_SIGNIFICANCE:.0%}."
    yield Check("caution" if beyond_chance(clustered) else "pass", "Independence", words, named(clustered))
    periods = math.ceil(tests["days"].min() / math.ceil(test.horizon / test.step))
    words = f"The shortest series has {count_of(periods, 'period')} with no overlap"
    if periods * allowed < 1 - 1e-9:
        yield Check("caution", "Length", f"{words}: too few to expect even one breach, so the tests say little.")
    else:
        yield Check(
            "pass", "Length", f"{words}, in which a sound model would breach about {periods * allowed:.1f} times."
        )
    if untested := int(tests["untested"].sum()):
        yield Check(
            "caution", "Gaps", f"Left out for want of a margin or a P&L: {count_of(untested, 'portfolio-day')}."
        )


def _coverage(test: Backtest) -> Iterator[Block]:
    days, tests = test.own_days, test.own_tests[test.own_tests["days"] > 0]
    sample = f" Charts show the {_DRAWN} of {len(tests):,} portfolios that breached most often." * (len(tests) > _DRAWN)
    yield Text(
        f"Each date's margin, drawn as a loss, and the P&L over the next {count_of(test.horizon, 'weekday')} with "
        f"strikes and times to expiry held fixed. Responsible VaR follows margin up at once, and down slowly.{sample}"
    )
    keys = [
        Key("margin", BLUE),
        Key("Responsible VaR", INK, "dashes"),
        Key("P&L", GREY, "dot"),
        Key("breach", RED, "dot"),
    ]
    for one in tests.head(_DRAWN).itertuples():
        own = days[days["portfolio"] == one.portfolio].set_index("date")
        charts: list[Chart] = []
        with drawing(charts, f"P&L in {own['currency'].iloc[0] or 'its own currency'}", WIDE, dated=True) as axes:
            axes.plot(own["pnl"], "o", color=GREY, ms=3, rasterized=len(own) > 1000)
            axes.plot(-own["responsible_var"], "--", color=INK, lw=0.9)
            axes.plot(-own["margin"], "-" if len(own) > 1 else "_", color=BLUE, mew=1.5, ms=20)
            axes.plot(own["pnl"][own["breach"]], "o", color=RED, ms=5.5)
        yield Panel(
            one.portfolio, f"breached on {one.breaches:,} of {one.days:,} dates ({one.breach_rate:.2%})", charts, keys
        )
    if (breaches := days[days["breach"]]).empty:
        return
    if len(tests) > 1:
        charts, count = [], days.groupby("date")["breach"].sum()
        with drawing(charts, f"How many of the {len(tests):,} portfolios breached", WIDE, dated=True) as axes:
            axes.vlines(count.index, 0, count, RED, lw=2)
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        yield Panel("Breaches by date", "", charts)
    columns = [
        _PORTFOLIO,
        Column("currency", "Currency"),
        Column("date", "Date", "%Y-%m-%d"),
        Column("margin", "Margin", amount),
        Column("pnl", "P&L", amount),
        Column("aged_pnl", "P&L with time decay", amount),
        Column("size", "Loss over margin", "{:.2f}×".format),
    ]
    worst = breaches.assign(size=-breaches["pnl"] / breaches["margin"]).nlargest(_WORST, "size")
    yield DataTable("The worst breaches", worst, columns)


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def _statistics(test: Backtest) -> Iterator[Block]:
    words = (
        "Kupiec tests the rate of breaches, and rejects too few as well as too many. Christoffersen tests that they do "
        "not cluster. A p-value under 0.05 speaks against the model."
    )
    if test.step < test.horizon:
        words += " The periods overlap, so the tests are made on series that do not, with Bonferroni's correction."
    yield Text(words)
    columns = [
        _PORTFOLIO,
        Column("traffic_light", "Basel zone", "light"),
        Column("days", "Dates", ","),
        Column("breaches", "Breaches", ","),
        Column("breach_rate", "Breach rate", ".2%"),
        Column("kupiec_p", "Kupiec p", _p_value),
        Column("independence_p", "Christoffersen p", _p_value),
        Column("conditional_p", "Joint p", _p_value),
    ]
    for bump, tests in test.tests.groupby("bump", sort=False):
        rows = tests.sort_values("breach_rate", ascending=False, kind="stable")
        yield DataTable(
            f"Every portfolio under {bump} bumps, highest breach rate first", rows, columns, folded=bump != test.bump
        )


def _procyclicality(test: Backtest) -> Iterator[Block]:
    span = max(5 // test.step, 1) * test.step
    yield Text("How far and how fast margin moves. Peak to trough is a portfolio's largest margin over its smallest.")
    columns = [
        _PORTFOLIO,
        Column("currency", "Currency"),
        Column("mean_margin", "Mean margin", amount),
        Column("peak_to_trough", "Peak to trough", "{:.2f}×".format),
        Column("largest_rise", f"Largest {span}-day rise", "+.0%"),
    ]
    rows = test.own_tests.join(test.own_days.groupby("portfolio")["currency"].first(), on="portfolio")
    yield DataTable("Every portfolio, steepest rise first", rows.sort_values("largest_rise", ascending=False), columns)


def _models(test: Backtest) -> Iterator[Block]:
    several, by_bump = len(test.models) > 1, test.tests.groupby("bump")
    yield Text(
        f"The verdict is on {test.bump} bumps. A margin ratio is a portfolio's mean margin over its mean under "
        "those, averaged over portfolios."
        if several
        else "One model was tested. To compare several, repeat the option --bump of ivp backtest."
    )
    rows = test.models.join(by_bump[["peak_to_trough", "largest_rise"]].median(), on="bump")
    columns = [
        _BUMP,
        Column("breach_rate", "Breach rate", ".2%"),
        *[Column("margin_ratio", "Margin ratio", ".3f")] * several,
        Column("peak_to_trough", "Median peak to trough", "{:.2f}×".format),
        Column("largest_rise", "Median largest rise", "+.0%"),
        Column("arbitrage_share", "Surfaces with arbitrage", ".3%"),
        Column("mean_repair", "Mean repair, vol points", points),
    ]
    yield DataTable(
        "Side by side" if several else "Summary",
        rows,
        columns,
        "Arbitrage is counted before the repairs, and margin after them.",
    )
    keys = [Key(bump, colour) for bump, colour in zip(test.models["bump"], cycle(SERIES))]
    scale = test.days["portfolio"].map(test.own_tests.set_index("portfolio")["mean_margin"])
    days = test.days.assign(
        level=test.days["margin"] / scale.where(scale > 0), share=100 * test.days["arbitrage_share"]
    )
    charts: list[Chart] = []
    for column, title in (
        ("level", "Margin over the first model's mean, averaged over portfolios"),
        ("share", "Surfaces with arbitrage before repair (%)"),
    ):
        with drawing(charts, title, HALF, dated=True) as axes:
            for key in reversed(keys):
                axes.plot(days[days["bump"] == key.label].groupby("date")[column].mean(), color=key.colour, lw=1.1)
            axes.set_ylim(0, None if days[column].max() > 0 else 1)
    yield Panel("Through time", "", charts, keys)
