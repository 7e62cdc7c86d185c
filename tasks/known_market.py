"""The store as it was known at one time, up to one date: everything that a run may read."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from ivp.arrays import Days, Ints, group_starts
from ivp.config import Config, RunSettings
from ivp.errors import InputError
from ivp.market.curves import Curves, DayCurves
from ivp.market.quality import sortable
from ivp.market.rules import CalibrationRules
from ivp.model.tables import FX_VOLS, OPTIONS, stated_currency
from ivp.runtime.tasks import task
from ivp.scenarios.overlay import Overlay
from ivp.store.database import Store
from ivp.store.hashing import json_hash, row_hashes, text_hash
from ivp.store.quotes import read_rows, utc_now, visible_blocks
from ivp.store.sets import PublishedSet
from ivp.versions import METHOD_VERSION, environment

# These settings change how a run is carried out, and never its numbers.
OPERATIONAL: dict = {
    "run": {"workers", "batch_size", "dask_address", "lock_seconds"},
    "input": True,
    "schedule": True,
    "intraday": True,
}


@dataclass(frozen=True)
class Quoted:
    """One underlying's vol quotes, on each of the D days that has some."""

    days: Days
    keys: Ints  # of the calibrations
    content: Ints  # a hash of the day's quotes that leaves out their date
    rows: Ints
    currency: str
    blocks: Ints  # positions in the market's `blocks`


@dataclass(frozen=True)
class KnownMarket:
    """Loads after `last_load` are unseen even if they state an earlier time, so a later one cannot change a replay."""

    store: Store
    cache: Store  # Where calibrations are kept: the store itself, except in a replay.
    config: Config
    as_of: np.datetime64
    known_at: dt.datetime
    last_load: int
    blocks: pd.DataFrame
    loads: pd.DataFrame
    curves: Curves
    quoted: dict[str, Quoted]

    @property
    def underlyings(self) -> list[str]:
        """Those that the run may cover. `quoted` also has the proxies that they name."""
        return sorted(set(self.config.run.underlyings) or self.quoted)

    def run_id(self, overlay: Overlay) -> str:
        inputs = int(self.blocks["identity"].to_numpy().sum())
        settings = self.config.model_dump(mode="json", exclude=OPERATIONAL)
        return f"{self.as_of.item():%Y%m%d}-{json_hash([METHOD_VERSION, inputs, settings, asdict(overlay)])[:12]}"

    def keys_from(self, first: np.datetime64 | None) -> pd.DataFrame:
        keys = [one.keys[one.days >= first] if first else one.keys for one in self.quoted.values()]
        return pd.DataFrame({"key": np.concatenate(keys)})

    def day_curves(self, name: str, days: Days) -> DayCurves:
        return self.curves.of(name, self.quoted[name].currency, days)

    def quote_blocks(self, days: Mapping[str, Days]) -> pd.DataFrame:
        """The blocks of vol quotes of some underlyings, each on its own days, in the order of their ids."""
        dates = self.blocks["date"].to_numpy()
        positions = [np.array([], np.int64)]
        for name, own_days in days.items():
            own = self.quoted[name].blocks
            positions.append(own[np.isin(dates[own].astype("M8[D]").view(np.int64), own_days.view(np.int64))])
        return self.blocks.iloc[np.sort(np.concatenate(positions))]


