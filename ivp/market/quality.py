"""Why a quote is set aside, and which of several rows for one quote counts."""

import numpy as np
import pandas as pd

from ivp.arrays import Flags, Ints, group_numbers, group_starts
from ivp.model.tables import Table

REASONS = (
    "used",
    "restated",
    "duplicate",
    "expiring",
    "zero",
    "conflict",
    "crossed",
    "stale",
    "below-intrinsic",
    "no-vol",
    "no-forward",
    "incomplete",
    "outlier",
    "wide",
)
# These are found in sound data too, so the quality gate does not count them.
ROUTINE = ("restated", "duplicate", "expiring", "zero", "wide")


class RowFates:
    """The fate of each row of a table. The first reason given for a row stands."""

    def __init__(self, rows: int) -> None:
        self.codes = np.zeros(rows, np.int8)

    @property
    def good(self) -> Flags:
        return self.codes == 0

    @property
    def reasons(self) -> np.ndarray:
        return np.array(REASONS)[self.codes]

    def has(self, *reasons: str) -> Flags:
        return np.array([reason in reasons for reason in REASONS])[self.codes]

    def set_aside(self, rows: Flags | Ints, reason: str) -> None:
        self.codes[rows] = np.where(self.codes[rows] == 0, REASONS.index(reason), self.codes[rows])


def coded(column: pd.Series) -> tuple[tuple[str, ...], Ints]:
    """A text column's values, some perhaps unused, and each row's position among them."""
    text = column.array if isinstance(column.dtype, pd.CategoricalDtype) else pd.Categorical(column)
    return tuple(text.categories.tolist()), text.codes.astype(np.int64)


def equals(column: pd.Series, value: str) -> Flags:
    """Which rows of a text column hold `value`."""
    values, codes = coded(column)
    return codes == values.index(value) if value in values else np.zeros(len(codes), bool)


def sortable(column: pd.Series) -> np.ndarray:
    """Numbers that sort as the column does and are equal where it is, missing values included."""
    if column.dtype.kind == "f":
        return np.nan_to_num(column.to_numpy(), nan=-np.inf)
    if column.dtype.kind == "M":
        return column.to_numpy().view(np.int64)
    values, codes = coded(column)
    rank = np.argsort(np.argsort(np.array(values, str)))
    return rank[codes]


def sorted_order(*keys: np.ndarray) -> Ints:
    """The stable order by the first key, then the second, and so on. Keys that never change cost no pass."""
    varying = [key for key in reversed(keys) if (key != key[:1]).any()]
    return np.lexsort(varying) if varying else np.arange(len(keys[0]))


def resolve(table: Table, rows: pd.DataFrame) -> RowFates:
    """Keep the latest-known row of each quote. Rows known at one time that disagree are all set aside."""
    fates = RowFates(len(rows))
    keys = [sortable(rows[name]) for name in (table.subject, "date", *table.keys)]
    known = sortable(rows["known_at"]) if "known_at" in rows else np.zeros(len(rows), np.int64)
    order = sorted_order(*keys, -known)
    starts = group_starts(*(key[order] for key in keys))
    if len(starts) == len(rows):
        return fates
    quote = group_numbers(starts, len(rows))
    leader = order[starts][quote]
    fates.set_aside(order[known[order] < known[leader]], "restated")
    values = (sortable(rows[name]) for name in table.values)
    differs = np.any([value[order] != value[leader] for value in values], axis=0) & fates.good[order]
    fates.set_aside(order[np.isin(quote, quote[differs])], "conflict")
    fates.set_aside(order[order != leader], "duplicate")
    return fates
