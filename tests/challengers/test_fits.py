import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.validation.challengers import SX5E_TARGETS, fit_error, plain_quotes, table_quotes
from ivp.challengers.calibration import loss_residuals
from ivp.challengers.heston import HESTON
from ivp.challengers.models import CHALLENGERS
from ivp.challengers.optimisers import OPTIMISERS
from ivp.challengers.process import FittedProcess
from ivp.challengers.sabr import sabr_vols
from ivp.challengers.spline import MAX_KNOTS, fit_spline_sabr
from ivp.errors import InputError

FX_SMILE = plain_quotes(1 / 12, [-0.028, -0.014, 0, 0.015, 0.03], [0.0745, 0.0712, 0.0714, 0.075, 0.081])
TRUTH = {"vol": 0.18, "long_vol": 0.25, "reversion": 2.0, "vol_of_vol": 0.7, "correlation": -0.7}


def heston_quotes(expiries, strikes):
    years = np.repeat(np.geomspace(2 / 365, 3, expiries), strikes)
    k = np.tile(np.linspace(-0.5, 0.25, strikes), expiries) * np.sqrt(years)
    return plain_quotes(years, k, FittedProcess(HESTON, TRUTH).vols(years, k))


@pytest.mark.parametrize("name", SX5E_TARGETS)
def test_sx5e_is_fitted_as_well_as_in_the_thesis(name, real_data):
    quotes = table_quotes(pd.read_csv(real_data / "surfaces" / "sx5e_2003_10_07.csv"))
    assert fit_error(name, quotes) <= SX5E_TARGETS[name]


def test_heston_is_recovered_from_a_long_chain_with_expiries_of_days():
    assert HESTON.fit(heston_quotes(25, 200)).parameters == pytest.approx(TRUTH, rel=1e-4)


def test_quotes_with_wide_errors_give_way():
    quotes = heston_quotes(3, 9)
    wrong = np.arange(27) % 3 > 0
    noisy = replace(quotes, vol=quotes.vol * np.where(wrong, 1.1, 1), error=quotes.error * np.where(wrong, 100, 1))
    assert HESTON.fit(noisy).parameters == pytest.approx(TRUTH, rel=0.01)


def test_the_loss_is_the_mean_relative_error_less_its_smoothing():
    vols = FX_SMILE.vol * [1.1, 0.9, 1.2, 0.95, 1.05]
    assert np.sum(loss_residuals(FX_SMILE, vols) ** 2) == pytest.approx(10 - 0.1, abs=1e-3)


@pytest.mark.parametrize("name", CHALLENGERS)
def test_one_quote_gives_a_flat_surface(name):
    fit = CHALLENGERS[name](plain_quotes(0.25, 0.0, 0.08), "least-squares")
    np.testing.assert_allclose(
        fit.vols(np.array([0.25, 0.25, 0.1, 1]), np.array([0, 0.05, -0.03, 0.1])), 0.08, rtol=0.01
    )


@pytest.mark.parametrize("name", CHALLENGERS)
def test_a_single_fx_smile_is_fitted(name):
    assert fit_error(name, FX_SMILE) < 0.2


@pytest.mark.parametrize("optimiser", OPTIMISERS)
def test_optimisers_find_a_bounded_minimum_repeatably_and_leave_no_trace(optimiser, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    state = np.random.get_state()[1].copy()
    first, second = (OPTIMISERS[optimiser](lambda x: x - [0.3, 1.2], np.array([0.5, 0.0]), 60) for _ in range(2))
    np.testing.assert_allclose(first, [0.3, 1.0], atol=1e-3)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(np.random.get_state()[1], state)
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("optimiser", "module"), [("bobyqa", "pybobyqa"), ("cma-es", "cma")])
def test_a_missing_library_names_the_extra(optimiser, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="the 'optimisers' extra"):
        CHALLENGERS["heston"](FX_SMILE, optimiser)


@pytest.mark.parametrize("name", ["heston", "spline-sabr"])
def test_bad_input_is_refused(name):
    with pytest.raises(InputError, match="least-squares, nelder-mead"):
        CHALLENGERS[name](FX_SMILE, "newton")
    with pytest.raises(InputError, match="no quotes"):
        CHALLENGERS[name](FX_SMILE.take(FX_SMILE.vol < 0), "least-squares")
    with pytest.raises(InputError, match="Quote 2: 'vol' is nan"):
        CHALLENGERS[name](plain_quotes(1, [0, 0.1], [0.2, np.nan]), "least-squares")


def test_the_spline_passes_through_fx_quotes_and_joins_sabr_without_a_kink():
    (smile,) = fit_spline_sabr(FX_SMILE).smiles
    np.testing.assert_allclose(smile.vols(FX_SMILE.k), FX_SMILE.vol, rtol=1e-12)
    for end in 4 * FX_SMILE.k[[0, -1]]:
        outside = np.array([1.001 * end])
        assert smile.vols(outside) == sabr_vols(outside, 1 / 12, **smile.sabr)
        slopes = np.diff(smile.vols(end + np.array([-1e-6, 0, 1e-6])))
        assert slopes[0] == pytest.approx(slopes[1], rel=1e-3)


def test_the_spline_smooths_a_noisy_chain():
    k, sabr = np.linspace(-0.4, 0.15, 200), {"alpha": 0.2, "rho": -0.6, "nu": 1.5}
    truth = sabr_vols(k, 0.25, **sabr)
    fit = fit_spline_sabr(plain_quotes(0.25, k, truth * (1 + 0.01 * np.random.default_rng(0).standard_normal(200))))
    assert np.mean(np.abs(fit.vols(np.full(200, 0.25), k) / truth - 1)) < 0.003
    assert fit.smiles[0].sabr == pytest.approx(sabr, rel=0.03)
    assert len(fit.parameters) == 3 + MAX_KNOTS
