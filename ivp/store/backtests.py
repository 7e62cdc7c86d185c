"""Backtests on disk: the table that one wrote, and the days that an unfinished one has done."""

import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ivp.backtest.table import FIRST_COLUMNS, TEXT_COLUMNS, conformed
from ivp.errors import InputError
from ivp.progress import log

_KEPT_SECONDS = 30 * 24 * 3600  # Progress that nobody has taken up for this long is deleted.


@dataclass(frozen=True)
class Progress:
    """The rows of the days done so far, a file for every few. The folder is named by all that they depend on."""

    folder: Path

    def saved(self) -> list[pd.DataFrame]:
        days = []
        for file in sorted(self.folder.glob("*.parquet")):
            try:
                days.append(pd.read_parquet(file))
            except (OSError, ValueError):
                log.warning("%s cannot be read, so its days are tested again", file)
                file.unlink(missing_ok=True)
        return days

    def save(self, rows: pd.DataFrame) -> None:
        file = self.folder / f"{rows['date'].min():%Y%m%d}.parquet"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            rows.to_parquet(file.with_suffix(".part"), index=False)
            file.with_suffix(".part").replace(file)
        except OSError as error:
            log.warning("The backtest goes on, but could not resume from here: %s", error)

    def discard(self) -> None:
        """Delete this backtest's progress, and any other's that was abandoned."""
        shutil.rmtree(self.folder, ignore_errors=True)
        for other in self.folder.parent.glob("*"):
            if other.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(other, ignore_errors=True)


def read_backtest(path: Path) -> pd.DataFrame:
    """Read back a file that a backtest wrote, of this release or an earlier one."""
    try:
        if path.suffix.lower() == ".parquet":
            table = pd.read_parquet(path)
        else:
            table = pd.read_csv(path, converters=dict.fromkeys(TEXT_COLUMNS, str))
        if missing := [name for name in FIRST_COLUMNS if name not in table]:
            raise ValueError(f"it has no column {', '.join(missing)}")
        dates = {name: pd.to_datetime(table[name], format="ISO8601") for name in ("date", "end_date") if name in table}
        table = conformed(table.assign(**dates))
    except ValueError as error:
        raise InputError(f"{path}: not a file as `ivp backtest` wrote it ({str(error).splitlines()[0]})") from None
    if table.empty:
        raise InputError(f"{path}: the backtest has no rows")
    return table
