"""The tables that a command takes directly, without the store: one surface, portfolios, shocks and ticks."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ivp.config import InputSettings
from ivp.errors import InputError
from ivp.model.names import tenor_name
from ivp.readers import words
from ivp.readers.cells import Cells
from ivp.readers.columns import rewritten
from ivp.readers.headers import Match, best_match, names_any, unknown_table
from ivp.readers.layouts.plain import matched_cells, supply_keys
from ivp.readers.ledger import Ledger, SetAside
from ivp.readers.market import mid_if_missing, need_value
from ivp.readers.reading import Reading, close_reading, is_market_data
from ivp.readers.sheets import Sheet, open_sheets
from ivp.readers.units import ANY_VOL, FX_VOL, Scale, decimals

_LONGEST_YEARS = 100


def read_surface(path: Path, settings: InputSettings) -> pd.DataFrame | None:
    """`row, years, strike, forward, vol, type, price, discount, bid_vol, ask_vol, bid, ask, volume`.

    Also `underlying` and `date` as text, and `marked_vol`, which `ivp fit` writes.
    What is absent is NaN or "". The result is None when the file holds another known table.
    """
    sheets = open_sheets(path, settings)[0]
    matches = [best_match(sheet, settings) for sheet in sheets]
    is_surface = any(match.shape.name == "surface" and not match.missing for match in matches)
    if not (is_surface or any(_states_years_and_vols(sheet, settings) for sheet in sheets)):
        if any(not match.missing for match in matches) or any(is_market_data(sheet, settings) for sheet in sheets):
            return None
        raise unknown_table(sheets[0], matches[0])
    cells = _cells(sheets, "surface", settings)
    # A price needs a type, so without one a bid and an ask can only be vols.
    for side in ("bid", "ask"):
        if side in cells.columns and ("type" not in cells.columns or side in cells.units):
            cells.rename(side, f"{side}_vol")
    columns = {name: cells.positive(name) for name in ("years", "strike", "forward")}
    cells.reject(columns["years"] > _LONGEST_YEARS, SetAside.OUT_OF_RANGE, "is too long; give years, not days", "years")
    vol, bid_vol, ask_vol = (decimals(cells, name, ANY_VOL) for name in ("vol", "bid_vol", "ask_vol"))
    cells.reject(vol <= 0, SetAside.NOT_POSITIVE, "is not positive", "vol")
    cells.reject((bid_vol > 3 * vol) | (ask_vol < vol / 3), SetAside.OUT_OF_RANGE, "bid and ask are far from the vol")
    vol = mid_if_missing(cells, vol, bid_vol, ask_vol)
    kind, discount = cells.words("type", words.option_type, default=""), cells.positive("discount", required=False)
    cells.reject(discount > 2, SetAside.OUT_OF_RANGE, "is not a discount factor such as 0.98", "discount")
    price, bid, ask = (cells.numbers(name) for name in ("price", "bid", "ask"))
    cells.reject(price < 0, SetAside.NOT_POSITIVE, "is negative", "price")
    need_value(cells, vol=vol, price=price, bid=bid + ask)
    cells.require("type", np.isnan(vol) & (kind == ""))
    cells.require("discount", np.isnan(vol) & np.isnan(discount))
    values = {"vol": vol, "type": kind, "price": price, "discount": discount, "bid_vol": bid_vol, "ask_vol": ask_vol}
    values |= {name: cells.words(name, str, default="") for name in ("underlying", "date")}
    values["marked_vol"] = cells.positive("marked_vol", required=False)
    return _whole(cells, columns | values | {"bid": bid, "ask": ask, "volume": cells.numbers("volume")})


def _states_years_and_vols(sheet: Sheet, settings: InputSettings) -> bool:
    """Such a table is a surface though it also has expiry dates, as those that `ivp fit` and `ivp repair` write do."""
    match = best_match(sheet, settings, only="surface")
    return not match.missing and "vol" in match.positions and names_any(sheet.top[match.header], "years")


def read_portfolio(path: Path, settings: InputSettings) -> pd.DataFrame:
    """`row, portfolio, underlying, type, expiry, tenor, strike, pillar, quantity, style`.

    An option or a forward has one of `expiry` and `tenor`, and one of `strike` and `pillar`. Stock has none.
    """
    cells = _cells(open_sheets(path, settings)[0], "portfolio", settings)
    names = {"portfolio": cells.words("portfolio", str), "underlying": cells.words("underlying", words.underlying)}
    kind = cells.words("type", words.position_type)
    is_stock = np.asarray(kind == "stock")
    for name, other, read in (("expiry", "tenor", tenor_name), ("strike", "pillar", words.pillar)):
        cells.supply(name, "")
        cells.blank(name, is_stock)
        _split(cells, name, other, read)
    terms = _terms(cells, ~is_stock)
    quantity, side = cells.numbers("quantity"), cells.words("side", words.side, default="")
    cells.require("quantity", np.isnan(quantity))
    cells.reject((side == "buy") & (quantity < 0), SetAside.OUT_OF_RANGE, "is negative on a purchase", "quantity")
    fault = "is not applied: quantity is in units of the underlying. Multiply it out and remove the column"
    cells.reject(np.abs(cells.numbers("multiplier") - 1) > 0, SetAside.OUT_OF_RANGE, fault, "multiplier")
    held = {"quantity": np.where(side == "sell", -np.abs(quantity), quantity)}
    return _whole(cells, names | {"type": kind} | terms | held | {"style": cells.words("style", words.style, "")})


def read_shocks(path: Path, settings: InputSettings) -> pd.DataFrame:
    """`row, scenario, underlying, shock, size, tenor, pillar`; `size` is a decimal and the last two may be ""."""
    cells = _cells(open_sheets(path, settings)[0], "shocks", settings)
    supply_keys(cells, "underlying")
    names = {"scenario": cells.words("scenario", str), "underlying": cells.words("underlying", words.underlying)}
    shock = cells.words("shock", words.shock)
    size = decimals(cells, "size", Scale(0, 3.0, 10.0))
    cells.require("size", np.isnan(size))
    fault = "takes the spot to zero or below; name the column size_pct if it holds percent"
    cells.reject((shock == "spot") & (size <= -1), SetAside.OUT_OF_RANGE, fault, "size")
    place = {"tenor": cells.words("tenor", tenor_name, ""), "pillar": cells.words("pillar", words.pillar, "")}
    return _whole(cells, names | {"shock": shock, "size": size} | place)


def read_ticks(path: Path, settings: InputSettings) -> Reading:
    """A reading whose one table, "ticks", is `row, time, underlying, expiry, tenor, strike, pillar, vol`.

    `time` is in UTC, as a time that names no zone is taken to be. A tick that cannot be read is set aside.
    """
    sheets, sha256 = open_sheets(path, settings)
    cells = _cells(sheets, "ticks", settings)
    supply_keys(cells, "underlying")
    cells.supply("date", settings.date)
    keys = {"time": cells.moments("time"), "underlying": cells.words("underlying", words.underlying)}
    terms = _terms(cells, cells.live.copy())
    vol = decimals(cells, "vol", Scale(FX_VOL.low, 2.0, FX_VOL.absurd))
    need_value(cells, vol=vol)
    cells.reject(vol <= 0, SetAside.NOT_POSITIVE, "is not positive", "vol")
    return close_reading(sheets, sha256, "ticks", {"ticks": cells.frame(keys | terms | {"vol": vol})}, cells.ledger)


def _cells(sheets: list[Sheet], shape: str, settings: InputSettings) -> Cells:
    """The cells of the one sheet that has the table."""
    matches: list[tuple[Sheet, Match]] = [(sheet, best_match(sheet, settings, only=shape)) for sheet in sheets]
    fitting = [(sheet, match) for sheet, match in matches if not match.missing]
    if not fitting:
        raise unknown_table(*max(matches, key=lambda found: len(found[1].positions)))
    if len(fitting) > 1:
        names = " and ".join(f"'{sheet.name}'" for sheet, _ in fitting)
        raise InputError(f"{sheets[0].file}: sheets {names} each hold {fitting[0][1].shape.title}. Keep one.")
    return matched_cells(*fitting[0], Ledger(settings))


def _split(cells: Cells, name: str, other: str, read: Callable[[str], str]) -> None:
    """Move the cells that `read` understands from the column `name` to a column `other`."""
    column = cells.columns[name]
    cells.columns[other] = rewritten(column, lambda text: text if words.is_a(read, text) else "")
    cells.columns[name] = rewritten(column, lambda text: "" if words.is_a(read, text) else text)


def _terms(cells: Cells, needed: np.ndarray) -> dict[str, object]:
    """An expiry or a tenor, and a strike or a pillar."""
    expiry, tenor = cells.dates("expiry", required=False), cells.words("tenor", tenor_name, default="")
    strike, pillar = cells.positive("strike", required=False), cells.words("pillar", words.pillar, default="")
    cells.require("tenor" if "tenor" in cells.headers else "expiry", needed & np.isnat(expiry) & (tenor == ""))
    cells.require("pillar" if "pillar" in cells.headers else "strike", needed & np.isnan(strike) & (pillar == ""))
    return {"expiry": expiry, "tenor": tenor, "strike": strike, "pillar": pillar}


def _whole(cells: Cells, columns: dict[str, object]) -> pd.DataFrame:
    """The table, if every row of it is good: a part of a book or of a surface would give a wrong answer."""
    faults = cells.ledger.set_aside()
    if len(faults):
        more = f" In all, {len(faults):,} rows have faults." if len(faults) > 1 else ""
        raise InputError(f"{cells.sheet.file}, row {faults.row[0]}: {faults.detail[0]}.{more}")
    if not len(cells.rows):
        raise InputError(f"{cells.sheet.place}: there are no rows under the header.")
    table = cells.frame(columns)
    return table.astype(dict.fromkeys(table.select_dtypes("category").columns, str))
