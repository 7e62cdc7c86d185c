"""What the US vendors' layouts share: contract symbols, and what a root says about its contract."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from ivp.readers.cells import Cells
from ivp.readers.columns import distinct, rewritten, where
from ivp.readers.ledger import Ignored, SetAside

# The roots of cash indices: each one's index, and whether it settles at the open or at the close.
INDEX_ROOTS = {
    "SPX": ("SPX", "AM"), "SPXW": ("SPX", "PM"), "SPXQ": ("SPX", "PM"), "SPXPM": ("SPX", "PM"),
    "NDX": ("NDX", "AM"), "NDXP": ("NDX", "PM"), "RUT": ("RUT", "AM"), "RUTW": ("RUT", "PM"), "RUTQ": ("RUT", "PM"),
    "VIX": ("VIX", "AM"), "VIXW": ("VIX", "AM"), "DJX": ("DJX", "AM"), "DJXW": ("DJX", "PM"), "MNX": ("MNX", "AM"),
    "SOX": ("SOX", "AM"), "XSP": ("XSP", "PM"), "XND": ("XND", "PM"), "MRUT": ("MRUT", "PM"), "XEO": ("XEO", "PM"),
    "MXEA": ("MXEA", "PM"), "MXEF": ("MXEF", "PM"),
}  # fmt: skip

# SPXW220207C02400000, and CBOE's SPXW1128A1075-E, whose letter is the month: A to L for calls, M to X for puts.
_OCC = re.compile(r"(?:O:)?([A-Z][A-Z\d.]{0,6}?) *(\d{6})([CP])(\d{8})(?:-\w+)?")
_CBOE = re.compile(r"(?:.*\()?([A-Z]{1,6}\d?)(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(?:-\w+)?\)?")


@dataclass(frozen=True)
class Contract:
    root: str
    expiry: str
    type: str
    strike: str


def contract(symbol: str) -> Contract | None:
    if match := _OCC.fullmatch(symbol.upper()):
        return Contract(match[1], f"20{match[2]}", match[3], f"{match[4]}e-3")
    if match := _CBOE.fullmatch(symbol.upper()):
        is_put, month = divmod(ord(match[4]) - ord("A"), 12)
        return Contract(match[1], f"20{match[2]}{month + 1:02}{match[3]}", "CP"[is_put], f"{match[5]}e0")
    return None


def from_symbols(cells: Cells) -> None:
    """Take each row's root, expiry, type and strike from its `symbol`, which no spreadsheet reformats."""
    codes, symbols = distinct(cells.columns["symbol"])
    contracts = [contract(symbol) for symbol in symbols]
    cells.reject(np.array([not c for c in contracts])[codes], SetAside.UNREADABLE, "is not a contract symbol", "symbol")
    for name in ("root", "expiry", "type", "strike"):
        cells.columns[name] = pa.array([getattr(found, name, "") for found in contracts]).take(codes)


def underlying_of(root: str) -> str:
    root = root.upper().lstrip("^$_.")
    return INDEX_ROOTS[root][0] if root in INDEX_ROOTS else root


def settlement_of(root: str) -> str:
    return INDEX_ROOTS.get(root.upper(), ("", "PM"))[1]


def apply_root_rules(cells: Cells) -> None:
    """Fill in what the file leaves out: cash indices are European, shares and funds American, and all in dollars."""
    cells.supply("root", "")
    roots = cells.columns["root"]
    # After a merger or an odd split, the old contracts get a digit and deliver something else.
    cells.ignore(where(roots, lambda root: root[-1:].isdigit()), Ignored.ADJUSTED_CONTRACT)
    _derive(cells, "underlying", roots, underlying_of)
    _derive(cells, "settlement", roots, settlement_of)
    _derive(cells, "style", cells.columns["underlying"], lambda name: "E" if name.upper() in INDEX_ROOTS else "A")
    cells.supply("currency", "USD")


def in_new_york(moment: dt.datetime) -> dt.datetime:
    """A moment that names no zone is taken to be there already."""
    return moment.astimezone(ZoneInfo("America/New_York")).replace(tzinfo=None) if moment.tzinfo else moment


def session_of(moment: dt.datetime) -> dt.date:
    """The last New York session that had opened by `moment`."""
    from holidays.financial import NYSE

    local = in_new_york(moment)
    day, closed = (local - dt.timedelta(hours=9, minutes=30)).date(), NYSE()
    while day.weekday() > 4 or day in closed:
        day -= dt.timedelta(days=1)
    return day


def _derive(cells: Cells, name: str, source: pa.Array, rule: Callable[[str], str]) -> None:
    if name not in cells.columns:
        cells.columns[name] = rewritten(source, rule)
