"""Which table a header stands for, under our column names, their common synonyms or the user's own mapping."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ivp.config import InputSettings
from ivp.errors import InputError
from ivp.readers.sheets import Sheet

# Our name, then its synonyms as `header_key` writes them. Where a file has several, the earliest is used.
SYNONYMS = {
    "date": "quotedate asofdate asof valuationdate businessdate cobdate cob tradedate tradingdate pricedate datadate "
    "dates datum fecha day datetime quotedatetime timestamp",
    "time": "timestamp datetime timeutc timestamputc",
    "underlying": "pair currencypair ccypair fxpair underlyingsymbol underlyingticker underlier ticker symbol "
    "actsymbol instrument asset",
    "tenor": "term period",
    "quote": "quotetype pillar",
    "pillar": "quote",
    "expiry": "expiration expirydate expirationdate expiredate expdate exdate maturity maturitydate",
    "strike": "strikeprice exerciseprice k",
    "type": "optiontype callput putcall cpflag cp pc right opttype callorput",
    "price": "optionprice mid midprice mark premium settle settlementprice settleprice close closeprice last "
    "lastprice pxlast",
    "bid": "bidprice bestbid pxbid",
    "ask": "offer askprice offerprice bestask bestoffer pxask",
    "vol": "impliedvol impliedvolatility implvolatility implvol volatility iv ivol midvol volmid midiv sigma",
    "bid_vol": "volbid bidiv ivbid",
    "ask_vol": "volask askiv ivask offervol",
    "marked_vol": "",
    "currency": "ccy curr",
    "style": "exercisestyle exercise exercisetype optionstyle",
    "settlement": "settlementtime ampm",
    "root": "optionroot",
    "volume": "tradevolume totalvolume",
    "last_trade": "lasttradedate",
    "spot": "spotprice spotrate fxspot underlyingprice underlyinglast underlyingclose stockprice",
    "points": "forwardpoints fwdpoints fwdpts swappoints pips pts",
    "forward": "fwd outright forwardprice forwardrate fwdrate f",
    "rate": "zerorate zero interestrate yield",
    "ratio": "splitratio split",
    "years": "t ttm tau timetoexpiry timetomaturity yearfraction yearstoexpiry maturityyears",
    "discount": "discountfactor df",
    "portfolio": "portfolioid portfolioname book account",
    "quantity": "qty position units notional amount",
    "side": "buysell direction longshort",
    "multiplier": "contractsize lotsize",
    "scenario": "scenarioname name",
    "shock": "shocktype kind",
    "size": "shocksize",
}
_IN_UNITS = ("vol", "bid", "ask", "bid_vol", "ask_vol", "rate", "size")
_PERCENT = re.compile(r"(?:in)?(?:pct|percent)$")


@dataclass(frozen=True)
class Shape:
    """A table's columns, separated by spaces.

    In `needs`, `a|b+c` means a, or both b and c. A header with one of `never` belongs to another table. `also` holds
    synonyms that are safe in this table only.
    """

    name: str
    title: str
    needs: str
    may_have: str = ""
    never: str = ""
    also: Mapping[str, str] = field(default_factory=dict)


_TENOR = {"tenor": "expiry maturity"}
SHAPES = (
    Shape("portfolio", "a portfolio", "portfolio underlying type quantity", "expiry strike style side multiplier",
          also={"expiry": "tenor", "type": "instrumenttype product"}),
    Shape("shocks", "a table of shocks", "scenario shock size", "underlying tenor pillar"),
    Shape("ticks", "a table of ticks", "time tenor+pillar|expiry+strike vol", "date underlying", "type price"),
    Shape("options", "options", "expiry strike type+price|type+bid+ask|vol",
          "date underlying root settlement currency style volume last_trade spot"),
    Shape("surface", "one surface",
          "years strike forward vol|bid_vol+ask_vol|type+price+discount|type+bid+ask+discount",
          "volume marked_vol date underlying", also={"years": "maturity expiry"}),
    Shape("fx_vols", "FX vols", "tenor quote vol|bid+ask", "date underlying spot", "strike",
          {**_TENOR, "quote": "type delta", "vol": "mid value", "bid": "bidvol volbid", "ask": "askvol volask"}),
    Shape("forwards", "forwards", "tenor points|forward", "date underlying spot", "strike quote vol", _TENOR),
    Shape("rates", "rates", "currency tenor rate", "date", "strike", _TENOR),
    Shape("splits", "splits", "ratio", "date underlying", "strike spot price", {"date": "exdate effectivedate"}),
    Shape("spots", "spots", "spot", "date underlying", "strike expiry tenor type quote",
          {"spot": "close closeprice price pxlast last lastprice mid fxrate"}),
)  # fmt: skip


@dataclass(frozen=True)
class Match:
    """How well row `header` of a sheet's top fits a shape. `positions` gives the column of each of our names."""

    shape: Shape
    header: int
    positions: dict[str, int]
    percent: frozenset[str]
    missing: tuple[str, ...]


