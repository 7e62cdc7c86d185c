"""A scenario set in memory. S counts scenarios, T tenors and P pillars; scenario 0 is today's market."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ivp.arrays import Days, Flags, Floats
from ivp.model.names import pillar_score

_MIN_STRIKE_RATIO = 1.02  # Of a pillar's log-moneyness to that of the next one inwards.


@dataclass(frozen=True)
class Grid:
    """The nodes that every underlying shares. Tenors ascend, and pillars run from the far put to the far call."""

    tenors: tuple[str, ...]
    years: Floats
    pillars: tuple[str, ...]

    @property
    def scores(self) -> Floats:
        """(P,) standard deviations from the forward: a pillar lies at k = score · σ(k) · √T."""
        return np.array([pillar_score(pillar) for pillar in self.pillars])

    @property
    def atm(self) -> int:
        return self.pillars.index("ATM")

    def in_strike_order(self, vol: Floats) -> Floats:
        """(..., P) vols with each wing raised, where need be, until its strike lies beyond the next one inwards."""
        vol, scores = vol.copy(), self.scores
        for outer in (*range(self.atm - 2, -1, -1), *range(self.atm + 2, len(scores))):
            inner = outer + (1 if outer < self.atm else -1)
            least = vol[..., inner] * min(_MIN_STRIKE_RATIO * scores[inner] / scores[outer], 1.0)
            vol[..., outer] = np.maximum(vol[..., outer], least)
        return vol


@dataclass(frozen=True)
class Scenarios:
    """(S,) what each scenario is: its kind (base, historical, filtered, stress or shock) and the days it replays."""

    kind: NDArray[np.str_]
    start: Days
    end: Days


@dataclass(frozen=True)
class Surfaces:
    """One underlying in every scenario."""

    name: str
    # The currency of its prices: a pair's second currency, or "" where no input states it.
    currency: str
    american: bool
    grid: Grid
    spot: Floats  # (S,)
    forward: Floats  # (S, T)
    discount: Floats  # (S, T)
    strike: Floats  # (S, T, P)
    vol: Floats  # (S, T, P)
    target_vol: Floats  # (S, T, P), before any repair
    spread: Floats  # (T, 2): today's α and ψ, as `ivp.surface.liquidity` defines them

    @property
    def k(self) -> Floats:
        """(S, T, P) log-moneyness of the nodes."""
        return np.log(self.strike / self.forward[..., None])

    def take(self, scenarios: slice | np.ndarray) -> "Surfaces":
        names = ("spot", "forward", "discount", "strike", "vol", "target_vol")
        return replace(self, **{name: getattr(self, name)[scenarios] for name in names})


@dataclass(frozen=True)
class Correlations:
    """Implied correlations between the values, in `base`, of C other currencies."""

    base: str
    currencies: tuple[str, ...]
    pillars: tuple[str, ...]
    # (S, T, len(pillars), C, C). A wing pillar's matrix is NaN where it is not published.
    matrix: Floats
    quoted: Flags  # (C, C): whether published vols fix the entry
