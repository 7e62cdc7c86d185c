"""What every smile model takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from ivp.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Quotes:
    """Implied vols as flat arrays, one element per quote. Quotes with equal `years` share a slice."""

    years: Floats
    strike: Floats
    forward: Floats
    vol: Floats
    # How far each vol may be from the truth, in vol: its half-spread, wider where nothing trades. Weights are 1/error².
    error: Floats
    # NaN where no bid and ask are quoted.
    bid: Floats
    ask: Floats

    @property
    def k(self) -> Floats:
        """Log-moneyness, ln(K/F)."""
        return np.log(self.strike / self.forward)

    def take(self, which: Flags | Ints) -> "Quotes":
        return Quotes(*(getattr(self, field.name)[which] for field in fields(self)))


class FittedSurface(Protocol):
    @property
    def parameters(self) -> dict[str, float]:
        """Every fitted number, by name."""

    def vols(self, years: Floats, k: Floats) -> Floats:
        """Black vols at flat arrays of expiries and log-moneyness. Models fitted slice by slice interpolate in time."""


SmileModel = Callable[[Quotes], FittedSurface]