@task(name="open market")
def open_market(
    store: Store,
    config: Config,
    as_of: dt.date | None = None,
    known_at: dt.datetime | None = None,
    last_load: int | None = None,
    cache: Store | None = None,
) -> KnownMarket:
    """By default as known now, and as of the last weekday with vol quotes."""
    with store.reading() as session:
        known_at = known_at or utc_now()
        last_load = last_load or session.row("last_ids")[0]
        blocks = visible_blocks(session, as_of or dt.date.max, known_at, last_load)
        day = np.datetime64(as_of or _last_day(blocks, config), "D")
        blocks = _identified(blocks[blocks["date"] <= day].reset_index(drop=True))
        is_vol = blocks["kind"].isin([FX_VOLS.name, OPTIONS.name])
        tables = read_rows(session, blocks[~is_vol])
        loads = session.table("loads").to_pandas()
    vols = blocks[is_vol]
    if not len(vols):
        raise InputError(f"{store.folder} has no vol quotes up to {day} that were known by {known_at:%F %R} UTC")
    curves = Curves(tables, vols["date"].unique().to_numpy("M8[D]"), config.fx)
    by_subject = vols.groupby("subject", observed=True).indices
    positions = {str(name): vols.index.to_numpy()[at] for name, at in by_subject.items()}
    if unknown := sorted(set(config.run.underlyings) - positions.keys()):
        raise InputError(f"run.underlyings names {', '.join(unknown)}, with no vol quotes on or before {day}")
    names = set(config.run.underlyings or positions)
    names |= {proxy for name in names if (proxy := config.underlying(name).proxy) and proxy in positions}
    quoted = {name: _quoted(name, blocks.iloc[positions[name]], curves, config) for name in sorted(names)}
    loads = loads[loads["id"].isin(blocks["load"].unique())]
    return KnownMarket(store, cache or store, config, day, known_at, last_load, blocks, loads, curves, quoted)


def market_of(
    published: PublishedSet, store: Store, run: RunSettings | None = None, cache: Store | None = None
) -> KnownMarket:
    """The market as a run knew it, under the run's own settings. `run` says only how to carry out the work now."""
    manifest = published.manifest
    config = published.config
    how = (run or RunSettings()).model_copy(update={"underlyings": config.run.underlyings})
    return open_market(
        store, config.model_copy(update={"run": how}), published.as_of, manifest.known_at, manifest.last_load, cache
    )


def _last_day(blocks: pd.DataFrame, config: Config) -> dt.date:
    vols = blocks[blocks["kind"].isin([FX_VOLS.name, OPTIONS.name])]
    named = vols[vols["subject"].isin(config.run.underlyings)]
    days = np.unique((named if len(named) else vols)["date"].to_numpy("M8[D]"))
    if not len(days):
        raise InputError("the store has no vol quotes: load FX vols or options first")
    return (days[np.is_busday(days)] if np.is_busday(days).any() else days)[-1].item()


def _identified(blocks: pd.DataFrame) -> pd.DataFrame:
    """Hash each block with its rank in time among its rivals: only that order, and not the times, affects results."""
    rank = np.zeros(len(blocks), np.int64)
    rivals = blocks.duplicated(["kind", "subject", "date"], keep=False).to_numpy()
    rank[rivals] = blocks[rivals].groupby(["kind", "subject", "date"], observed=True)["known_at"].rank("dense") - 1
    return blocks.assign(identity=row_hashes(*(blocks[name] for name in ("kind", "subject", "date", "digest")), rank))


def _quoted(name: str, blocks: pd.DataFrame, curves: Curves, config: Config) -> Quoted:
    blocks = blocks.iloc[np.argsort(sortable(blocks["date"]), kind="stable")]
    dates = blocks["date"].to_numpy("M8[D]")
    starts = group_starts(dates)
    identity, content, rows = (
        np.add.reduceat(blocks[key].to_numpy(np.int64), starts) for key in ("identity", "digest", "rows")
    )
    currency = config.underlying(name).currency or stated_currency(blocks)

    market_hash = _hash_by_day(curves.of(name, currency, dates[starts]))
    settings = [METHOD_VERSION, environment(), CalibrationRules.of(name, config).model_dump()]
    keys = row_hashes(identity, market_hash, np.full(len(starts), text_hash(json_hash(settings))))
    return Quoted(dates[starts], keys, content, rows, currency, blocks.index.to_numpy())


def _hash_by_day(curves: DayCurves) -> Ints:
    """(D,) a hash of all that calibration is told of each day, beside its vol quotes."""
    inputs = np.column_stack([curves.spot, curves.carry, curves.rate, curves.foreign_rate, curves.from_rates])
    places = np.tile(np.arange(inputs.shape[1]), len(inputs))
    hashes = row_hashes(places, inputs.ravel()).reshape(inputs.shape).sum(axis=1)
    outrights = curves.outrights
    np.add.at(hashes, np.searchsorted(curves.days, outrights.date), row_hashes(outrights.expiry, outrights.forward))
    return hashes
