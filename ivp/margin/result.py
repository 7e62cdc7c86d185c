"""What a margin calculation returns."""

from dataclasses import dataclass, field

import pandas as pd

# The summary's columns for what is added to VaR or expected shortfall, in the order in which they are applied.
CHARGES = ("proxy_charge", "tenor_charge", "short_option_charge", "shock_charge")
# Its columns for the parts of a change in margin between two sets, in the order in which they are taken.
CHANGES = (
    "change_positions",
    "change_time",
    "change_spots",
    "change_vols",
    "change_scenario_scale",
    "change_scenario_window",
    "change_charges",
)


@dataclass(frozen=True)
class MarginResult:
    """Tables in each portfolio's own currency; docs/margin.md describes their columns. A loss is a negative `pnl`."""

    summary: pd.DataFrame
    confidence: float  # as applied: a profile may ask for more than the setting does
    notes: tuple[str, ...] = ()
    by_underlying: pd.DataFrame = field(default_factory=pd.DataFrame)
    worst: pd.DataFrame = field(default_factory=pd.DataFrame)
    shocks: pd.DataFrame = field(default_factory=pd.DataFrame)
    positions: pd.DataFrame = field(default_factory=pd.DataFrame)
    # A row for each scenario that the profile uses, and a column for each portfolio.
    pnl: pd.DataFrame = field(default_factory=pd.DataFrame)
