import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from ivp.config import load_config
from ivp.market.conventions import Quoting, quoting
from tests.market.desk import black, calibrated, chain, fitted_vol, fx_vols, rates, reasons, spots

SMILE = {"ATM": 10.0, "25RR": -1.2, "25BF": 0.35, "10RR": -2.3, "10BF": 1.2}
DELTAS = {
    ("spot", False): ql.DeltaVolQuote.Spot,
    ("forward", False): ql.DeltaVolQuote.Fwd,
    ("spot", True): ql.DeltaVolQuote.PaSpot,
    ("forward", True): ql.DeltaVolQuote.PaFwd,
}
# From this day the 1Y expiry, and the delivery from the spot date, are both exactly 365 days on.
CLARK = "2008-12-15"


def strikes(calibration):
    return (calibration.quotes["forward"] * np.exp(calibration.quotes["k"])).to_numpy()


def strangle_price(calibration, put, call, vols=None):
    one = calibration.slices.iloc[0]
    vols = vols or fitted_vol(calibration, np.log(np.array([put, call]) / one.forward))
    legs = zip((False, True), (put, call), vols, strict=True)
    return sum(black(side, strike, one.forward, vol * one.years**0.5, one.discount) for side, strike, vol in legs)


@pytest.mark.parametrize(
    ("pair", "tenor", "spot_delta", "adjusted"),
    [
        ("EURUSD", "1Y", True, False), ("EURUSD", "18M", False, False), ("GBPUSD", "1M", True, False),
        ("AUDUSD", "1M", True, False), ("USDJPY", "1M", True, True), ("USDCHF", "2Y", False, True),
        ("EURGBP", "1M", True, True), ("AUDJPY", "1M", True, True), ("USDBRL", "1M", False, True),
        ("EURPLN", "1M", False, True),
    ],
)  # fmt: skip
def test_defaults_are_the_markets(pair, tenor, spot_delta, adjusted):
    assert quoting(pair, tenor, load_config().fx) == Quoting(spot_delta, adjusted, True, False)


def test_a_tenors_setting_beats_the_pairs_which_beats_the_general_one():
    settings = ["fx.atm=forward", "fx.pairs.EURUSD.atm=delta-neutral", "fx.pairs.EURUSD.tenors.12M.atm=forward"]
    fx = load_config(None, settings).fx
    cases = ("GBPUSD", "1M"), ("EURUSD", "1M"), ("EURUSD", "1Y")
    assert [quoting(*case, fx).delta_neutral for case in cases] == [False, True, False]


@pytest.mark.parametrize("atm", ["delta-neutral", "forward"])
@pytest.mark.parametrize(("delta", "adjusted"), DELTAS)
def test_quotes_get_quantlibs_strikes_under_every_convention(delta, adjusted, atm):
    found = calibrated(
        f"fx.delta={delta}", f"fx.premium_adjusted={str(adjusted).lower()}", f"fx.atm={atm}",
        vols=fx_vols("EURUSD", "2Y", SMILE, "2021-03-08"), spots=spots("2021-03-08", EURUSD=1.2),
        rates=rates("2021-03-08", USD=5, EUR=3),
    )  # fmt: skip

    def calculator(side, vol):
        return ql.BlackDeltaCalculator(side, DELTAS[delta, adjusted], 1.2, np.exp(-0.1), np.exp(-0.06), vol * 2**0.5)

    kind = ql.DeltaVolQuote.AtmFwd if atm == "forward" else ql.DeltaVolQuote.AtmDeltaNeutral
    puts = [calculator(ql.Option.Put, vol).strikeFromDelta(-size) for size, vol in ((0.1, 0.1235), (0.25, 0.1095))]
    calls = [calculator(ql.Option.Call, vol).strikeFromDelta(size) for size, vol in ((0.25, 0.0975), (0.1, 0.1005))]
    assert strikes(found) == pytest.approx([*puts, calculator(ql.Option.Call, 0.1).atmStrike(kind), *calls], rel=1e-8)


