"""A portfolio's cells into contracts. A column that could change the risk is understood, or refuses the file."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ivp.arrays import Flags, Floats
from ivp.model.names import CURRENCIES, CurrencyPair, is_pair, tenor_name
from ivp.readers import words
from ivp.readers.cells import Cells
from ivp.readers.columns import as_text, distinct, rewritten, where
from ivp.readers.headers import Heading, Match
from ivp.readers.ledger import Ignored, SetAside
from ivp.readers.numbers import is_missing, read_number
from ivp.readers.symbols import US_CONTRACT_SIZE, Contract, contract, is_adjusted, usual_name
from ivp.readers.trade_words import is_unsupported, trade_facts

SCALES = {
    "k": 1e3,
    "000": 1e3,
    "000s": 1e3,
    "thousands": 1e3,
    "m": 1e6,
    "mm": 1e6,
    "mn": 1e6,
    "mio": 1e6,
    "millions": 1e6,
}
_OUR_HEADERS = ("portfolio", "underlying", "type", "expiry", "strike", "quantity")
_RISKY_WORDS = re.compile(
    r"barrier|knock|trigger|rebate|digital|binary|payout|leverage|gearing|quanto|^k[io]$|averaging"
)
_RISKY_PAIRS = [{"currency", word} for word in ("call", "put", "buy", "sell")] + [{"strike", "2"}, {"multiplier"}]
_NOT_A_POSITION = re.compile(r"cash\b.*|.*\btotals?|pending activity|.*\*\*", re.IGNORECASE)
_NOTHING = ("no", "n", "false")


def position_columns(cells: Cells, found: Match) -> dict[str, object]:
    """The columns of `PortfolioFile.table`. Spare columns that turn out to be of use are added to `cells`."""
    _leave_out_other_rows(cells)
    spare = {f"column {one.position + 1}": one for one in found.spare}
    symbols = _symbols(cells, spare)
    _refuse_risky(cells, spare)
    said = _Said(cells, spare)
    stated = cells.words("underlying", lambda text: "" if contract(text) else words.underlying(text), default="")
    names = np.where(stated == "", _part(symbols, lambda one: words.underlying(usual_name(one.root))), stated)
    cells.require("underlying", names == "")
    kind = _kinds(cells, said, names, symbols)
    terms = _terms(cells, kind, symbols)
    is_option = np.isin(kind, ("call", "put"))
    quantity = _signed(cells, said.of("side")) * _sizes(cells, found, symbols, is_option)
    style = np.asarray(cells.words("style", words.style, default=""))
    if "portfolio" not in cells.columns:
        cells.ledger.note("No column names a portfolio, so all rows make up one.")
        cells.supply("portfolio", "portfolio")
    return {
        "date": cells.dates("date", required=bool(cells.texts("date").any())),
        "portfolio": cells.words("portfolio", str),
        "underlying": names,
        "type": np.where(kind == "future", "forward", kind),
        **terms,
        "quantity": quantity,
        "notional_currency": _notional_currency(cells, found, names),
        "style": np.where(style == "", said.of("style"), style),
        "mark": _marks(cells, names, is_option),
    }


def _leave_out_other_rows(cells: Cells) -> None:
    """A broker's statement also lists cash, totals, and the lots that make up a position."""
    detail = np.char.lower(cells.texts("detail"))
    is_lot = (detail == "lot") & (detail == "summary").any()
    is_bare = np.all([cells.texts(name) == "" for name in ("quantity", "long", "short")], axis=0)
    is_cash = is_bare & np.array([bool(_NOT_A_POSITION.fullmatch(name)) for name in cells.texts("underlying")], bool)
    if (other := is_lot | is_cash).any():
        rows = ", ".join(map(str, cells.rows[other][:10]))
        cells.ledger.note(f"{other.sum():,} row(s) hold cash, totals or a position's lots, and are left out: {rows}.")
        cells.ignore(other, Ignored.REMARK)


def _symbols(cells: Cells, spare: dict[str, Heading]) -> np.ndarray:
    """Each row's contract, or None, from the first column that holds any. A description counts for want of a strike."""
    cells.supply("underlying", "")
    for name in ("underlying", *spare):
        if name in spare and "description" in spare[name].words and "strike" in cells.columns:
            continue
        codes, texts = distinct(cells.columns[name])
        if any(contracts := [contract(text) for text in texts]):
            spare.pop(name, None)
            cells.used.add(name)
            cells.overwrite("underlying", as_text(cells.columns[name]), cells.texts("underlying") == "")
            return np.array(contracts, object)[codes]
    return np.full(len(cells.rows), None)


