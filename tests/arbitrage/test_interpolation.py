import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivp.arbitrage.check import TOLERANCE, fails_chord_test, grid_excess
from ivp.arbitrage.interpolation import interpolate_curve, interpolate_vols, time_values
from ivp.arbitrage.repair import repair_grids
from ivp.config import Config
from ivp.market.calibration import calibrate
from ivp.market.curves import Curves
from ivp.market.rules import CalibrationRules
from ivp.readers import read_file
from ivp.surface.smile import PARAMETERS, pillar_vols, smile_vols

YEARS = np.array([1 / 365, 7 / 365, 14 / 365, 1 / 12, 2 / 12, 0.25, 0.5, 1.0, 1.5, 2.0])
SCORES = np.array([-1.6449, -1.2816, -0.6745, 0.0, 0.6745, 1.2816, 1.6449])
SHAPES = [(YEARS, SCORES), (YEARS[3:4], SCORES), (YEARS, SCORES[2:5]), (YEARS[[0, 7]], SCORES[1::2])]


def noisy_grids(years, scores, level, noise, count=8, seed=0):
    random = np.random.default_rng(seed)
    smile = random.normal(0, 0.1, (count, 1, 1)) * scores + random.uniform(0, 0.06, (count, 1, 1)) * scores**2
    shocks = random.normal(0, noise, (count, years.size, 1)) + random.normal(0, noise / 3, smile.shape[::2])[:, None]
    vol = level * np.exp(smile + shocks + random.normal(0, noise / 4, shocks.shape))
    return np.sort(scores * vol * np.sqrt(years)[:, None], axis=2), vol


def at_nodes(years, k, vol):
    return interpolate_vols(years, k, vol, years.repeat(k.shape[2]), np.exp(k).reshape(len(k), -1)).reshape(k.shape)


def fine_grid(years, k, vol, reach):
    """Ten expiries for each tenor and five beyond the last, at 181 strikes out to `reach` deviations."""
    between = np.linspace(np.r_[1e-9, years[:-1]], years, 11, axis=1)[:, 1:].ravel()
    expiries = np.r_[between, years[-1] * np.array([1.0001, 1.1, 2, 5, 15])]
    at = np.median(vol) * np.sqrt(expiries)[:, None] * np.linspace(-reach, reach, 181)
    vols = interpolate_vols(years, k, vol, expiries.repeat(181), np.exp(at).ravel()).reshape(len(k), *at.shape)
    return expiries, np.broadcast_to(at, vols.shape), vols


@pytest.mark.parametrize(("years", "scores"), SHAPES)
@given(st.sampled_from([0.003, 0.1, 0.3, 0.8, 1.5]), st.floats(0, 0.2), st.integers(0, 10**6))
def test_repaired_surfaces_are_met_at_the_nodes_and_free_of_arbitrage_everywhere(years, scores, level, noise, seed):
    k, target = noisy_grids(years, scores, level, noise, 2, seed)
    vol = repair_grids(years, k, target)
    np.testing.assert_allclose(at_nodes(years, k, vol), vol, rtol=1e-9)
    assert grid_excess(*fine_grid(years, k, vol, 9 if level < 0.5 else 4)).max() <= TOLERANCE


def test_a_flat_surface_stays_flat():
    vol = np.full((1, 10, 7), 0.1)
    vols = fine_grid(YEARS, SCORES * vol * np.sqrt(YEARS)[:, None], vol, 3)[2]
    assert np.abs(vols - 0.1).max() < 5e-4
    assert np.abs(vols[:, 9:100:10] - 0.1).max() < 1e-4  # On the tenors.


def test_atm_total_variance_is_linear_between_tenors_and_the_vol_nearly_flat_outside():
    years, vol = np.array([0.25, 1.0]), np.array([0.12, 0.1])[None, :, None] * (1 - 0.1 * SCORES + 0.04 * SCORES**2)
    atm = interpolate_vols(years, SCORES * vol * np.sqrt(years)[:, None], vol, [0.01, 0.625, 3.0], 1.0)[0]
    assert atm[1] == pytest.approx(np.sqrt((0.12**2 * 0.25 + 0.1**2) / 2 / 0.625), abs=5e-4)
    assert atm[[0, 2]] == pytest.approx([0.12, 0.1], rel=0.015)  # Skew makes it drift a little.


