from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.simulated_set import simulated_surfaces
from ivp.model.sets import Caveats
from tests.margin.books import RATE, YIELD, acme, flat, margin, market_of, quantlib_option, quantlib_price

THIN = Caveats(proxies=("ACME",), borrowed_spots=0.5, quoted_years=(1 / 12,))
MARKET = market_of(
    acme(602),
    replace(simulated_surfaces("VOLVO", 100.0, 602, "SEK"), caveats=THIN, path=None),
    simulated_surfaces("USDSEK", 10.0, 602),
    historical=300,
    filtered=300,
    shock=1,
)
POSITION = st.tuples(
    st.sampled_from("ab"),
    st.sampled_from(["ACME", "VOLVO"]),
    st.sampled_from(["call", "put", "forward", "stock"]),
    st.sampled_from(["2024-06-28", "ON", "1W", "6M", "1Y"]),
    st.sampled_from(["50", "95", "ATM", "25C"]),
    st.sampled_from(["-300", "-100", "100"]),
    st.just(""),
    st.sampled_from(["", "7"]),
)


@settings(max_examples=20)
@given(
    st.lists(POSITION, min_size=1, max_size=7), st.sampled_from(["default", "emir-otc"]), st.sampled_from(["var", "es"])
)
def test_contributions_sum_to_the_margin(positions, profile, measure):
    result = margin(MARKET, *map(",".join, positions), profile=profile, measure=measure, shock_floor=True)
    sums = result.positions.groupby("portfolio")["contribution"].sum()
    expected = result.summary.set_index("portfolio")["margin"]
    assert sums.reindex(expected.index, fill_value=0).to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-8)


def test_a_contribution_to_expected_shortfall_is_the_margins_slope_in_the_position():
    def result(puts):
        lines = "a,ACME,stock,,,100", f"a,ACME,put,3M,95,{puts}", "a,VOLVO,call,1M,ATM,-100"
        return margin(MARKET, *lines, profile="plain", ageing=True, measure="es")

    slope = (result(50.001).summary["margin"][0] - result(50).summary["margin"][0]) / 0.001
    assert result(50).positions["contribution"][1] == pytest.approx(50 * slope, rel=1e-6)
    assert slope < 0


def greeks(line):
    row = margin(market_of(flat(acme(6), 0.2)), f"a,ACME,{line}").positions.iloc[0]
    return row[["delta", "gamma", "vega", "theta"]].tolist()


@pytest.mark.parametrize("pillar", [1, 3, 4])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_european_greeks_are_quantlibs(kind, pillar):
    strike = flat(acme(6), 0.2).strike[0, 7, pillar]
    option = quantlib_option(100.0, strike, 365, 0.2, kind == "call")
    expected = -10 * np.array([option.delta(), option.gamma(), option.vega() / 100, option.thetaPerDay()])
    assert greeks(f"{kind},1Y,{strike},-10") == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("strike", [90.0, 104.0, 115.0])
def test_american_greeks_are_the_differences_of_quantlibs_prices(strike):
    def price(spot=100.0, days=300, vol=0.2):
        return quantlib_price(spot, strike, days, vol, False, True)

    expected = [
        price(spot=100.5) - price(spot=99.5),
        (price(spot=100.5) - 2 * price() + price(spot=99.5)) / 0.25,
        price(vol=0.205) - price(vol=0.195),
        (price(days=299) - price(days=301)) / 2,
    ]
    assert greeks(f"put,2025-04-24,{strike},1,american") == pytest.approx(expected, rel=0.02)


def test_forwards_and_stock_have_only_delta_and_carry():
    assert greeks("stock,,,3") == [3, 0, 0, 0]
    theta = (YIELD * 100 * np.exp(-YIELD) - RATE * 90 * np.exp(-RATE)) / 365
    assert greeks("forward,1Y,90,1") == pytest.approx([np.exp(-YIELD), 0, 0, theta])
