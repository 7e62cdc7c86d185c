"""How fast margin rises, beside how fast volatility does."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ivp.arrays import Days, Floats

SPANS = (1, 5, 20)  # In weekdays.


class Rise(NamedTuple):
    """A portfolio's largest relative rise of margin within `days` weekdays, and its volatility's meanwhile."""

    portfolio: str
    days: int
    start: np.datetime64
    end: np.datetime64
    margin_rise: float
    volatility_rise: float


def steepest(dates: Days, margin: Floats, days: int) -> tuple[int, int] | None:
    """The two places, at most `days` weekdays apart, between which margin grows most. None if no two are so near."""
    weekday = np.busday_count(dates[:1], dates)
    start = np.arange(len(dates))[:, None]
    end = np.minimum(start + np.arange(1, days + 1), len(dates) - 1)
    near = (end > start) & (weekday[end] - weekday[start] <= days) & (margin[start] > 0)
    if not near.any():
        return None
    growth = np.divide(margin[end], margin[start], out=np.full(end.shape, -np.inf), where=near)
    first, lag = np.unravel_index(growth.argmax(), growth.shape)
    return int(first), int(end[first, lag])


def largest_rises(table: pd.DataFrame) -> pd.DataFrame:
    """A `Rise` for each portfolio of one bump model's `table`, and each span that its dates are close enough for."""
    rises = []
    for name, own in table.dropna(subset="margin").sort_values("date").groupby("portfolio", sort=False):
        dates = own["date"].to_numpy("M8[D]")
        margin = own["margin"].to_numpy()
        volatility = own["volatility"].to_numpy()
        for days in SPANS:
            if places := steepest(dates, margin, days):
                start, end = places
                margin_rise = margin[end] / margin[start] - 1
                volatility_rise = volatility[end] / volatility[start] - 1
                rises.append(Rise(str(name), days, dates[start], dates[end], margin_rise, volatility_rise))
    return pd.DataFrame(rises, columns=Rise._fields)


def rises_by_span(rises: pd.DataFrame) -> pd.DataFrame:
    """For each span, the medians over portfolios of `largest_rises`, and the steepest one's own figures."""
    by_span = rises.groupby("days")
    medians = by_span[["margin_rise", "volatility_rise"]].median().add_prefix("median_")
    leaders = rises.sort_values("margin_rise", ascending=False, kind="stable").drop_duplicates("days")
    return medians.join(leaders.set_index("days")).reset_index()