def header_key(text: str) -> str:
    """A header without case, spaces or punctuation, so that `[Vol (%)]` is `vol_pct`."""
    return re.sub(r"[\W_]", "", text.lower().replace("%", "pct"))


def find_header(sheet: Sheet, *keys: str) -> int | None:
    """The first row of the sheet's top that holds all of `keys`."""
    return next((index for index, row in enumerate(sheet.top) if set(keys) <= set(map(header_key, row))), None)


def names_any(row: Sequence[str], *names: str) -> bool:
    """Whether a row has one of our columns `names`, under any of its synonyms."""
    return any(header_key(cell) in _keys(name) for cell in row for name in names)


def best_match(sheet: Sheet, settings: InputSettings, only: str = "") -> Match:
    """The header that names the most columns of a table, or else the one that comes closest."""
    mapping = _mapping(settings)
    known = set(mapping).union(*(_keys(name, shape) for shape in SHAPES for name in SYNONYMS))
    rows = [[header_key(cell) for cell in row] for row in sheet.top]
    hits = [sum(_PERCENT.sub("", key) in known or key in mapping for key in row) for row in rows]
    header = hits.index(max(hits))
    matches = [_match(shape, header, rows[header], mapping) for shape in SHAPES if only in ("", shape.name)]
    fitting = [m for m in matches if not m.missing and (only or _is_plausible(m, rows[header], mapping))]
    if fitting:
        return fitting[0]
    return max([m for m in matches if m.missing], key=lambda m: len(m.positions) - 1.1 * len(m.missing))


def unknown_table(sheet: Sheet, match: Match) -> InputError:
    cells = ", ".join(cell[:30] for cell in sheet.top[match.header][:20] if cell)
    lacks = "; ".join(need.replace("|", ", or ").replace("+", " and ") for need in match.missing)
    hint = f" To be {match.shape.title} it lacks: {lacks}." if len(match.positions) > 1 else ""
    return InputError(
        f"{sheet.place}: the header ({cells!r}) is not that of a known table.{hint} Rename the columns, or map them "
        'with --set input.columns.OURS="their header" (docs/input-data.md lists the tables).'
    )


def _keys(name: str, shape: Shape | None = None) -> list[str]:
    return [header_key(name), *SYNONYMS[name].split(), *(shape.also.get(name, "") if shape else "").split()]


def _mapping(settings: InputSettings) -> dict[str, str]:
    """The key of each header that the user has mapped, and the key that it stands for."""
    known = {key for name in SYNONYMS for key in _keys(name)}
    for ours in settings.columns:
        if _PERCENT.sub("", header_key(ours)) not in known:
            raise InputError(
                f"input.columns: '{ours}' is not one of our column names ({', '.join(SYNONYMS)}). "
                'Write our name first: strike = "their header".'
            )
    return {header_key(theirs): header_key(ours) for ours, theirs in settings.columns.items()}


def _match(shape: Shape, header: int, keys: Sequence[str], mapping: Mapping[str, str]) -> Match:
    meant = [mapping.get(key, key) for key in keys]
    positions: dict[str, int] = {}
    for name in dict.fromkeys(re.findall(r"\w+", f"{shape.needs} {shape.may_have}")):
        synonyms = _keys(name, shape)
        bare = [_PERCENT.sub("", key) if name in _IN_UNITS else key for key in meant]
        free = [index for index, key in enumerate(bare) if key in synonyms and index not in positions.values()]
        if free:
            positions[name] = min((keys[i] not in mapping, synonyms.index(bare[i]), i) for i in free)[-1]
    percent = frozenset(name for name, i in positions.items() if _PERCENT.search(meant[i]) or _PERCENT.search(keys[i]))
    missing = tuple(
        need
        for need in shape.needs.split()
        if not any(set(way.split("+")) <= set(positions) for way in need.split("|"))
    )
    return Match(shape, header, positions, percent, missing)


def _is_plausible(match: Match, keys: Sequence[str], mapping: Mapping[str, str]) -> bool:
    """Whether no spare column points to another table, as a strike does beside what would pass for spots."""
    spare = {_PERCENT.sub("", mapping.get(key, key)) for i, key in enumerate(keys) if i not in match.positions.values()}
    is_dated_ticks = match.shape.name == "ticks" and "date" in match.positions
    return not is_dated_ticks and not any(spare & set(_keys(name)) for name in match.shape.never.split())


def refuse_twins(sheet: Sheet, match: Match) -> None:
    """Refuse a header that has one of the matched columns twice."""
    keys = [header_key(cell) for cell in sheet.top[match.header]]
    for index in match.positions.values():
        twins = [i for i, key in enumerate(keys) if key == keys[index]]
        if len(twins) > 1:
            raise InputError(
                f"{sheet.place}: columns {twins[0] + 1} and {twins[1] + 1} are both called "
                f"'{sheet.top[match.header][index]}'. Remove or rename one."
            )