def test_a_steep_smile_is_followed_between_the_ten_delta_pillars():
    years, smile = np.array([1 / 12]), np.array([[-0.003, 0.45, -0.75, 0.01, 0.09, 1.1]])
    vol = pillar_vols(smile, years, SCORES)[None]
    k = SCORES * vol * np.sqrt(years)
    assert vol[0, 0, 2] - vol[0, 0, 4] > 0.06  # As steep as sterling in June 2016.
    at = np.linspace(k[0, 0, 1], k[0, 0, 5], 200)
    vols = interpolate_vols(years, k, vol, years.repeat(200), np.exp(at))[0]
    assert np.abs(vols - smile_vols(smile[0], at)).max() < 5e-4


def test_a_surface_with_arbitrage_still_passes_through_its_nodes_with_sensible_vols():
    k, vol = noisy_grids(YEARS, SCORES, 0.1, 0.3)
    assert fails_chord_test(YEARS, k, vol).all()
    np.testing.assert_allclose(at_nodes(YEARS, k, vol), vol, rtol=1e-9)
    vols = fine_grid(YEARS, k, vol, 2)[2]
    assert vol.min() / 2 < vols.min() < vols.max() < vol.max() * 3


def test_strikes_too_far_to_have_a_price_still_have_a_vol():
    vol = np.full((1, 10, 7), 0.1)
    k = SCORES * vol * np.sqrt(YEARS)[:, None]
    assert interpolate_vols(YEARS, k, vol, [1e-6, 0.003, 1, 1], [2, 0.5, 1e-15, 1e9])[0] == pytest.approx(0.1)


def test_an_answer_does_not_depend_on_what_else_is_asked():
    k, target = noisy_grids(YEARS, SCORES, 0.1, 0.1)
    vol, random = repair_grids(YEARS, k, target), np.random.default_rng(0)
    years = np.r_[YEARS, random.uniform(0, 3, 20)]
    x = np.exp(random.normal(0, 0.2, 30) * np.sqrt(years))
    alone = [time_values(YEARS, k[3:4], vol[3:4], years[i : i + 1], x[i])[0, 0] for i in range(30)]
    assert time_values(YEARS, k, vol, years, x)[3].tolist() == alone


def test_curves_are_log_linear_from_the_spot_and_keep_the_last_zero_rate():
    levels = 100 * np.exp([[0.01, 0.06]])
    logs = np.log(interpolate_curve(np.array([1.0, 2.0]), 100.0, levels, [0, 0.5, 1, 1.5, 2, 4])[0] / 100)
    assert logs == pytest.approx([0, 0.005, 0.01, 0.035, 0.06, 0.12])


def test_every_sterling_smile_is_followed_between_the_ten_delta_pillars(real_data):
    config, tables, errors = Config(), {}, []
    for file in (real_data / "gbpusd_2016_2019").glob("*.csv"):
        tables |= {name: rows.assign(block=0) for name, rows in read_file(file, config.input).tables.items()}
    days = np.unique(tables["fx_vols"]["date"].to_numpy("M8[D]"))
    curves = Curves(tables, days, config.fx).of("GBPUSD", "USD", days)
    slices = calibrate(tables, curves, CalibrationRules.of("GBPUSD", config)).slices
    for years, own in slices.groupby("years"):
        smiles = own[list(PARAMETERS)].to_numpy()
        vol = pillar_vols(smiles, np.full(len(own), years), SCORES)[:, None]
        k = SCORES * vol * np.sqrt(years)
        at = np.linspace(k[:, 0, 1], k[:, 0, 5], 41, axis=1)
        vols = interpolate_vols(np.array([years]), k, vol, np.full(41, years), np.exp(at))
        errors += np.abs(vols - smile_vols(smiles[:, None], at)).max(axis=1).tolist()
    assert len(errors) > 4000
    assert max(errors) < 5e-4
