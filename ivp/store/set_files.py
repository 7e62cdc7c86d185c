"""Reading one underlying's rows from a set's Parquet files, with errors that name the file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ivp.arrays import Floats
from ivp.errors import StoreError


class DamagedSet(StoreError):
    """A file of a set is missing, or is not what was published."""


@contextmanager
def reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except FileNotFoundError:
        raise DamagedSet(f"{path} is missing") from None
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise DamagedSet(f"{path} is damaged: {error}") from None


@dataclass(frozen=True)
class _Index:
    metadata: pq.FileMetaData
    # Each underlying's row groups. None if some group mixes underlyings, as when another tool has rewritten the file.
    groups: dict[str, list[int]] | None


class SetFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._indexes: dict[str, _Index] = {}

    def rows(self, table: str, name: str, columns: Sequence[str]) -> pa.Table:
        with reading(self._path(table)) as path:
            if table not in self._indexes:
                self._indexes[table] = _index(pq.read_metadata(path))
            index = self._indexes[table]
            file = pq.ParquetFile(path, metadata=index.metadata)
            if index.groups is None:
                return file.read().filter(pc.field("underlying") == name).select(columns)
            return file.read_row_groups(index.groups.get(name, []), list(columns), use_threads=False)

    def arrays(self, table: str, name: str, columns: Sequence[str], shape: tuple[int, ...]) -> dict[str, Floats]:
        rows = self.rows(table, name, columns)
        with reading(self._path(table)):
            return {column: np.array(rows[column].to_numpy()).reshape(shape) for column in columns}

    def _path(self, table: str) -> Path:
        return self._folder / f"{table}.parquet"


def _index(metadata: pq.FileMetaData) -> _Index:
    column = metadata.schema.names.index("underlying")
    groups: dict[str, list[int]] = {}
    for at in range(metadata.num_row_groups):
        names = metadata.row_group(at).column(column).statistics
        if not (names and names.has_min_max and names.min == names.max):
            return _Index(metadata, None)
        groups.setdefault(names.min, []).append(at)
    return _Index(metadata, groups)
