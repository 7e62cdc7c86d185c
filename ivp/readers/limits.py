"""The limits on a file's size, and unpacking within them."""

import gzip
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ivp.config import InputSettings
from ivp.errors import InputError

MB = 1 << 20
MAX_COLUMNS = 16_384  # as in Excel
_CHUNK = 4 * MB
_KEPT_WHILE_COUNTING = 64  # chunks
_SHARED_TEXT = re.compile(rb' t="s"[^>]*>\s*<(?:\w+:)?v>(\d{1,9})<')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')


@dataclass(frozen=True)
class Limits:
    """Each check refuses `file` with the name of the setting that would let it in."""

    file: str
    settings: InputSettings

    def check_rows(self, rows: int) -> None:
        if rows > self.settings.max_rows:
            raise self._refusal(f"has more than {self.settings.max_rows:,} rows", "max_rows")

    def check_unpacked(self, size: int) -> None:
        if size > self.settings.max_unpacked_mb * MB:
            raise self._refusal(f"unpacks to more than {self.settings.max_unpacked_mb:g} MB", "max_unpacked_mb")

    def read(self, path: Path) -> bytes:
        limit = self.settings.max_file_mb
        try:
            if path.stat().st_size <= limit * MB:
                with path.open("rb") as stream:
                    # A pipe has no size to check beforehand.
                    chunks = [stream.read(path.stat().st_size)]
                    while len(chunks) * _CHUNK <= limit * MB + 2 * _CHUNK and (chunk := stream.read(_CHUNK)):
                        chunks.append(chunk)
                if sum(map(len, chunks)) <= limit * MB:
                    return b"".join(chunks)
        except OSError as error:
            raise InputError(f"{self.file}: {error.strerror}.") from None
        raise self._refusal(f"is larger than {limit:g} MB", "max_file_mb")

    def gunzip(self, data: bytes) -> bytes:
        return self._inflate(lambda: gzip.GzipFile(fileobj=io.BytesIO(data)))

    def unzip(self, archive: zipfile.ZipFile) -> bytes:
        """The one file inside a zip archive."""
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith(("__MACOSX", "."))]
        if len(members) != 1:
            raise InputError(f"{self.file}: the archive holds {len(members)} files. Unpack it and give the folder.")
        self.check_unpacked(members[0].file_size)
        return self._inflate(lambda: archive.open(members[0]))

    def check_workbook(self, archive: zipfile.ZipFile) -> None:
        """Refuse a workbook before it is loaded: a sheet takes memory for every cell up to its furthest one."""
        self.check_unpacked(sum(member.file_size for member in archive.infolist()))
        cells, lengths, uses = 0, [], Counter[bytes]()
        for member in archive.infolist():
            if member.filename.lower().endswith("sharedstrings.xml"):
                lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si\b", archive.read(member))[1:]]
            width, height, overlap = 0, 0, b""
            # Reading each part to its end also proves that the size it declares is true.
            for chunk in _chunks(archive.open(member)):
                if found := _FILLED_CELL.findall(overlap + chunk):
                    letters, rows = map(set, zip(*found, strict=True))
                    width, height = max(width, *map(_column_number, letters)), max(height, *map(int, rows))
                    self.check_rows(height - 1)
                    self.check_unpacked(64 * (cells + width * height))
                uses.update(_SHARED_TEXT.findall(chunk))
                overlap = chunk[-256:]
            cells += width * height
        # A text is stored once, and copied into every cell that uses it.
        self.check_unpacked(sum(lengths[int(text)] * count for text, count in uses.items() if int(text) < len(lengths)))

    def _inflate(self, opened: Callable[[], Any]) -> bytes:
        """Count before keeping, so that refusing a bomb takes little memory."""
        kept, size, lines = [], 0, 0
        for chunk in _chunks(opened()):
            if not size:
                is_text = not chunk.startswith((b"PAR1", b"PK", b"\xd0\xcf"))
            size, breaks = size + len(chunk), chunk.count(b"\n") or chunk.count(b"\r")
            self.check_unpacked(size)
            if is_text:
                lines += breaks
                self.check_rows(lines - 1)
                if not breaks and len(chunk) == _CHUNK:
                    raise InputError(f"{self.file}: unpacks to a line longer than {_CHUNK // MB} MB: not a table.")
            if size <= _KEPT_WHILE_COUNTING * _CHUNK:
                kept.append(chunk)
        return b"".join(kept) if size <= _KEPT_WHILE_COUNTING * _CHUNK else opened().read()

    def _refusal(self, fault: str, setting: str) -> InputError:
        return InputError(f"{self.file}: the file {fault}. Split it, or raise input.{setting}.")


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    with stream:
        while chunk := stream.read(_CHUNK):
            yield chunk


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
