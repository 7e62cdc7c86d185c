import numpy as np
import pandas as pd
import pytest

from tests.market.desk import (
    STRIKES,
    TODAY,
    black,
    calibrated,
    calibrated_files,
    chain,
    fitted_vol,
    position,
    rates,
    reasons,
    skewed,
    spots,
    two_sided,
)
from tests.pricing.test_american import quantlib_american


def vol_misses(calibration):
    return np.abs(calibration.quotes["vol"] - skewed(calibration.quotes["k"]))


@pytest.mark.parametrize(("rate", "dividend"), [(0.04, 0.02), (-0.005, 0.03), (0.03, 0.25)])
def test_parity_alone_finds_rates_dividends_and_borrow(rate, dividend):
    found = calibrated(options=chain((31, 182), rate, dividend))
    years = found.slices["years"].to_numpy()
    assert found.slices["forward"].to_numpy() == pytest.approx(100 * np.exp((rate - dividend) * years), rel=1e-7)
    assert found.slices["discount"].to_numpy() == pytest.approx(np.exp(-rate * years), rel=1e-7)
    assert vol_misses(found).max() < 1e-6
    assert found.slices["relative_error"].max() < 2e-3


def test_a_bad_pair_at_the_money_does_not_move_the_forward():
    options = chain()
    options.loc[position(options, 100, "call"), "price"] += 1.5
    found = calibrated(options=options)
    assert found.slices["forward"][0] == pytest.approx(100 * np.exp(0.02 * 91 / 365), abs=0.005)


def test_a_morning_expiry_is_its_own_shorter_slice():
    options = pd.concat([chain((17,), root="SPX", settlement="AM"), chain((17,), root="SPXW", settlement="PM")])
    assert (calibrated(options=options).slices["years"] * 365).tolist() == pytest.approx([17 - 6.5 / 24, 17])


def test_two_roots_that_settle_together_share_a_slice():
    found = calibrated(options=pd.concat([chain(root="SPXQ"), chain(root="SPXW")]))
    assert reasons(found) == {}
    assert found.slices["quotes"].tolist() == [2 * len(STRIKES)]


def test_a_saturday_expiry_is_the_friday_before():
    found = calibrated(options=chain((45,)).assign(expiry="2024-02-17"))
    assert str(found.slices["expiry"][0].date()) == "2024-02-16"
    assert vol_misses(found).max() < 1e-6


def test_calls_alone_take_the_forward_from_the_table_or_else_from_the_spot():
    calls, market = chain((365,), dividend=0).query("type == 'call'"), {"spots": spots(ACME=100.0)}
    table = pd.DataFrame({"date": [TODAY], "underlying": "ACME", "tenor": "1Y", "forward": 100 * np.exp(0.04)})
    for source, extra in (("spot", {}), ("curves", {"forwards": table})):
        found = calibrated(options=calls, rates=rates(USD=4), **market, **extra)
        assert found.slices["forward_source"].tolist() == [source]
        assert len(found.quotes) == len(STRIKES)
        assert np.abs(found.quotes["fitted"] - skewed(found.quotes["k"])).max() < 1.5e-3
    assert set(reasons(calibrated(options=calls)).values()) == {"no-forward"}


@pytest.mark.parametrize("market", [{}, {"spots": spots(ACME=100.0)}], ids=["no spot", "spot"])
def test_a_forward_beside_the_options_is_used_as_it_stands(market):
    """A dividend falls between the second expiry and the third, which is dated on a Saturday."""
    forwards = {38: 100.4, 45: 100.5, 53: 97.6, 80: 97.9}
    options = pd.concat(
        chain((days,), rate=0, dividend=0, spot=forward, forward=forward) for days, forward in forwards.items()
    )
    files = calibrated_files(options=options.query("type == 'call'"), **market)
    assert files.calibrations["ACME"].slices["forward"].tolist() == list(forwards.values())
    assert files.curves.notes == []


def test_with_no_spot_an_expiry_between_two_futures_takes_its_forward_from_them():
    calls = chain((31, 59, 87)).query("type == 'call'")
    days = np.array([31, 87])
    futures = {"date": TODAY, "underlying": "ACME", "tenor": ["31D", "87D"], "forward": 100 * np.exp(0.02 * days / 365)}
    found = calibrated(options=calls, forwards=pd.DataFrame(futures), rates=rates(USD=4))
    assert found.slices["forward_source"].tolist() == ["curves", "neighbours", "curves"]
    assert vol_misses(found).max() < 1e-5


def test_an_expiry_with_calls_alone_takes_its_forward_from_the_others():
    options = pd.concat([chain((31, 182)), chain((91, 364)).query("type == 'call'")])
    found = calibrated(options=options)
    assert found.slices["forward_source"].tolist() == ["parity", "neighbours"] * 2
    assert vol_misses(found).max() < 1e-5