def test_clarks_eurusd_case_is_reproduced():
    found = calibrated(
        "fx.butterfly=market", vols=fx_vols("EURUSD", "1Y", {"ATM": 18.25, "25RR": -0.6, "25BF": 0.95}, CLARK),
        spots=spots(CLARK, EURUSD=1.3465), rates=rates(CLARK, USD=2.94, EUR=3.46),
    )  # fmt: skip
    assert found.slices["forward"][0] == pytest.approx(1.339516, abs=1e-6)
    assert strikes(found)[1] == pytest.approx(1.362010, abs=1e-6)
    assert strangle_price(found, 1.205034, 1.544922) == pytest.approx(0.078634, abs=2e-6)
    assert found.quotes["fitted"].tolist() == pytest.approx([0.19495, 0.1825, 0.18895], abs=1e-4)


def test_the_hard_yen_case_keeps_its_risk_reversals_and_reprices_both_strangles():
    quotes = {"ATM": 15.95, "25RR": -9.55, "25BF": 0.175, "10RR": -18.855, "10BF": 5.726}
    found = calibrated(
        "fx.butterfly=market", vols=fx_vols("USDJPY", "1Y", quotes, CLARK), spots=spots(CLARK, USDJPY=90.72),
        rates=rates(CLARK, JPY=1.71, USD=2.94),
    )  # fmt: skip
    misses = []
    for delta, vol in ((0.25, 0.16125), (0.1, 0.21676)):
        market = ql.DeltaVolQuote.PaSpot, 90.72, np.exp(-0.0171), np.exp(-0.0294), vol
        legs = [ql.BlackDeltaCalculator(side, *market).strikeFromDelta(side * delta) for side in (-1, 1)]
        price, bumped = (strangle_price(found, *legs, (vol + bump,) * 2) for bump in (0, 1e-6))
        misses.append(abs(strangle_price(found, *legs) - price) / (bumped - price) * 1e-6)
    assert found.slices["status"][0] in ("fitted", "constrained")
    assert found.slices["strangle_miss"][0] == pytest.approx(max(misses), abs=1e-6)
    assert max(misses) < 1e-4
    fitted = found.quotes["fitted"].to_numpy()
    assert [fitted[2], fitted[3] - fitted[1], fitted[4] - fitted[0]] == pytest.approx(
        [0.1595, -0.0955, -0.18855], abs=1e-4
    )


@pytest.mark.parametrize("butterfly", ["smile", "market"])
@pytest.mark.parametrize("pair", ["EURUSD", "USDJPY"])
def test_an_inverted_pair_has_the_mirrored_smile(pair, butterfly):
    def market(name, sign):
        quotes = {quote: sign * vol if quote.endswith("RR") else vol for quote, vol in SMILE.items()}
        return calibrated(
            f"fx.butterfly={butterfly}", vols=fx_vols(name, "9M", quotes), spots=spots(**{name: 1.25**sign}),
            rates=rates(USD=5, EUR=3, JPY=0.1),
        )  # fmt: skip

    usual, inverted, k = market(pair, 1), market(pair[3:] + pair[:3], -1), np.linspace(-0.2, 0.2, 9)
    assert strikes(inverted) == pytest.approx(1 / strikes(usual)[::-1], rel=1e-8)
    assert fitted_vol(inverted, -k) == pytest.approx(fitted_vol(usual, k), abs=1e-8)


def test_calls_and_puts_give_the_same_smile_as_risk_reversals_and_butterflies():
    outright = {"10P": 12.35, "25P": 10.95, "ATM": 10.0, "25C": 9.75, "10C": 10.05}
    one, other = (calibrated(vols=fx_vols("EURUSD", "3M", quotes)).quotes for quotes in (SMILE, outright))
    assert other[["k", "fitted"]].to_numpy() == pytest.approx(one[["k", "fitted"]].to_numpy(), abs=1e-10)


def test_fridays_overnight_vol_spans_the_weekend():
    vols = pd.concat(fx_vols("EURUSD", "ON", SMILE, day) for day in ("2024-01-04", "2024-01-05"))
    assert (calibrated(vols=vols).slices["years"] * 365).tolist() == pytest.approx([1, 3])


