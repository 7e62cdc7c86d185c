"""From what is quoted of currency pairs to what holds of each currency."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from ivp.arrays import Floats
from ivp.model.names import CurrencyPair


def choose_roots(pairs: Collection[CurrencyPair], base: str) -> dict[str, str]:
    """For each currency, the one of its linked group that is in the most pairs: of several, the base or the first.

    The quotes choose it, and not the base, so that one pair's holiday is no gap in all the others.
    """
    groups: list[set[str]] = []
    for pair in pairs:
        sides = set(pair.currencies)
        joined = sides.union(*(group for group in groups if group & sides))
        groups = [*(group for group in groups if not group & sides), joined]
    count = Counter(side for pair in pairs for side in pair.currencies)
    roots: dict[str, str] = {}
    for group in groups:
        roots |= dict.fromkeys(group, min(group, key=lambda name: (-count[name], name != base, name)))
    return roots


def against_roots(pairs: Mapping[CurrencyPair, Floats], roots: Iterable[str], zero: Floats) -> dict[str, Floats]:
    """Turn the logs of pairs into the log of each currency. Direct legs come first, and crosses fill their gaps."""
    logs = dict.fromkeys(roots, zero)
    growing = True
    while growing:
        reached = dict(logs)
        growing = False
        for pair in sorted(pairs, key=str):
            for near, far, sign in ((pair.second, pair.first, 1), (pair.first, pair.second, -1)):
                if near in reached:
                    old = logs.get(far, np.nan)
                    new = reached[near] + sign * pairs[pair]
                    growing |= far not in logs or bool((np.isnan(old) & ~np.isnan(new)).any())
                    logs[far] = np.where(np.isnan(old), new, old)
    return logs
