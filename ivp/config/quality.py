"""Which data is set aside, and which stops a run."""

import datetime as dt
from typing import Annotated

from pydantic import Field

from ivp.config.fields import Count, Listed, Name, Positive, Section, Share


class QualitySettings(Section):
    min_expiry_days: Annotated[int, Field(ge=0)] = 2
    stale_days: Count = 5
    outlier_ratio: Annotated[float, Field(gt=1)] = 3.0
    gate: bool = True
    max_set_aside: Share = 0.5
    max_fit_error: Positive = 0.15
    max_spot_move: Positive = 0.4
    max_missing: Share = 0.5
    carry_doubtful: Annotated[int, Field(ge=0)] = 0
    accept: Annotated[tuple[Name, ...], Listed] = ()
    accepted: dict[Name, dt.date] = Field(default_factory=dict)
