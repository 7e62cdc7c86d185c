"""Holidays, and the dates of an FX option."""

from dataclasses import dataclass
from functools import cache

import holidays
import numpy as np

from ivp.arrays import Days, Flags
from ivp.errors import InputError
from ivp.model.names import CURRENCIES, CurrencyPair, tenor_parts

# Where a currency settles, when that is not simply the country in the first two letters of its code.
_CENTRES = {
    "USD": "XFED",
    "EUR": "XECB",
    "GBP": "GB-ENG",
    "CHF": "CH-ZH",
    "AUD": "AU-NSW AU-NSW/bank",
    "CAD": "CA-ON CA/government XTSE",
    "NZD": "NZ-AUK NZ-WGN",
    "SEK": "SE SE/de_facto",
    "XAU": "GB-ENG",
    "XAG": "GB-ENG",
    "XPD": "GB-ENG",
    "XPT": "GB-ENG",
}
# Days on which banks close that are not public holidays.
_BANKS_CLOSE = {
    "JPY": ("01-02", "01-03", "12-31"),
    "CHF": ("01-02",),
    "NOK": ("12-24",),
    "DKK": ("06-05", "12-24", "12-31"),
}
# Against these a US holiday lengthens the spot lag.
_WAIT_FOR_NEW_YORK = frozenset({"ARS", "CLP", "MXN"})


@cache
def _holidays(calendar: str, year: int) -> Days:
    """`calendar` is a currency, an exchange such as XNYS, a country such as CN, or a region such as GB-ENG."""
    days = [f"{year}-{day}" for day in _BANKS_CLOSE.get(calendar, ())]
    for centre in _CENTRES.get(calendar, calendar[:2]).split() if calendar in CURRENCIES else [calendar]:
        place, _, category = centre.partition("/")
        code, _, region = place.partition("-")
        source = holidays.country_holidays if len(code) == 2 else holidays.financial_holidays
        try:
            days += map(str, source(code, subdiv=region or None, years=year, categories=category or None))
        except (NotImplementedError, ValueError):
            if calendar not in CURRENCIES:
                raise InputError(
                    f"unknown calendar '{calendar}': use a currency, a country or an exchange code"
                ) from None
    return np.array(days, "M8[D]")


def business_days(calendars: tuple[str, ...], first: np.datetime64, last: np.datetime64) -> np.busdaycalendar:
    """The weekdays on which all the calendars are open, valid from `first` to `last`."""
    years = range(first.astype(object).year, last.astype(object).year + 1)
    closed = [_holidays(calendar, year) for calendar in calendars for year in years]
    return np.busdaycalendar(holidays=np.concatenate([np.array([], "M8[D]"), *closed]))


def is_holiday(calendars: tuple[str, ...], day: np.datetime64) -> bool:
    """For dollars the stock exchange's holidays count too: it closes on Good Friday, when the banks are open."""
    closing = (*calendars, "XNYS") if "USD" in calendars else calendars
    return not np.is_busday(day, busdaycal=business_days(closing, day, day))


def weekdays(first: np.datetime64, last: np.datetime64) -> Days:
    days = np.arange(first, last + 1, dtype="M8[D]")
    return days[np.is_busday(days)]


@dataclass(frozen=True)
class FxDates:
    spot: Days
    expiry: Days
    delivery: Days


def fx_dates(pair: str, trade: Days, tenor: str, spot_lag: int) -> FxDates:
    """Days and weeks count from the trade date to the expiry; months from the spot date to the delivery."""
    count, unit = tenor_parts(tenor)
    span = trade.min() - 10, trade.max() + count * {"D": 1, "W": 7, "M": 31, "Y": 366}[unit] + 40
    # A US holiday stops settlement, but does not lengthen the lag before it.
    sides = set(CurrencyPair.of(pair).currencies)
    counting = business_days(tuple(sides if sides & _WAIT_FOR_NEW_YORK else sides - {"USD"}), *span)
    settling = business_days((*sides, "USD"), *span)

    def settled(days: Days) -> Days:
        lagged = np.busday_offset(days, spot_lag, roll="backward" if spot_lag else "forward", busdaycal=counting)
        return np.busday_offset(lagged, 0, roll="forward", busdaycal=settling)

    spot = settled(trade)
    if unit in "DW":
        new_years = np.arange(*(np.array(span).astype("M8[Y]") + np.arange(2))).astype("M8[D]")
        expiry = np.busday_offset(trade + count * (7 if unit == "W" else 1), 0, roll="forward", holidays=new_years)
        return FxDates(spot, expiry, settled(expiry))
    start = spot.astype("M8[M]")
    month = start + count * (12 if unit == "Y" else 1)
    month_end = (month + 1).astype("M8[D]") - 1
    from_month_end: Flags = np.busday_offset(spot, 1, busdaycal=settling).astype("M8[M]") > start
    same_day = np.minimum(month.astype("M8[D]") + (spot - start.astype("M8[D]")), month_end)
    delivery = np.busday_offset(
        np.where(from_month_end, month_end, same_day), 0, roll="modifiedfollowing", busdaycal=settling
    )
    return FxDates(spot, np.busday_offset(delivery, -spot_lag, busdaycal=counting), delivery)
