import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivp.backtest.statistics import largest_rise, peak_to_trough
from ivp.margin.measures import responsible_var, tail_measures
from ivp.pricing.black import black_price


@given(st.integers(1, 1300), st.sampled_from([0.5, 0.75, 0.984375, 0.99609375]))
def test_var_is_the_inverted_cdf_and_shortfall_minimises_rockafellar_and_uryasevs_bound(count, confidence):
    loss = np.random.default_rng(count).standard_t(3, count) + 1
    var, shortfall = tail_measures(-loss, confidence)
    assert var == max(np.quantile(loss, confidence, method="inverted_cdf"), 0)
    bound = loss + np.maximum(loss - loss[:, None], 0).mean(axis=1) / (1 - confidence)
    assert shortfall == pytest.approx(max(bound.min(), 0))


def test_responsible_var_rises_at_once_and_decays_toward_the_days_var():
    assert responsible_var([1, 3, 1, np.nan, 1, 5], 0.5) == pytest.approx([1, 3, 2, np.nan, 1.5, 5], nan_ok=True)
    assert responsible_var([3, 1], step=5)[-1] == pytest.approx(responsible_var([3, 1, 1, 1, 1, 1])[-1])


def test_responsible_var_steadies_the_margin_of_a_simulated_two_year_straddle():
    random = np.random.default_rng(7)
    storm = np.repeat([1.0, 3, 1, 1, 3, 1, 1, 1, 3, 1], 250)
    spot, vol = np.exp(storm * 0.005 * random.normal(size=2500)), 0.1 * np.exp(storm * 0.01 * random.normal(size=2500))
    value = black_price(spot, 1.0, 2.0, vol) + black_price(spot, 1.0, 2.0, vol, False)
    pnl = value - 2 * black_price(1.0, 1.0, 2.0, 0.1)
    var = tail_measures(np.lib.stride_tricks.sliding_window_view(pnl[:-1], 250), 0.99)[0]
    steady = responsible_var(var)
    assert (steady >= var).all()
    assert (steady[1:] / steady[:-1]).min() >= 0.999
    assert (-pnl[250:] > steady).mean() < 0.01 < (-pnl[250:] > var).mean()
    assert peak_to_trough(steady[250:]) < peak_to_trough(var[250:]) / 2
    days = np.busday_offset("2015-01-01", np.arange(len(var) - 250))
    assert largest_rise(days, steady[250:]) < largest_rise(days, var[250:])
