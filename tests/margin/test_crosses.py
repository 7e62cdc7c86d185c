"""Pairs that a set does not quote as they are written: inverses, and crosses made from their legs."""

import numpy as np
import pandas as pd
import pytest

from ivp import InputError, open_set
from tests.support import SHORT, ivp


def book(*lines):
    columns = ["portfolio", "underlying", "type", "expiry", "strike", "quantity"]
    return pd.DataFrame([line.split(",") for line in lines], columns=columns)


def run(store, *arguments):
    return open_set(ivp("run", *arguments, "--store", store, "--json").json["path"])


@pytest.fixture(scope="module")
def legs_only(small_market, tmp_path_factory):
    files = [file for file in small_market.iterdir() if "EURGBP" not in file.name]
    return run(tmp_path_factory.mktemp("legs"), *files, *SHORT)


def test_a_cross_is_the_ratio_of_its_legs_whichever_way_it_is_written(legs_only):
    forwards = legs_only.forwards("EURUSD", "3M") / legs_only.forwards("GBPUSD", "3M")
    assert legs_only.forwards("EUR/GBP", "3M") == pytest.approx(forwards, rel=1e-12)
    assert legs_only.forwards("GBPEUR", "3M") == pytest.approx(1 / forwards, rel=1e-12)
    assert "EURGBP" not in legs_only.underlyings


@pytest.mark.parametrize(("pair", "inverse"), [("EURUSD", "USDEUR"), ("EURGBP", "GBPEUR")])
def test_a_call_on_a_pair_is_a_put_on_its_inverse(legs_only, pair, inverse):
    spot = legs_only.forwards(pair, 1e-12)
    strike = 1.02 * spot[0]
    assert legs_only.vols(inverse, 1 / strike, "2M") == pytest.approx(legs_only.vols(pair, strike, "2M"))
    put = legs_only.prices(inverse, 1 / strike, "2M", type="put")
    assert strike * put * spot == pytest.approx(legs_only.prices(pair, strike, "2M"))
    margins = legs_only.margin(
        book(f"a,{pair},call,2M,{strike},-1e6", f"b,{inverse},put,2M,{1 / strike},{-1e6 * strike}")
    )
    assert margins.summary["margin"][1] == pytest.approx(margins.summary["margin"][0])


def test_an_option_on_an_unquoted_cross_is_margined_on_its_inferred_prices_and_says_so(legs_only, published_store):
    strike = float(legs_only.forwards("EURGBP", "3M", 0))
    call = book(f"a,EURGBP,call,3M,{strike},-1e6")
    inferred = legs_only.margin(call, profile="plain", currency="GBP", confidence=0.9)
    prices = 1e6 * legs_only.prices("EURGBP", strike, "3M")
    losses = (prices - prices[0])[legs_only.scenarios["kind"] == "historical"]
    assert inferred.summary["margin"][0] == pytest.approx(np.quantile(losses, 0.9, method="inverted_cdf"))
    assert any("vols are inferred from EURUSD and GBPUSD" in note for note in inferred.notes)
    assert not any("inferred" in note for note in open_set("latest", published_store).margin(call).notes)


def test_a_cross_forward_is_hedged_by_its_legs(legs_only):
    euro, pound = (float(legs_only.forwards(name, "3M", 0)) for name in ("EURUSD", "GBPUSD"))
    legs = "EURUSD,forward,3M,ATM,-1e6", f"GBPUSD,forward,3M,ATM,{1e6 * euro / pound}"
    lines = [f"hedged,{leg}" for leg in legs] + [f"{name},EURGBP,forward,3M,ATM,1e6" for name in ("hedged", "alone")]
    hedged, alone = legs_only.margin(book(*lines)).summary["margin"]
    assert hedged < 1e-3 * alone


def test_a_pair_that_nothing_links_is_refused(legs_only):
    with pytest.raises(InputError, match=r"row 2: EURJPY is not in the set.*no pairs in it link"):
        legs_only.margin(book("a,EURJPY,forward,3M,ATM,1"))
    with pytest.raises(InputError, match="no pairs in it link"):
        legs_only.vols("EURJPY", 160, "1M")


@pytest.mark.slow
def test_the_euro_against_the_franc_is_margined_from_the_dollar_pairs(real_data, tmp_path):
    scenarios = run(tmp_path, real_data / "g7_2005_2014", "--as-of", "2011-08-09")
    lines = "forward,EURCHF,forward,1M,ATM,1e8", "long,EURCHF,put,1M,ATM,1e8", "short,EURCHF,put,1M,ATM,-1e8"
    result = scenarios.margin(book(*lines), currency="CHF")
    summary = result.summary.set_index("portfolio")
    # The cross closed near 1.04 that day, and had fallen by more than 5% in a week.
    assert scenarios.forwards("EURCHF", "1M", 0) == pytest.approx(1.04, rel=0.03)
    assert 0.05 < summary["margin"]["forward"] / 1.04e8 < 0.2
    assert 0 < summary["margin"]["long"] < summary["value"]["long"] < summary["margin"]["short"]
    assert np.isfinite(result.positions["vega"]).all()
    assert any("vols are inferred from EURUSD and USDCHF" in note for note in result.notes)
