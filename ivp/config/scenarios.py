"""How scenarios are made and repaired."""

import datetime as dt
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ivp.config.fields import Count, Listed, Positive, Section

Bump = Literal[
    "proportional",
    "absolute",
    "mean-reverting",
    "mean-reverting-sqrt",
    "mean-reverting-normal",
    "mean-reverting-bounded",
]


class StressPeriod(Section):
    start: dt.date
    end: dt.date


class FactorSettings(Section):
    """What one kind of risk factor has instead of the settings of the same names in `scenarios`."""

    kappa_theta: Positive | None = None
    kappa_w: Positive | None = None
    window_days: Annotated[int, Field(ge=10)] | None = None


class ScenarioSettings(Section):
    horizon_days: Annotated[int, Field(ge=1, le=250)] = 5
    lookback_days: Annotated[int, Field(ge=1, le=25_000)] = 1250
    min_lookback_days: Count = 250
    max_carry_days: Annotated[int, Field(ge=0, le=250)] = 10
    kinds: Annotated[tuple[Literal["historical", "filtered", "stress"], ...], Listed] = ("historical", "filtered")
    bump: Bump = "mean-reverting"
    spot_bump: Literal["proportional", "absolute", "mean-reverting", "mean-reverting-sqrt", "mean-reverting-normal"] = (
        "proportional"
    )
    rate_bump: Literal["absolute", "mean-reverting-normal", "mean-reverting-bounded"] = "absolute"
    kappa_theta: Positive = 1.0
    kappa_w: Positive = 1.0
    window_days: Annotated[int, Field(ge=10)] | None = None
    vols: FactorSettings = Field(default_factory=FactorSettings)
    spots: FactorSettings = Field(default_factory=FactorSettings)
    rates: FactorSettings = Field(default_factory=FactorSettings)
    factors: Literal["nodes", "parameters"] = "nodes"
    sticky: Literal["delta", "moneyness", "strike"] = "delta"
    ewma_decay: Annotated[float, Field(gt=0, lt=1)] = 0.97
    stress_periods: dict[str, StressPeriod] = Field(default_factory=dict)
    stress_days: Count = 250

    def of(self, key: str) -> "ScenarioSettings":
        """The settings for one of a history's groups of factors, with `bump` as that factor's."""
        own, bump = {
            "vol": (self.vols, self.bump),
            "long_vol": (self.vols, self.bump),
            "spot": (self.spots, self.spot_bump),
            "carry": (self.rates, self.rate_bump),
            "rate": (self.rates, self.rate_bump),
        }[key]
        return self.model_copy(update=own.model_dump(exclude_none=True) | {"bump": bump})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "historical" not in self.kinds:
            raise ValueError("scenarios.kinds must include 'historical'")
        if self.factors == "parameters" and self.sticky != "delta":
            raise ValueError("bumps of parameters move the smile with the forward, so they need sticky = 'delta'")
        return self


class RepairSettings(Section):
    objective: Literal["vol", "price", "refit", "bid-ask"] = "vol"
    correlation: Literal["atm", "all-pillars"] = "atm"
