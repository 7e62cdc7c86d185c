"""CBOE's quote tables: title lines with the spot and the time, then calls beside puts."""

import datetime as dt
import re
from collections import Counter

import pyarrow as pa

from ivp.errors import InputError
from ivp.readers.body import body_under
from ivp.readers.cells import Cells
from ivp.readers.columns import distinct, where
from ivp.readers.dates import MONTH_FIRST, read_moment
from ivp.readers.headers import find_header, header_key
from ivp.readers.layouts.listed import apply_root_rules, from_symbols, session_of
from ivp.readers.ledger import Ignored, Ledger
from ivp.readers.numbers import is_missing, read_number
from ivp.readers.sheets import Sheet

NAME = "CBOE"
_FIELDS = {"bid": ("bid",), "ask": ("ask",), "volume": ("volume", "vol")}


def read(sheet: Sheet, ledger: Ledger) -> list[Cells] | None:
    header = find_header(sheet, "calls", "puts", "bid", "ask")
    if header is None:
        return None
    body, title = body_under(sheet, header, ledger), sheet.top[:header]
    keys, date = [header_key(cell) for cell in body.header], _quote_date(sheet, title, ledger)
    sides = []
    if keys.count("bid") != 2 or keys.count("ask") != 2:
        raise InputError(f"{sheet.place}: a CBOE table has a Bid and an Ask column for calls, and again for puts.")
    # The side that comes first has the first of each pair of columns.
    for turn, symbol in enumerate(sorted((keys.index("calls"), keys.index("puts")))):
        pairs = {name: [i for i, key in enumerate(keys) if key in own] for name, own in _FIELDS.items()}
        cells = body.cells("options", {"symbol": symbol} | {name: at[turn] for name, at in pairs.items() if at[1:]})
        cells.ignore(where(cells.columns["symbol"], is_missing), Ignored.EMPTY_CELL)
        from_symbols(cells)
        cells.supply("date", date)
        apply_root_rules(cells)
        sides.append(cells)
    codes, names = distinct(sides[0].columns["underlying"].filter(sides[0].live))
    if not len(codes) or not (spot := _spot(title)):
        return list(sides)
    columns = {"date": str(date), "underlying": names[Counter(codes).most_common(1)[0][0]], "spot": spot}
    return [*sides, Cells("spots", sheet, ledger, sheet.rows[:1], {k: pa.array([v]) for k, v in columns.items()})]


def _quote_date(sheet: Sheet, title: list[list[str]], ledger: Ledger) -> dt.date:
    """The table is a snapshot: out of hours it still shows the last session's close."""
    for row in title:
        # Saved again without its quotes, the stamp falls into several cells.
        for text in (" ".join(row[:count]) for count in (3, 2, 1)):
            stamp = re.sub(r"(?i)^date:|@", " ", text).strip()
            if moment := read_moment(stamp, MONTH_FIRST):
                date = session_of(moment if ":" in stamp else moment.replace(hour=16))
                if date != moment.date():
                    ledger.note(f"Stamped '{text.strip()}', outside a session: the quotes are those of {date}.")
                return date
    if ledger.settings.date:
        return ledger.settings.date
    raise InputError(f"{sheet.place}: the lines above this CBOE table give no date. Supply it with --date.")


def _spot(title: list[list[str]]) -> str:
    """`Last: 4500.53` in the newer table, and the first line's first number in the older."""
    labelled = [cell[5:].strip() for row in title for cell in row if cell.lower().startswith("last:")]
    bare = [cell for row in title if "bid" not in "".join(row).lower() for cell in row[1:]]
    return next((text for text in labelled + bare if read_number(text).readings), "")
