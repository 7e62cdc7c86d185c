import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.validation.fits import dense_excess
from ivp.arbitrage.check import TOLERANCE, node_excess
from ivp.surface.fit import STATUSES
from ivp.surface.models import fit_ivp
from ivp.surface.quotes import Quotes
from ivp.surface.smile import PARAMETERS, smile_vols

VOGT = np.array([-0.0410, 0.1331, 0.3060, 0.3586, 0.4153, 1.0])


def quotes(years, k, vol, error=0.003):
    years, k, vol = (np.array(part, float).ravel() for part in np.broadcast_arrays(years, k, vol))
    unquoted = np.full(len(k), np.nan)
    return Quotes(years, np.exp(k), np.ones(len(k)), vol, error * vol, unquoted, unquoted)


def statuses(surface):
    return [STATUSES[status] for status in surface.fits.status]


def worst_excess(surface):
    slices = pd.DataFrame(surface.fits.parameters, columns=PARAMETERS).assign(years=surface.expiries, date=0)
    return dense_excess(slices[np.array(statuses(surface)) != "failed"], 301)[0]


@pytest.mark.parametrize(("model", "beta"), [("ivp", 1.2), ("gsvi", 1.3), ("svi", 1.0)])
def test_precise_quotes_give_back_their_parameters(model, beta):
    truth, k = np.array([0.02, 0.12, -0.5, 0.03, 0.15, beta]), np.linspace(-0.6, 0.5, 41)
    surface = fit_ivp(quotes(0.7, k, smile_vols(truth, k, model), 1e-6), model, sound_to=0.0)
    assert surface.fits.parameters[0] == pytest.approx(truth, rel=2e-3)


def test_one_quote_gives_a_flat_surface():
    surface = fit_ivp(quotes(0.5, 0, 0.2))
    assert statuses(surface) == ["flat"]
    assert surface.vols(np.array([0.01, 0.5, 9]), np.array([-1.0, 0, 1])) == pytest.approx(0.2)


def test_an_outlier_is_named_and_has_no_pull():
    k = np.linspace(-0.3, 0.3, 21)
    vol = smile_vols(np.array([0.02, 0.12, -0.5, 0.03, 0.15, 1.0]), k)
    fits = fit_ivp(quotes(0.5, k, vol + 0.03 * (np.arange(21) == 9))).fits
    assert np.flatnonzero(fits.outlier).tolist() == [9]
    assert fits.fitted == pytest.approx(vol, abs=3e-4)


def test_vogts_smile_is_caught_and_repaired():
    """Its butterflies lie past the 5-delta call, so the fit is asked to be sound further out."""
    k, dense = np.linspace(-1.5, 1.5, 61), np.linspace(-1.5, 1.5, 1501)
    given, years = quotes(1, k, smile_vols(VOGT, k)), np.ones(len(dense))
    plain, sound = fit_ivp(given, sound_to=0.0), fit_ivp(given, sound_to=4.5)
    assert node_excess(years, dense, plain.vols(years, dense)).max() > 1e-6
    assert statuses(sound) == ["constrained"]
    assert node_excess(years, dense, sound.vols(years, dense)).max() <= TOLERANCE
    assert sound.fits.rmse[0] < 0.02


def test_a_slice_that_cannot_be_made_sound_fails_and_is_bridged():
    years, k = np.array([[0.1], [0.25], [0.5], [1.0]]), np.linspace(-0.1, 0.1, 5)
    surface = fit_ivp(quotes(years, k, np.array([[0.2], [0.5], [0.2], [0.2]])))
    assert [status == "failed" for status in statuses(surface)] == [False, True, False, False]
    assert surface.vols(np.array([0.25]), np.zeros(1)) == pytest.approx(0.2, abs=1e-3)


@given(st.integers(0, 10**6), st.floats(0.05, 0.8), st.floats(-0.25, 0.25), st.sampled_from([3, 5, 11]))
def test_noisy_close_expiries_all_fit_with_no_arbitrage(seed, level, skew, count):
    random, years = np.random.default_rng(seed), np.array([[0.02], [0.25], [0.26], [0.27], [0.28], [0.3], [1.0]])
    z = np.linspace(-1.5, 1.5, count) + random.normal(0, 0.1, (len(years), 1))
    vol = level * (1 + skew * z + 0.06 * z * z) * np.exp(random.normal(0, 0.01, z.shape))
    surface = fit_ivp(quotes(years, z * level * years**0.5, vol, 0.01))
    assert "failed" not in statuses(surface)
    assert worst_excess(surface) <= TOLERANCE
    assert surface.fits.rmse.max() < 0.05 * level
