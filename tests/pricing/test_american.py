import itertools

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from ivp.pricing.american import early_exercise_premium, european_vols
from ivp.pricing.black import black_price


def quantlib_american(strike, days, vol, rate, dividend, is_call, spot=100.0):
    today = ql.Date(2, 1, 2024)
    ql.Settings.instance().evaluationDate = today
    count = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, level, count)) for level in (dividend, rate)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    if min(rate, dividend) >= 0:
        option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme()))
        return option.NPV()
    # That engine refuses two exercise boundaries. The European option measures the error of the grid used instead.
    european = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    for each in (option, european):
        each.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 300, 500))
    premium = option.NPV() - european.NPV()
    european.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return european.NPV() + premium


def market(years, rate, dividend):
    return 100.0, 100.0 * np.exp((rate - dividend) * years), np.exp(-rate * years)


@pytest.mark.parametrize(
    ("rate", "dividend"), [(0.05, 0.0), (0.03, 0.06), (0.08, 0.02), (0.005, 0.02), (-0.01, -0.03), (-0.02, 0.0)]
)
def test_vols_come_back_from_quantlib_prices(rate, dividend):
    errors = []
    for days, vol, score, is_call in itertools.product((7, 91, 730), (0.15, 0.6), (-2, -1, -0.3, 0, 0.3, 1, 2), (0, 1)):
        years = days / 365
        strike = 100 * np.exp(score * vol * np.sqrt(years))
        price = quantlib_american(strike, days, vol, rate, dividend, is_call)
        # Next to the exercise boundary a price hardly depends on the vol.
        if price - (100 - strike) * (1 if is_call else -1) > 2 * vol * np.sqrt(years):
            errors.append(european_vols(price, *market(years, rate, dividend), strike, years, is_call) - vol)
    assert len(errors) > 60
    assert np.abs(errors).max() < 5e-4


def test_prices_are_within_a_basis_point_of_the_spot_of_quantlibs():
    random = np.random.default_rng(3)
    days = random.choice([1, 7, 30, 91, 365, 1095], 400)
    years = days / 365
    vol = np.exp(random.uniform(np.log(0.05), np.log(1.5), 400))
    rate, dividend = random.uniform(0, 0.2, (2, 400))
    strike = 100 * np.exp(np.clip(random.uniform(-2.5, 2.5, 400) * vol * np.sqrt(years), -1, 1))
    is_call = random.random(400) < 0.5
    spot, forward, discount = market(years, rate, dividend)
    premium = early_exercise_premium(spot, forward, discount, strike, years, vol, is_call)
    price = black_price(forward, strike, years, vol, is_call, discount) + premium
    expected = list(map(quantlib_american, strike, days.tolist(), vol, rate, dividend, is_call))
    assert price == pytest.approx(expected, abs=1e-4 * spot)
    alone = [
        early_exercise_premium(spot, *terms)
        for terms in zip(forward, discount, strike, years, vol, is_call, strict=True)
    ]
    assert np.array_equal(alone, premium)


def test_a_call_without_dividends_has_no_premium():
    assert early_exercise_premium(*market(1.0, 0.05, 0.0), [50, 100, 150], 1.0, 0.3, True).tolist() == [0, 0, 0]


@pytest.mark.parametrize("price", [50.0, 49.0, 151.0, np.nan])
def test_a_price_at_exercise_value_or_out_of_bounds_has_no_vol(price):
    assert np.isnan(european_vols(price, *market(1.0, 0.05, 0.0), 150.0, 1.0, False))


@given(
    rate=st.floats(-0.03, 0.15),
    dividend=st.floats(-0.03, 0.15),
    years=st.floats(0.003, 5),
    vol=st.floats(0.02, 1.5),
    score=st.floats(-3, 3),
    is_call=st.booleans(),
)
def test_prices_beat_exercise_and_invert_to_their_vol(rate, dividend, years, vol, score, is_call):
    spot, forward, discount = market(years, rate, dividend)
    strike = forward * np.exp(score * vol * np.sqrt(years))
    premium = early_exercise_premium(spot, forward, discount, strike, years, vol, is_call)
    price = black_price(forward, strike, years, vol, is_call, discount) + premium
    exercise = (spot - strike) * (1 if is_call else -1)
    assert premium >= 0
    assert price >= exercise - 1e-9 * strike
    if price > exercise + 0.05:
        assert european_vols(price, spot, forward, discount, strike, years, is_call) == pytest.approx(vol, rel=1e-3)
