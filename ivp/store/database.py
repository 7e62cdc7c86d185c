"""Brief connections to the store's DuckDB file, and its migrations."""

import errno
import os
import re
import shutil
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
from filelock import FileLock, Timeout

from ivp.errors import InputError, PassingFault, StoreError
from ivp.progress import log
from ivp.sql import migrations, queries

_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "storage_compatibility_version": "v1.2.0",
    "memory_limit": "1GB",
}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LOCKED = re.compile("Could not set lock|being used by another process|File is already open")
_HOLDER = re.compile(r"held in (.*?\(PID \d+\))")
_POLL_SECONDS = 0.05
_QUIET_SECONDS = 2.0  # A shorter wait for a lock is not worth a message.
_SCRATCH_FOLDERS = "ivp-" + "[0-9a-f]" * 32
# DuckDB refuses one process a reader and a writer of one file at once, so threads take turns.
_TURNS = threading.RLock()


@dataclass(frozen=True)
class Session:
    connection: duckdb.DuckDBPyConnection

    def table(self, query: str, parameters: Any = None, given: Any = None, table: str = "") -> pa.Table:
        """Run a named query. `given` is a frame that it reads, and `table` one of our own table names."""
        # DuckDB finds this variable by its name. Registering it would keep every frame alive until the commit.
        if isinstance(given, pd.DataFrame):
            given = pa.Table.from_pandas(given, preserve_index=False)
        result = self.connection.sql(queries()[query].format(table=table), params=parameters)
        return pa.table({}) if result is None else result.to_arrow_table()

    def frame(self, query: str, parameters: Any = None, given: Any = None, table: str = "") -> pd.DataFrame:
        """The same as a DataFrame, with text as categories."""
        return self.table(query, parameters, given, table).to_pandas(strings_to_categorical=True, date_as_object=False)

    def row(self, query: str, parameters: Any = None) -> list[Any]:
        return [column[0].as_py() for column in self.table(query, parameters).columns]

    def append(self, table: str, rows: pd.DataFrame | pa.Table) -> None:
        if len(rows):
            self.table("append", given=rows, table=table)


@dataclass(frozen=True)
class Store:
    folder: Path
    lock_seconds: float = 20.0

    @property
    def file(self) -> Path:
        return self.folder / "ivp.duckdb"

    @contextmanager
    def reading(self) -> Iterator[Session]:
        if not self.file.exists():
            raise InputError(f"there is no store in {self.folder}: load quotes first, or name one with --store")
        with self._connected(read_only=True) as session:
            if self._version(session) == len(migrations()):
                yield session
                return
        with self.writing() as session:
            yield session

    @contextmanager
    def writing(self, version: int | None = None) -> Iterator[Session]:
        """One transaction, on a store that is made or migrated first: to `version`, by default the newest."""
        with self._connected(read_only=False) as session:
            self._migrate(session, version or len(migrations()))
            session.connection.begin()
            yield session
            session.connection.commit()

    def _version(self, session: Session) -> int:
        if not session.row("has_format")[0]:
            if session.row("count_tables")[0]:
                raise StoreError(f"{self.file} is a database of something else, not an ivp store")
            return 0
        if (version := session.row("format")[0]) > len(migrations()):
            raise StoreError(
                f"{self.file} has format {version}, and this release of ivp knows formats up to {len(migrations())}: "
                "upgrade ivp. The store was not changed"
            )
        return version

    def _migrate(self, session: Session, target: int) -> None:
        if (version := self._version(session)) >= target:
            return
        if version:
            backup = self.file.with_name(f"ivp.format-{version}.backup.duckdb")
            log.info("Migrating the store from format %d to %d; the old one is kept as %s", version, target, backup)
            # Closing any handle on the file would drop DuckDB's lock on it, so DuckDB itself makes the copy.
            with self.scratch() as folder:
                session.table("back_up", table=str(folder / backup.name).replace("'", "''"))
                (folder / backup.name).replace(backup)
        session.connection.begin()
        session.table("create_format")
        for number in range(version + 1, target + 1):
            try:
                session.connection.execute(migrations()[number - 1]).fetchall()
            except duckdb.Error as error:
                cause = str(error).splitlines()[0]
                raise StoreError(f"{self.file}: migration {number} failed, and changed nothing: {cause}") from None
            session.table("record_format", [number])
        session.connection.commit()

    @contextmanager
    def _connected(self, read_only: bool) -> Iterator[Session]:
        try:
            with _TURNS, self._connect(read_only) as connection:
                yield Session(connection)
        except duckdb.ProgrammingError:
            raise
        except duckdb.Error as error:  # A corrupt file raises the base class itself.
            raise StoreError(f"{self.file}: {str(error).splitlines()[0]}") from None

    def _connect(self, read_only: bool) -> duckdb.DuckDBPyConnection:
        if not self.file.exists():
            self._create()
        started = time.monotonic()
        told = False
        while True:
            try:
                return duckdb.connect(self.file, read_only, _SETTINGS)
            except duckdb.IOException as error:
                if not _LOCKED.search(str(error)):
                    raise
                named = _HOLDER.search(str(error))
                holder = named[1] if named else "another process"
                waited = time.monotonic() - started
                if waited >= self.lock_seconds:
                    raise PassingFault(
                        f"{self.file} is locked by {holder}, still, after {waited:.0f} s. Close it there, or raise "
                        "run.lock_seconds"
                    ) from None
                if waited > _QUIET_SECONDS and not told:
                    log.info("Waiting for the store, which is locked by %s", holder)
                    told = True
                time.sleep(_POLL_SECONDS)

    def _create(self) -> None:
        """Make the empty file elsewhere and move it in, so that no crash or rival can leave half a header."""
        with self.scratch() as folder:
            duckdb.connect(folder / "ivp.duckdb", config=_SETTINGS).close()
            with FileLock(self.folder / "tmp" / "create.lock"):
                if not self.file.exists():
                    (folder / "ivp.duckdb").rename(self.file)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder on the store's disk that is removed afterwards. Those that dead processes left are removed now."""
        root = self.folder / "tmp"
        root.mkdir(parents=True, exist_ok=True)
        with ExitStack() as own:
            with FileLock(root / "sweep.lock"):
                for left in list(root.glob(_SCRATCH_FOLDERS)):
                    with suppress(Timeout, OSError):  # Its owner is alive, or is removing it.
                        FileLock(left / "lock", timeout=0).acquire().lock.release()
                        shutil.rmtree(left, ignore_errors=True)
                folder = root / f"ivp-{uuid.uuid4().hex}"
                folder.mkdir()
                own.callback(shutil.rmtree, folder, ignore_errors=True)
                own.enter_context(FileLock(folder / "lock"))
            try:
                yield folder
            except OSError as error:
                if error.errno not in _NO_ROOM:
                    raise
                raise StoreError(f"cannot write in {self.folder}: {os.strerror(error.errno)}. Make room") from None
