"""What a store's folder holds, and who may read and write it."""

import os
import stat
from fnmatch import fnmatch
from pathlib import Path

from ivp.errors import InputError

DATABASE = "ivp.duckdb"
MANIFEST = "manifest.json"
SETS = "sets"
SNAPSHOTS = "snapshots"
SOFTWARE = "software"
SCRATCH = "tmp"
UNCATALOGUED = "uncatalogued"

_OWN_ENTRIES = (f"{DATABASE}*", "ivp.format-*.duckdb*", SETS, SNAPSHOTS, SOFTWARE, SCRATCH, UNCATALOGUED)
_USER_AND_GROUP = stat.S_IRWXU | stat.S_IRWXG


def store_folder(store: str | Path | None = None) -> Path:
    return Path(store or os.environ.get("IVP_STORE") or "ivp-store").expanduser().absolute()


def make_private_folder(folder: Path) -> None:
    """Make a folder that is closed to other users. One that holds something already is left as its owner set it."""
    folder.mkdir(_USER_AND_GROUP, parents=True, exist_ok=True)
    if not any(folder.iterdir()):
        close_to_others(folder)


def close_to_others(path: Path) -> None:
    """Only a path's owner can, so another user's is left as it is."""
    status = path.stat()
    if os.name == "posix" and status.st_uid == os.geteuid():
        path.chmod(stat.S_IMODE(status.st_mode) & ~stat.S_IRWXO)


def store_around(set_folder: Path) -> Path | None:
    """The folder of the store that a set lies in, if it lies in one."""
    for folder in (set_folder.absolute(), set_folder.resolve()):
        if folder.parent.name == SETS and os.path.isfile(folder.parent.parent / DATABASE):
            return folder.parent.parent
    return None


def require_outside_stores(path: Path) -> None:
    """Refuse a place to write that is one of any store's own files, or lies in a published set. Links are followed."""
    target = Path(os.path.realpath(path))
    link = Path(os.path.realpath(path.parent), path.name)
    for entry in (target, *target.parents, link, *link.parents):
        if os.path.isfile(entry / MANIFEST) and os.path.isfile(entry / "surfaces.parquet"):
            raise InputError(f"{entry} is a published set, which is never changed; write somewhere else")
        is_own = any(fnmatch(entry.name.lower(), pattern) for pattern in _OWN_ENTRIES)
        if is_own and os.path.isfile(entry.parent / DATABASE):
            raise InputError(f"{path} is among the own files of the store {entry.parent}; write somewhere else")
