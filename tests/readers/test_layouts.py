"""Vendors' layouts, on small made-up files and on real ones."""

import datetime as dt
import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from ivp.errors import InputError

CBOE = """
Some Index,Last: 5100.25,Change: 1
"Date: {stamp}",Bid: 5090,Ask: 5110,Size: 1*1,Volume: 0
Expiration Date,Calls,Last Sale,Bid,Ask,Volume,IV,Strike,Puts,Last Sale,Bid,Ask,Volume,IV
Fri Jun 21 2024,SPX240621C05100000,9,100,101,7,0.2,5100.00,SPX240621P05100000,9,80,81,8,0.2
Fri Jun 21 2024,SPXW240621C05112500,9,90,91,0,0.2,5112.50,SPXW240621P05112500,9,85,86,0,0.2
Fri Jun 21 2024,SPX1240621C05100000,9,1,2,0,0.2,5100.00,SPX1240621P05100000,9,1,2,0,0.2
"""
YFINANCE = """,contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,impliedVolatility,contractSize,currency
0,ABC240621C00052500,2024-03-15 00:30:00+00:00,52.5,3.5,{bid},{ask},12,0.00001,REGULAR,USD
1,ABC240621P00050000,2024-03-01 15:00:00+00:00,50.0,1.5,0,0,,0.00001,REGULAR,USD
"""
OPTIONSDX = """[QUOTE_DATE], \
[QUOTE_TIME_HOURS], [UNDERLYING_LAST], [EXPIRE_DATE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]
2024-03-14, 10.000000, 51.0, 2024-06-21, 1.0, 1.1, 50.0, 2.0, 2.1
2024-03-14, 16.000000, 52.0, 2024-06-21, 3.0, 3.1, 50.0, , \n"""


def rows(table, names):
    return table[names.split()].to_numpy().tolist()


def test_cboe_gives_calls_puts_roots_and_the_spot(read):
    reading = read(CBOE.format(stamp="March 14, 2024 at 4:15 PM EDT"))
    assert rows(reading.tables["options"], "row underlying root settlement strike type bid ask volume style") == [
        [5, "SPX", "SPX", "AM", 5100, "call", 100, 101, 7, "European"],
        [5, "SPX", "SPX", "AM", 5100, "put", 80, 81, 8, "European"],
        [6, "SPX", "SPXW", "PM", 5112.5, "call", 90, 91, 0, "European"],
        [6, "SPX", "SPXW", "PM", 5112.5, "put", 85, 86, 0, "European"],
    ]
    assert reading.tables["options"][["price", "vol"]].isna().all(axis=None)
    assert rows(reading.tables["spots"], "underlying spot") == [["SPX", 5100.25]]
    assert (reading.layout, reading.ignored) == ("CBOE", {"adjusted contract": 2})


@pytest.mark.parametrize(
    ("stamp", "date"),
    [
        ("March 16 2024, 8:09 PM EDT", "2024-03-15"),
        ("March 18 2024, 9:29 AM EDT", "2024-03-15"),
        ("March 18 2024, 9:31 AM EDT", "2024-03-18"),
        ("April 1, 2024 at 4:47 AM EDT", "2024-03-28"),  # over Good Friday
        ("March 14, 2024 at 11:00 AM GMT+1", "2024-03-13"),
    ],
)
def test_cboe_quotes_belong_to_the_last_session_that_had_opened(read, stamp, date):
    assert set(read(CBOE.format(stamp=stamp)).tables["options"].date) == {pd.Timestamp(date)}


def test_cboe_without_a_stamp_needs_a_date(read):
    with pytest.raises(InputError, match="--date"):
        read(CBOE.format(stamp="unknown"))


