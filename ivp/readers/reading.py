"""A file of market data into the input tables, with every row accounted for."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ivp.config import InputSettings
from ivp.errors import InputError
from ivp.model.tables import TABLES
from ivp.readers.cells import Cells
from ivp.readers.headers import best_match, unknown_table
from ivp.readers.layouts import LAYOUTS
from ivp.readers.ledger import Ignored, Ledger
from ivp.readers.market import market_table
from ivp.readers.sheets import Sheet, open_sheets


class NotMarketData(InputError):
    """The file holds a known table that does not belong in the store, such as a portfolio."""


@dataclass(frozen=True)
class Reading:
    """What one file holds. `tables` has only the tables with rows, and `set_aside` is `row, reason, detail`.

    `rows_read` counts quotes where a line holds several. It equals the rows of all tables, plus those set aside,
    plus those ignored.
    """

    file: str
    sha256: str
    layout: str
    tables: dict[str, pd.DataFrame]
    set_aside: pd.DataFrame
    ignored: dict[str, int]
    rows_read: int
    notes: tuple[str, ...]


def read_file(path: Path, settings: InputSettings) -> Reading:
    """Read market data in any known layout. A file that cannot be understood is refused whole."""
    sheets, sha256 = open_sheets(path, settings)
    ledger, layouts, refusals = Ledger(settings), [], []
    parts: dict[str, list[pd.DataFrame]] = {}
    for sheet in sheets:
        if recognised := _recognise(sheet, ledger):
            layouts.append(recognised[0])
            for cells in recognised[1]:
                parts.setdefault(cells.table, []).append(market_table(cells))
        else:
            refusals.append(_refusal(sheet, settings))
            ledger.pass_over(len(sheet.rows), Ignored.OTHER_SHEET)
            ledger.note(f"Not read: {refusals[-1]}")
    if not layouts:
        raise next((refusal for refusal in refusals if isinstance(refusal, NotMarketData)), refusals[0])
    tables = {name: _joined(parts[name]) for name in TABLES if name in parts}
    return close_reading(sheets, sha256, ", ".join(dict.fromkeys(layouts)), tables, ledger)


def close_reading(
    sheets: list[Sheet], sha256: str, layout: str, tables: Mapping[str, pd.DataFrame], ledger: Ledger
) -> Reading:
    """Draw up the account, and refuse a file that gave nothing."""
    file, set_aside = sheets[0].file, ledger.set_aside()
    filled = {name: table for name, table in tables.items() if len(table)}
    # Spots that stand beside quotes do not make up for the loss of all the quotes.
    if len(set_aside) and (not filled or (set(filled) == {"spots"} and len(tables) > 1)):
        raise InputError(f"{file}, row {set_aside.row[0]}: {set_aside.detail[0]}. No quote in the file can be used.")
    # Having no splits is the usual state of affairs.
    if not filled and set(tables) != {"splits"}:
        ignored = "".join(f"; {count:,} ignored as {reason}" for reason, count in ledger.ignored.items())
        raise InputError(f"{file}: the file holds no quotes{ignored}.")
    if guess := sheets[0].guess:
        ledger.note(f"The file is not UTF-8 and was read as {guess.code_page}; input.encoding names another.")
    return Reading(file, sha256, layout, filled, set_aside, dict(ledger.ignored), ledger.rows_read, tuple(ledger.notes))


def is_market_data(sheet: Sheet, settings: InputSettings) -> bool:
    return _recognise(sheet, Ledger(settings)) is not None


def _recognise(sheet: Sheet, ledger: Ledger) -> tuple[str, list[Cells]] | None:
    for layout in LAYOUTS:
        if (found := layout.read(sheet, ledger)) is not None:
            return layout.NAME, found
    return None


def _refusal(sheet: Sheet, settings: InputSettings) -> InputError:
    match = best_match(sheet, settings)
    if match.missing:
        return unknown_table(sheet, match)
    hint = " If it holds daily quotes, set input.columns.date to its time column." * (match.shape.name == "ticks")
    return NotMarketData(f"{sheet.place}: holds {match.shape.title}, not market data for the store.{hint}")


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    if len(parts) == 1:
        return parts[0]
    text = dict.fromkeys(parts[0].select_dtypes("category").columns, "category")
    table = pd.concat([part for part in parts if len(part)] or parts[:1]).astype(text)
    return table.sort_values("row", kind="stable", ignore_index=True)
