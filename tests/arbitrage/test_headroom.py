import numpy as np
import pytest

from ivp.arbitrage.check import TOLERANCE, node_excess
from ivp.arbitrage.headroom import headroom
from ivp.errors import Finding


def test_a_move_just_inside_the_headroom_passes_and_one_just_outside_fails(make):
    grid = make.grid()
    (k,), (vol,) = make.smiles(grid, 1, 0, term_noise=0.02, node_noise=0.005)
    down, up = headroom(grid.years, k, vol)
    for moves in (-down, up):
        for node, move in enumerate(moves.ravel()):
            inside, outside = (vol.ravel() + move * share * (np.arange(70) == node) for share in (0.9999, 1.0001))
            assert node_excess(grid.years.repeat(7), k.ravel(), inside).max() <= TOLERANCE
            assert node_excess(grid.years.repeat(7), k.ravel(), outside).max() > TOLERANCE


def test_two_atm_vols_may_move_until_their_total_variances_meet():
    down, up = headroom(np.array([1.0, 4.0]), np.zeros((2, 1)), np.full((2, 1), 0.2))
    assert down.ravel() == pytest.approx([0.2, 0.1])
    assert up.ravel() == pytest.approx([0.2, np.inf])


def test_a_surface_with_an_arbitrage_has_no_headroom():
    with pytest.raises(Finding, match="already holds an arbitrage"):
        headroom(np.array([0.25, 0.5]), np.zeros((2, 1)), np.array([[0.5], [0.2]]))
