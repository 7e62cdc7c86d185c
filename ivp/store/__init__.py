"""The store: one DuckDB file for quotes, calibrations and the catalogue, and a folder for each published set."""

import os
from pathlib import Path

from ivp.errors import InputError

MANIFEST = "manifest.json"


def store_folder(store: str | Path | None = None) -> Path:
    return Path(store or os.environ.get("IVP_STORE") or "ivp-store").expanduser().absolute()


def find_set(run: str | Path, store: str | Path | None = None, lock_seconds: float = 20.0) -> Path:
    """The folder of a run, given as an id, a unique prefix of one, `latest`, or the folder itself."""
    if Path(run, MANIFEST).is_file():
        return Path(run).absolute()
    from ivp.store.catalogue import list_runs, set_folder
    from ivp.store.database import Store

    opened = Store(store_folder(store), lock_seconds)
    ids = list_runs(opened)["run_id"].tolist()
    if not ids:
        raise InputError(f"{opened.folder} has no run '{run}' yet")
    if str(run) == "latest":
        return set_folder(opened, ids[-1])
    found = [run_id for run_id in ids if run and run_id.startswith(str(run))]
    if len(found) > 1:
        raise InputError(f"'{run}' could be any of {len(found)} runs: {', '.join(found[:5])}")
    if not found:
        raise InputError(f"{opened.folder} has no run '{run}'; `ivp runs` lists them")
    return set_folder(opened, found[0])
