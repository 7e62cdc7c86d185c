"""How margin and the cost of closing out are measured."""

from typing import Annotated, Literal

from pydantic import Field

from ivp.config.fields import Name, Positive, Section, Share


class LiquiditySettings(Section):
    alpha: Share = 0.02
    psi: Share = 0.01
    eta_alpha: Annotated[float, Field(ge=0)] = 0.01
    eta_psi: Annotated[float, Field(ge=0)] = 0.005
    size_unit: Positive = 1e8


class MarginSettings(Section):
    profile: Literal["default", "plain", "emir-otc", "emir-listed"] = "default"
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.99
    measure: Literal["var", "es"] = "var"
    anti_procyclicality: Literal["buffer", "stress", "floor"] = "buffer"
    currency: Name | None = None
    responsible_decay: Annotated[float, Field(gt=0, lt=1)] = 0.999
