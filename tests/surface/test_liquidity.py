import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from benchmarks.validation.spreads import our_errors, quoted_smiles
from ivp.config import LiquiditySettings
from ivp.surface.liquidity import fit_spreads, half_spread, widened

SCORES = np.array([-1.64, -1.28, -0.67, 0.0, 0.67, 1.28, 1.64])


@given(st.floats(0.01, 2), st.floats(0.01, 2), st.floats(-50, 50), st.floats(0, 3), st.floats(0, 3), st.floats(0, 1e13))
def test_the_bid_is_positive_and_spreads_widen_with_size(atm, vol, score, alpha, psi, size):
    small = half_spread(atm, vol, score, alpha, psi)
    large = half_spread(atm, vol, score, *widened(alpha, psi, size, LiquiditySettings()))
    assert 0 <= small <= large < vol


def test_size_widens_as_in_the_paper():
    alpha, psi = widened(0.02, 0.1, -2e6, LiquiditySettings(eta_alpha=0.5, eta_psi=0.25, size_unit=1e6))
    assert (alpha, psi) == pytest.approx((0.02 + 0.98 * (1 - np.exp(-1)), 0.1 + 0.9 * (1 - np.exp(-0.5))))


def test_known_parameters_are_recovered():
    spread = half_spread(0.1, 0.1, SCORES, 0.03, 0.02) / 0.1
    assert fit_spreads(np.array([0, 7]), SCORES, spread)[0] == pytest.approx([0.03, 0.02])


def test_the_fit_is_non_negative_least_squares_in_premium():
    spreads = np.random.default_rng(1).uniform(0, 1, (200, 7)) ** 6
    vega = np.exp(-0.5 * SCORES**2)
    expected = np.array([nnls(np.c_[vega, 1 - vega], vega * spread)[0] for spread in spreads])
    assert (expected == 0).any(axis=0).all()
    fitted = fit_spreads(np.arange(201) * 7, np.tile(SCORES, 200), spreads.ravel())
    np.testing.assert_allclose(fitted, expected, atol=1e-12)


def test_slices_without_spreads_get_nan_and_one_spread_is_constant_in_premium():
    fitted = fit_spreads(np.array([0, 2, 2, 4]), [0, 1, 0, 1], [np.nan, np.nan, 0.03, np.nan])
    np.testing.assert_allclose(fitted, [[np.nan, np.nan], [np.nan, np.nan], [0.03, 0.03]])


def test_fitted_spreads_of_eurusd_are_within_fifteen_percent(real_data):
    _, scores, vol, half = quoted_smiles()
    assert len(vol) > 2000
    assert np.median(our_errors(scores, vol, half), axis=0).max() <= 0.15