def _part(symbols: np.ndarray, part: Callable[[Contract], str]) -> np.ndarray:
    return np.array([part(one) if one else "" for one in symbols], str)


def _refuse_risky(cells: Cells, spare: dict[str, Heading]) -> None:
    fault = "could change the risk: only plain calls, puts, forwards and stock can be margined"
    for name in (*spare, *cells.columns.keys() & {"product", "type"}):
        cells.reject(where(cells.columns[name], is_unsupported), SetAside.UNREADABLE, fault, name)
    for name, heading in spare.items():
        if any(map(_RISKY_WORDS.search, heading.words)) or any(pair <= heading.words for pair in _RISKY_PAIRS):
            remedy = "is not understood, and could change the risk. If it does not, remove the column"
            cells.reject(where(cells.columns[name], _is_something), SetAside.UNREADABLE, remedy, name)


def _is_something(text: str) -> bool:
    return not is_missing(text) and text.lower() not in _NOTHING and read_number(text).readings.get(".") != 0


class _Said:
    """What the columns of words say of each row: those named for it, or else any column that is full of such words."""

    def __init__(self, cells: Cells, spare: dict[str, Heading]) -> None:
        self.cells = cells
        self.facts: dict[str, np.ndarray] = {}
        for name, letters in (("type", "cp"), ("product", "cp"), ("side", "bls")):
            if name in cells.columns:
                self._hear(name, letters)
        wanted = {"right", "product", "style", "side"} - {fact for fact, said in self.facts.items() if said.any()}
        if (cells.numbers("quantity") < 0).any() or "quantity" not in cells.columns:
            wanted.discard("side")
        if "strike" not in cells.columns:
            wanted -= {"right", "style"}
        for name, heading in spare.items():
            texts = [text for text in distinct(cells.columns[name])[1] if not is_missing(text)]
            said = [trade_facts(text) if text != "1" else None for text in texts]
            if None not in said and (told := wanted & {fact for facts in said for fact in facts or ()}):
                cells.ledger.note(f"The column '{cells.header(name)}' is taken to give the {min(told)}, by its values.")
                self._hear(name, "bclps", only=told | {"currency"})
                wanted -= told
            elif heading.words & {"side", "direction"} and "side" in wanted:
                self._hear(name, "bls")

    def of(self, fact: str) -> np.ndarray:
        return self.facts.get(fact, np.full(len(self.cells.rows), ""))

    def _hear(self, name: str, letters: str, only: set[str] | None = None) -> None:
        self.cells.used.add(name)
        codes, texts = distinct(self.cells.columns[name])
        said = [
            {} if is_missing(text) and (text, letters) != ("-", "bls") else trade_facts(text, letters) for text in texts
        ]
        allowed = "buy or sell" if letters == "bls" else "call, put, forward, future or stock"
        is_unknown = np.array([facts is None for facts in said])[codes]
        self.cells.reject(is_unknown, SetAside.UNREADABLE, f"is not {allowed}", name)
        for fact in only or ("side", "right", "product", "style", "currency"):
            new, old = np.array([(facts or {}).get(fact, "") for facts in said])[codes], self.of(fact)
            if fact != "product":
                clash = (new != "") & (old != "") & (new != old)
                self.cells.reject(clash, SetAside.UNREADABLE, "contradicts another column", name)
            self.facts[fact] = np.where((old == "") | ((old == "stock") & (new != "")), new, old)


