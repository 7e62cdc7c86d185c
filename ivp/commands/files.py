"""The surfaces in a user's file, with no store: a one-surface table, or any market data that the readers know."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ivp.config import Config
from ivp.errors import InputError
from ivp.market.calibration import Calibration, calibrate
from ivp.market.curves import Curves
from ivp.market.one_surface import surface_quotes
from ivp.market.rules import CalibrationRules
from ivp.model.tables import FX_VOLS, OPTIONS, stated_currency
from ivp.progress import log
from ivp.readers import Reading, find_files, read_file, read_surface
from ivp.surface.quotes import Quotes

_SHOWN_ROWS = 5


@dataclass(frozen=True)
class FileSurface:
    """`labels` has a row per quote: its `row` in the file and, for market data, `underlying`, `date` and `expiry`."""

    quotes: Quotes
    labels: pd.DataFrame
    name: str = ""


@dataclass(frozen=True)
class FileSurfaces:
    surfaces: list[FileSurface]
    set_aside: pd.DataFrame  # row, reason
    notes: list[str] = field(default_factory=list)

    def single(self, purpose: str) -> FileSurface:
        if len(self.surfaces) > 1:
            raise InputError(
                f"{purpose} needs one surface, and the file has {len(self.surfaces):,}, from {self.surfaces[0].name} "
                f"to {self.surfaces[-1].name}: choose with --date and --underlying"
            )
        return self.surfaces[0]


@dataclass(frozen=True)
class CalibratedFiles:
    readings: list[Reading]
    curves: Curves
    calibrations: dict[str, Calibration]  # By underlying, with their quotes.


def read_surfaces(path: Path, config: Config, keep_outliers: bool = False) -> FileSurfaces:
    """`input.date` and `input.underlying` choose among several. A folder's files are read together.

    A search for arbitrage should `keep_outliers`: the quotes that a smile cannot follow are the ones it is after.
    """
    files = find_files([path])
    table = None if path.is_dir() else read_surface(path, config.input)
    if table is None:
        found = _from_market_data(calibrate_files(files, config), keep_outliers)
    else:
        quotes, kept, reasons = surface_quotes(table)
        set_aside = pd.DataFrame({"row": table["row"], "reason": reasons})[~kept]
        labels = table.loc[kept, ["row"]].reset_index(drop=True)
        found = FileSurfaces([FileSurface(quotes, labels)] * bool(kept.any()), set_aside)
    counts = ", ".join(f"{count:,} {reason}" for reason, count in Counter(found.set_aside["reason"]).most_common())
    if not found.surfaces:
        chosen = [f"for {choice}" for choice in (config.input.underlying, config.input.date) if choice]
        raise InputError(" ".join([f"{path}: no usable vol quotes", *chosen]) + f"; set aside: {counts}" * bool(counts))
    if len(found.set_aside) > _SHOWN_ROWS:
        log.warning("%s: set aside %s; --json lists the rows", path, counts)
    else:
        for row, reason in found.set_aside.itertuples(index=False):
            log.warning("%s, row %d set aside: %s", path, row, reason)
    for note in found.notes:
        log.info("%s: %s", path, note)
    return found


def calibrate_files(files: list[Path], config: Config) -> CalibratedFiles:
    """Calibrate market data as a run would, but in memory."""
    readings = [read_file(file, config.input) for file in files]
    parts = [(kind, rows.assign(block=n)) for n, one in enumerate(readings) for kind, rows in one.tables.items()]
    tables = {kind: pd.concat(rows for other, rows in parts if other == kind) for kind in dict(parts)}
    vols = {kind: _chosen(tables[kind], config) for kind in (FX_VOLS.name, OPTIONS.name) if kind in tables}
    days = np.concatenate([np.array([], "M8[D]"), *(rows["date"].unique().to_numpy("M8[D]") for rows in vols.values())])
    curves, calibrations = Curves(tables, days, config.fx), {}
    for name in sorted({str(name) for rows in vols.values() for name in rows["underlying"].unique()}):
        own = {kind: rows[rows["underlying"] == name] for kind, rows in vols.items()}
        days = np.unique(np.concatenate([rows["date"].to_numpy("M8[D]") for rows in own.values()]))
        stated = stated_currency(own[OPTIONS.name]) if OPTIONS.name in own else ""
        currency = config.underlying(name).currency or stated
        calibrations[name] = calibrate(
            own, curves.of(name, currency, days), CalibrationRules.of(name, config), keep_quotes=True
        )
    return CalibratedFiles(readings, curves, calibrations)


def _from_market_data(files: CalibratedFiles, keep_outliers: bool) -> FileSurfaces:
    surfaces: list[FileSurface] = []
    notes = [note for reading in files.readings for note in reading.notes] + files.curves.notes
    set_aside = [reading.set_aside for reading in files.readings]
    for name, calibration in files.calibrations.items():
        quotes, rejections = calibration.quotes, calibration.rejections
        if keep_outliers:
            kept = pd.MultiIndex.from_frame(quotes.loc[quotes["outlier"], ["block", "row"]])
            in_surface = pd.MultiIndex.from_frame(rejections[["block", "row"]]).isin(kept)
            rejections = rejections[~in_surface | (rejections["reason"] != "outlier")]
        set_aside.append(rejections)
        notes += _remarks(name, calibration.slices)
        surfaces += _by_day(name, quotes[keep_outliers | ~quotes["outlier"]])
    rows = pd.concat([frame[["row", "reason"]].astype({"reason": str}) for frame in set_aside], ignore_index=True)
    return FileSurfaces(surfaces, rows, notes)


def _chosen(rows: pd.DataFrame, config: Config) -> pd.DataFrame:
    date, name = config.input.date, config.input.underlying
    rows = rows[rows["date"] == pd.Timestamp(date)] if date else rows
    return rows[rows["underlying"] == name] if name else rows


def _remarks(name: str, slices: pd.DataFrame) -> Iterator[str]:
    if slices["forward"].isna().any():
        yield f"{name} has no spot on some days, so there its forward is 1 and its strikes are K/F"
    for source, count in slices["forward_source"].value_counts().drop(["parity", "curves"], errors="ignore").items():
        yield f"{name}: {count} forward(s) come from the {source}, for want of calls and puts at one strike"
    if (miss := slices["strangle_miss"].max()) > 0:
        yield f"{name}: the IVP smiles reprice the market strangles within {100 * miss:.4f} vol points"


def _by_day(name: str, quotes: pd.DataFrame) -> Iterator[FileSurface]:
    forward = quotes["forward"].fillna(1.0)
    quotes = quotes.assign(
        underlying=name, forward=forward, strike=[float(f"{k:.12g}") for k in forward * np.exp(quotes["k"])]
    )
    for date, own in quotes.groupby("date"):
        arrays = (
            own[column].to_numpy(float, copy=True)
            for column in ("years", "strike", "forward", "vol", "error", "bid", "ask")
        )
        labels = own[["row", "underlying", "date", "expiry"]].reset_index(drop=True)
        yield FileSurface(Quotes(*arrays), labels, f"{name} {date:%Y-%m-%d}")
