"""The account of one file: every row read is accepted, set aside or ignored."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
import pandas as pd

from ivp.config import InputSettings


class SetAside(StrEnum):
    """Why a row that was meant as a quote cannot be used."""

    RAGGED = "ragged row"
    MISSING_KEY = "missing key"
    UNREADABLE = "unreadable cell"
    NO_VALUE = "no value"
    NOT_POSITIVE = "not positive"
    OUT_OF_RANGE = "out of range"


class Ignored(StrEnum):
    """Why a row with nothing wrong in it is of no use here."""

    REPEATED_HEADER = "repeated header"
    REMARK = "remark"
    EMPTY_CELL = "empty cell"
    OTHER_INSTRUMENT = "other instrument"
    OTHER_SHEET = "other sheet"
    OTHER_CURVE = "other curve"
    ADJUSTED_CONTRACT = "adjusted contract"
    SHORT_SWAP = "ON, TN or SN points"
    EARLIER_SNAPSHOT = "earlier snapshot"


@dataclass
class Ledger:
    settings: InputSettings
    rows_read: int = 0
    faults: list[pd.DataFrame] = field(default_factory=list)
    ignored: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def pass_over(self, count: int, reason: Ignored) -> None:
        """Count rows that are ignored as soon as they are read."""
        self.rows_read += int(count)
        self.ignored += Counter({reason.value: int(count)})

    def set_aside(self) -> pd.DataFrame:
        none = pd.DataFrame({"row": np.empty(0, np.int64), "reason": pd.array([], str), "detail": pd.array([], str)})
        return pd.concat(self.faults or [none]).sort_values("row", kind="stable", ignore_index=True)
