"""How a backtest's margin moves through time, and how the bump models compare."""

from collections.abc import Iterator
from itertools import cycle

import pandas as pd

from ivp.backtest.responsiveness import SPANS, rises_by_span
from ivp.report.backtest_facts import BacktestFacts
from ivp.report.charts import BLUE, HALF, ORANGE, SERIES, WIDE, drawing
from ivp.report.page import Block, Chart, Column, DataTable, Key, Panel, Text, amount, count_of, points

_RISE = "+z,.0%"
_TIMES = "{:,.2f}×".format
_SPAN_COLUMNS = (
    Column("span", "Within"),
    Column("median_margin_rise", "Median portfolio: margin", _RISE),
    Column("median_volatility_rise", "Volatility", _RISE),
    Column("portfolio", "Steepest portfolio"),
    Column("start", "From", "%Y-%m-%d"),
    Column("end", "To", "%Y-%m-%d"),
    Column("margin_rise", "Its margin", _RISE),
    Column("volatility_rise", "Its volatility", _RISE),
)


def procyclicality_blocks(test: BacktestFacts) -> Iterator[Block]:
    yield Text(
        "Each portfolio's largest rise of margin, beside the rise of its volatility between the same two dates. "
        "Volatility is the one-month ATM vol of what it holds. Where positions change, their change is in the rise too."
    )
    rises = test.own(test.summary.rises)
    spans = rises_by_span(rises)
    note = ""
    if len(spans) < len(SPANS):
        note = f"The dates are {count_of(test.step, 'weekday')} apart, so shorter spans cannot be measured."
    spans["span"] = [count_of(days, "weekday") for days in spans["days"]]
    if len(spans):
        yield DataTable("Largest rises", spans, _SPAN_COLUMNS, note)
    if test.own_days["volatility"].notna().any():
        yield _beside_volatility(test.own_days)
    yield _by_portfolio(test, rises)


def _beside_volatility(days: pd.DataFrame) -> Panel:
    charts: list[Chart] = []
    keys = [Key("margin", BLUE), Key("volatility", ORANGE)]
    with drawing(charts, "Each over its own mean, for the median portfolio", WIDE, dated=True) as axes:
        for key in reversed(keys):
            relative = days[key.label] / days.groupby("portfolio")[key.label].transform("mean")
            axes.plot(relative.groupby(days["date"]).median(), color=key.colour, lw=1.1)
        axes.set_ylim(bottom=0)
    return Panel("Margin and volatility", "", charts, keys)


def _by_portfolio(test: BacktestFacts, rises: pd.DataFrame) -> DataTable:
    rows = test.own_tests.join(test.own_days.groupby("portfolio")["currency"].first(), on="portfolio")
    columns = [
        Column("portfolio", "Portfolio"),
        Column("currency", "Currency"),
        Column("mean_margin", "Mean margin", amount),
        Column("peak_to_trough", "Peak to trough", _TIMES),
    ]
    for days, own in rises.groupby("days"):
        rows = rows.join(
            own.set_index("portfolio")[["margin_rise", "volatility_rise"]].add_suffix(days), on="portfolio"
        )
        columns.append(Column(f"margin_rise{days}", f"{days}-day rise: margin", _RISE))
        columns.append(Column(f"volatility_rise{days}", "Volatility", _RISE))
    note = "Peak to trough is a portfolio's largest margin over its smallest."
    steepest_first = rows.sort_values("largest_rise", ascending=False)
    return DataTable("Every portfolio, steepest rise first", steepest_first, columns, note)


def model_blocks(test: BacktestFacts) -> Iterator[Block]:
    models = test.summary.models
    medians = test.summary.portfolios.groupby("bump")[["peak_to_trough", "largest_rise"]].median()
    columns = [
        Column("bump", "Bump model"),
        Column("breach_rate", "Breach rate", ".2%"),
        Column("peak_to_trough", "Median peak to trough", _TIMES),
        Column("largest_rise", "Median largest rise", _RISE),
        Column("arbitrage_share", "Surfaces with arbitrage", ".3%"),
        Column("mean_repair", "Mean repair, vol points", points),
    ]
    note = "Arbitrage is counted before the repairs, and margin after them."
    if len(models) == 1:
        yield Text("One model was tested. To compare several, repeat the option --bump of ivp backtest.")
        yield DataTable("Summary", models.join(medians, on="bump"), columns, note)
    else:
        yield Text(
            f"The verdict is on {test.bump} bumps. A margin ratio is a portfolio's mean margin over its mean under "
            "those, averaged over portfolios."
        )
        columns.insert(2, Column("margin_ratio", "Margin ratio", ".3f"))
        yield DataTable("Side by side", models.join(medians, on="bump"), columns, note)
    yield _models_through_time(test)


def _models_through_time(test: BacktestFacts) -> Panel:
    days = test.days
    keys = [Key(bump, colour) for bump, colour in zip(test.summary.models["bump"], cycle(SERIES))]
    scale = days["portfolio"].map(test.own_tests.set_index("portfolio")["mean_margin"])
    series = {
        "Margin over the first model's mean, averaged over portfolios": days["margin"] / scale.where(scale > 0),
        "Surfaces with arbitrage before repair (%)": 100 * days["arbitrage_share"],
    }
    charts: list[Chart] = []
    for title, values in series.items():
        with drawing(charts, title, HALF, dated=True) as axes:
            for key in reversed(keys):
                axes.plot(values[days["bump"] == key.label].groupby(days["date"]).mean(), color=key.colour, lw=1.1)
            axes.set_ylim(0, None if values.max() > 0 else 1)
    return Panel("Through time", "", charts, keys)
