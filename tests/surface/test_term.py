import numpy as np
import pandas as pd
import pytest

from benchmarks.validation.challengers import plain_quotes, table_quotes
from ivp.errors import InputError
from ivp.surface.smile import smile_vols
from ivp.surface.term import TermSurface, fit_term

NEAR, PEAK, FAR = np.array(
    [[0.02, 0.12, -0.5, 0.02, 0.08, 1.1], [0.05, 0.1, -0.4, 0.05, 0.2, 1.05], [0.035, 0.05, -0.3, 0.1, 0.3, 1.0]]
)
HUMP = TermSurface(np.array([0.1, 1.0, 3.0]), np.array([NEAR, PEAK, FAR]), np.array([2.0, 0.7]))
RISE = TermSurface(np.array([0.1, 3.0]), np.array([NEAR, FAR]), np.array([4.0]))
K = np.linspace(-0.3, 0.3, 11)


def test_the_surface_meets_each_smile_and_decays_between_them():
    for years, smile in zip(HUMP.tenors, HUMP.smiles, strict=True):
        for nudge in (-1e-9, 0, 1e-9):
            np.testing.assert_allclose(HUMP.vols(np.full(K.size, years + nudge), K), smile_vols(smile, K), rtol=1e-7)
    weight = (1 - np.exp(-0.7 / 4)) / (1 - np.exp(-0.7))
    expected = (1 - weight) * smile_vols(PEAK, K) + weight * smile_vols(FAR, K)
    np.testing.assert_allclose(HUMP.vols(np.full(K.size, 1.5), K), expected)


@pytest.mark.parametrize("truth", [HUMP, RISE], ids=["three tenors", "two tenors"])
def test_a_known_surface_is_recovered(truth):
    years = np.repeat([0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0], K.size)
    k = np.tile(K, 7) * np.sqrt(years)
    fit = fit_term(plain_quotes(years, k, truth.vols(years, k)), truth.tenors.size)
    np.testing.assert_array_equal(fit.tenors, truth.tenors)
    np.testing.assert_allclose(fit.decays, truth.decays, rtol=0.02)
    np.testing.assert_allclose(fit.vols(years, k), truth.vols(years, k), rtol=2e-3)


@pytest.mark.parametrize("years", [[0.25], [0.25, 1.0], [0.1, 0.25, 0.5, 1.0]])
def test_flat_atm_quotes_give_a_flat_surface(years):
    fit = fit_term(plain_quotes(years, 0, 0.08))
    np.testing.assert_allclose(fit.vols(np.array([0.05, 0.4, 2.0]), np.array([-0.02, 0.05, 0.2])), 0.08, rtol=1e-3)


def test_an_equity_surface_is_fitted_within_one_percent_by_twenty_parameters(real_data):
    quotes = table_quotes(pd.read_csv(real_data / "surfaces" / "sx5e_2003_10_07.csv"))
    fit = fit_term(quotes)
    assert np.mean(np.abs(fit.vols(quotes.years, quotes.k) / quotes.vol - 1)) < 0.01
    assert len(fit.parameters) == 20


def test_four_tenors_are_refused():
    with pytest.raises(InputError, match="2 or 3 tenors"):
        fit_term(plain_quotes(1, 0, 0.2), 4)
