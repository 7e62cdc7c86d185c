"""Bloomberg's history exports: a column of dates and a column for each ticker, or for each ticker and field."""

import re

from ivp.model.names import CURRENCIES, is_pair, market_pair
from ivp.readers.body import Body, body_under
from ivp.readers.cells import Cells
from ivp.readers.columns import rewritten
from ivp.readers.dates import ORDERS, read_moment
from ivp.readers.headers import header_key, names_any
from ivp.readers.layouts.listed import INDEX_ROOTS
from ivp.readers.layouts.melt import Series, melt
from ivp.readers.ledger import Ledger
from ivp.readers.numbers import read_number
from ivp.readers.sheets import Sheet

NAME = "Bloomberg"
_TENOR = r"(\d{1,2}[DWMY]|ON|TN|SN|SW)"
_TICKER = re.compile(r"([A-Z0-9+/.\-]+)(?: +[A-Z0-9]{1,4})?? +(CURNCY|INDEX|EQUITY|COMDTY|GOVT|CORP)\b\W*(.*)")
_VOL = re.compile(rf"([A-Z]{{6}})(?:V|(\d{{1,2}})([RB])){_TENOR}")
_FORWARD = re.compile(rf"([A-Z]{{3}}|[A-Z]{{6}})(\+?){_TENOR}")
_SIDES = {"mid": "pxlast lastprice last pxmid midprice mid", "bid": "pxbid bidprice bid", "ask": "pxask askprice ask"}
_FIELDS = {"": "mid"} | {field: side for side, fields in _SIDES.items() for field in fields.split()}
_INDICES = {*INDEX_ROOTS, "SX5E", "DAX", "UKX", "CAC", "SMI", "NKY", "HSI", "HSCEI", "KOSPI2", "AS51", "RTY", "INDU"}


def read(sheet: Sheet, ledger: Ledger) -> list[Cells] | None:
    counts = [sum(map(_is_ticker, row)) for row in sheet.top]
    counts = [count if count and not _is_data(row) else 0 for count, row in zip(counts, sheet.top, strict=True)]
    if not any(counts):
        return None
    tickers = sheet.top[line := counts.index(max(counts))]
    first_data = next((i for i in range(line, len(sheet.top)) if _is_data(sheet.top[i])), len(sheet.top))
    below = [i for i in range(line + 1, first_data) if any(_is_field(cell) for cell in sheet.top[i])]
    # A title that names one ticker above an ordinary table is not this layout.
    is_title = not below and sum(bool(cell) for cell in tickers) == 1 and line + 1 < first_data
    if is_title or (below and names_any(sheet.top[below[-1]], "underlying", "strike", "expiry", "tenor")):
        return None
    body = body_under(sheet, below[-1] if below else line, ledger)
    series = _series(body, tickers, sheet.top[below[-1]] if below else [""] * len(tickers))
    return None if series is None else melt(body, series, units="percent")


def _is_ticker(text: str) -> bool:
    return bool(_TICKER.fullmatch(text.upper()) or _VOL.fullmatch(text.upper()))


def _is_field(text: str) -> bool:
    return bool(text) and (header_key(text) in _FIELDS or text.upper().startswith("PX_"))


def _is_date(text: str) -> bool:
    return any(read_moment(text, order) for order in ORDERS)


def _is_data(row: list[str]) -> bool:
    return any(read_number(cell).readings or _is_date(cell) for cell in row if cell)


def _series(body: Body, tickers: list[str], fields: list[str]) -> list[Series] | None:
    """Each column of values with the ticker above it or to its left, and with the dates to its left."""
    dated = {i for i in range(len(tickers)) if _holds_dates(body, i, (tickers[i], fields[i]))}
    if not dated:
        return None
    series, ticker, dates = [], "", min(dated)
    for index, (cell, field) in enumerate(zip(tickers, fields, strict=True)):
        previous, ticker = ticker, cell.upper() or ticker
        dates = index if index in dated else dates
        # Without a row of fields, a ticker reaches past its own column only when that column holds its dates.
        if index in dated or not (cell or field or (index - 1 in dated and _is_ticker(previous))):
            continue
        match = _TICKER.fullmatch(ticker)
        code, sector, inline = match.groups() if match else (ticker, "CURNCY", "")
        table, keys, value = _instrument(code, sector)
        side = _FIELDS.get(header_key(field or inline))
        series.append(Series(table if side else "", {**keys, "date": dates}, value, side or "", index))
    return series


def _holds_dates(body: Body, index: int, headers: tuple[str, str]) -> bool:
    if any(header_key(header) in ("date", "dates") for header in headers):
        return True
    texts = [text for text in rewritten(body.columns[index][:20], str).to_pylist() if text]
    # A price can pass for Excel's count of days, so bare numbers are dates only in a first column with no ticker.
    is_plain = index == 0 and not _is_ticker(headers[0])
    return sum(_is_date(text) and (is_plain or not read_number(text).readings) for text in texts) > len(texts) / 2


def _instrument(code: str, sector: str) -> tuple[str, dict[str, str], str]:
    """A ticker's table, keys and kind of value; no table if it is not one of ours."""
    if sector == "EQUITY" or (sector == "INDEX" and code in _INDICES):
        return "spots", {"underlying": code}, "spot"
    if sector == "CURNCY":
        if pair := _pair(code):
            return "spots", {"underlying": pair}, "spot"
        if (vol := _VOL.fullmatch(code)) and is_pair(vol[1]):
            quote = vol[2] + {"R": "RR", "B": "BF"}[vol[3]] if vol[2] else "ATM"
            return "fx_vols", {"underlying": vol[1], "tenor": vol[4], "quote": quote}, "vol"
        if (forward := _FORWARD.fullmatch(code)) and (pair := _pair(forward[1])):
            return "forwards", {"underlying": pair, "tenor": forward[3]}, "forward" if forward[2] else "points"
    return "", {}, ""


def _pair(code: str) -> str:
    """A lone currency is against the dollar, the way round that the market quotes it."""
    if code in CURRENCIES and code != "USD":
        return market_pair(code, "USD")
    return code if is_pair(code) else ""
