"""What the report on a backtest is drawn from. Its verdict is on the first bump model, whose rows are its "own"."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ivp.backtest.summary import BacktestSummary
from ivp.backtest.table import is_tested


@dataclass(frozen=True)
class BacktestFacts:
    table: pd.DataFrame
    summary: BacktestSummary
    simulated: bool

    @property
    def confidence(self) -> float:
        return float(self.table["confidence"].iloc[0])

    @property
    def horizon(self) -> int:
        return int(self.table["horizon"].iloc[0])

    @property
    def step(self) -> int:
        return int(self.table["step"].iloc[0])

    @property
    def bump(self) -> str:
        return self.summary.models["bump"].iloc[0]

    def own(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows[rows["bump"] == self.bump]

    @cached_property
    def days(self) -> pd.DataFrame:
        """The rows that were tested, by date."""
        return self.table[is_tested(self.table)].astype({"breach": bool}).sort_values("date", kind="stable")

    @cached_property
    def own_days(self) -> pd.DataFrame:
        return self.own(self.days)

    @cached_property
    def untested(self) -> pd.DataFrame:
        return self.own(self.table[~is_tested(self.table)])

    @cached_property
    def own_tests(self) -> pd.DataFrame:
        return worst_first(self.own(self.summary.portfolios))


def worst_first(tests: pd.DataFrame) -> pd.DataFrame:
    return tests.sort_values(["breaches", "breach_rate"], ascending=False, kind="stable")
