"""Contract symbols, and what a listed option's root says about it."""

import re
from dataclasses import dataclass

from ivp.readers.dates import MONTH_FIRST, read_moment

US_CONTRACT_SIZE = 100
# The roots of US cash indices, by when they settle. Those that are not the index's own name follow it.
_AT_THE_OPEN = ("SPX", "NDX", "RUT", "VIX", "VIXW", "DJX", "MNX", "SOX")
_AT_THE_CLOSE = ("SPXW", "SPXQ", "SPXPM", "NDXP", "RUTW", "RUTQ", "DJXW", "XSP", "XND", "MRUT", "XEO", "MXEA", "MXEF")
US_INDEX_ROOTS = dict.fromkeys(_AT_THE_OPEN, "AM") | dict.fromkeys(_AT_THE_CLOSE, "PM")
OTHER_INDICES = dict.fromkeys(("SX5E", "DAX", "CAC"), "EUR") | dict.fromkeys(("NIFTY", "BANKNIFTY"), "INR")
OTHER_INDICES |= {
    "UKX": "GBP",
    "SMI": "CHF",
    "NKY": "JPY",
    "HSI": "HKD",
    "HSCEI": "HKD",
    "KOSPI2": "KRW",
    "AS51": "AUD",
}

# SPXW220207C02400000, whose strike is in thousandths; a broker's -AAPL261218C250, whose strike is as it is.
_OCC = re.compile(r"(?:O:|[-.])?([A-Z][A-Z\d./]{0,6}?) *(\d{6})([CP])(\d{8})(?:-\w+)?")
_COMPACT = re.compile(r"[-.]?([A-Z][A-Z\d./]{0,6}?)_?(\d{6})([CP])(\d{1,5}(?:\.\d+)?)")
# CBOE's SPXW1128A1075-E, whose letter is the month: A to L for calls, M to X for puts.
_CBOE = re.compile(r"(?:.*\()?([A-Z]{1,6}\d?)(\d\d)(\d\d)([A-X])(\d{1,5}(?:\.\d+)?)(?:-\w+)?\)?")
# AAPL 12/20/2024 150.00 C, TQQQ 24AUG26 70 P, BTC-27SEP24-45000-C and AAPL US 12/20/24 C150 Equity.
_STRIKE = r"\$?(\d[\d,]*(?:\.\d+)?)"
_RIGHT = r"(C|P)(?:ALL|UT|E)?"
_SPELT = re.compile(
    rf"([A-Z][A-Z\d./]*)( [A-Z]{{2}})?([ -])(.{{6,18}}?)[ -](?:{_STRIKE}[ -]?{_RIGHT}|{_RIGHT} ?{_STRIKE})"
    r"(?: EQUITY| INDEX)?"
)
_LIKE_A_CONTRACT = re.compile(r".*\d\d.*\d\d[ -]?(C|P|CE|PE|CALL|PUT)|.*\d\d[ -]?[CP][ -]?\d\d+|.*[A-X]\d{9}\.U")


@dataclass(frozen=True)
class Contract:
    """Each part is a text that the column of its name can read."""

    root: str
    expiry: str
    type: str
    strike: str
    is_us: bool = True


def contract(symbol: str) -> Contract | None:
    symbol = symbol.upper()
    if match := _OCC.fullmatch(symbol):
        return Contract(match[1], f"20{match[2]}", match[3], f"{match[4]}e-3")
    if match := _COMPACT.fullmatch(symbol):
        # An underscore marks the form whose year comes last.
        expiry = f"20{match[2][4:]}{match[2][:4]}" if "_" in symbol else f"20{match[2]}"
        return Contract(match[1], expiry, match[3], f"{match[4]}e0")
    if match := _CBOE.fullmatch(symbol):
        is_put, month = divmod(ord(match[4]) - ord("A"), 12)
        return Contract(match[1], f"20{match[2]}{month + 1:02}{match[3]}", "CP"[is_put], f"{match[5]}e0")
    return _spelt_out(" ".join(symbol.split()))


def _spelt_out(symbol: str) -> Contract | None:
    match = _SPELT.fullmatch(symbol)
    if not match or not (expiry := read_moment(match[4], MONTH_FIRST)):
        return None
    root, exchange, separator = match[1], match[2], match[3]
    is_us = exchange in (None, " US") and separator == " " and root not in OTHER_INDICES
    strike = (match[5] or match[8]).replace(",", "")
    return Contract(root, f"{expiry:%Y%m%d}", match[6] or match[7], f"{strike}e0", is_us)


def looks_like_a_contract(name: str) -> bool:
    """Also true of symbols that cannot be read, such as NIFTY24JUL21000CE, which gives no day."""
    return bool(_LIKE_A_CONTRACT.fullmatch(name.upper()) or contract(name))


def usual_name(name: str) -> str:
    """A root or a vendor's ticker as the underlying's bare name: SPXW, ^GSPC and `SPX Index` are all SPX."""
    name = re.sub(r"^[\^$_.]|(?: \w\w)? (?:EQUITY|INDEX)$", "", name.upper())
    if name == "GSPC":
        return "SPX"
    return next(
        (index for index in ("SPX", "NDX", "RUT", "VIX", "DJX") if name in US_INDEX_ROOTS and index in name), name
    )


def settlement_of(root: str) -> str:
    return US_INDEX_ROOTS.get(root.upper(), "PM")


def is_adjusted(root: str) -> bool:
    """After a merger or an odd split, the old contracts' root gets a digit, and they deliver something else."""
    return re.fullmatch(r"\D+\d", root) is not None