def _kinds(cells: Cells, said: _Said, names: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """Call, put, forward, future or stock. A call or a put beats `Stock`, which may be only its asset class."""
    right, product = said.of("right"), said.of("product")
    currency = np.where(right != "", said.of("currency"), "")
    is_second = (currency != "") & (currency == _currencies(names, lambda pair: pair.second))
    is_foreign = (currency != "") & ~is_second & (currency != _currencies(names, lambda pair: pair.first))
    cells.reject(is_foreign, SetAside.UNREADABLE, "the call or put is on a currency that is not one of the pair's")
    right = np.where(is_second, np.where(right == "call", "put", "call"), right)
    listed = _part(symbols, lambda one: words.option_type(one.type))
    _refuse_clash(cells, (listed != "") & (right != "") & (listed != right), "type")
    right = np.where(right == "", listed, right)
    is_linear = np.isin(product, ("forward", "future"))
    cells.reject(is_linear & (right != ""), SetAside.UNREADABLE, "the row is both an option and a forward or future")
    cells.supply("strike", "")
    has_terms = (cells.texts("expiry") != "") | where(cells.columns["strike"], _is_something)
    is_untold = (right == "") & ((product == "option") | ((product == "") & has_terms))
    cells.reject(is_untold, SetAside.MISSING_KEY, "nothing says whether this is a call, a put or a forward")
    return np.where(right != "", right, np.where(product == "", "stock", product))


def _currencies(names: np.ndarray, which: Callable[[CurrencyPair], str]) -> np.ndarray:
    codes, unique = pd.factorize(names)
    return np.array([which(CurrencyPair.of(name)) if is_pair(name) else "" for name in unique], str)[codes]


def _refuse_clash(cells: Cells, clash: Flags, name: str) -> None:
    cells.reject(clash, SetAside.UNREADABLE, f"the {name} is not that of the contract's symbol")


def _terms(cells: Cells, kind: np.ndarray, symbols: np.ndarray) -> dict[str, np.ndarray]:
    """An expiry or a tenor, and a strike or a pillar. A future is a forward that is struck anew each day."""
    cells.settle_dates_by(_part(symbols, lambda one: one.expiry))
    for name, other, read in (("expiry", "tenor", tenor_name), ("strike", "pillar", words.pillar)):
        cells.blank(name, (kind == "stock") | ((kind == "future") & (name == "strike")))
        column = cells.columns[name]
        cells.columns[other] = rewritten(column, lambda text, read=read: text if words.is_a(read, text) else "")
        cells.columns[name] = rewritten(column, lambda text, read=read: "" if words.is_a(read, text) else text)
    expiry, strike = cells.dates("expiry", required=False), cells.positive("strike", required=False)
    listed_expiry = pd.to_datetime(_part(symbols, lambda one: one.expiry), format="%Y%m%d", errors="coerce").to_numpy()
    listed_strike = np.array([float(one.strike) if one else np.nan for one in symbols])
    # Before 2015 a symbol gave the Saturday after the last trading day.
    _refuse_clash(cells, np.abs(expiry - listed_expiry) > np.timedelta64(1, "D"), "expiry")
    _refuse_clash(cells, np.abs(strike / listed_strike - 1) > 1e-9, "strike")
    expiry = np.where(np.isnat(expiry), listed_expiry.astype(expiry.dtype), expiry)
    strike = np.where(np.isnan(strike), listed_strike, strike)
    tenor = np.asarray(cells.words("tenor", tenor_name, default=""))
    pillar = np.where(kind == "future", "ATM", cells.words("pillar", words.pillar, default=""))
    if (kind == "future").any():
        cells.ledger.note("A future is margined as a forward struck at today's forward price.")
    cells.require("expiry", (kind != "stock") & np.isnat(expiry) & (tenor == ""))
    cells.require("strike", (kind != "stock") & np.isnan(strike) & (pillar == ""))
    return {"expiry": expiry, "tenor": tenor, "strike": strike, "pillar": pillar}


def _signed(cells: Cells, side: np.ndarray) -> Floats:
    if "quantity" not in cells.columns:
        long, short = cells.numbers("long"), cells.numbers("short")
        cells.require("long", np.isnan(long) & np.isnan(short))
        return np.nan_to_num(long) - np.abs(np.nan_to_num(short))
    cells.used -= {"long", "short"}
    quantity = cells.numbers("quantity")
    cells.require("quantity", np.isnan(quantity))
    cells.reject((side == "buy") & (quantity < 0), SetAside.OUT_OF_RANGE, "is negative on a purchase", "quantity")
    if side.any() and (unsaid := cells.live & (side == "") & (quantity > 0)).any():
        cells.ledger.note(
            f"{unsaid.sum():,} row(s), from row {cells.rows[unsaid][0]}, give no direction: taken as long."
        )
    return np.where(side == "sell", -np.abs(quantity), quantity)


def header_units(header: str) -> list[str]:
    """The currency or the scale in a header such as `Notional (EUR m)`."""
    parts = re.findall(r"[^\W_]+", header.lower())[1:]
    return [part for part in parts if part in SCALES or part.upper() in CURRENCIES]


def _sizes(cells: Cells, found: Match, symbols: np.ndarray, is_option: Flags) -> Floats:
    """The units of the underlying in one of `quantity`."""
    heading = found.columns.get("quantity") or found.columns["long"]
    unit = cells.words("unit", words.quantity_unit, default="")
    in_contracts = np.where(unit == "", bool(heading.words & {"contracts", "lots"}), unit == "contracts")
    in_units = np.where(unit == "", bool(heading.words & {"unit", "share", "notional"}), unit == "units")
    size = cells.positive("multiplier", required=False)
    if in_units.all():
        cells.used.discard("multiplier")
    elif "lot" in cells.header("multiplier").lower() and not in_contracts.any():
        is_whole = (cells.numbers("quantity") % size == 0) & (size > 1)
        fault = "may count lots or units. Name its column 'lots' or 'units'"
        cells.reject(is_whole & is_whole[size > 1].all(), SetAside.UNREADABLE, fault, "quantity")
    is_unsized = np.isnan(size) & ~in_units
    is_standard = is_unsized & np.array(
        [bool(one and one.is_us and not is_adjusted(one.root)) for one in symbols], bool
    )
    is_listed = is_unsized & symbols.astype(bool)
    if is_listed.any() and found.header.has(*_OUR_HEADERS):
        cells.ledger.note("The quantity is taken to be in units of the underlying; a multiplier makes it contracts.")
        is_standard = is_listed = np.zeros_like(is_listed)
    if is_standard.any():
        cells.ledger.note(f"No multiplier is given: a US option's symbol is taken to mean {US_CONTRACT_SIZE} shares.")
    counts_contracts = is_listed | (is_unsized & (in_contracts | (is_option & ~np.isnan(size).all())))
    fault = "the quantity counts contracts of unknown size. Add a column 'multiplier', or --set input.fill.multiplier=N"
    cells.reject(counts_contracts & ~is_standard, SetAside.MISSING_KEY, fault)
    if "multiplier" not in found.columns:
        size = np.where(is_option | in_contracts, size, np.nan)
    scale = np.prod([SCALES.get(part, 1.0) for part in header_units(heading.text)])
    return scale * np.where(is_standard, US_CONTRACT_SIZE, np.where(in_units | np.isnan(size), 1.0, size))


def _notional_currency(cells: Cells, found: Match, names: np.ndarray) -> np.ndarray:
    """The pair's second currency where the quantity is an amount of that, and otherwise blank."""
    heading = found.columns.get("quantity") or found.columns["long"]
    first, second = _currencies(names, lambda pair: pair.first), _currencies(names, lambda pair: pair.second)
    is_amount = bool(heading.words & {"notional", "amount"})
    if not is_amount and any(one.words & {"notional", "amount"} for one in found.spare):
        cells.drop("notional_currency")
    if stated := [part.upper() for part in header_units(heading.text) if part not in SCALES]:
        cells.supply("notional_currency", stated[0])
    cells.used.discard("currency")
    if is_amount and "notional_currency" not in cells.columns:
        fault = "may be the notional's currency. If so name the column 'notional currency', and otherwise remove it"
        cells.reject(
            (second != "") & (np.char.upper(cells.texts("currency")) == second), SetAside.UNREADABLE, fault, "currency"
        )
    currency = np.asarray(cells.words("notional_currency", words.currency, default=""))
    is_other = (currency != "") & (currency != first) & (currency != second) & ((first != "") | is_amount)
    fault = "is not a currency of the underlying. Give the quantity in units of the underlying"
    cells.reject(is_other, SetAside.UNREADABLE, fault, "notional_currency")
    return np.where(currency == second, currency, "")


def _marks(cells: Cells, names: np.ndarray, is_option: Flags) -> Floats:
    """An FX premium has four usual units, so it counts only under our own header."""
    is_fx = _currencies(names, lambda pair: pair.first) != ""
    wanted = is_option & (~is_fx | (cells.header("mark") == "mark"))
    if not wanted.any():
        cells.drop("mark")
    cells.blank("mark", ~wanted)
    mark = cells.numbers("mark")
    return np.where(mark > 0, mark, np.nan)
