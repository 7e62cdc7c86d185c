import numpy as np
import pandas as pd
import pytest

from ivp.commands.report import report_backtest
from ivp.errors import InputError
from ivp.store.backtests import read_backtest
from ivp.store.exports import write_table
from tests.report.reading import table, verdict


@pytest.fixture
def shown(tmp_path, show):
    def through_csv(frame):
        write_table(frame, tmp_path / "backtest.csv")
        report_backtest(read_backtest(tmp_path / "backtest.csv"), tmp_path / "backtest.html")
        return show(tmp_path / "backtest.html")

    return through_csv


@pytest.mark.parametrize(
    ("breaches", "zone", "headline"),
    [
        (0, "green", "The margin held"),
        (5, "yellow", "The margin needs a closer look"),
        (10, "red", "The margin did not hold"),
    ],
)
def test_the_verdict_follows_basels_zones_for_250_days(breaches, zone, headline, backtest, shown):
    page = shown(backtest({"one": breaches}))
    assert verdict(page)[0] == headline
    row = table(page, "#tests table")["one"]
    assert (row["Basel zone"], row["Breaches"]) == (zone, str(breaches))


def test_many_portfolios_are_all_tabled_and_the_worst_are_drawn(backtest, shown):
    page = shown(backtest({f"p{number}": 1 for number in range(54)} | {"<b>x": 5, "$x^$": 4}))
    assert verdict(page)[0] == "The margin held"  # One yellow in 56 is to be expected.
    assert len(table(page, "#tests table")) == len(table(page, "#procyclicality .table:last-child table")) == 56
    assert page.locator("h3 bdi").all_inner_texts()[:2] == ["<b>x", "$x^$"]
    assert "5 of 56 portfolios" in page.inner_text("main")
    assert page.locator("b").count() == 0


def test_bump_models_stand_side_by_side(backtest, shown):
    other = backtest({"one": 5}, "<b>x").assign(margin=120.0, arbitrage_share=0.07)
    page = shown(pd.concat([backtest({"one": 2}), other]))
    assert verdict(page)[0] == "The margin held"
    rows = table(page, "#bump-models table")
    figures = {
        name: [row[key] for key in ("Breach rate", "Margin ratio", "Surfaces with arbitrage")]
        for name, row in rows.items()
    }
    assert figures == {"mean-reverting": ["0.80%", "1.000", "2.000%"], "<b>x": ["2.00%", "1.200", "7.000%"]}


def test_one_date_with_no_margin_is_too_short_to_judge(backtest, shown):
    headline, checks = verdict(shown(backtest({"one": 0}, days=1).assign(margin=0.0, currency="")))
    assert (headline, checks["Length"]) == ("The margin needs a closer look", "caution")


def test_dates_with_no_pnl_are_counted_and_are_no_successes(backtest, shown):
    frame = backtest({"one": 1, "two": 0})
    frame.loc[200:, "realised_pnl"] = np.nan
    page = shown(frame)
    assert "300 portfolio-days" in page.inner_text("#verdict")
    assert table(page, "#bump-models table")["mean-reverting"]["Breach rate"] == "0.50%"


def test_tables_that_cannot_be_judged_are_refused(backtest, tmp_path):
    one = backtest({"one": 1})
    for frame, cause in (
        (pd.concat([one, one]), "repeats"),
        (pd.concat([one, one.assign(portfolio="two", confidence=0.95)]), "mixes"),
        (one.assign(realised_pnl=np.nan), "nothing to report"),
    ):
        with pytest.raises(InputError, match=cause):
            report_backtest(frame, tmp_path / "backtest.html")
    assert not list(tmp_path.iterdir())