def test_a_tenor_with_only_atm_borrows_the_nearest_shape_or_is_flat():
    lone, other = fx_vols("EURUSD", "2M", {"ATM": 12.0}), SMILE | {"25RR": 1.2, "10RR": 2.3}
    found = calibrated(vols=pd.concat([fx_vols("EURUSD", "1M", SMILE), lone, fx_vols("EURUSD", "1Y", other)]))
    assert found.slices["status"].tolist() == ["fitted", "borrowed", "fitted"]
    z = np.array([-1.0, 1.0])
    shapes = [
        fitted_vol(found, z * vol * found.slices["years"][i] ** 0.5, i) / vol for i, vol in enumerate((0.1, 0.12))
    ]
    assert shapes[1] == pytest.approx(shapes[0], abs=5e-3)
    flat = calibrated(vols=lone)
    assert flat.slices["status"].tolist() == ["flat"]
    assert fitted_vol(flat, [-1, 0, 1]) == pytest.approx(0.12)


@pytest.mark.parametrize(
    ("style", "unit"),
    [
        ("domestic-pips", lambda strike: 1.0), ("foreign-pips", lambda strike: 1 / (100 * strike)),
        ("percent-domestic", lambda strike: 100 / strike), ("percent-foreign", lambda strike: 100 / 100),
    ],
)  # fmt: skip
def test_each_premium_style_gives_the_same_vols(style, unit):
    options = chain(underlying="USDJPY", currency="JPY")
    scale = 1.5  # The spot is 150, so that percent of the first currency differs from pips of the second.
    options[["strike", "price"]] *= scale
    plain = calibrated(options=options, spots=spots(USDJPY=150.0))
    factor = unit(options["strike"]) / (scale if "foreign" in style else 1)
    quoted = options.assign(price=options["price"] * factor)
    found = calibrated(f"fx.pairs.USDJPY.premium={style}", options=quoted, spots=spots(USDJPY=150.0))
    assert found.quotes["vol"].tolist() == pytest.approx(plain.quotes["vol"].tolist(), abs=1e-8)


def test_bad_fx_quotes_are_set_aside_with_their_reasons():
    vols = pd.concat([fx_vols("EURUSD", tenor, SMILE) for tenor in ("1M", "2M", "3M", "6M", "1Y")], ignore_index=True)
    vols = vols.assign(bid_pct=vols["vol_pct"] - 0.05, ask_pct=vols["vol_pct"] + 0.05)
    values = ["vol_pct", "bid_pct", "ask_pct"]
    vols.loc[1, values] = -1.2, -1.1, -1.3
    vols.loc[10, values] = 45.0, 44.9, 45.1
    vols.loc[19, values] = -9.0, -9.1, -8.9
    vols.loc[20, "bid_pct"] = 0.0
    expected = {1: "crossed", 2: "incomplete", 18: "incomplete", 19: "outlier", 20: "zero"}
    expected |= dict.fromkeys(range(10, 15), "outlier") | dict.fromkeys(range(21, 25), "incomplete")
    found = calibrated(vols=vols)
    assert reasons(found) == expected
    assert found.slices["tenor"].tolist() == ["1M", "2M", "6M"]
    assert found.days[["rows", "set_aside", "suspect"]].to_numpy().tolist() == [[25, 14, 13]]


def test_an_event_in_the_shortest_tenor_is_no_outlier():
    vols = pd.concat(fx_vols("GBPUSD", tenor, {"ATM": vol}) for tenor, vol in (("ON", 98), ("1W", 40), ("1M", 23)))
    found = calibrated(vols=vols)
    assert reasons(found) == {}
    assert found.quotes["fitted"].tolist() == pytest.approx([0.98, 0.4, 0.23])


def test_a_delta_that_no_strike_has_is_set_aside():
    found = calibrated(vols=fx_vols("USDTRY", "10Y", {"ATM": 50.0, "25C": 60.0, "25P": 45.0}))
    assert reasons(found) == {1: "no-vol"}
