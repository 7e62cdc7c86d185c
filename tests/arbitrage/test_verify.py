from dataclasses import replace

import numpy as np
import pytest

from ivp.arbitrage.correlation import CurrencyRules, repair_currencies
from ivp.arbitrage.verify import currency_faults, surface_faults


@pytest.fixture
def grid(make):
    return make.grid(("18M", "2Y"), ("25P", "ATM", "25C"))


@pytest.fixture
def clean(make, grid):
    book, history = make.fx_book(grid, ("EURUSD", "USDJPY", "EURJPY", "GBPUSD"), 3, noise=0.0, term_noise=0.0)
    vols, forwards = {one.name: one.vol[..., 1].copy() for one in book}, {one.name: one.forward for one in book}
    return book[0], vols, forwards, repair_currencies(book, CurrencyRules("USD", history), grid).correlations


def test_a_clean_set_has_no_faults(grid, clean):
    assert surface_faults(grid, clean[0]) == currency_faults(grid, *clean[1:]) == []


@pytest.mark.parametrize(
    ("field", "at", "factor", "message"),
    [
        ("vol", (2, 1, 0), np.nan, "EURUSD, scenario 2, 2Y: the vol is nan"),
        ("discount", (1, 0), -1, "scenario 1, 18M: the discount is -1"),
        ("strike", (1, 1, 0), 3, "scenario 1, 2Y: strikes do not ascend"),
        ("strike", (1, 1, 1), 1.001, "the ATM strike is 0.001 off the forward"),
        ("vol", (2, 0, 1), 1.17, "EURUSD, scenario 2, 18M ATM: calendar arbitrage of 0.000"),
    ],
)
def test_a_spoiled_surface_is_named_with_its_scenario_and_tenor(grid, clean, field, at, factor, message):
    getattr(clean[0], field)[at] *= factor
    (fault,) = surface_faults(grid, clean[0])
    assert message in fault


def test_with_a_spread_only_tradable_arbitrage_is_a_fault(grid, clean):
    clean[0].vol[2, 0] *= 1.2
    assert surface_faults(grid, clean[0], 0.001 * clean[0].vol)
    assert not surface_faults(grid, clean[0], 0.05 * clean[0].vol)


def test_broken_triangles_are_faults(grid, clean):
    _, vols, forwards, correlations = clean
    vols["EURJPY"][1, 0] *= 5
    forwards["USDJPY"][2, 1] *= 1 + 1e-9
    triangle, forward, agreement = currency_faults(grid, vols, forwards, correlations)
    assert triangle.startswith("EUR/JPY/USD, scenario 1, 18M: the vol triangle is broken by")
    assert forward == "EUR/JPY/USD, scenario 2, 2Y: the forward triangle is off by 1e-09"
    assert agreement.startswith("EUR/JPY, scenario 1, 18M: the correlation disagrees with the vols")


@pytest.mark.parametrize(("value", "message"), [(1 + 1e-11, "not PSD"), (np.nan, "not finite")])
def test_an_invalid_unquoted_correlation_is_a_fault(grid, clean, value, message):
    matrix = clean[3].matrix[1, 1, 0]
    matrix[1, 2] = matrix[2, 1] = matrix[0, 2]
    matrix[0, 1] = matrix[1, 0] = value
    (fault,) = currency_faults(grid, *clean[1:])
    assert "scenario 1, 2Y" in fault and message in fault


def test_missing_incomplete_or_mislabelled_correlations_are_faults(grid, clean):
    _, vols, forwards, correlations = clean
    assert "missing" in currency_faults(grid, vols, forwards, None)[0]
    for change, message in (
        ({"currencies": ("EUR", "JPY"), "matrix": correlations.matrix[..., ::2, ::2]}, "incomplete"),
        ({"matrix": correlations.matrix[1:]}, "incomplete"),
        ({"quoted": np.ones((3, 3), dtype=bool)}, "wrongly marked as quoted"),
    ):
        assert message in currency_faults(grid, vols, forwards, replace(correlations, **change))[0]
