"""OptionsDX chains: bracketed headers, calls beside puts, and the underlying named only by the file."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ivp.readers.body import Body, body_under
from ivp.readers.cells import Cells
from ivp.readers.columns import distinct
from ivp.readers.headers import find_header
from ivp.readers.layouts.listed import apply_root_rules
from ivp.readers.layouts.plain import spots_beside, supply_keys
from ivp.readers.ledger import Ignored, Ledger
from ivp.readers.numbers import read_number
from ivp.readers.sheets import Sheet

NAME = "OptionsDX"
_SHARED = {"date": "quotedate", "expiry": "expiredate", "strike": "strike", "spot": "underlyinglast"}
_FILE_NAME = re.compile(r"(?:optionsdx[_-]([a-z]{1,5})|([a-z]{1,5})_(?:eod|\d+x?(?:min|m|h)?(?=_)))(?![a-z])")


def read(sheet: Sheet, ledger: Ledger) -> list[Cells] | None:
    header = find_header(sheet, "expiredate", "strike", "cbid", "cask", "pbid", "pask")
    if header is None:
        return None
    body = body_under(sheet, header, ledger)
    shared = {name: body.position(key) for name, key in _SHARED.items()}
    named = None if ledger.settings.underlying else _FILE_NAME.match(Path(sheet.file).name.lower())
    sides = []
    for side in "cp":
        own = {name: body.position(side + name) for name in ("bid", "ask", "volume")}
        cells = body.cells("options", shared | own | {"underlying": body.position("underlying", "ticker", "symbol")})
        cells.supply("type", side)
        if named and "underlying" not in cells.columns:
            cells.supply("underlying", name := (named[1] or named[2]).upper())
            ledger.note(f"The underlying is taken to be {name}, from the file's name; --underlying names another.")
        supply_keys(cells, "date", "underlying")
        cells.ignore(_earlier(body, cells), Ignored.EARLIER_SNAPSHOT)
        apply_root_rules(cells)
        sides.append(cells)
    return [*sides, spots_beside(sides[0])] if "spot" in sides[0].columns else sides


def _earlier(body: Body, cells: Cells) -> np.ndarray:
    """An intraday file repeats the chain through the day; the day's last one stands for the close."""
    if (position := body.position("quotetimehours", "quoteunixtime")) is None:
        return np.zeros(len(body.rows), bool)
    codes, texts = distinct(body.columns[position])
    time = pd.Series(np.array([min(read_number(text).readings.values(), default=np.nan) for text in texts])[codes])
    days = [distinct(cells.columns[name])[0] for name in ("date", "underlying")]
    return (time < time.groupby(days).transform("max")).to_numpy()
