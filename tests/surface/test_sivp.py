from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from benchmarks.validation.challengers import plain_quotes, table_quotes
from ivp.surface.sivp import fit_sivp

K = np.linspace(-0.3, 0.3, 13)


def vee(k, a, b, rho, m):
    return a + b * (rho * (k - m) + np.abs(k - m))


@given(st.floats(0.01, 0.3), st.floats(-0.9, 0.9), st.floats(-0.2, 0.2), st.floats(0, 0.005), st.floats(0, 0.2))
@example(0.1, -0.4, 0.0, 0.002, 0.05)
@example(0.1, -0.4, 0.137, 0.002, 0.15)
def test_known_parameters_are_recovered(b, rho, m, alpha, psi):
    mid = 0.04, b, rho, m
    bid, ask = (np.sqrt(vee(K * (1 + side * psi), *mid) + side * alpha) for side in (-1, 1))
    fit = fit_sivp(replace(plain_quotes(1, K, np.sqrt(vee(K, *mid))), bid=bid, ask=ask))
    np.testing.assert_allclose(list(fit.parameters.values()), [*mid, alpha, psi], rtol=0, atol=1e-9)


@given(st.integers(0, 1000))
def test_no_tip_on_a_fine_grid_fits_better(seed):
    vol = np.sqrt(vee(K, 0.04, 0.1, -0.3, 0.03)) * (1 + 0.02 * np.random.default_rng(seed).standard_normal(K.size))
    ours = np.sum((fit_sivp(plain_quotes(1, K, vol)).vols(np.ones(K.size), K) ** 2 / vol**2 - 1) ** 2)
    for m in np.linspace(-0.1, 0.1, 81):
        design = np.column_stack([np.ones(K.size), K - m, np.abs(K - m)]) / vol[:, None] ** 2
        assert ours <= np.linalg.lstsq(design, np.ones(K.size))[1][0] + 1e-12


def test_a_one_sided_smile_is_followed_and_stays_flat_beyond_it():
    fit = fit_sivp(plain_quotes(1, K, np.sqrt(0.05 - 0.1 * K)))
    np.testing.assert_allclose(fit.vols(np.ones(3), np.array([-0.5, 0.1, 2.0])) ** 2, [0.1, 0.04, 0.02])


def test_one_quote_gives_a_flat_surface_with_the_default_spread():
    fit = fit_sivp(plain_quotes(0.25, 0, 0.08))
    years, k = np.array([0.1, 0.25, 2.0]), np.array([-0.1, 0.0, 0.3])
    np.testing.assert_allclose(fit.vols(years, k), 0.08)
    np.testing.assert_allclose(fit.bid_and_ask(years, k), [[0.08 * 0.98] * 3, [0.08 * 1.02] * 3], rtol=1e-3)
    assert len(fit.parameters) == 4


def test_bid_and_ask_never_cross_the_mid():
    mid = 0.01, 0.3, -0.5, 0.2
    fit, years = fit_sivp(plain_quotes(1, K, np.sqrt(vee(K, *mid)))), np.ones(K.size)
    assert (vee(K * 0.95, *mid) - fit.smiles[0, 4] > vee(K, *mid)).any()
    bid, ask = fit.bid_and_ask(years, K)
    assert ((bid > 0) & (bid <= fit.vols(years, K)) & (fit.vols(years, K) <= ask)).all()


def test_an_equity_surface_is_fitted_within_one_percent(real_data):
    quotes = table_quotes(pd.read_csv(real_data / "surfaces" / "sx5e_2003_10_07.csv"))
    assert np.mean(np.abs(fit_sivp(quotes).vols(quotes.years, quotes.k) / quotes.vol - 1)) == pytest.approx(0, abs=0.01)
