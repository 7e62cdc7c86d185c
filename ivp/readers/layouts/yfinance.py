"""Option chains saved from yfinance: no quote date, no spot, and implied vols that are often placeholders."""

import datetime as dt

import numpy as np

from ivp.readers.body import body_under
from ivp.readers.cells import Cells
from ivp.readers.columns import rewritten, where
from ivp.readers.dates import read_moment
from ivp.readers.headers import find_header
from ivp.readers.layouts.listed import apply_root_rules, from_symbols, in_new_york, session_of
from ivp.readers.layouts.plain import spots_beside, supply_keys
from ivp.readers.ledger import Ignored, Ledger
from ivp.readers.numbers import is_missing
from ivp.readers.sheets import Sheet

NAME = "yfinance"
_COLUMNS = {
    "date": ("quotedate", "date", "asof", "asofdate", "snapshotdate", "downloaddate", "fetchdate"),
    "symbol": ("contractsymbol",),
    "bid": ("bid",),
    "ask": ("ask",),
    "last": ("lastprice",),
    "volume": ("volume",),
    "currency": ("currency",),
    "last_trade": ("lasttradedate",),
    "contract_size": ("contractsize",),
    "spot": ("spot", "underlyingprice", "spotprice"),
}


def read(sheet: Sheet, ledger: Ledger) -> list[Cells] | None:
    header = find_header(sheet, "contractsymbol", "lastprice")
    if header is None:
        return None
    body = body_under(sheet, header, ledger)
    cells = body.cells("options", {name: body.position(*keys) for name, keys in _COLUMNS.items()})
    from_symbols(cells)
    cells.supply("contract_size", "")
    is_odd = where(cells.columns["contract_size"], lambda size: not is_missing(size) and size.upper() != "REGULAR")
    cells.ignore(is_odd, Ignored.ADJUSTED_CONTRACT)
    apply_root_rules(cells)
    if "last_trade" in cells.columns:
        _date_trades(cells)
    supply_keys(cells, "date")
    if not np.any(cells.numbers("bid") > 0) and not np.any(cells.numbers("ask") > 0):
        ledger.note("No row has a bid or an ask, as when a chain is saved overnight: last prices are used.")
        cells.rename("last", "price")
        cells.columns = {name: column for name, column in cells.columns.items() if name not in ("bid", "ask")}
    return [cells, spots_beside(cells)] if "spot" in cells.columns else [cells]


def _date_trades(cells: Cells) -> None:
    """Put the last trades on New York's calendar, and let the latest date a file that has no other date."""
    order, trades = cells.settled_date_order, []

    def local(text: str) -> str:
        if not (moment := read_moment(text, order)):
            return text
        trades.append(in_new_york(moment))
        return trades[-1].date().isoformat()

    cells.columns["last_trade"] = rewritten(cells.columns["last_trade"], local)
    if trades and "date" not in cells.columns and not cells.ledger.settings.date:
        last = max(trades)
        cells.supply("date", date := session_of(last) if last.time() != dt.time() else last.date())
        cells.ledger.note(f"The quote date is taken to be {date}, that of the latest trade; --date names another.")
