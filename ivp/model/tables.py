"""The input tables, as readers hand them over and as the store gives them back.

Every table is a DataFrame with `row` (the line of its file, from 1), `date`, its subject and the columns below.
Dates are datetime64, numbers float64 and text is categorical or string. Vols and rates are decimals. A missing
number is NaN, a missing date NaT and missing text "".
"""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Table:
    """`subject`, `date` and `keys` identify a quote; a later row with the same identity restates its `values`."""

    name: str
    subject: str
    keys: tuple[str, ...]
    values: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        return ["row", "date", self.subject, *self.keys, *self.values]


# `quote` is ATM, or a delta in percent followed by C, P, RR or BF.
FX_VOLS = Table("fx_vols", "underlying", ("tenor", "quote"), ("vol", "bid", "ask"))
# `type` is call or put, `settlement` AM or PM, `style` European or American. `expiry` is as the source wrote it, a
# Saturday included. A NaN `strike` beside a `vol` stands for the forward.
OPTIONS = Table(
    "options",
    "underlying",
    ("root", "expiry", "settlement", "strike", "type"),
    ("price", "bid", "ask", "vol", "currency", "style", "volume", "last_trade"),
)
SPOTS = Table("spots", "underlying", (), ("spot",))
# One of `points` (pips) and `forward` (outright) is given.
FORWARDS = Table("forwards", "underlying", ("tenor",), ("points", "forward"))
# Continuous zero rates, ACT/365.
RATES = Table("rates", "currency", ("tenor",), ("rate",))
# `date` is the first day on the new basis and `ratio` the new shares per old share.
SPLITS = Table("splits", "underlying", (), ("ratio",))

TABLES = {table.name: table for table in (FX_VOLS, OPTIONS, SPOTS, FORWARDS, RATES, SPLITS)}


def stated_currency(options: pd.DataFrame) -> str:
    """An underlying's currency, from its rows or its blocks in the order of loading: the latest stated, or ""."""
    stated = options[options["currency"] != ""].sort_values("date", kind="stable")
    return str(stated["currency"].iloc[-1]) if len(stated) else ""
