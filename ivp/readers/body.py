"""The rows under a header, without repeats of the header and without remarks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ivp.readers.cells import Cells
from ivp.readers.headers import header_key
from ivp.readers.ledger import Ignored, Ledger, SetAside
from ivp.readers.sheets import Sheet, cell_text, is_blank

RAGGED = "the row is cut short, or has more cells than the header because a cell holds the delimiter"
_UNIT = re.compile(r"[\W_]*(?:pct|percent|decimal|years?|pips|units|text|date|[ymd/.\-]{8,10})?[\W_]*", re.I)
_FOOTER = re.compile(
    r"(?:grand )?totals?\b.*|end|eof|[-=_*`]{3,}.*|\(?\d+ (?:rows?|records?)\b.*|[^\d\s].*[ :].*", re.I
)


@dataclass(frozen=True)
class Body:
    """`ragged` marks the rows that do not fit the header, and `percent` the columns that a row of units gives in %."""

    sheet: Sheet
    ledger: Ledger
    header: list[str]
    columns: list[pa.Array]
    rows: np.ndarray
    ragged: np.ndarray
    percent: frozenset[int] = frozenset()

    def position(self, *keys: str) -> int | None:
        """The column with the first of `keys` that the header has."""
        header = [header_key(cell) for cell in self.header]
        return next((header.index(key) for key in keys if key in header), None)

    def cells(self, table: str, positions: Mapping[str, int | None], date_order: str | None = None) -> Cells:
        """The columns at `positions` under our names, as one quote a row."""
        found = {name: position for name, position in positions.items() if position is not None}
        columns = {name: self.columns[position] for name, position in found.items()}
        headers = {name: self.header[position] or name for name, position in found.items()}
        cells = Cells(table, self.sheet, self.ledger, self.rows, columns, headers, date_order=date_order)
        cells.units = {name: "percent" for name, position in found.items() if position in self.percent}
        cells.reject(self.ragged, SetAside.RAGGED, RAGGED)
        return cells


def body_under(sheet: Sheet, header: int, ledger: Ledger, has_header: bool = True) -> Body:
    """The body under row `header` of the sheet's top, which is only a title unless `has_header`."""
    names = sheet.top[header] if has_header else [""] * len(sheet.columns)
    if sheet.names:
        return Body(sheet, ledger, names, sheet.columns, sheet.rows, np.zeros(len(sheet.rows), bool))
    columns, rows = [column[header + 1 :] for column in sheet.columns], sheet.rows[header + 1 :]
    named = [index for index, name in enumerate(names) if name]
    repeats = np.full(len(rows), bool(named))
    for index in named[:2]:
        if repeats.any():
            repeats &= _holds(pc.equal(pc.utf8_trim_whitespace(columns[index]), names[index]))
    remarks = _remarks(columns) & ~repeats
    units = sheet.top[header + 1] if has_header and header + 1 < len(sheet.top) else ["0"]
    if is_units := all(_UNIT.fullmatch(cell) for cell in units):
        remarks[0] = True
    percent = frozenset(
        index for index, cell in enumerate(units) if is_units and header_key(cell) in ("pct", "percent")
    )
    ledger.pass_over(repeats.sum(), Ignored.REPEATED_HEADER)
    ledger.pass_over(remarks.sum(), Ignored.REMARK)
    if not (kept := ~(repeats | remarks)).all():
        columns, rows = [column.filter(kept) for column in columns], rows[kept]
    ragged = rows == sheet.cut_row
    # In a workbook a cell cannot spill into the next, so what stands beside a table is only a jotting.
    for column in columns[named[-1] + 1 :] if named and sheet.delimiter else []:
        ragged |= ~is_blank(column)
    return Body(sheet, ledger, names, columns, rows, ragged, percent)


def _remarks(columns: list[pa.Array]) -> np.ndarray:
    """Comment lines, and the sources, totals and rules under a table."""
    remarks = _holds(pc.starts_with(columns[0], "#"))
    if remarks.any():
        # Not every # starts a comment: there is #N/A, and a book may be called #1.
        is_alone = np.all([is_blank(column) for column in columns[1:]], axis=0)
        remarks &= is_alone | _holds(pc.match_substring_regex(columns[0], r"^#($|[ #]|\d{4})"))
    for index in range(len(remarks) - 1, max(len(remarks) - 30, -1), -1):
        first, *others = (cell_text(column[index].as_py()) for column in columns)
        is_total = re.fullmatch(r"(?:grand )?totals?:?", first, re.I) and not any(
            re.search("[a-zA-Z]{2}", c) for c in others
        )
        if not (remarks[index] or is_total or (_FOOTER.fullmatch(first) and not any(others))):
            break
        remarks[index] = True
    return remarks


def _holds(truth: pa.Array) -> np.ndarray:
    return truth.fill_null(False).to_numpy(zero_copy_only=False, writable=True)
