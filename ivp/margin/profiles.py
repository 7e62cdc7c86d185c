"""Margin profiles: which scenarios count, at what confidence, and with which floors, buffer and cap on offsets."""

from dataclasses import dataclass

import numpy as np

from ivp.arrays import Floats, Ints
from ivp.config import MarginSettings
from ivp.errors import InputError
from ivp.margin.measures import in_blocks, tail_measures
from ivp.model.sets import Scenarios

# Least confidence and horizon: RTS 153/2013, articles 24 and 26.
_EMIR = {"emir-otc": (0.995, 5), "emir-listed": (0.99, 2)}
_WEEKDAYS_A_YEAR = 260
_QUARTER = 0.25


@dataclass(frozen=True)
class Profile:
    """A profile, fitted to one set. Its figure is the measure on the `core` scenarios, raised by each floor in turn."""

    confidence: float
    measure: str
    scenarios: dict[str, Ints]  # by kind
    core: str
    # (kind, weight): the figure is at least (1 − weight) of itself plus `weight` of the measure on that kind.
    floors: tuple[tuple[str, float], ...] = ()
    buffer: float = 0.0
    offset_cap: float = 1.0
    notes: tuple[str, ...] = ()

    def measures(self, pnl: Floats) -> Floats:
        """(2, N) VaR and expected shortfall of `pnl` (N, S), with the floors."""
        blocks = in_blocks(pnl)
        by_kind = {
            kind: np.hstack([tail_measures(block[:, which], self.confidence) for block in blocks])
            for kind, which in self.scenarios.items()
        }
        figure = by_kind[self.core]
        for kind, weight in self.floors:
            figure = figure + weight * np.maximum(by_kind[kind] - figure, 0.0)
        return figure

    def margin(self, measures: Floats) -> Floats:
        """(N,) the margin on `measures`, before any cap on offsets."""
        return (1.0 + self.buffer) * measures[int(self.measure == "es")]

    def capped(self, together: Floats, apart: Floats) -> Floats:
        """Margin after the cap on what a portfolio may save on the sum of its underlyings' own margins."""
        return together + (1.0 - self.offset_cap) * np.maximum(apart - together, 0.0)


def resolve_profile(settings: MarginSettings, scenarios: Scenarios) -> Profile:
    """The profile that `settings` name. Raises InputError when the set lacks what it needs."""
    kinds = ("historical",) if settings.profile == "plain" else ("historical", "filtered", "stress")
    found = {kind: which for kind in kinds if (which := np.flatnonzero(scenarios.kind == kind)).size}
    if "historical" not in found:
        raise InputError("the set has no historical scenarios, which every margin profile needs (scenarios.kinds)")
    core = "filtered" if "filtered" in found else "historical"
    floors = [("historical", _QUARTER)] if core == "filtered" else []
    notes = []
    if core not in kinds[-2:]:
        notes.append("The set has no filtered scenarios (scenarios.kinds), so margin rests on the historical ones.")
    confidence, buffer, cap = settings.confidence, 0.0, 1.0
    if settings.profile in _EMIR:
        _check_emir(settings, scenarios, found)
        confidence, cap = max(confidence, _EMIR[settings.profile][0]), 0.8
        buffer = _QUARTER if settings.anti_procyclicality == "buffer" else 0.0
        if settings.anti_procyclicality == "floor":
            floors.append(("historical", 1.0))
    if "stress" in found:
        floors.append(("stress", _QUARTER))
    if found[core].size * (1.0 - confidence) < 1.0 - 1e-9:
        notes.append(f"{found[core].size} scenarios are too few for {confidence:.2%}: VaR is the worst of them.")
    return Profile(confidence, settings.measure, found, core, tuple(floors), buffer, cap, tuple(notes))


def _check_emir(settings: MarginSettings, scenarios: Scenarios, found: dict[str, Ints]) -> None:
    """Hold the scenarios' own dates against the rule: the settings at hand need not be those the set was made with."""
    start, end = (days[found["historical"]].astype("datetime64[D]") for days in (scenarios.start, scenarios.end))
    horizon, least = int(np.busday_count(start, end).min()), _EMIR[settings.profile][1]
    lookback, tool = int(np.busday_count(start.min(), end.max())) + 1, settings.anti_procyclicality
    needed = _WEEKDAYS_A_YEAR * (10 if tool == "floor" else 1)
    profile = f"margin.profile = {settings.profile}"
    if horizon < least:
        lack = f"a horizon of {least} days, and the set has {horizon}. Run with scenarios.horizon_days = {least}"
        raise InputError(f"{profile} needs {lack}.")
    profile += f" with margin.anti_procyclicality = {tool}"
    if lookback < needed:
        lack = f"a look-back of {needed} weekdays, and the set covers {lookback}"
        raise InputError(f"{profile} needs {lack}. Run on that much history, with scenarios.lookback_days to match.")
    if tool == "stress" and "stress" not in found:
        raise InputError(f"{profile} needs stress scenarios. Run with 'stress' in scenarios.kinds.")
