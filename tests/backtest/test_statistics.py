import numpy as np
import pandas as pd
import pytest

from ivp.backtest.statistics import (
    christoffersen,
    coverage_tests,
    kupiec,
    largest_rise,
    peak_to_trough,
    summarise_backtest,
    traffic_light,
)


def test_the_example_in_matlabs_varbacktest_manual_is_reproduced():
    breached = np.zeros(1043, dtype=bool)  # 57 breaches, with N00 932, N01 53, N10 53 and N11 4.
    breached[10:540:10] = breached[11:51:10] = True
    assert (kupiec(breached, 0.95), christoffersen(breached)) == pytest.approx((0.46147, 0.25866), abs=5e-6)
    assert coverage_tests(breached, 0.95) == pytest.approx((0.49694, 0.61104, 0.69763), abs=5e-6)


def test_the_zones_are_basels_for_250_days():
    zones = [traffic_light(np.arange(250) < count, 0.99) for count in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2


@pytest.mark.parametrize("count", [1, 2, 250])
@pytest.mark.parametrize("breach", [False, True])
def test_series_with_no_breach_or_no_miss_have_p_values(count, breach):
    assert all(0 <= p <= 1 for p in coverage_tests(np.full(count, breach), 0.99, 5, 1))
    assert (traffic_light(np.full(count, breach), 0.99, 5, 1) == "green") != breach


def test_overlapping_horizons_do_not_condemn_a_right_model_or_save_a_wrong_one():
    daily = np.random.default_rng(0).normal(size=(200, 2504))
    loss = np.lib.stride_tricks.sliding_window_view(daily, 5, axis=1).sum(axis=2) / np.sqrt(5)

    def rejected(margin, horizon):
        return np.mean([np.array(coverage_tests(row > margin, 0.99, horizon)) < 0.05 for row in loss], axis=0)

    assert (rejected(2.3263, 1) > 0.1).all()  # Twice the level of the test, when the overlap is ignored.
    assert (rejected(2.3263, 5) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 200)).all()  # The level, and its sampling error.
    assert rejected(1.88, 5)[0] > 0.9
    assert np.mean([traffic_light(row > 2.3263, 0.99, 5) != "green" for row in loss]) < 0.13


def test_procyclicality_is_measured_in_days_not_in_rows():
    margin = np.array([4.0, 2, 4, 5, 4, 4, 4, 8])
    daily, weekly = (np.busday_offset("2024-01-01", step * np.arange(8)) for step in (1, 5))
    assert (peak_to_trough(margin), largest_rise(daily, margin), largest_rise(weekly, margin)) == (4, 1.5, 1)


def test_the_summary_has_a_row_per_portfolio_and_counts_what_it_cannot_test():
    frame = pd.DataFrame(
        {
            "date": np.busday_offset("2024-01-01", [15, 5, 10, 20, 5]),
            "portfolio": ["b", "b", "b", "b", "a"],
            "margin": [3.0, 2, 2, 1, 0],
            "realised_pnl": [-3, -2.5, 9, np.nan, np.nan],
        }
    )
    summary = summarise_backtest(frame, 0.99, 5, 5)
    assert summary[["portfolio", "days", "untested", "breaches"]].to_numpy().tolist() == [
        ["b", 3, 1, 1],
        ["a", 0, 1, 0],
    ]
    assert summary["largest_rise"][0] == 0.5
    assert summary["traffic_light"].tolist() == ["yellow", ""]
