from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import norm

from ivp.arbitrage.check import TOLERANCE, fails_chord_test, grid_excess, node_excess, tradable_excess
from ivp.arbitrage.repair import repair_grids, repair_nodes
from ivp.errors import Finding, InputError

SEEDS = st.integers(0, 2**32 - 1)


def chord_conditions(x, c):
    """The chord test, written plainly on strikes x (T, P) and a cvxpy variable c."""
    tenors, pillars = x.shape
    conditions = [c >= np.maximum(1 - x, 0)]
    for t in range(tenors):
        slope = cp.multiply(cp.diff(c[t]), 1 / np.diff(x[t]))
        conditions += [(c[t, 0] - 1) / x[t, 0] <= slope[0], cp.diff(slope) >= 0, slope[-1] <= 0]
        for later, j in product(range(t + 1, tenors), range(pillars - 1)):
            conditions.append(c[later] >= c[t, j] + slope[j] * (x[later] - x[t, j]))
    return conditions


def exact_conditions(years, x):
    """Every spread, butterfly and calendar, as A·sold ≤ B·bought + constant."""
    eye, rows = np.eye(x.size), []
    for sold in range(x.size):
        later = [i for i in range(x.size) if years[i] >= years[sold] and i != sold]
        rows += [(eye[sold], eye[i], 0.0) for i in later if x[i] <= x[sold]]
        rows += [(eye[sold], eye[i] * x[sold] / x[i], 1 - x[sold] / x[i]) for i in later if x[i] > x[sold]]
        for i, j in combinations(sorted(later, key=x.__getitem__), 2):
            if x[i] < x[sold] < x[j]:
                share = (x[sold] - x[i]) / (x[j] - x[i])
                rows.append((eye[sold], (1 - share) * eye[i] + share * eye[j], 0.0))
    return (np.array(part) for part in zip(*rows, strict=True))


def failing_surfaces(make, grid, count, **noise):
    k, vol = make.smiles(grid, 20 * count, 3, **noise)
    failing = np.flatnonzero(grid_excess(grid.years, k, vol) > 1e-5)[:count]
    assert failing.size == count
    return k[failing], vol[failing]


@pytest.mark.parametrize("objective", ["vol", "price"])
def test_the_repair_agrees_with_a_plain_cvxpy_statement(make, objective):
    grid = make.grid(("6M", "1Y", "18M", "2Y"))
    years, (k, vol) = grid.years[:, None], failing_surfaces(make, grid, 3, level=0.3)
    repaired = repair_grids(grid.years, k, vol, objective)
    for strikes, target, ours in zip(k, vol, repaired, strict=True):
        c, price = cp.Variable(target.shape), make.call(years, strikes, ours)
        # Distance in vol is linearised at our answer, which is optimal only if the programme then stays there.
        deviation = ours * np.sqrt(years)
        vega = norm.pdf(-strikes / deviation + deviation / 2) * np.sqrt(years)
        moves = {
            "vol": ours - target + cp.multiply(c - price, 1 / vega),
            "price": c - make.call(years, strikes, target),
        }
        cp.Problem(cp.Minimize(100 * cp.sum_squares(moves[objective])), chord_conditions(np.exp(strikes), c)).solve()
        assert price == pytest.approx(c.value, abs=1e-6)


@pytest.mark.parametrize("half_spread", [0.0, 0.004])
def test_the_repair_of_nodes_agrees_with_a_general_optimiser_over_every_condition(make, half_spread):
    grid = make.grid(("1Y", "18M", "2Y"), ("10P", "25P", "ATM", "25C", "10C"))
    years = grid.years.repeat(5)
    k, vol = (array[0].ravel() for array in failing_surfaces(make, grid, 1, term_noise=0.3, node_noise=0.06))
    sold, bought, constant = exact_conditions(years, np.exp(k))

    def cost(mid):
        return (
            bought @ make.call(years, k, mid + half_spread) + constant - sold @ make.call(years, k, mid - half_spread)
        )

    best = minimize(lambda mid: ((mid - vol) ** 2).sum(), vol, constraints={"type": "ineq", "fun": cost}, tol=1e-14)
    repaired = repair_nodes(years, k, vol, "bid-ask", vol - half_spread, vol + half_spread)
    assert np.abs(repaired - vol).max() > 1e-3
    assert repaired == pytest.approx(best.x, abs=1e-5)
    on_grid = repair_grids(grid.years, k.reshape(1, 3, 5), vol.reshape(1, 3, 5), "bid-ask", half_spread=half_spread)
    assert np.array_equal(on_grid.ravel(), repaired)


def test_surfaces_and_nodes_that_need_no_repair_come_back_bit_for_bit(make):
    grid = make.grid()
    k, vol = make.smiles(grid, 2, 0, term_noise=0, node_noise=0)
    vol[1, 0, 2] *= 1.3
    repaired = repair_grids(grid.years, k, vol)
    assert np.argwhere(repaired != vol).tolist() == [[1, 0, 1], [1, 0, 2], [1, 0, 3]]
    assert np.array_equal(repair_grids(grid.years, k, repaired), repaired)


