"""A set's manifest against the catalogue. The manifest in turn holds the hashes of the set's other files."""

from pathlib import Path

from ivp.errors import IvpError
from ivp.progress import log
from ivp.store.hashing import file_hash
from ivp.store.layout import MANIFEST, store_around

MANIFEST_CHANGED = f"{MANIFEST} has changed since it was published"
# So that a program which margins one set again and again opens the database once.
_CONFIRMED: dict[Path, str] = {}


def manifest_changes(set_folder: Path) -> list[str]:
    """A line if the set lies in a store whose catalogue has another hash for its manifest."""
    found = file_hash(set_folder / MANIFEST)
    if _CONFIRMED.get(set_folder) == found:
        return []
    expected = _catalogued_hash(set_folder)
    if expected == found:
        _CONFIRMED[set_folder] = found
    return [] if expected in (found, None) else [MANIFEST_CHANGED]


def _catalogued_hash(set_folder: Path) -> str | None:
    """Reading a set must not need the database, so one that cannot be opened gives a warning and no hash."""
    folder = store_around(set_folder)
    if folder is None:
        return None
    from ivp.store.database import Store

    try:
        with Store(folder).reading_any_format() as session:
            hashes = session.column("catalogued_manifest", [set_folder.resolve().name])
    except IvpError as error:
        log.warning("The manifest of %s is not checked against the catalogue: %s", set_folder, error)
        return None
    if not hashes:
        log.warning("%s is not in its store's catalogue, so its manifest is not checked", set_folder)
        return None
    return hashes[0]
