"""The list of published runs. A set is part of the store from the moment that its row is committed."""

import os
import shutil
from pathlib import Path

import pandas as pd

from ivp.store import MANIFEST
from ivp.store.database import Session, Store
from ivp.store.hashing import file_hash
from ivp.store.sets import PublishedSet


def set_folder(store: Store, run_id: str) -> Path:
    return store.folder / "sets" / run_id


def list_runs(store: Store) -> pd.DataFrame:
    """The runs, with the one that was asked for last at the end."""
    with store.reading() as session:
        return _runs(session)


def _runs(session: Session) -> pd.DataFrame:
    return session.table("runs").to_pandas()


def request_run(store: Store, run_id: str, flow_run_id: str | None) -> bool:
    """Make a published run the latest. False if there is no such run."""
    with store.writing() as session:
        published = run_id in set(_runs(session)["run_id"])
        if published:
            session.table("request_run", [run_id, flow_run_id])
    return published


def publish(store: Store, draft: Path, flow_run_id: str | None) -> None:
    """Move a verified set into place and enter it, unless another run has published the same one meanwhile."""
    manifest = PublishedSet(draft).manifest
    run_id, sets = manifest["run_id"], store.folder / "sets"
    for path in [*draft.iterdir(), draft]:
        _sync(path)
    sets.mkdir(exist_ok=True)
    with store.writing() as session:
        known = set(_runs(session)["run_id"])
        # A marker without a row means that a process died between its move and its commit.
        for marker in sets.glob(".*.moving"):
            if (unfinished := marker.name[1:].removesuffix(".moving")) not in known:
                shutil.rmtree(sets / unfinished, ignore_errors=True)
            marker.unlink(missing_ok=True)
        if run_id not in known:
            (sets / f".{run_id}.moving").touch()
            if (sets / run_id).exists():  # The database was restored from a backup that is older than this set.
                manifest = PublishedSet(sets / run_id).manifest
            else:
                draft.rename(sets / run_id)
            _sync(sets)
            sizes = len(manifest["underlyings"]), manifest["statistics"]["scenarios"]
            times = manifest["as_of"], manifest["known_at"], manifest["published_at"]
            session.table("enter_run", [run_id, *times, flow_run_id, *sizes, file_hash(sets / run_id / MANIFEST)])
        session.table("request_run", [run_id, flow_run_id])
    (sets / f".{run_id}.moving").unlink(missing_ok=True)


def _sync(path: Path) -> None:
    if os.name == "posix":
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