def test_inverting_a_pair_gives_the_same_repaired_vols(make):
    grid = make.grid()
    k, vol = make.smiles(grid, 100, 5, term_noise=0.4)
    inverted = repair_grids(grid.years, -k[..., ::-1], vol[..., ::-1])
    assert inverted[..., ::-1] == pytest.approx(repair_grids(grid.years, k, vol), abs=1e-10)


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([0.001, 0.1, 2.0]), st.sampled_from(["vol", "price"]), st.booleans(), st.booleans())
def test_wild_surfaces_are_repaired_and_survive_being_written_as_strikes(make, seed, level, objective, touch, far):
    grid = make.grid()
    k, vol = make.smiles(grid, 2, seed, level, term_noise=0.8, node_noise=0.2)
    if touch:
        k[:, ::3, 0] = k[:, ::3, 1] * (1 + 1e-5)
    if far:
        vol[:, 1::4] /= 10
    repaired = repair_grids(grid.years, k, vol, objective)
    written = np.log(157.31 * np.exp(k) / 157.31)
    assert not fails_chord_test(grid.years, written, repaired).any()
    assert grid_excess(grid.years, written, repaired).max() < 1e-14


@pytest.mark.parametrize("pillars", [("ATM",), ("25P", "ATM", "25C")])
@pytest.mark.parametrize("tenors", [("1M",), ("1M", "2M", "3M")])
def test_the_smallest_grids_are_repaired(make, tenors, pillars):
    grid = make.grid(tenors, pillars)
    k, vol = make.smiles(grid, 50, 2, term_noise=0.5, node_noise=0.4)
    repaired = repair_grids(grid.years, k, vol)
    assert grid_excess(grid.years, k, repaired).max() < 1e-14
    assert (repaired != vol).any() == (len(tenors) * len(pillars) > 1)


def test_pinned_nodes_hold_even_when_their_total_variances_almost_touch(make):
    grid = make.grid()
    k, vol = make.smiles(grid, 30, 4, term_noise=0.5)
    total = np.maximum.accumulate(vol[..., 3] ** 2 * grid.years, axis=1) * (1 + 1e-8) ** np.arange(10)
    vol *= (np.sqrt(total / grid.years) / vol[..., 3])[..., None]
    repaired = repair_grids(grid.years, k, vol, pinned=np.tile(np.arange(7) == 3, (10, 1)))
    assert np.array_equal(repaired[..., 3], vol[..., 3])
    assert not fails_chord_test(grid.years, k, repaired).any()


def test_an_arbitrage_between_pinned_nodes_is_a_finding():
    years, k, vol = np.array([0.25, 0.5]), np.zeros((1, 2, 1)), np.array([[[0.5], [0.2]]])
    with pytest.raises(Finding, match=r"surface 0 .* pinned"):
        repair_grids(years, k, vol, pinned=np.ones((2, 1), dtype=bool))


def test_only_tradable_arbitrage_is_repaired_under_the_bid_ask_objective(make):
    grid = make.grid()
    k, vol = make.smiles(grid, 100, 6)
    half = 0.03 * vol
    repaired = repair_grids(grid.years, k, vol, "bid-ask", half_spread=half)
    tradable = tradable_excess(grid.years, k, vol - half, vol + half) > TOLERANCE
    assert 0 < tradable.sum() < (grid_excess(grid.years, k, vol) > TOLERANCE).sum()
    assert np.array_equal((repaired != vol).any(axis=(1, 2)), tradable)
    assert tradable_excess(grid.years, k, repaired - half, repaired + half).max() <= TOLERANCE


def test_vogts_smile_is_caught_and_repaired():
    k = np.linspace(-1.5, 1.5, 121)
    years, vol = np.ones(k.size), np.sqrt(-0.041 + 0.1331 * (0.306 * (k - 0.3586) + np.hypot(k - 0.3586, 0.4153)))
    assert node_excess(years, k, vol).max() > 1e-6
    repaired = repair_nodes(years, k, vol)
    assert node_excess(years, k, repaired).max() <= TOLERANCE
    assert np.array_equal(repaired[k < 0], vol[k < 0])


def test_a_repeated_strike_meets_in_the_middle():
    repaired = repair_nodes(np.ones(3), np.array([0.1, -0.5, 0.1]), np.array([0.2, 0.21, 0.22]))
    assert repaired == pytest.approx([0.21, 0.21, 0.21], abs=1e-8)


@pytest.mark.parametrize("objective", ["vol", "price"])
def test_a_real_surface_is_repaired_alike_in_any_order(real_data, objective):
    table = np.genfromtxt(real_data / "surfaces" / "arbitragerepair_sample.csv", delimiter=",", names=True)
    years, k, vol = table["years"], np.log(table["strike"] / table["forward"]), table["vol"]
    repaired = repair_nodes(years, k, vol, objective)
    assert node_excess(years, k, repaired).max() <= TOLERANCE < node_excess(years, k, vol).max()
    assert np.array_equal(repair_nodes(years[::-1], k[::-1], vol[::-1], objective)[::-1], repaired)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"objective": "nearest"}, "unknown repair objective"),
        ({"objective": "bid-ask"}, "needs bid and ask"),
        (
            {"objective": "bid-ask", "bid": np.array([0.1, 0.3]), "ask": np.full(2, 0.4)},
            "node 1: vol 0.2 is not between",
        ),
        ({"vol": np.array([0.2, np.nan])}, r"node at \[1\]"),
        ({"years": np.array([0.0, 1.0])}, "must be positive"),
        ({"k": np.zeros(3)}, "one length"),
    ],
)
def test_nodes_that_cannot_be_repaired_are_refused_with_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        repair_nodes(**{"years": np.array([0.5, 1.0]), "k": np.zeros(2), "vol": np.full(2, 0.2)} | change)


def test_a_grid_with_unordered_strikes_or_no_spreads_is_refused():
    years, k, vol = np.ones(1), np.array([[[0.1, 0.0, -0.1]]]), np.full((1, 1, 3), 0.2)
    with pytest.raises(InputError, match="do not ascend"):
        repair_grids(years, k, vol)
    with pytest.raises(InputError, match="half-spread"):
        repair_grids(years, -k, vol, "bid-ask")
