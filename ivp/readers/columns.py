"""Work on a column of raw cells. Only its distinct values pass through Python, which makes a million rows quick."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ivp.readers.sheets import cell_text


def distinct(column: pa.Array) -> tuple[np.ndarray, list[str]]:
    """A column as codes into its distinct texts."""
    encoded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    texts = [cell_text(value) for value in encoded.dictionary.to_pylist()]
    return encoded.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy(), [*texts, ""]


def rewritten(column: pa.Array, change: Callable[[str], str]) -> pa.Array:
    codes, texts = distinct(column)
    return pa.array([change(text) for text in texts], pa.string()).dictionary_encode().take(codes)


def as_text(column: pa.Array) -> pa.Array:
    return column if pa.types.is_string(column.type) else rewritten(column, str).cast(pa.string())


def where(column: pa.Array, test: Callable[[str], Any]) -> np.ndarray:
    codes, texts = distinct(column)
    return np.array([bool(test(text)) for text in texts])[codes]
