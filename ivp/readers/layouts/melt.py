"""Tables with a column for each series, into one quote a row."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ivp.readers.body import RAGGED, Body
from ivp.readers.cells import Cells
from ivp.readers.columns import rewritten, where
from ivp.readers.ledger import Ignored, SetAside
from ivp.readers.market import mid_if_missing
from ivp.readers.numbers import is_missing


@dataclass(frozen=True)
class Series:
    """The column at `position` holds the `side` (mid, bid or ask) of the `value` of one quote, day by day.

    Each of `keys` is a text, or the position of the column that holds it. Without a `table` it is of no use to us.
    """

    table: str
    keys: Mapping[str, str | int]
    value: str
    side: str
    position: int


def melt(body: Body, series: list[Series], units: str | None) -> list[Cells]:
    """One table for each kind of value. A quote's mid, bid and ask count as one quote."""
    quotes: dict[tuple[str, str], dict[tuple[object, ...], dict[str, Series]]] = {}
    repeats: Counter[tuple[object, ...]] = Counter()
    for one in series:
        if not one.table:
            body.ledger.pass_over(len(body.rows), Ignored.OTHER_INSTRUMENT)
            continue
        # A series that comes twice stays two quotes, for the quality rules to compare.
        repeats[side := (one.value, one.side, *one.keys.values())] += 1
        own = quotes.setdefault((one.table, one.value), {})
        own.setdefault((repeats[side], *one.keys.values()), {})[one.side] = one
    return [_stacked(body, table, value, list(own.values()), units) for (table, value), own in quotes.items()]


def _stacked(body: Body, table: str, value: str, quotes: list[dict[str, Series]], units: str | None) -> Cells:
    def stack(sources: list[str | int]) -> pa.Array:
        return pa.concat_arrays([_column(body, source) for source in sources])

    keys = [next(iter(sides.values())).keys for sides in quotes]
    columns = {name: stack([own[name] for own in keys]) for name in keys[0]}
    values = {
        name: stack([sides[side].position if side in sides else "" for sides in quotes])
        for name, side in ((value, "mid"), ("bid", "bid"), ("ask", "ask"))
    }
    cells = Cells(table, body.sheet, body.ledger, np.tile(body.rows, len(quotes)), columns | values)
    cells.units = dict.fromkeys(values, units) if units else {}
    cells.ignore(np.all([where(column, is_missing) for column in values.values()], axis=0), Ignored.EMPTY_CELL)
    cells.reject(np.tile(body.ragged, len(quotes)), SetAside.RAGGED, RAGGED)
    if table != "fx_vols":
        cells.columns[value] = pa.array(mid_if_missing(cells, *(cells.numbers(name) for name in values)))
    return cells


def _column(body: Body, source: str | int) -> pa.Array:
    if isinstance(source, str):
        return pa.repeat(source, len(body.rows))
    column = body.columns[source]
    return column if pa.types.is_string(column.type) else rewritten(column, str).cast(pa.string())
