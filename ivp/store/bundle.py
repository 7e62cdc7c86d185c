"""The audit bundle: a zip file of one set and, as Parquet, every stored row that its run read."""

import json
import re
import shutil
import zipfile
import zlib
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ivp.errors import InputError
from ivp.model.tables import TABLES
from ivp.sql import migrations
from ivp.store import MANIFEST
from ivp.store.database import Store
from ivp.store.exports import replacing
from ivp.store.hashing import file_hash
from ivp.store.sets import PublishedSet

_INDEX = "bundle.json"
_ROWS_PER_PART = 1_000_000
_MEMBER = re.compile(rf"set/\w+\.(?:parquet|json)|store/(loads|blocks|{'|'.join(TABLES)})-\d+\.parquet")


def write_bundle(
    store: Store, published: PublishedSet, loads: pd.DataFrame, blocks: pd.DataFrame, needed: pd.DataFrame, path: Path
) -> None:
    """All of the run's `blocks` make up its identity, but only the rows of those `needed` are read again."""
    with replacing(path) as part, zipfile.ZipFile(part, "w") as bundle:

        def add(name: str, number: int, table: pa.Table) -> None:
            with bundle.open(f"store/{name}-{number}.parquet", "w", force_zip64=True) as member:
                pq.write_table(table.replace_schema_metadata(), member, compression="zstd")

        index = {"store_format": len(migrations()), "manifest_sha256": file_hash(published.folder / MANIFEST)}
        bundle.writestr(_INDEX, json.dumps(index))
        for name in (MANIFEST, *published.manifest.files):
            bundle.write(published.folder / name, f"set/{name}")
        for name, frame in (("loads", loads), ("blocks", blocks)):
            add(name, 0, pa.Table.from_pandas(frame, preserve_index=False))
        for (kind, number), own in needed.groupby(["kind", needed["rows"].cumsum() // _ROWS_PER_PART], observed=True):
            span = {"first": int(own["id"].min()), "last": int(own["id"].max())}
            with store.reading() as session:
                add(str(kind), int(number), session.table("block_rows", span, own[["id"]], TABLES[str(kind)].name))


def open_bundle(path: Path, folder: Path) -> tuple[Store, Path, str]:
    """Unpack into the empty `folder`. Returns a store of the quotes, the set's folder and its manifest's hash."""
    store = Store(folder / "store")
    try:
        with zipfile.ZipFile(path) as bundle:
            index = json.loads(bundle.read(_INDEX))
            if not 1 <= index["store_format"] <= len(migrations()):
                raise InputError(f"{path}: a bundle of format {index['store_format']} needs a newer release of ivp")
            if sum(member.file_size for member in bundle.infolist()) > shutil.disk_usage(folder).free:
                raise InputError(f"{path}: there is no room to unpack it in {folder.parent}; set TMPDIR")
            # The rows go into tables of their own format, and the store then migrates them like any others.
            with store.writing(index["store_format"]) as session:
                for match in filter(None, map(_MEMBER.fullmatch, bundle.namelist())):
                    unpacked = bundle.extract(match[0], folder / "unpacked")
                    if match[1]:
                        session.append(match[1], pq.read_table(unpacked))
            return store, folder / "unpacked" / "set", index["manifest_sha256"]
    except (zipfile.BadZipFile, zlib.error, duckdb.Error, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not an audit bundle, or a damaged one ({error})") from None
