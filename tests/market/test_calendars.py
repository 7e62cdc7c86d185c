import numpy as np
import pytest
import QuantLib as ql

from ivp.config import load_config
from ivp.errors import InputError
from ivp.market.calendars import business_days, fx_dates, is_holiday, weekdays
from ivp.market.conventions import spot_lag

CALENDARS = {
    "USD": ql.UnitedStates(ql.UnitedStates.FederalReserve), "EUR": ql.TARGET(), "GBP": ql.UnitedKingdom(),
    "JPY": ql.Japan(), "CHF": ql.Switzerland(), "AUD": ql.Australia(), "CAD": ql.Canada(), "SEK": ql.Sweden(),
    "NOK": ql.Norway(),
}  # fmt: skip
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


def test_good_friday_closes_dollar_markets():
    assert [is_holiday(("USD",), np.datetime64(day)) for day in ("2024-03-28", "2024-03-29")] == [False, True]


@pytest.mark.parametrize("calendar", ["NOWHERE", "GB-XX", "US/none"])
def test_an_unknown_calendar_is_named(calendar):
    with pytest.raises(InputError, match=calendar):
        is_holiday((calendar,), DAYS[0])
