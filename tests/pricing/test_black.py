import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from ivp.pricing.bachelier import bachelier_price, bachelier_vol
from ivp.pricing.black import black_price, garman_kohlhagen_price, implied_vol


def tail_integral(payoff, d):
    """The mean of payoff(z − d) over a normal z beyond d. Nothing cancels, so it holds at any depth."""
    inner = quad(lambda u: payoff(u) * np.exp(-d * u - 0.5 * u * u), 0, 12, epsabs=0, epsrel=1e-12)[0]
    return inner * np.exp(-0.5 * d * d) / np.sqrt(2 * np.pi)


@given(st.floats(50, 200), st.floats(0.01, 10), st.floats(0.02, 1.5), st.booleans())
def test_prices_are_quantlibs(strike, years, vol, is_call):
    side, deviation = 1 if is_call else -1, vol * years**0.5
    expected = ql.blackFormula(side, strike, 100, deviation, 0.9)
    assert black_price(100, strike, years, vol, is_call, 0.9) == pytest.approx(expected, abs=1e-11)
    expected = ql.bachelierBlackFormula(side, strike, 100, 100 * deviation, 0.9)
    assert bachelier_price(100, strike, years, 100 * vol, is_call, 0.9) == pytest.approx(expected, abs=1e-11)


def test_garman_kohlhagen_gives_clarks_strangle_price():
    legs = garman_kohlhagen_price(1.3465, [1.205034, 1.544922], 1, 0.192, 0.0294, 0.0346, [False, True])
    assert legs.sum() == pytest.approx(0.078634, abs=1e-6)


@pytest.mark.parametrize("depth", [0.5, 3, 8, 20, 35])
@pytest.mark.parametrize("deviation", [0.002, 0.2, 2.0])
@pytest.mark.parametrize("side", [-1, 1])
def test_black_keeps_its_precision_in_the_far_wings(side, deviation, depth):
    strike = np.exp(side * depth * deviation - 0.5 * deviation**2)
    price = tail_integral(lambda u: side * strike * np.expm1(side * deviation * u), depth)
    assert black_price(1, strike, 4, deviation / 2, side > 0) == pytest.approx(price, rel=1e-8, abs=0)
    assert implied_vol(price, 1, strike, 4, side > 0) == pytest.approx(deviation / 2, rel=1e-10)


@pytest.mark.parametrize("depth", [0, 0.5, 3, 8, 20, 35])
def test_bachelier_keeps_its_precision_in_the_far_wings_and_below_zero(depth):
    price, strike = tail_integral(lambda u: 0.02 * u, depth), -0.005 - 0.02 * depth
    assert bachelier_price(-0.005, strike, 4, 0.01, False) == pytest.approx(price, rel=1e-8, abs=0)
    assert bachelier_vol(price, -0.005, strike, 4, False) == pytest.approx(0.01, rel=1e-10)


@given(st.floats(-6, 6), st.floats(1e-3, 4))
def test_implied_vol_inverts_the_price(score, deviation):
    strike = 100 * np.exp(score * deviation)
    price = black_price(100, strike, 1, deviation, score > 0, 0.95)
    assert implied_vol(price, 100, strike, 1, score > 0, 0.95) == pytest.approx(deviation, rel=1e-10)


def test_the_bachelier_vol_at_the_money_is_not_a_silent_zero():
    assert bachelier_vol(1, 100, 100, 1) == pytest.approx(2.506628, abs=1e-6)


def test_a_price_outside_its_bounds_has_no_vol():
    assert np.isnan(implied_vol([-1, 0, 19.9, 20, 100, 101, np.nan, np.inf], 100, 80, 1)).all()
    assert np.isnan(bachelier_vol([-1, 19.9, 20, np.nan], 100, 80, 1)).all()


def test_with_no_time_or_no_vol_an_option_is_worth_its_intrinsic_value():
    for price in (black_price, bachelier_price):
        assert price(100, [80, 100, 120], [0, 1, 0], [0.2, 0, 0.2]).tolist() == [20, 0, 0]
