"""The list of published runs. A set is part of the store from the moment that its row is committed."""

import datetime as dt
import os
import shutil
from pathlib import Path

import pandas as pd

from ivp.progress import log
from ivp.store import MANIFEST
from ivp.store.database import Session, Store
from ivp.store.hashing import file_hash
from ivp.store.quotes import utc_now
from ivp.store.sets import PublishedSet


def set_folder(store: Store, run_id: str) -> Path:
    return store.folder / "sets" / run_id


def list_runs(store: Store) -> pd.DataFrame:
    """The runs, with the one that was asked for last at the end."""
    with store.reading() as session:
        return _runs(session)


def _runs(session: Session) -> pd.DataFrame:
    return session.table("runs").to_pandas()


def request_run(store: Store, run_id: str, flow_run_id: str | None, backfill: bool = False) -> bool:
    """Make a published run the latest, unless this is a `backfill` of an earlier day. False if there is no such run."""
    with store.writing() as session:
        published = run_id in _settle(store, session)
        if published:
            _request(session, run_id, flow_run_id, backfill)
    return published


def publish(store: Store, draft: Path, flow_run_id: str | None, backfill: bool = False) -> None:
    """Move a verified set into place and enter it, unless another run has published the same one meanwhile."""
    manifest = PublishedSet(draft).manifest
    run_id = manifest["run_id"]
    sets = store.folder / "sets"
    for path in [*draft.iterdir(), draft]:
        _sync(path)
    sets.mkdir(exist_ok=True)
    with store.writing() as session:
        if run_id not in _settle(store, session):
            if (sets / run_id).exists():
                _keep_aside(store, sets / run_id)
            (sets / f".{run_id}.moving").touch()
            draft.rename(sets / run_id)
            _sync(sets)
            entry = {
                "run_id": run_id,
                "as_of": manifest["as_of"],
                "known_at": manifest["known_at"],
                "published_at": manifest["published_at"],
                "flow_run_id": flow_run_id,
                "underlyings": len(manifest["underlyings"]),
                "scenarios": manifest["statistics"]["scenarios"],
                "manifest_sha256": file_hash(sets / run_id / MANIFEST),
            }
            session.table("enter_run", entry)
        _request(session, run_id, flow_run_id, backfill)
    (sets / f".{run_id}.moving").unlink(missing_ok=True)


def _request(session: Session, run_id: str, flow_run_id: str | None, backfill: bool) -> None:
    runs = _runs(session)
    day = dt.date.fromisoformat(run_id.partition("-")[0])
    behind = backfill and not runs.empty and runs["as_of"].iloc[-1] > day
    session.table("request_run", {"run_id": run_id, "flow_run_id": flow_run_id, "behind": behind})


def _settle(store: Store, session: Session) -> set[str]:
    """The ids of the runs. A marker without a row is of a process that died between its move and its commit."""
    known = set(_runs(session)["run_id"])
    for marker in list((store.folder / "sets").glob(".[0-9]*.moving")):
        if (run_id := marker.name[1:].removesuffix(".moving")) not in known:
            (set_folder(store, run_id) / MANIFEST).unlink(missing_ok=True)
            shutil.rmtree(set_folder(store, run_id), ignore_errors=True)
        marker.unlink(missing_ok=True)
    return known


def _keep_aside(store: Store, folder: Path) -> None:
    """The database is from a backup older than this set, whose manifest names loads and times that it has lost."""
    kept = store.folder / "uncatalogued" / f"{folder.name}-{utc_now():%Y%m%dT%H%M%S%f}"
    kept.parent.mkdir(exist_ok=True)
    folder.rename(kept)
    log.warning("%s was not in the catalogue, and is kept as %s", folder, kept)


def _sync(path: Path) -> None:
    if os.name == "posix":
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
