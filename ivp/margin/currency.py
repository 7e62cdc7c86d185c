"""The currency of each portfolio, and conversion into it through a set's own pairs, scenario by scenario."""

from collections.abc import Iterable, Mapping

import numpy as np

from ivp.arrays import Floats
from ivp.config import Config
from ivp.margin.positions import Positions
from ivp.model.names import is_pair
from ivp.model.sets import Surfaces


def routes(names: Iterable[str], target: str) -> dict[str, tuple[str, ...]]:
    """The fewest pairs among `names` that lead to `target`, from every currency that can reach it."""
    pairs = sorted(filter(is_pair, names))
    found: dict[str, tuple[str, ...]] = {target: ()}
    queue = [target]
    for reached in queue:
        for pair in pairs:
            for near, far in ((pair[:3], pair[3:]), (pair[3:], pair[:3])):
                if near == reached and far not in found:
                    found[far] = (pair, *found[near])
                    queue.append(far)
    return found


def exchange_rates(surfaces: Mapping[str, Surfaces], source: str, target: str) -> Floats | None:
    """Units of `target` per unit of `source`, which broadcast over scenarios. None when no pairs link the two."""
    route, rate = routes(surfaces, target).get(source), np.ones(1)
    if route is None:
        return None
    for pair in route:
        spot = surfaces[pair].spot
        rate, source = (rate * spot, pair[3:]) if pair[:3] == source else (rate / spot, pair[:3])
    return rate


def portfolio_currencies(positions: Positions, surfaces: Mapping[str, Surfaces], config: Config) -> tuple[str, ...]:
    """`margin.currency`; else the base currency where all of a portfolio converts to it; else the one it is all in."""
    target = config.margin.currency or config.fx.base_currency
    stranded = ~np.isin(positions.currency, list(routes(surfaces, target)))
    first = np.unique(positions.portfolio, return_index=True)[1]
    own, falls_back = positions.currency[first], np.bincount(positions.portfolio, stranded) > 0
    mixed = np.bincount(positions.portfolio, positions.currency != own[positions.portfolio]) > 0
    wrong = stranded if config.margin.currency else stranded & mixed[positions.portfolio]
    if wrong.any():
        index = wrong.argmax()
        name, currency = positions.underlyings[positions.underlying[index]], positions.currency[index]
        if currency:
            cause = f"{name} is priced in {currency}, and no pairs in the set convert that to {target}."
            raise positions.error(index, f"{cause} Add one to the run, or set margin.currency.")
        cause = f"no input states the currency of {name}, so it cannot be converted to {target}."
        raise positions.error(index, f"{cause} Set underlyings.{name}.currency and run again.")
    return tuple(np.where(falls_back, own, target).tolist())
