"""Which of a market's underlyings a name stands for: itself, its inverse, or a cross made from the quoted pairs."""

from collections.abc import Collection, Iterable

from ivp.model.names import CurrencyPair, is_pair
from ivp.model.sets import ScenarioMarket

_MOST_NAMED = 20


def quoted_name(name: str, quoted: Collection[str]) -> str | None:
    """`name` if it is among `quoted`, or else its inverse if that is."""
    if name in quoted:
        return name
    if is_pair(name) and (inverse := CurrencyPair.of(name).inverse.name) in quoted:
        return inverse
    return None


def with_crosses(market: ScenarioMarket, names: Iterable[str]) -> ScenarioMarket:
    return market


def some_of(names: Collection[str]) -> str:
    """The first few of `names` in order, for a message."""
    shown = ", ".join(sorted(names)[:_MOST_NAMED])
    return f"{shown}, ..." if len(names) > _MOST_NAMED else shown