def test_the_oldest_cboe_table_is_read_from_its_symbols(read):
    text = """ABC (ABC CORP),52.5,+0.5,
Jan 24 2011 @ 14:03 ET,Bid,52.4,Ask,52.6,Size,1x1,Vol,100,
Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,
11 Feb 52.50 (ABC1119B52.5-E),0,0,2,2.1,0,0,11 Feb 52.50 (ABC1119N52.5-E),0,0,1,1.1,0,0,
"""
    tables, saturday = read(text).tables, pd.Timestamp("2011-02-19")
    assert rows(tables["options"], "underlying expiry strike type bid style") == [
        ["ABC", saturday, 52.5, "call", 2, "American"],
        ["ABC", saturday, 52.5, "put", 1, "American"],
    ]
    assert rows(tables["spots"], "date spot") == [[pd.Timestamp("2011-01-24"), 52.5]]


@pytest.mark.parametrize("strike", ["5000000", "5000"])
def test_optionmetrics_strikes_are_divided_once_and_weeklies_settle_at_the_close(read, strike):
    text = (
        "date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,impl_volatility,ss_flag,am_set_flag\n"
        + "".join(
            f"20240314,{root} 240621P5000000,20240621,P,{strike},80,81,0.2,{special},1\n"
            for root, special in (("SPX", 0), ("SPXW", 0), ("SPX", 1))
        )
    )
    reading = read(text)
    assert rows(reading.tables["options"], "underlying strike settlement") == [["SPX", 5000, "AM"], ["SPX", 5000, "PM"]]
    assert reading.ignored == {"adjusted contract": 1}


def test_optionsdx_keeps_the_days_last_chain_and_is_named_by_its_file(read):
    reading = read(OPTIONSDX, "abc_eod_202403.txt")
    assert rows(reading.tables["options"], "underlying type bid style") == [["ABC", "call", 3, "American"]]
    assert rows(reading.tables["spots"], "underlying spot") == [["ABC", 52]]
    assert reading.ignored == {"earlier snapshot": 2}
    assert reading.set_aside.reason.tolist() == ["no value"]


def test_optionsdx_under_another_name_needs_the_underlying(read):
    with pytest.raises(InputError, match="--underlying"):
        read(OPTIONSDX, "data_2024.txt")
    assert rows(read(OPTIONSDX, underlying="SPX").tables["options"], "underlying style") == [["SPX", "European"]]


def test_yfinance_is_dated_by_its_latest_trade_in_new_york_unless_told(read):
    text = YFINANCE.format(bid=3, ask=3.2)
    reading, day = read(text), pd.Timestamp("2024-03-14")
    first = rows(reading.tables["options"], "date last_trade underlying strike type style")[0]
    assert first == [day, day, "ABC", 52.5, "call", "American"]
    assert reading.tables["options"][["price", "vol"]].isna().all(axis=None)
    assert "--date" in reading.notes[0]
    assert set(read(text, date="2024-03-15").tables["options"].date) == {pd.Timestamp("2024-03-15")}


def test_yfinance_saved_overnight_falls_back_on_last_prices(read):
    reading = read(YFINANCE.format(bid=0, ask=0))
    assert reading.tables["options"].price.tolist() == [3.5, 1.5]
    assert "last prices" in " ".join(reading.notes)


def test_bloomberg_tickers_name_the_quote(read):
    tickers = "EURUSDV1M BGN", "EURUSD25R12M", "USDJPY10BON CMPN", "JPY", "JPY3M", "EURGBP1Y", "EURSN"
    header = ",".join(["Dates", *(f"{ticker} Curncy" for ticker in tickers), "US0003M Index", "SPX Index"])
    reading = read(f"{header}\n2024-03-14,7.5,-0.5,0.25,148,-200,130,0.4,5.3,#N/A N/A\n")
    assert rows(reading.tables["fx_vols"], "underlying tenor quote vol") == [
        ["EURUSD", "1M", "ATM", 0.075],
        ["EURUSD", "1Y", "25RR", -0.005],
        ["USDJPY", "ON", "10BF", 0.0025],
    ]
    assert rows(reading.tables["spots"], "underlying spot") == [["USDJPY", 148]]
    assert rows(reading.tables["forwards"], "underlying tenor points") == [
        ["USDJPY", "3M", -200],
        ["EURGBP", "1Y", 130],
    ]
    assert reading.ignored == {"ON, TN or SN points": 1, "other instrument": 1, "empty cell": 1}


