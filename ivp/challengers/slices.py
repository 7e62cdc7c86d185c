"""Quotes, checked and cut into expiries."""

import numpy as np

from ivp.arrays import Ints
from ivp.errors import InputError
from ivp.surface.quotes import Quotes


def require_quotes(quotes: Quotes) -> None:
    """Refuse quotes on which the loss has no value."""
    if quotes.vol.size == 0:
        raise InputError("There are no quotes to fit.")
    for name in ("years", "strike", "forward", "vol", "error"):
        values = getattr(quotes, name)
        bad = np.flatnonzero(~(np.isfinite(values) & (values > 0)))
        if bad.size:
            raise InputError(f"Quote {bad[0] + 1}: '{name}' is {values[bad[0]]:g}. It must be a positive number.")


def rows_by_expiry(quotes: Quotes) -> list[Ints]:
    """Each expiry's rows, shortest expiry and lowest strike first."""
    order = np.lexsort((quotes.k, quotes.years))
    return np.split(order, np.flatnonzero(np.diff(quotes.years[order])) + 1)


def evenly(size: int, most: int) -> Ints:
    """At most `most` of the positions below `size`, evenly spread, with both ends."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.int64)


def atm_vol(smile: Quotes) -> float:
    """The vol quoted nearest the forward."""
    return float(smile.vol[np.argmin(np.abs(smile.k))])
