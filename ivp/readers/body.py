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

OVERRUN = "the row has more cells than the header; quote any cell that holds the delimiter"
_FOOTER = re.compile(r"(?:grand )?totals?\b.*|end|eof|[-=_*]{3,}.*|\(?\d+ (?:rows?|records?)\b.*|[^\d\s].*[ :].*", re.I)


@dataclass(frozen=True)
class Body:
    """`overruns` marks the rows with a filled cell to the right of the header's last."""

    sheet: Sheet
    ledger: Ledger
    header: list[str]
    columns: list[pa.Array]
    rows: np.ndarray
    overruns: np.ndarray

    def position(self, *keys: str) -> int | None:
        """The column with the first of `keys` that the header has."""
        header = [header_key(cell) for cell in self.header]
        return next((header.index(key) for key in keys if key in header), None)

    def column(self, *keys: str) -> pa.Array | None:
        position = self.position(*keys)
        return None if position is None else self.columns[position]

    def cells(self, table: str, positions: Mapping[str, int | None], date_order: str | None = None) -> Cells:
        """The columns at `positions` under our names, as one quote a row."""
        found = {name: position for name, position in positions.items() if position is not None}
        columns = {name: self.columns[position] for name, position in found.items()}
        headers = {name: self.header[position] or name for name, position in found.items()}
        cells = Cells(table, self.sheet, self.ledger, self.rows, columns, headers, date_order=date_order)
        cells.reject(self.overruns, SetAside.EXTRA_CELLS, OVERRUN)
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
    ledger.pass_over(repeats.sum(), Ignored.REPEATED_HEADER)
    ledger.pass_over(remarks.sum(), Ignored.REMARK)
    if not (kept := ~(repeats | remarks)).all():
        columns, rows = [column.filter(kept) for column in columns], rows[kept]
    overruns = np.zeros(len(rows), bool)
    # In a workbook a cell cannot spill into the next, so what stands beside a table is only a jotting.
    for column in columns[named[-1] + 1 :] if named and sheet.delimiter else []:
        overruns |= ~is_blank(column)
    return Body(sheet, ledger, names, columns, rows, overruns)


def _remarks(columns: list[pa.Array]) -> np.ndarray:
    """Comment lines, and the sources, totals and rules under a table."""
    remarks = _holds(pc.starts_with(columns[0], "#"))
    if remarks.any():
        remarks &= _holds(pc.match_substring_regex(columns[0], r"^#($|[ #]|\d{4}|[A-Za-z][a-z]+ )"))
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