def test_bloomberg_sheets_may_have_fields_or_dates_of_their_own(read, workbook):
    first, second = dt.date(2024, 3, 14), dt.date(2024, 3, 15)
    vols = [
        ["Start Date", first],
        [None, "EURUSDV1M Curncy"],
        [None, "Last Price", "Bid Price", "Ask Price", "High Price"],
        ["Dates", "PX_LAST", "PX_BID", "PX_ASK", "PX_HIGH"],
        [None, 7, 6, 8, 9],
        [first, 7.5, 7, 8, 9],
    ]
    spots = [
        ["EURUSD Curncy", None, None, None, "NKY Index"],
        ["Date", "PX_BID", "PX_ASK", None, "Date", "PX_LAST"],
        [first, 1.0, 1.5, None, second, 38700],
    ]
    reading = read(workbook(vols=vols, spots=spots))
    assert rows(reading.tables["fx_vols"], "row vol bid ask") == [[6, 0.075, 0.07, 0.08]]
    assert rows(reading.tables["spots"], "date underlying spot") == [
        [pd.Timestamp(first), "EURUSD", 1.25],
        [pd.Timestamp(second), "NKY", 38700],
    ]
    assert rows(reading.set_aside, "row detail") == [[5, "sheet 'vols': date is missing"]]


def test_a_grid_of_fx_vols_has_a_column_for_each_quote(read):
    text = "Tenor,ATM,ATM bid,ATM ask,25D RR,BF25\n1M,7.5,7,8,-0.5,\n"
    reading = read(text, date="2024-03-14", underlying="EURUSD")
    vols = reading.tables["fx_vols"]
    assert "percent, by their size" in reading.notes[0]
    assert rows(vols, "quote vol") == [["ATM", 0.075], ["25RR", -0.005]]
    assert rows(vols, "bid ask")[0] == [0.07, 0.08]


def ore(*lines):
    return "# made up\n" + "".join(f"20240314  {line}\n" for line in lines)


def test_ore_deposits_become_the_continuous_rates_that_quantlib_gives(read):
    text = ore("MM/RATE/USD/2D/3M 0.053", "MM/RATE/USD/SOFR/2D/3M 0.05", "MM/RATE/GBP/0D/6M 0.05")
    reading, start = read(text), ql.Date(14, 3, 2024)
    expected = [
        ql.InterestRate(rate, basis, ql.Simple, ql.Annual)
        .equivalentRate(ql.Actual365Fixed(), ql.Continuous, ql.Annual, start, start + ql.Period(tenor))
        .rate()
        for rate, basis, tenor in ((0.053, ql.Actual360(), "3M"), (0.05, ql.Actual365Fixed(), "6M"))
    ]
    np.testing.assert_allclose(reading.tables["rates"].rate, expected, rtol=1e-12)
    assert reading.ignored == {"other curve": 1}


def test_ore_prefers_an_overnight_zero_curve(read):
    text = ore(
        "ZERO/RATE/EUR/BANK_BORROW/A365/1Y 0.09",
        "MM/RATE/EUR/2D/3M 0.04",
        "ZERO/RATE/EUR/EUR1D/A360/1Y6M 0.036",
        "DISCOUNT/RATE/CHF/CHF1D/2025-03-14 0.99",
    )
    rates = read(text).tables["rates"]
    assert rows(rates, "currency tenor") == [["EUR", "18M"], ["CHF", "365D"]]
    np.testing.assert_allclose(rates.rate, [0.0365, -math.log(0.99)], rtol=1e-12)


@pytest.mark.parametrize("points", ["1.02", "10200"])
def test_ore_points_of_no_fixed_size_follow_interest_parity(read, points):
    rates = "MM/RATE/USD/2D/3M 0.05", "MM/RATE/MXN/2D/3M 0.11"
    text = ore("FX/RATE/USD/MXN 17", f"FXFWD/RATE/USD/MXN/1Y {points}", "FXFWD/RATE/EUR/USD/1Y 180", *rates)
    forwards = read(text).tables["forwards"]
    np.testing.assert_allclose(forwards[["points", "forward"]], [[np.nan, 18.02], [180, np.nan]])


