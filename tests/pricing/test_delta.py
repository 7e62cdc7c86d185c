import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from ivp.pricing.delta import atm_k, k_from_delta

KINDS = [
    (ql.DeltaVolQuote.Spot, False, 0.93), (ql.DeltaVolQuote.Fwd, False, 1.0),
    (ql.DeltaVolQuote.PaSpot, True, 0.93), (ql.DeltaVolQuote.PaFwd, True, 1.0),
]  # fmt: skip


@given(st.sampled_from(KINDS), st.floats(0.02, 0.35), st.sampled_from([-1, 1]), st.floats(0.003, 0.5))
def test_strikes_are_quantlibs(kind, size, side, deviation):
    calculator, forward = ql.BlackDeltaCalculator(side, kind[0], 1.3, 0.97, 0.93, deviation), 1.3 * 0.93 / 0.97
    strike = forward * np.exp(k_from_delta(side * size, deviation, *kind[1:]))
    assert strike == pytest.approx(calculator.strikeFromDelta(side * size), rel=1e-8)
    neutral = forward * np.exp(atm_k(deviation, True, kind[1]))
    assert neutral == pytest.approx(calculator.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral), rel=1e-12)


def test_reiswich_and_wystups_yen_strikes():
    years = 31 / 365
    forward = 90.68 * np.exp((0.0042875 - 0.003525) * years)
    plain, adjusted = forward * np.exp(atm_k(0.21 * years**0.5, True, [False, True]))
    assert (round(plain, 2), round(adjusted, 3)) == (90.86, 90.516)


def test_a_premium_adjusted_call_takes_the_higher_strike_and_has_none_past_its_peak():
    k = np.linspace(-4, 4, 80001)
    delta = np.exp(k) * ndtr(-k - 0.5)
    below, above = k_from_delta(delta.max() * np.array([0.99, 1.01]), 1.0, True, 1.0)
    assert below == pytest.approx(k[delta >= 0.99 * delta.max()][-1], abs=2e-4)
    assert np.isnan(above)
