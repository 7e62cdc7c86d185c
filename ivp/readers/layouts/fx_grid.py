"""FX vols as a desk lays them out: a row for each tenor, and a column for each of ATM, 25RR, 25BF and so on."""

import re

from ivp.readers import words
from ivp.readers.body import body_under
from ivp.readers.cells import Cells
from ivp.readers.headers import best_match
from ivp.readers.layouts.melt import Series, melt
from ivp.readers.layouts.plain import note_unused, supply_keys
from ivp.readers.ledger import Ledger
from ivp.readers.sheets import Sheet

NAME = "FX grid"
_HEADER = re.compile(r"(.*?)[\s_(]*(bid|ask|mid)?[\s_()]*(%|pct)?\)?", re.IGNORECASE)


def read(sheet: Sheet, ledger: Ledger) -> list[Cells] | None:
    match = best_match(sheet, ledger.settings, only="fx_vols")
    headers = {i: found for i, cell in enumerate(sheet.top[match.header]) if (found := _HEADER.fullmatch(cell[:40]))}
    quotes = {i: found for i, found in headers.items() if words.is_a(words.quote, found[1])}
    if "tenor" not in match.positions or not quotes:
        return None
    body = body_under(sheet, match.header, ledger)
    keys: dict[str, int] = {
        name: match.positions[name] for name in ("date", "underlying", "tenor") if name in match.positions
    }
    note_unused(body, {*keys.values(), *quotes})
    series = [
        Series("fx_vols", {**keys, "quote": words.quote(found[1])}, "vol", (found[2] or "mid").lower(), index)
        for index, found in quotes.items()
    ]
    (cells,) = melt(body, series, "percent" if any(found[3] for found in quotes.values()) else None)
    supply_keys(cells, "date", "underlying")
    return [cells]
