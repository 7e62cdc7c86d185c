"""Initial margin of many portfolios on one scenario set."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ivp.arrays import Floats, Ints
from ivp.config import Config
from ivp.errors import InputError
from ivp.margin.close_out import close_out_costs
from ivp.margin.currency import portfolio_currencies
from ivp.margin.measures import in_blocks
from ivp.margin.positions import Positions
from ivp.margin.profiles import Profile, resolve_profile
from ivp.margin.valuation import Legs, leg_values
from ivp.model.sets import Grid, Scenarios, Surfaces

_WORST = 5


@dataclass(frozen=True)
class MarginResult:
    """Tables in each portfolio's own currency; docs/margin.md describes their columns. A loss is a negative `pnl`."""

    summary: pd.DataFrame
    confidence: float  # as applied: a profile may ask for more than the setting does
    notes: tuple[str, ...] = ()
    by_underlying: pd.DataFrame = field(default_factory=pd.DataFrame)
    worst: pd.DataFrame = field(default_factory=pd.DataFrame)
    shocks: pd.DataFrame = field(default_factory=pd.DataFrame)


def compute_margin(
    positions: Positions, grid: Grid, scenarios: Scenarios, surfaces: Mapping[str, Surfaces], config: Config,
    details: bool = True,
) -> MarginResult:  # fmt: skip
    """Margin under `config.margin`. Without `details` there is only the summary, as far as its `value` column."""
    profile, legs = resolve_profile(config.margin, scenarios), Legs.of(positions)
    currencies = portfolio_currencies(positions, surfaces, config)
    values = leg_values(positions, legs, grid, surfaces, currencies)
    if (broken := ~np.isfinite(values.sum(axis=1))).any():
        index = broken[legs.of_position].argmax()
        name = positions.underlyings[positions.underlying[index]]
        raise InputError(f"{positions.file}: the {name} positions from row {positions.row[index]} have no finite value")
    pnl = _pnl(legs, values)
    measures, apart, margin = _margins(profile, legs, values, pnl, details)
    names, today = np.array(positions.portfolios, dtype=object), values[:, 0].copy()
    summary = pd.DataFrame({
        "portfolio": names, "margin": margin, "currency": currencies, "var": measures[0], "es": measures[1],
        "value": legs.by_portfolio(today),
    })  # fmt: skip
    if not details:
        return MarginResult(summary, profile.confidence, profile.notes)

    used = np.concatenate(list(profile.scenarios.values()))
    worst = _listed(names, scenarios, pnl, np.array([_worst(row, used) for row in pnl]))
    shocks = _listed(names, scenarios, pnl, np.tile(np.flatnonzero(scenarios.kind == "shock"), (names.size, 1)))
    del pnl  # It can be as large as `values`, and is about to be made again.
    values = leg_values(positions, legs, grid, surfaces, currencies, published=values)
    costs = close_out_costs(positions, legs, grid, surfaces, currencies, config.liquidity)
    summary["margin_before_repair"] = _margins(profile, legs, values, _pnl(legs, values), False)[2]
    summary["repair_effect"] = margin - summary["margin_before_repair"]
    summary["liquidity_addon"] = legs.by_portfolio(costs)
    summary["total"] = margin + summary["liquidity_addon"]
    by_underlying = pd.DataFrame({
        "portfolio": names[legs.portfolio], "underlying": np.array(positions.underlyings)[legs.underlying],
        "margin": apart, "currency": np.array(currencies)[legs.portfolio], "value": today, "liquidity_addon": costs,
    })  # fmt: skip
    return MarginResult(summary, profile.confidence, profile.notes, by_underlying, worst, shocks)


def _pnl(legs: Legs, values: Floats) -> Floats:
    pnl = legs.by_portfolio(values)
    pnl -= pnl[:, :1].copy()
    return pnl


def _margins(profile: Profile, legs: Legs, values: Floats, pnl: Floats, by_leg: bool) -> tuple[Floats, Floats, Floats]:
    """The portfolios' measures, each leg's margin alone (0 unless asked for or needed), and the portfolios' margins."""
    measures, apart = profile.measures(pnl), np.zeros(len(values))
    if by_leg or profile.offset_cap < 1.0:
        apart = np.concatenate([profile.margin(profile.measures(block - block[:, :1])) for block in in_blocks(values)])
    return measures, apart, profile.capped(profile.margin(measures), legs.by_portfolio(apart))


def _worst(pnl: Floats, used: Ints) -> Ints:
    """The scenarios with the largest losses, worst first, and the earlier first among equals."""
    count = min(_WORST, used.size)
    candidates = used[pnl[used] <= np.partition(pnl[used], count - 1)[count - 1]]
    return candidates[np.argsort(pnl[candidates], kind="stable")[:count]]


def _listed(names: np.ndarray, scenarios: Scenarios, pnl: Floats, chosen: Ints) -> pd.DataFrame:
    """A row for each portfolio and each of its `chosen` (portfolios, n) scenarios."""
    flat = chosen.ravel()
    return pd.DataFrame({
        "portfolio": names.repeat(chosen.shape[1]), "scenario": flat, "kind": scenarios.kind[flat],
        "start_date": scenarios.start[flat], "end_date": scenarios.end[flat],
        "pnl": np.take_along_axis(pnl, chosen, axis=1).ravel(),
    })  # fmt: skip
