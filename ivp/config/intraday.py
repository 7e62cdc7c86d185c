"""How live surfaces follow single quotes."""

from typing import Annotated, Literal

from pydantic import Field

from ivp.config.fields import Positive, Section


class IntradaySettings(Section):
    method: Literal["particles", "gaussian"] = "particles"
    particles: Annotated[int, Field(ge=10, le=100_000)] = 1000
    half_life_minutes: Positive = 240.0
    seed: Annotated[int, Field(ge=0)] = 0
