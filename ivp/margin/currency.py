"""The currency of each portfolio, and conversion into it through a set's own pairs, scenario by scenario."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from ivp.arrays import Floats
from ivp.config import Config
from ivp.errors import InputError
from ivp.margin.positions import Positions
from ivp.model.names import CurrencyPair, is_pair
from ivp.model.sets import Surfaces


def routes(names: Iterable[str], target: str) -> Mapping[str, tuple[str, ...]]:
    """The fewest pairs among `names` that lead to `target`, from every currency that can reach it."""
    return _routes(tuple(sorted(filter(is_pair, names))), target)


@lru_cache
def _routes(names: tuple[str, ...], target: str) -> Mapping[str, tuple[str, ...]]:
    pairs = [CurrencyPair.of(name) for name in names]
    found: dict[str, tuple[str, ...]] = {target: ()}
    queue = [target]
    for reached in queue:
        for pair in pairs:
            for near, far in (pair.currencies, pair.inverse.currencies):
                if near == reached and far not in found:
                    found[far] = (pair.name, *found[near])
                    queue.append(far)
    return found


def exchange_rates(surfaces: Mapping[str, Surfaces], source: str, target: str) -> Floats | None:
    """Units of `target` per unit of `source`, which broadcast over scenarios. None when no pairs link the two."""
    route = routes(surfaces, target).get(source)
    if route is None:
        return None
    rate = np.ones(1)
    for name in route:
        pair = CurrencyPair.of(name)
        if pair.first == source:
            rate = rate * surfaces[name].spot
            source = pair.second
        else:
            rate = rate / surfaces[name].spot
            source = pair.first
    return rate


def portfolio_currencies(positions: Positions, surfaces: Mapping[str, Surfaces], config: Config) -> tuple[str, ...]:
    """`margin.currency`; else the base currency where all of a portfolio converts to it; else the one it is all in."""
    target = config.margin.currency or config.fx.base_currency
    stranded = ~np.isin(positions.currency, list(routes(surfaces, target)))
    first = np.unique(positions.portfolio, return_index=True)[1]
    own = positions.currency[first]
    mixed = np.bincount(positions.portfolio, positions.currency != own[positions.portfolio]) > 0
    wrong = stranded if config.margin.currency else stranded & mixed[positions.portfolio]
    if wrong.any():
        raise _no_conversion(positions, int(wrong.argmax()), target)
    falls_back = np.bincount(positions.portfolio, stranded) > 0
    return tuple(np.where(falls_back, own, target).tolist())


def _no_conversion(positions: Positions, index: int, target: str) -> InputError:
    name = positions.name(index)
    if currency := positions.currency[index]:
        cause = f"{name} is priced in {currency}, and no pairs in the set convert that to {target}."
        return positions.error(index, f"{cause} Add one to the run, or set margin.currency.")
    cause = f"no input states the currency of {name}, so it cannot be converted to {target}."
    return positions.error(index, f"{cause} Set underlyings.{name}.currency and run again.")