def test_ore_equities_have_vols_at_the_forward_and_at_strikes(read):
    reading = read(
        ore(
            "EQUITY/PRICE/SP5/USD 5100",
            "EQUITY_FWD/PRICE/SP5/USD/20240613 5150",
            "EQUITY_OPTION/RATE_LNVOL/SP5/USD/1M/ATMF 0.15",
            "EQUITY_OPTION/RATE_LNVOL/SP5/USD/2024-06-21/4900.5/P 0.18",
            "SWAPTION/RATE_NVOL/EUR/1Y/1Y/ATM 0.008",
            "garbled 1",
        )
    )
    options = reading.tables["options"]
    assert rows(options, "expiry vol currency") == [
        [pd.Timestamp("2024-04-14"), 0.15, "USD"],
        [pd.Timestamp("2024-06-21"), 0.18, "USD"],
    ]
    np.testing.assert_equal(options.strike.to_numpy(), [np.nan, 4900.5])
    assert rows(reading.tables["forwards"], "underlying tenor forward") == [["SP5", "13W", 5150]]
    assert (reading.ignored, reading.set_aside.row.tolist()) == ({"other instrument": 1}, [7])


@pytest.mark.parametrize(
    ("name", "layout", "titles", "quotes_a_line", "last_date"),
    [
        ("cboe_spx_2019-05-13.dat", "CBOE", 3, 2, "2019-05-10"),
        ("cboe_spx_2022-02-05.csv", "CBOE", 4, 2, "2022-02-04"),
        ("optionmetrics_spx_2011-09-15.csv", "OptionMetrics", 1, 1, "2011-09-15"),
        ("optionsdx_aapl_2016-04.txt", "OptionsDX", 1, 2, "2016-04-29"),
        ("yfinance_spx_2026-01-30.csv", "yfinance", 1, 1, "2026-01-30"),
    ],
)
def test_real_chains_lose_no_quote(read, real_data, name, layout, titles, quotes_a_line, last_date):
    reading = read(path := real_data / "vendor" / name)
    options = reading.tables["options"]
    assert len(options) == quotes_a_line * (len(path.read_text().splitlines()) - titles)
    assert (reading.layout, options.date.max()) == (layout, pd.Timestamp(last_date))
    assert set(options.underlying) == {name.split("_")[1].upper()}
    assert not options.duplicated(["date", "root", "expiry", "strike", "type"]).any()


def test_a_real_bloomberg_export_agrees_with_the_same_quotes_reshaped(read, real_data):
    export = read(real_data / "vendor/bloomberg_g7_2008.csv").tables["fx_vols"]
    table = read(real_data / "g7_2005_2014/fx_vols.csv").tables["fx_vols"]
    both = export.merge(table[table.date.dt.year == 2008], "outer", ["date", "underlying", "tenor", "quote"])
    assert len(both) == 262 * 21
    np.testing.assert_array_equal(both.vol_x, both.vol_y)


def test_a_real_workbook_sets_aside_only_its_undated_rows(read, real_data):
    reading = read(real_data / "vendor/bloomberg_atm_2000_2022.xlsx")
    assert set(reading.set_aside.row) == {2, 3}
    assert reading.rows_read == 5762 * (18 + 6)


def test_real_ore_forwards_imply_a_carry_near_the_deposit_rates(read, real_data):
    tables = read(real_data / "vendor/ore_market_2025-02-10.csv").tables
    rate = tables["rates"].groupby("currency", observed=True).rate.mean()
    outrights = tables["forwards"].query("tenor == '1Y' and forward > 0").merge(tables["spots"], on="underlying")
    assert set(outrights.underlying) == {"EURCZK", "USDCLP", "USDMXN"}
    for pair, forward, spot in rows(outrights, "underlying forward spot"):
        assert math.log(forward / spot) == pytest.approx(rate[pair[3:]] - rate[pair[:3]], abs=0.006)
