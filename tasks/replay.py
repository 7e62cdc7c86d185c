"""The two ends of a replay: finding the original, and judging the copy against it."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ivp.errors import Finding, InputError
from ivp.model.tables import FX_VOLS, OPTIONS
from ivp.runtime.tasks import task
from ivp.store import MANIFEST, find_set
from ivp.store.bundle import open_bundle, write_bundle
from ivp.store.catalogue import list_runs
from ivp.store.database import Store
from ivp.store.hashing import file_hash
from ivp.store.quotes import altered_blocks
from ivp.store.sets import DamagedSet, PublishedSet
from ivp.tasks.differences import result_differences, setting_differences
from ivp.tasks.known_market import KnownMarket, market_of
from ivp.versions import METHOD_VERSION, environment, release

_ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Verdict:
    """`causes` lists how the software now differs from the run's, whether or not the results do."""

    run_id: str
    differences: tuple[str, ...] = ()
    causes: tuple[str, ...] = ()

    def adding(self, differences: list[str]) -> "Verdict":
        return replace(self, differences=(*self.differences, *differences))


def catalogued_hash(store: Store, folder: Path) -> str:
    hashes = list_runs(store).set_index("run_id")["manifest_sha256"]
    if folder.name not in hashes:
        raise InputError(f"{store.folder} has no run {folder.name}: name its store with --store, or use its bundle")
    return hashes[folder.name]


@task(name="open original")
def open_original(run: str, store: Store, scratch: Path) -> tuple[Store, Path, Verdict]:
    """The quotes' store and the set's folder, for a run of `store` or a bundle, which is unpacked in `scratch`."""
    if Path(run).is_file():
        store, folder, expected = open_bundle(Path(run), scratch)
    else:
        folder = find_set(run, store.folder, store.lock_seconds)
        run, expected = folder.name, catalogued_hash(store, folder)
    changed = (folder / MANIFEST).is_file() and file_hash(folder / MANIFEST) != expected
    return store, folder, Verdict(run, (f"{MANIFEST} has changed since it was published",) * changed)


@task(name="compare replay")
def compare_replay(verdict: Verdict, original: PublishedSet, again: PublishedSet | None) -> Verdict:
    manifest, changed = original.manifest, original.changed_files()
    now = {"method_version": METHOD_VERSION, "release": release(), **environment()}
    causes = setting_differences(manifest.software, now)
    if manifest.method_version != METHOD_VERSION:
        causes.append(f"the method has been corrected since; ivp {manifest.release} reproduces this run")
    verdict = replace(verdict.adding(changed), run_id=original.run_id, causes=tuple(causes))
    # Equal hashes settle it. Unequal ones do not: another Parquet writer may lay out the same numbers differently.
    if again is None or (not changed and again.manifest.files == manifest.files):
        return verdict
    try:
        return verdict.adding(result_differences(original, again))
    except DamagedSet as error:
        return verdict.adding([] if changed else [str(error)])


@task(name="check quotes")
def altered_quotes(market: KnownMarket) -> list[str]:
    """A line for each subject whose rows were changed in the database itself, behind the back of `ingest`."""
    blocks, files, parts = _read_by(market), market.loads.set_index("id")["file"], []
    for _, part in blocks.groupby(blocks["rows"].cumsum() // _ROWS_AT_ONCE):
        with market.store.reading() as session:
            parts.append(altered_blocks(session, part))
    return [
        f"the stored {kind} of {subject} are not as they were loaded on {len(own)} day(s), such as "
        f"{own['date'].iloc[0]:%Y-%m-%d} from {files[own['load'].iloc[0]]}"
        for (kind, subject), own in pd.concat(parts).groupby(["kind", "subject"], observed=True)
    ]


def _read_by(market: KnownMarket) -> pd.DataFrame:
    """The blocks whose rows a run reads: all but the vols of underlyings that it leaves out."""
    blocks = market.blocks
    return blocks[~blocks["kind"].isin([FX_VOLS.name, OPTIONS.name]) | blocks["subject"].isin(list(market.quoted))]


def bundle_run(published: PublishedSet, store: Store, path: Path) -> None:
    changes = published.changed_files()
    if file_hash(published.folder / MANIFEST) != catalogued_hash(store, published.folder):
        changes.append(f"{MANIFEST} has changed since it was published")
    if changes:
        raise Finding(f"run {published.run_id} is not bundled: {'; '.join(changes)}")
    market = market_of(published, store)
    write_bundle(store, published, market.loads, market.blocks.drop(columns="identity"), _read_by(market), path)
