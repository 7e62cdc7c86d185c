"""Calibration of whatever the cache lacks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ivp.arrays import Days, Ints
from ivp.config import Config
from ivp.market.curves import DayCurves
from ivp.progress import counted, log
from ivp.store.calibrations import is_calibrated, save_calibrations
from ivp.store.quotes import read_rows
from ivp.surface.calibration import Calibration, calibrate
from ivp.tasks.book import Book
from ivp.tasks.stages import fan_out, stage

_ROWS_PER_UNIT = 100_000  # A batch holds `run.batch_size` times this many quotes.


@dataclass(frozen=True)
class _Piece:
    """Some of one underlying's days."""

    name: str
    days: Days
    keys: Ints


def calibrate_new(book: Book) -> int:
    """Returns the number of surfaces (an underlying on a day) that it calibrated."""
    work = list(_batches(book))
    count = sum(len(piece.days) for batch in work for piece in batch)
    log.info("Calibrating %s surface(s)", f"{count:,}" if count else "no new")
    results = fan_out(partial(_calibrate_batch, _read_quotes(book, batch), book.config) for batch in work)
    for batch, calibrations in zip(work, counted(results, len(work), "calibrated"), strict=True):
        _save_calibrations(book, batch, calibrations)
    return count


def calibrate_days(book: Book, name: str, days: Days) -> Calibration:
    """Calibrate afresh, keeping each quote beside its fitted vol. Nothing is stored."""
    [(_, tables, curves)] = _read_quotes(book, [_Piece(name, days, np.zeros(len(days), np.int64))])
    return calibrate(name, tables, curves, book.config, keep_quotes=True)


def _batches(book: Book) -> Iterator[list[_Piece]]:
    keys = [quoted.keys for quoted in book.quoted.values()]
    known = np.split(_find_calibrated(book, np.concatenate(keys)), np.cumsum(list(map(len, keys)))[:-1])
    size, filled = book.config.run.batch_size * _ROWS_PER_UNIT, 0
    batches: dict[int, list[_Piece]] = {}
    for (name, quoted), done in zip(book.quoted.items(), known, strict=True):
        new = np.flatnonzero(~done)
        number = (filled + np.cumsum(quoted.rows[new])) // size
        filled += int(quoted.rows[new].sum())
        for one in np.unique(number):
            at = new[number == one]
            batches.setdefault(one, []).append(_Piece(name, quoted.days[at], quoted.keys[at]))
    yield from batches.values()


@stage
def _find_calibrated(book: Book, keys: Ints) -> np.ndarray:
    if not book.cache.file.exists():  # A replay's cache starts empty.
        return np.zeros(len(keys), bool)
    with book.cache.reading() as session:
        return is_calibrated(session, keys)


@stage
def _read_quotes(book: Book, batch: list[_Piece]) -> list[tuple[str, dict[str, pd.DataFrame], DayCurves]]:
    with book.store.reading() as session:
        tables = read_rows(session, pd.concat(book.quote_blocks(one.name, one.days) for one in batch).sort_index())
    parts = {kind: rows.groupby("underlying", observed=True).indices for kind, rows in tables.items()}
    return [
        (one.name, {kind: tables[kind].iloc[at[one.name]] for kind, at in parts.items() if one.name in at},
         book.day_curves(one.name, one.days))
        for one in batch
    ]  # fmt: skip


def _calibrate_batch(batch: list[tuple[str, dict[str, pd.DataFrame], DayCurves]], config: Config) -> list[Calibration]:
    return [calibrate(name, tables, curves, config) for name, tables, curves in batch]


@stage
def _save_calibrations(book: Book, batch: list[_Piece], calibrations: list[Calibration]) -> None:
    with book.cache.writing() as session:
        save_calibrations(session, [(one.name, one.days, one.keys) for one in batch], calibrations)


def calibration_counts(book: Book, first: np.datetime64 | None = None) -> pd.DataFrame:
    """Per underlying, from the day `first` on: slices by status, forwards by source, and rows set aside by reason."""
    with book.cache.reading() as session:
        return session.table("tallies", given=book.keys_from(first)).to_pandas()
