import numpy as np
import pytest
import QuantLib as ql

from ivp.config import load_config
from ivp.errors import InputError
from ivp.market import closures
from ivp.market.calendars import business_days, fx_dates, is_holiday, weekdays
from ivp.market.conventions import spot_lag
from ivp.market.rules import CalibrationRules
from ivp.model.names import CURRENCIES

CALENDARS = {
    "USD": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "EUR": ql.TARGET(),
    "GBP": ql.UnitedKingdom(),
    "JPY": ql.Japan(),
    "CHF": ql.Switzerland(),
    "AUD": ql.Australia(),
    "CAD": ql.Canada(),
    "SEK": ql.Sweden(),
    "NOK": ql.Norway(),
    "DKK": ql.Denmark(),
    "BRL": ql.Brazil(),
    "KRW": ql.SouthKorea(ql.SouthKorea.Settlement),
    "MXN": ql.Mexico(),
    "CNY": ql.China(),
    "XEUR": ql.Germany(ql.Germany.Eurex),
    "XCBO": ql.UnitedStates(ql.UnitedStates.NYSE),
    "XOSE": ql.Japan(),
}
DAYS = weekdays(np.datetime64("2019-01-01"), np.datetime64("2021-12-31"))


@pytest.mark.parametrize("currency", CALENDARS)
def test_settlement_holidays_are_quantlibs(currency):
    closed = ~np.is_busday(DAYS, busdaycal=business_days((currency,), DAYS[0], DAYS[-1]))
    expected = CALENDARS[currency].holidayList(ql.Date(1, 1, 2019), ql.Date(31, 12, 2021))
    assert DAYS[closed].astype(str).tolist() == [day.ISO() for day in expected]


@pytest.mark.parametrize("tenor", ["1M", "3M", "1Y"])
@pytest.mark.parametrize("pair", ["EURUSD", "USDJPY", "EURGBP", "USDCAD"])
def test_months_run_from_spot_to_delivery_as_quantlib_counts_them(pair, tenor):
    lag, own = spot_lag(pair, load_config().fx), [CALENDARS[side] for side in (pair[:3], pair[3:]) if side != "USD"]
    counting, settling = ql.JointCalendar(own[0], own[-1]), ql.JointCalendar(own[0], own[-1], CALENDARS["USD"])
    expected = []
    for day in DAYS[:500]:
        spot = settling.adjust(counting.advance(ql.DateParser.parseISO(str(day)), lag, ql.Days))
        delivery = settling.advance(spot, ql.Period(tenor), ql.ModifiedFollowing, True)
        expected.append([date.ISO() for date in (spot, counting.advance(delivery, -lag, ql.Days), delivery)])
    found = fx_dates(pair, DAYS[:500], tenor, lag)
    assert np.column_stack([found.spot, found.expiry, found.delivery]).astype(str).tolist() == expected


@pytest.mark.parametrize(
    ("pair", "trade", "tenor", "spot", "expiry"),
    [
        ("EURUSD", "2024-07-03", "1W", "2024-07-05", "2024-07-10"),  # 4 July does not lengthen the lag,
        ("USDMXN", "2024-07-03", "1W", "2024-07-08", "2024-07-10"),  # except against the peso,
        ("EURGBP", "2024-07-02", "1W", "2024-07-05", "2024-07-09"),  # but nothing settles on it.
        ("USDCAD", "2024-03-07", "ON", "2024-03-08", "2024-03-08"),
        ("EURUSD", "2024-12-31", "ON", "2025-01-03", "2025-01-02"),  # Nothing expires on 1 January.
        ("EURUSD", "2024-03-09", "ON", "2024-03-12", "2024-03-11"),  # A Saturday.
        ("GBPUSD", "2016-05-24", "1M", "2016-05-26", "2016-06-23"),
    ],
)
def test_known_dates(pair, trade, tenor, spot, expiry):
    found = fx_dates(pair, np.array([trade], "M8[D]"), tenor, spot_lag(pair, load_config().fx))
    assert (str(found.spot[0]), str(found.expiry[0])) == (spot, expiry)


@pytest.mark.parametrize(
    ("calendar", "closed", "open_day"),
    [
        ("USD", "2024-03-29", "2024-03-28"),  # The banks are open on Good Friday, and the exchanges are not.
        ("HKD", "2024-03-29", "2024-03-28"),
        ("HK", "2024-03-29", "2024-03-28"),
        ("BRL", "2024-02-13", "2024-02-14"),  # Trading resumes on Ash Wednesday.
        ("KRW", "2024-05-01", "2024-05-02"),
        ("KRW", "2024-12-31", "2024-12-30"),
        ("INR", "2024-05-01", "2024-05-02"),  # A holiday of Mumbai, and not of India.
        ("EUR", "2024-12-24", "2024-10-03"),
        ("XETR", "2012-04-06", "2012-04-05"),  # Before the package's record of it starts.
        ("US", "2024-07-04", "2024-02-14"),
    ],
)
def test_markets_close_on_more_than_public_holidays(calendar, closed, open_day):
    assert is_holiday((calendar,), np.datetime64(closed))
    assert not is_holiday((calendar,), np.datetime64(open_day))


def test_every_currency_and_exchange_that_is_named_has_a_calendar():
    for calendar in {*CURRENCIES, *closures._KEEPS, *closures._CURRENCY_OF_EXCHANGE}:
        assert closures.closures(calendar, 2021), calendar


def test_the_operators_holidays_come_on_top():
    config = load_config(overrides=["holidays.eur=2024-03-06", "holidays.DESK=2024-03-07,2024-03-08"])
    week = weekdays(np.datetime64("2024-03-05"), np.datetime64("2024-03-08"))
    assert [is_holiday(("EUR",), day, config.holidays) for day in week] == [False, True, False, False]
    assert [is_holiday(("DESK",), day, config.holidays) for day in week] == [False, False, True, True]
    assert is_holiday(("EUR",), np.datetime64("2024-05-01"), config.holidays)
    own = CalibrationRules.of("EURUSD", config).holidays
    assert str(fx_dates("EURUSD", week[:1], "1M", 2, own).spot[0]) == "2024-03-08"
    assert CalibrationRules.of("USDJPY", config) == CalibrationRules.of("USDJPY", load_config())


@pytest.mark.parametrize("calendar", ["NOWHERE", "GB-XX", "US/none"])
def test_an_unknown_calendar_is_named(calendar):
    with pytest.raises(InputError, match=calendar):
        is_holiday((calendar,), DAYS[0])
