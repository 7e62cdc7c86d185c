"""Crosses inferred from their legs, held against a cross that is quoted."""

from dataclasses import replace
from pathlib import Path

import pytest

from ivp.arbitrage.check import fails_chord_test
from ivp.errors import InputError
from ivp.scenarios.crosses import linking_pairs, pair_surfaces
from ivp.store.sets import PublishedSet
from tests.support import SHORT, ivp


@pytest.fixture(scope="module")
def market(published_store):
    return PublishedSet(next((published_store / "sets").iterdir())).market()


@pytest.fixture(scope="module")
def legs_only(market):
    return replace(market, surfaces={name: market.surfaces[name] for name in ("EURUSD", "GBPUSD")})


def at_shared_tenors(market, one, values):
    return values[:, [one.grid.tenors.index(tenor) for tenor in market.grid.tenors]]


def atm(market, one):
    return at_shared_tenors(market, one, one.vol[..., one.grid.atm])


def test_a_quoted_cross_comes_back_from_its_legs_and_the_matrix(market, legs_only):
    quoted = market.surfaces["EURGBP"]
    inferred = pair_surfaces(legs_only, "EURGBP")
    assert inferred.currency == "GBP"
    assert inferred.caveats.inferred_from == ("EURUSD", "GBPUSD")
    assert inferred.spot == pytest.approx(quoted.spot, rel=1e-12)
    assert inferred.path == pytest.approx(quoted.path, rel=1e-12)
    for name in ("forward", "discount"):
        expected = at_shared_tenors(market, quoted, getattr(quoted, name))
        assert at_shared_tenors(market, inferred, getattr(inferred, name)) == pytest.approx(expected, rel=1e-6)
    target = at_shared_tenors(market, inferred, inferred.target_vol[..., inferred.grid.atm])
    assert target == pytest.approx(atm(market, quoted), rel=1e-9)
    assert not fails_chord_test(inferred.grid.years, inferred.k, inferred.vol).any()


def test_a_cross_and_its_inverse_are_one_market(legs_only):
    one = pair_surfaces(legs_only, "EURGBP")
    inverse = pair_surfaces(legs_only, "GBPEUR")
    assert one.forward * inverse.forward == pytest.approx(1.0)
    assert one.target_vol == pytest.approx(inverse.target_vol[..., ::-1])
    # Covered interest parity: the forward is the spot times the ratio of the two currencies' discount factors.
    assert one.forward == pytest.approx(one.spot[:, None] * inverse.discount / one.discount)


def test_a_cross_that_was_never_loaded_is_near_its_true_vol(market, small_market, tmp_path):
    files = [file for file in small_market.iterdir() if "EURGBP" not in file.name]
    run = ivp("run", *files, "--store", tmp_path, "--json", *SHORT).json
    inferred = pair_surfaces(PublishedSet(Path(run["path"])).market(), "EURGBP")
    assert atm(market, inferred)[0] == pytest.approx(atm(market, market.surfaces["EURGBP"])[0], rel=0.25)
    assert not fails_chord_test(inferred.grid.years, inferred.k, inferred.vol).any()


def test_the_shortest_chain_of_pairs_links_two_currencies():
    quoted = ["EURUSD", "USDJPY", "EURSEK", "GBPUSD", "GBPNOK", "NOKSEK", "SPX"]
    assert [pair.name for pair in linking_pairs("SEKJPY", quoted)] == ["SEKEUR", "EURUSD", "USDJPY"]
    assert linking_pairs("EURCHF", quoted) == []


def test_a_pair_that_nothing_links_is_refused(legs_only):
    with pytest.raises(InputError, match="EURCHF is not quoted, and no quoted pairs link"):
        pair_surfaces(legs_only, "EURCHF")
