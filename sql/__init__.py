"""All of the store's SQL: numbered migrations and named queries."""

import re
from functools import cache
from importlib.resources import files


def _texts(folder: str) -> list[str]:
    entries = sorted(files(f"{__name__}.{folder}").iterdir(), key=lambda entry: entry.name)
    return [entry.read_text("utf-8") for entry in entries if entry.name.endswith(".sql")]


@cache
def migrations() -> list[str]:
    return _texts("migrations")


@cache
def queries() -> dict[str, str]:
    parts = re.split(r"^-- name: (\w+)$", "\n".join(_texts("queries")), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))
