"""Calibration of whatever the cache lacks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivp.arrays import Days, Ints
from ivp.config import Config
from ivp.market.calibration import Calibration, calibrate
from ivp.market.curves import DayCurves
from ivp.market.rules import CalibrationRules
from ivp.progress import counted, log
from ivp.runtime.tasks import task
from ivp.store.calibrations import is_calibrated, save_calibrations
from ivp.store.quotes import read_rows
from ivp.tasks.known_market import KnownMarket

_ROWS_PER_UNIT = 100_000  # A batch holds `run.batch_size` times this many quotes.


@dataclass(frozen=True)
class _Piece:
    """Some of one underlying's days."""

    name: str
    days: Days
    keys: Ints


def calibrate_new(market: KnownMarket) -> int:
    """Returns the number of surfaces (an underlying on a day) that it calibrated."""
    work = list(_batches(market))
    count = sum(len(piece.days) for batch in work for piece in batch)
    log.info("Calibrating %s surface(s)", f"{count:,}" if count else "no new")
    results = _calibrate_batch.map((_read_quotes(market, batch) for batch in work), market.config)
    for batch, calibrations in zip(work, counted(results, len(work), "calibrated"), strict=True):
        _save_calibrations(market, batch, calibrations)
    return count


def calibrate_days(market: KnownMarket, name: str, days: Days) -> Calibration:
    """Calibrate afresh, keeping each quote beside its fitted vol. Nothing is stored."""
    [(_, tables, curves)] = _read_quotes(market, [_Piece(name, days, np.zeros(len(days), np.int64))])
    return calibrate(tables, curves, CalibrationRules.of(name, market.config), keep_quotes=True)


def _batches(market: KnownMarket) -> Iterator[list[_Piece]]:
    keys = [quoted.keys for quoted in market.quoted.values()]
    known = np.split(_find_calibrated(market, np.concatenate(keys)), np.cumsum(list(map(len, keys)))[:-1])
    size, filled = market.config.run.batch_size * _ROWS_PER_UNIT, 0
    batches: dict[int, list[_Piece]] = {}
    for (name, quoted), done in zip(market.quoted.items(), known, strict=True):
        new = np.flatnonzero(~done)
        number = (filled + np.cumsum(quoted.rows[new])) // size
        filled += int(quoted.rows[new].sum())
        for one in np.unique(number):
            at = new[number == one]
            batches.setdefault(one, []).append(_Piece(name, quoted.days[at], quoted.keys[at]))
    yield from batches.values()


@task(name="find calibrated")
def _find_calibrated(market: KnownMarket, keys: Ints) -> np.ndarray:
    if not market.cache.file.exists():  # A replay's cache starts empty.
        return np.zeros(len(keys), bool)
    with market.cache.reading() as session:
        return is_calibrated(session, keys)


@task(name="read quotes")
def _read_quotes(market: KnownMarket, batch: list[_Piece]) -> list[tuple[str, dict[str, pd.DataFrame], DayCurves]]:
    with market.store.reading() as session:
        tables = read_rows(session, pd.concat(market.quote_blocks(one.name, one.days) for one in batch).sort_index())
    parts = {kind: rows.groupby("underlying", observed=True).indices for kind, rows in tables.items()}
    return [
        (one.name, {kind: tables[kind].iloc[at[one.name]] for kind, at in parts.items() if one.name in at},
         market.day_curves(one.name, one.days))
        for one in batch
    ]  # fmt: skip


@task(name="calibrate")
def _calibrate_batch(batch: list[tuple[str, dict[str, pd.DataFrame], DayCurves]], config: Config) -> list[Calibration]:
    """Fit the IVP smile to each slice of some underlyings' days."""
    return [calibrate(tables, curves, CalibrationRules.of(name, config)) for name, tables, curves in batch]


@task(name="save calibrations")
def _save_calibrations(market: KnownMarket, batch: list[_Piece], calibrations: list[Calibration]) -> None:
    with market.cache.writing() as session:
        save_calibrations(session, [(one.name, one.days, one.keys) for one in batch], calibrations)


def calibration_counts(market: KnownMarket, first: np.datetime64 | None = None) -> pd.DataFrame:
    """Per underlying, from the day `first` on: slices by status, forwards by source, and rows set aside by reason."""
    with market.cache.reading() as session:
        return session.table("tallies", given=market.keys_from(first)).to_pandas()
