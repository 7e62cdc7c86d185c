import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivp.backtest.responsiveness import largest_rises, rises_by_span, steepest


@given(st.lists(st.tuples(st.integers(1, 7), st.integers(0, 50)), min_size=1, max_size=30), st.sampled_from([1, 5, 20]))
def test_the_steepest_rise_is_that_of_a_search_of_every_pair_of_dates(steps, days):
    weekday = np.cumsum([gap for gap, _ in steps])
    margin = np.array([level for _, level in steps], float)
    growths = [
        margin[end] / margin[start]
        for end in range(len(steps))
        for start in range(end)
        if weekday[end] - weekday[start] <= days and margin[start] > 0
    ]
    places = steepest(np.busday_offset("2024-01-01", weekday), margin, days)
    assert (places and margin[places[1]] / margin[places[0]]) == max(growths, default=None)


def test_volatility_is_read_between_the_dates_of_the_margins_rise():
    table = pd.DataFrame(
        {
            "date": pd.bdate_range("2024-01-01", periods=4),
            "portfolio": "a",
            "margin": [100.0, 110, 165, 170],
            "volatility": [0.1, 0.2, 0.22, 0.4],
        }
    )
    spans = rises_by_span(largest_rises(table)).set_index("days")
    assert spans.loc[1, ["margin_rise", "volatility_rise"]].tolist() == pytest.approx([0.5, 0.1])
    assert spans.loc[5, ["margin_rise", "volatility_rise"]].tolist() == pytest.approx([0.7, 3.0])
    assert largest_rises(table[::2])["days"].tolist() == [5, 20]
