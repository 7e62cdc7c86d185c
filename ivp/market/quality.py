"""Why a quote is set aside, and which of several rows for one quote counts."""

import numpy as np
import pandas as pd

from ivp.arrays import Flags, Ints, group_numbers, group_starts
from ivp.model.tables import Table

REASONS = (
    "used", "restated", "duplicate", "expiring", "zero", "conflict", "crossed", "stale", "below-intrinsic", "no-vol",
    "no-forward", "incomplete", "outlier", "wide",
)  # fmt: skip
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
        return np.isin(self.codes, [REASONS.index(reason) for reason in reasons])

    def set_aside(self, rows: Flags | Ints, reason: str) -> None:
        self.codes[rows] = np.where(self.codes[rows] == 0, REASONS.index(reason), self.codes[rows])


def sortable(column: pd.Series) -> np.ndarray:
    """Numbers that sort as the column does and are equal where it is, missing values included."""
    if column.dtype.kind == "f":
        return np.nan_to_num(column.to_numpy(), nan=-np.inf)
    if column.dtype.kind == "M":
        return column.to_numpy().view(np.int64)
    text = column.astype("category").cat
    return np.argsort(np.argsort(text.categories.to_numpy(str)))[text.codes.to_numpy()]


def resolve(table: Table, rows: pd.DataFrame) -> RowFates:
    """Keep the latest-known row of each quote. Rows known at one time that disagree are all set aside."""
    ledger = RowFates(len(rows))
    keys = [sortable(rows[name]) for name in (table.subject, "date", *table.keys)]
    known = sortable(rows["known_at"]) if "known_at" in rows else np.zeros(len(rows), np.int64)
    order = np.lexsort([-known, *(key for key in reversed(keys) if (key != key[:1]).any())])
    starts = group_starts(*(key[order] for key in keys))
    if len(starts) == len(rows):
        return ledger
    quote = group_numbers(starts, len(rows))
    leader = order[starts][quote]
    ledger.set_aside(order[known[order] < known[leader]], "restated")
    values = (sortable(rows[name]) for name in table.values)
    differs = np.any([value[order] != value[leader] for value in values], axis=0) & ledger.good[order]
    ledger.set_aside(order[np.isin(quote, quote[differs])], "conflict")
    ledger.set_aside(order[order != leader], "duplicate")
    return ledger
