import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from ivp.surface.smile import pillar_vols, smile_vols

SMILES = st.tuples(
    st.floats(0.005, 0.05), st.floats(0, 0.2), st.floats(-0.95, 0.95), st.floats(-0.1, 0.1), st.floats(0.01, 0.3),
    st.floats(1, 1.4),
).map(np.array)  # fmt: skip


@given(SMILES, st.floats(-1, 1))
def test_a_beta_of_one_is_quantlibs_svi(parameters, k):
    a, b, rho, m, s, _ = parameters
    expected = ql.SviSmileSection(0.5, 1.0, [0.5 * a, 0.5 * b, s, rho, m]).volatility(np.exp(k))
    assert smile_vols(np.r_[parameters[:5], 1.0], k) == pytest.approx(expected, rel=1e-12)
    assert smile_vols(parameters, k, "svi") == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("model", "exponent"), [("ivp", 2.0), ("gsvi", 0.25)])
def test_beta_draws_the_wings_in(model, exponent):
    parameters = np.array([0.02, 0.1, -0.5, 0.05, 0.1, 1.25])
    assert smile_vols(parameters, 0.3, model) == pytest.approx(smile_vols(parameters, 0.3 / 1.25**exponent, "svi"))


@given(SMILES, st.floats(0.003, 3))
def test_pillar_vols_solve_the_simple_delta(parameters, years):
    scores = np.array([-1.645, -0.674, 0, 0.674, 1.645])
    roots = [brentq(lambda k, z=z: k - z * smile_vols(parameters, k) * years**0.5, -20, 20, xtol=1e-14) for z in scores]
    found = pillar_vols(parameters[None], np.array([years]), scores)[0]
    assert found == pytest.approx(smile_vols(parameters, np.array(roots)), rel=1e-9)
