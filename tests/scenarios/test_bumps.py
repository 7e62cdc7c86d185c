import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivp.config import Config, ScenarioSettings
from ivp.scenarios.bumps import BUMPS, bumped, filtered, measure_moves
from ivp.scenarios.history import Factors
from ivp.scenarios.plan import Plan, grid_on
from ivp.scenarios.signals import half_life

DAY = np.datetime64("2024-12-18")


def plan_of(days, kinds=("historical",), horizon=5):
    starts = np.arange(days - horizon)
    calendar = np.busday_offset(DAY, np.arange(1 - days, 1))
    start, kind = np.tile(starts, len(kinds)), np.repeat(kinds, len(starts))
    return Plan(grid_on(DAY, Config()), calendar, 0, horizon, start, kind, {}, "", np.zeros((0, 0)), ())


def reverting(days, factors, theta, seed=1, noise=0.03):
    y = np.random.default_rng(seed).normal(0, noise, (days, factors))
    for day in range(1, days):
        y[day] += np.exp(-theta) * y[day - 1]
    return 0.1 * np.exp(y)


def moves_of(level, bump, plan=None, jump=None, at=None, rebased=False, **settings):
    factors = Factors(level, np.zeros_like(level) if jump is None else jump)
    at = np.arange(len(level)) if at is None else at
    plan, settings = plan or plan_of(len(at)), ScenarioSettings(**settings)
    return measure_moves(factors, at, BUMPS[bump], plan, settings, relative=True, rebased=rebased)


@pytest.mark.parametrize("theta", [0.01, 0.05, 0.2])
def test_a_known_speed_of_mean_reversion_is_recovered(theta):
    level = reverting(10_000, 20, theta)
    assert -np.log(moves_of(level, "mean-reverting").persistence) / 5 == pytest.approx(theta, rel=0.06)
    assert np.median(half_life(np.log(level), 5)) == pytest.approx(np.log(2) / theta, rel=0.08)


def test_proportional_and_absolute_bumps_replay_the_plain_moves():
    level = reverting(80, 3, 0.05)
    relative, absolute = (
        bumped(moves_of(level, bump), [], ScenarioSettings()) for bump in ("proportional", "absolute")
    )
    np.testing.assert_allclose(relative, level[-1] * level[5:] / level[:-5], rtol=1e-13)
    np.testing.assert_allclose(absolute, level[-1] + level[5:] - level[:-5], rtol=1e-13)


@pytest.mark.parametrize(
    ("bump", "to", "back"),
    [
        ("mean-reverting", np.log, np.exp),
        ("mean-reverting-sqrt", np.sqrt, np.square),
        ("mean-reverting-normal", float, float),
        ("mean-reverting-bounded", np.arctanh, np.tanh),
    ],
)
def test_each_reverting_bump_takes_the_exact_step_with_both_kappas(bump, to, back):
    level = reverting(300, 1, 0.05)
    y = [to(value) for value in level[:, 0]]
    mean = sum(y) / len(y)
    phi = sum((y[t] - mean) * (y[t + 5] - mean) for t in range(295)) / sum((y[t] - mean) ** 2 for t in range(295))
    expected = [
        back(mean + phi ** (1 / 2) * (y[-1] - mean) + 1.5 * (y[t + 5] - mean - phi * (y[t] - mean))) for t in range(295)
    ]
    found = bumped(moves_of(level, bump), [], ScenarioSettings(kappa_theta=2, kappa_w=1.5))
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-10)


@given(seed=st.integers(0, 1000), kappa=st.floats(0.1, 5))
def test_no_scenario_leaves_its_domain(seed, kappa):
    level, settings = reverting(90, 2, 0.05, seed, noise=0.25), ScenarioSettings(kappa_w=kappa)
    assert (bumped(moves_of(level, "mean-reverting"), [], settings) > 0).all()
    assert (bumped(moves_of(level, "mean-reverting-sqrt"), [], settings) >= 0).all()
    assert (np.abs(bumped(moves_of(np.tanh(np.log(10 * level)), "mean-reverting-bounded"), [], settings)) <= 1).all()


def test_a_rolling_window_forgets_an_old_level():
    level = reverting(400, 1, 0.1) * np.where(np.arange(400) < 200, 3, 1)[:, None]
    rolling = moves_of(level, "mean-reverting", window_days=100)
    assert rolling.mean == pytest.approx(np.log(level[-100:]).mean())
    assert abs(rolling.residual[:190].mean()) < 0.02  # Old days revert to their own mean, not to today's.


@pytest.mark.parametrize(("bump", "rebased"), [("proportional", False), ("absolute", True)])
def test_a_jump_that_is_no_market_move_changes_no_scenario(bump, rebased):
    level = reverting(80, 2, 0.05)
    stepped, jump = level * np.where(np.arange(80) < 40, 4, 1)[:, None], np.zeros((80, 2))
    jump[40] = -np.log(4)
    found = bumped(moves_of(stepped, bump, jump=jump, rebased=rebased), [], ScenarioSettings())
    np.testing.assert_allclose(found, bumped(moves_of(level, bump), [], ScenarioSettings()), rtol=1e-12)


def test_filtering_rescales_by_the_ewma_now_over_that_at_the_start():
    returns = np.random.default_rng(2).normal(0, np.where(np.arange(200) < 150, 0.01, 0.03))
    plan = plan_of(200, ("historical", "filtered"))
    residual = filtered(moves_of(np.exp(returns.cumsum())[:, None], "proportional", plan), plan, 0.97).residual[:, 0]
    variance = [np.mean(returns[1:] ** 2)]
    for move in returns[1:]:
        variance.append(0.97 * variance[-1] + 0.03 * move**2)
    np.testing.assert_allclose(residual[195:], residual[:195] * np.sqrt(variance[-1] / np.array(variance[:195])))


def test_a_proxy_fills_the_missing_days_at_the_newcomers_own_volatility():
    proxy = reverting(200, 1, 0.02)
    at = np.maximum(np.arange(200) - 150, -1)
    own = moves_of(proxy[150:] ** 2, "proportional", at=at)
    found = bumped(own, [moves_of(proxy, "proportional")], ScenarioSettings())
    np.testing.assert_allclose(found, (proxy[-1] * proxy[5:] / proxy[:-5]) ** 2, rtol=1e-10)