def test_rows_with_only_a_vol_are_fitted_at_their_strikes():
    forward = 100 * np.exp(0.04 * 91 / 365)
    options = chain().drop(columns="price").assign(vol=lambda rows: skewed(np.log(rows["strike"] / forward)))
    found = calibrated(options=options, spots=spots(ACME=100.0), rates=rates(USD=4))
    assert len(found.quotes) == len(STRIKES)
    assert fitted_vol(found, [-0.1, 0, 0.1]) == pytest.approx(skewed(np.array([-0.1, 0, 0.1])), abs=2e-4)


def test_each_bad_quote_is_set_aside_with_its_reason_and_leaves_the_smile_alone():
    options, expected = two_sided(chain()).assign(price=np.nan, last_trade=None), {}
    for strike, kind, reason, changes in (
        (120, "call", "zero", {"bid": 0.0}),
        (110, "call", "crossed", {"bid": 0.9, "ask": 0.8}),
        (85, "put", "stale", {"bid": np.nan, "ask": np.nan, "price": 3.0, "last_trade": "2023-12-01"}),
        (80, "call", "below-intrinsic", {"bid": 19.0, "ask": 19.5}),
        (82.5, "put", "no-vol", {"bid": 90.0, "ask": 91.0}),
        (105, "call", "outlier", {"bid": 3.5, "ask": 3.504}),
        (92.5, "put", "wide", {"bid": 0.5, "ask": 4.0}),
    ):
        options.loc[position(options, strike, kind), list(changes)] = list(changes.values())
        expected[position(options, strike, kind)] = reason
    same, other, count = position(options, 100, "put"), position(options, 95, "put"), len(options)
    extra = [options.loc[[same]], options.loc[[other]].assign(ask=9.0), options.loc[[same]].assign(expiry="2024-01-03")]
    expected |= {count: "duplicate", other: "conflict", count + 1: "conflict", count + 2: "expiring"}
    found = calibrated(options=pd.concat([options, *extra]))
    assert reasons(found) == expected
    assert fitted_vol(found, [-0.1, 0, 0.1]) == pytest.approx(skewed(np.array([-0.1, 0, 0.1])), abs=5e-4)


def test_minimum_tick_far_calls_do_not_pull_a_steep_short_smile():
    strikes, root = np.r_[np.arange(88.0, 106), np.arange(106.0, 150, 2)], (7 / 365) ** 0.5
    k = np.log(strikes / 100)
    vol = np.sqrt(0.012 + 0.9 * (-0.9 * (k - 0.015) + np.hypot(k - 0.015, 0.015)))
    prices = [max(round(black(K >= 100, K, 100, s * root), 2), 0.01) for K, s in zip(strikes, vol, strict=True)]
    options = pd.DataFrame({"strike": strikes, "type": np.where(k < 0, "put", "call"), "price": prices})
    options = options.assign(date=TODAY, underlying="ACME", expiry="2024-01-09")
    liquid = (strikes >= 95) & (strikes <= 103)
    assert fitted_vol(calibrated(options=options, spots=spots(ACME=100.0)), k[liquid]) == pytest.approx(
        vol[liquid], abs=3e-3
    )


def test_closes_in_the_money_that_predate_a_rally_are_not_followed():
    calls = chain((42,), 0, 0).query("type == 'call'")
    calls.loc[calls["strike"].between(85, 95), "price"] -= 0.4
    found = calibrated(options=calls.assign(price=calls["price"].round(2)), spots=spots(ACME=100.0))
    assert fitted_vol(found, [0, 0.05]) == pytest.approx(skewed(np.array([0, 0.05])), abs=2e-3)


@pytest.fixture(scope="module", params=[(0.05, 0.0), (0.05, 0.03), (0.02, 0.05)], ids=str)
def american(request):
    rate, dividend = request.param
    options = chain((45, 182, 364), strikes=STRIKES[::2], style="American")
    days = (pd.to_datetime(options["expiry"]) - pd.Timestamp(TODAY)).dt.days
    options["vol"] = skewed(np.log(options["strike"] / 100) - (rate - dividend) * days / 365)
    options["price"] = [
        quantlib_american(row.strike, int(left), row.vol, rate, dividend, row.type == "call")
        for left, row in zip(days, options.itertuples(), strict=True)
    ]
    return options, rate


@pytest.mark.parametrize("given", [("rates", "spots"), ("rates",), ("spots",), ()], ids=str)
def test_american_prices_give_back_the_vols_that_quantlib_priced_from(american, given):
    options, rate = american
    market = {"rates": rates(USD=100 * rate), "spots": spots(ACME=100.0)}
    quotes = calibrated(options=options.drop(columns="vol"), **{name: market[name] for name in given}).quotes
    assert len(quotes) == len(options) / 2
    assert quotes["vol"].to_numpy() == pytest.approx(options["vol"].to_numpy()[quotes["row"] - 2], abs=5e-4)
