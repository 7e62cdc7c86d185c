"""Which files a list of paths stands for."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ivp.errors import InputError

_PART_WRITTEN = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".download", ".swp")
_NOT_DATA = """.md .rst .toml .yaml .yml .ini .cfg .json .xml .html .htm .css .js .pdf .doc .docx .ppt .pptx .png .jpg
.jpeg .gif .svg .bmp .webp .ico .py .pyc .ipynb .r .sh .bat .ps1 .sql .log .lock .bak .md5 .sha256 .crc .db .duckdb
.wal .lnk .url"""
_PAPERWORK = ("readme", "license", "licence", "notice", "changelog", "notes", "makefile", "_success")


@dataclass(frozen=True)
class Survey:
    """The files to read, in order, and what was passed over inside folders, each with its reason."""

    files: list[Path]
    skipped: dict[Path, str]


def survey_files(paths: Iterable[Path]) -> Survey:
    """Search folders recursively, in sorted order. A file that is named outright is never skipped."""
    files: dict[Path, Path] = {}
    skipped: dict[Path, str] = {}
    for path in map(Path, paths):
        if not os.path.exists(path):
            raise InputError(f"{path}: no such file or folder.")
        found = _search(path, skipped, set()) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: the folder holds no data files (CSV, text, Parquet or Excel).")
        for file in found:
            files.setdefault(file.resolve(), file)
    return Survey(list(files.values()), skipped)


def find_files(paths: Iterable[Path]) -> list[Path]:
    """The files of `survey_files`, for a caller with nobody to tell what was skipped."""
    return survey_files(paths).files


def _search(folder: Path, skipped: dict[Path, str], visited: set[Path]) -> list[Path]:
    visited.add(folder.resolve())
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}.") from None
    found = []
    for entry in entries:
        if reason := _reason_to_skip(entry):
            skipped[entry] = reason
        elif entry.is_file():
            found.append(entry)
        elif entry.resolve() not in visited:
            found += _search(entry, skipped, visited)
    return found


def _reason_to_skip(path: Path) -> str:
    name, suffix = path.name.lower(), path.suffix.lower()
    if name.startswith(".") or name in ("__macosx", "__pycache__"):
        return "hidden"
    if name.startswith("~$"):
        return "Office lock file"
    if suffix in _PART_WRITTEN:
        return "part-written"
    if path.is_dir():
        return ""
    is_paperwork = name.removesuffix(".txt") in _PAPERWORK or name.endswith("~")
    return "not a data file" if is_paperwork or suffix in _NOT_DATA.split() or not path.is_file() else ""
