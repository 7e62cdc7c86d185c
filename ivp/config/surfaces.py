"""How smiles are fitted, and on which nodes they are published."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from ivp.config.fields import Listed, Positive, Section, Tenor
from ivp.model.names import pillar_score, tenor_years


def _tenors(tenors: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(set(tenors), key=tenor_years))


def _pillars(pillars: tuple[str, ...]) -> tuple[str, ...]:
    ordered = tuple(sorted({pillar.strip().upper() for pillar in pillars}, key=pillar_score))
    if "ATM" not in ordered[1:-1]:
        raise ValueError("the pillars need ATM, at least one put and at least one call")
    return ordered


class CalibrationSettings(Section):
    arbitrage_free: bool = True
    prior_weight: Positive = 1.0


class GridSettings(Section):
    tenors: Annotated[tuple[Tenor, ...], Listed, AfterValidator(_tenors), Field(min_length=1)] = (
        "ON",
        "1W",
        "2W",
        "1M",
        "2M",
        "3M",
        "6M",
        "1Y",
        "18M",
        "2Y",
    )
    pillars: Annotated[tuple[str, ...], Listed, AfterValidator(_pillars)] = (
        "5P",
        "10P",
        "25P",
        "ATM",
        "25C",
        "10C",
        "5C",
    )
    # Whether each underlying also gets the nodes that its quotes support. Unless it is set: only on the default grid.
    extend: bool = True

    @model_validator(mode="before")
    @classmethod
    def _respect_the_users_grid(cls, given: Any) -> Any:
        """Settle `extend` at once: a stored config spells out every setting, and no longer shows which were chosen."""
        if isinstance(given, dict) and given.keys() & {"tenors", "pillars"}:
            return {"extend": False} | given
        return given
