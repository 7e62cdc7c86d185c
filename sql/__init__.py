"""All of the store's SQL: numbered migrations and named queries."""

import re
from functools import cache
from importlib.resources import files


def _texts(folder: str) -> list[str]:
    entries = sorted((files(__name__) / folder).iterdir(), key=lambda entry: entry.name)
    return [entry.read_text("utf-8") for entry in entries if entry.name.endswith(".sql")]


@cache
def migrations() -> list[str]:
    """File N takes a store from format N − 1 to format N. A released one never changes."""
    return _texts("migrations")


@cache
def queries() -> dict[str, str]:
    """By name. In a query, `{table}` stands for one of our own table names, and `given` for a frame passed in."""
    parts = re.split(r"^-- name: (\w+)$", "\n".join(_texts("queries")), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))
