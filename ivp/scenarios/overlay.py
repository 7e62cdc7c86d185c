"""What a run adds to the stored market: a user's own shocks, and intraday surfaces in place of the day's."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ivp.arrays import Floats
from ivp.errors import InputError
from ivp.model.names import is_pair, pillar_score
from ivp.model.sets import Grid
from ivp.scenarios.history import Owner, owner_of


@dataclass(frozen=True)
class Shock:
    """`size` is relative for a spot. Otherwise it is added to vols: to all, to one node, or to the risk reversal."""

    scenario: str
    underlying: str
    shock: str
    size: float
    tenor: str = ""
    pillar: str = ""


@dataclass(frozen=True)
class Overlay:
    shocks: tuple[Shock, ...] = ()
    # Today's (T, P) vols of the underlyings that an intraday snapshot covers.
    vols: dict[str, list[list[float]]] = field(default_factory=dict)
    snapshot: str = ""

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Overlay":
        shocks = tuple(Shock(**shock) for shock in fields.get("shocks", ()))
        return cls(shocks, fields.get("vols", {}), fields.get("snapshot", ""))

    @property
    def names(self) -> list[str]:
        """The shock scenarios, in the order in which they first appear."""
        return list(dict.fromkeys(shock.scenario for shock in self.shocks))

    def check(self, underlyings: list[str], grid: Grid) -> None:
        for shock in self.shocks:
            if fault := shock_fault(shock, underlyings, grid):
                raise InputError(f"shock '{shock.scenario}': {fault}")

    def spot_factors(self, owner: Owner, base: str) -> Floats:
        """(shocks,) what each multiplies a spot by. A pair's shock moves its first currency, or its second against
        the base."""
        factors = np.ones(len(self.names))
        for shock in self.shocks:
            name, power = shock.underlying, -1 if shock.underlying[:3] == base and is_pair(shock.underlying) else 1
            moved = Owner("currency", name[:3] if power > 0 else name[3:]) if is_pair(name) else owner_of(name)
            if shock.shock == "spot" and moved == owner:
                factors[self.names.index(shock.scenario)] *= (1 + shock.size) ** power
        return factors

    def vol_shifts(self, underlying: str, grid: Grid) -> Floats:
        """(shocks, T, P) what each adds to the vols."""
        shifts = np.zeros((len(self.names), len(grid.tenors), len(grid.pillars)))
        for shock in self.shocks:
            if shock.underlying == underlying and shock.shock != "spot":
                shape = 0.5 * grid.scores / pillar_score("25C") if shock.shock == "skew" else np.ones(len(grid.pillars))
                tenors = [shock.tenor in ("", tenor) for tenor in grid.tenors]
                pillars = [shock.pillar in ("", pillar) for pillar in grid.pillars]
                shifts[self.names.index(shock.scenario)] += shock.size * shape * np.outer(tenors, pillars)
        return shifts


def shock_fault(shock: Shock, underlyings: list[str], grid: Grid) -> str:
    """Why a shock cannot be applied, or nothing."""
    if shock.underlying not in underlyings:
        return f"{shock.underlying} is not among the run's underlyings"
    if shock.shock == "node" and not (shock.tenor and shock.pillar):
        return "a node shock needs a tenor and a pillar"
    for label, known in ((shock.tenor, grid.tenors), (shock.pillar, grid.pillars)):
        if label and label not in known:
            return f"{label} is not on the grid, which has {', '.join(known)}"
    return ""
