"""OptionMetrics' option price table, whose strikes are in thousandths."""

import re

import numpy as np
import pyarrow as pa

from ivp.readers.body import body_under
from ivp.readers.cells import Cells
from ivp.readers.columns import rewritten, where
from ivp.readers.headers import find_header
from ivp.readers.layouts.listed import INDEX_ROOTS, apply_root_rules, underlying_of
from ivp.readers.layouts.plain import supply_keys
from ivp.readers.ledger import Ignored, Ledger
from ivp.readers.numbers import is_missing, read_number
from ivp.readers.sheets import Sheet

NAME = "OptionMetrics"
_COLUMNS = {
    "date": ("date",),
    "underlying": ("ticker",),
    "symbol": ("symbol",),
    "expiry": ("exdate",),
    "strike": ("strikeprice",),
    "type": ("cpflag",),
    "bid": ("bestbid",),
    "ask": ("bestoffer",),
    "style": ("exercisestyle",),
    "volume": ("volume",),
    "last_trade": ("lastdate",),
    "special": ("ssflag",),
    "at_open": ("amsettlement", "amsetflag"),
}


def read(sheet: Sheet, ledger: Ledger) -> list[Cells] | None:
    header = find_header(sheet, "exdate", "cpflag", "strikeprice")
    if header is None:
        return None
    body = body_under(sheet, header, ledger)
    positions = {name: body.position(*keys) for name, keys in _COLUMNS.items()}
    if positions["bid"] is None or positions["ask"] is None:
        positions["vol"] = body.position("implvolatility")
    cells = body.cells("options", positions)
    cells.units["vol"] = "decimal"
    for name in ("symbol", "special", "at_open"):
        cells.supply(name, "")
    cells.ignore(where(cells.columns["special"], _is_set), Ignored.ADJUSTED_CONTRACT)
    # Before 2010 a symbol is a code such as SXZ.AB, whose root says nothing of the underlying.
    cells.columns["root"] = roots = rewritten(cells.columns["symbol"], _root)
    if "underlying" not in cells.columns and where(roots, bool)[cells.live].all():
        cells.columns["underlying"] = rewritten(roots, underlying_of)
    supply_keys(cells, "date", "underlying")
    # am_set_flag is the index's, not the contract's: it is set on weeklies that settle at the close.
    closes = where(roots, lambda root: INDEX_ROOTS.get(root, ("", ""))[1] == "PM")
    opens = where(roots, INDEX_ROOTS.__contains__) | where(cells.columns["at_open"], _is_set)
    cells.columns["settlement"] = pa.array(["PM", "AM"]).take((opens & ~closes).astype(np.int8))
    apply_root_rules(cells)
    _undo_thousandths(cells)
    return [cells]


def _root(symbol: str) -> str:
    match = re.match(r"([A-Z][A-Z\d.]*?) *\d{6}[CP]\d", symbol.upper())
    return match[1] if match else ""


def _is_set(flag: str) -> bool:
    return not is_missing(flag) and flag.lower() != "false" and read_number(flag).readings.get(".") != 0


def _undo_thousandths(cells: Cells) -> None:
    """Divide the strikes, unless whoever made the extract has done so already."""
    strike = cells.numbers("strike")
    is_put = where(cells.columns["type"], lambda text: text[:1].upper() == "P")
    known = cells.live & (strike > 0)
    # In thousandths, most strikes are whole quarters of a dollar, and no put is bid above its strike.
    is_round = (strike[known] % 250 == 0).sum() >= known.sum() / 2
    is_dear = (cells.numbers("bid") > strike / 1000)[known & is_put].sum() > (known & is_put).sum() / 4
    if is_round and not is_dear:
        cells.columns["strike"] = pa.array(strike / 1000)
    else:
        cells.ledger.note("strike_price is taken as it is: it is not in thousandths, as OptionMetrics writes it.")
