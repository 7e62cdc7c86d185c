"""One quote a row, under our column names, their synonyms or the user's mapping."""

import numpy as np
import pyarrow as pa

from ivp.errors import InputError
from ivp.model.tables import TABLES
from ivp.readers.body import Body, body_under
from ivp.readers.cells import Cells
from ivp.readers.columns import distinct, rewritten, where
from ivp.readers.headers import Match, best_match, refuse_twins
from ivp.readers.layouts.listed import contract, settlement_of, underlying_of
from ivp.readers.ledger import Ledger
from ivp.readers.numbers import is_missing
from ivp.readers.sheets import Sheet

NAME = "table"


def read(sheet: Sheet, ledger: Ledger) -> list[Cells] | None:
    match = best_match(sheet, ledger.settings)
    if match.missing or match.shape.name not in TABLES:
        return None
    cells = matched_cells(sheet, match, ledger)
    supply_keys(cells, "date", TABLES[cells.table].subject)
    if cells.table == "options" and {"bid", "ask", "price"} & match.percent:
        raise InputError(f"{sheet.place}: an option's price, bid and ask are amounts of money, not percent.")
    if cells.table == "options":
        _read_roots(cells)
    if cells.table != "spots" and "spot" in cells.columns:
        return [cells, spots_beside(cells)]
    return [cells]


def _read_roots(cells: Cells) -> None:
    """A column called `symbol` may hold contracts, not underlyings; and a known root says when it settles."""
    names = cells.columns["underlying"]
    if any(map(contract, distinct(names[:20])[1][:20])):
        roots = rewritten(names, lambda name: found.root if (found := contract(name)) else name)
        cells.columns["underlying"] = rewritten(roots, underlying_of)
        cells.columns.setdefault("root", roots)
    if "root" in cells.columns:
        cells.columns.setdefault("settlement", rewritten(cells.columns["root"], settlement_of))


def matched_cells(sheet: Sheet, match: Match, ledger: Ledger) -> Cells:
    refuse_twins(sheet, match)
    body = body_under(sheet, match.header, ledger)
    cells = body.cells(match.shape.name, match.positions)
    cells.units |= dict.fromkeys(match.percent, "percent")
    note_unused(body, set(match.positions.values()))
    return cells


def note_unused(body: Body, used: set[int]) -> None:
    if unused := [name[:30] for index, name in enumerate(body.header) if name and index not in used]:
        body.ledger.note(f"Columns not used: {', '.join(unused[:20])}{', ...' * (len(unused) > 20)}.")


def supply_keys(cells: Cells, *names: str) -> None:
    """Take from the settings the date and the underlying that a file lacks."""
    for name in names:
        cells.supply(name, getattr(cells.ledger.settings, name, None))
        if name not in cells.columns:
            raise InputError(
                f"{cells.sheet.place}: the file gives no {name}. Supply it with --{name}, or name its column with "
                f'--set input.columns.{name}="their header".'
            )


def spots_beside(quotes: Cells) -> Cells:
    """The spots that are repeated beside each quote, once each."""
    columns = {name: quotes.columns[name] for name in ("date", "underlying", "spot")}
    filled = np.flatnonzero(quotes.live & ~where(columns["spot"], is_missing))
    keys = pa.table({name: distinct(column)[0][filled] for name, column in columns.items()}).to_pandas()
    first = filled[~keys.duplicated().to_numpy()]
    once = {name: column.take(first) for name, column in columns.items()}
    spots = Cells("spots", quotes.sheet, quotes.ledger, quotes.rows[first], once, quotes.headers)
    spots.date_order = quotes.settled_date_order
    return spots
