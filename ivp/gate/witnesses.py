"""Each name's series, and the question put to every jump: did anything else move as it would in a real shock?"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ivp.arrays import Floats
from ivp.gate.gauges import Gauges
from ivp.gate.series import Series
from ivp.model.names import CurrencyPair, is_pair

_WEEKDAYS_A_YEAR = 260
# A witness must have moved by this share of the jump, each in its own standard deviations: by two at the least,
# which is rare, and by four at the most, as no witness can keep up with a peg that breaks.
_WITNESS_SHARE = 1 / 4
_NOTABLE = 2.0
_DECISIVE = 4.0
# A price that gaps by this much, in logs, explains whatever its vols do.
_GAP = 0.1
# Vols that confirm a spot's jump moved by at least this share of it, in logs, and by at least a tenth.
_VOL_RESPONSE = 0.5
_LEAST_VOL_RESPONSE = 0.1
# Related names are the few whose moves were most correlated with a name's own, over this many weekdays.
_RELATED = 3
_RELATED_DAYS = 60
_LEAST_CORRELATION = 0.3


class Watched:
    """One name's gauges as series of logs. Prices are on the basis of its first day, so that a split is no move."""

    def __init__(self, gauges: Gauges) -> None:
        self.gauges = gauges
        self.name = gauges.name
        self.is_pair = is_pair(gauges.name)
        unknown = np.full(len(gauges.spot), np.nan)
        atm = np.log(gauges.vols.atm) if gauges.vols else unknown[:, None]
        self.vols = Series(atm)
        self.near_vol = Series(atm[:, 0])
        self.far_vol = Series(atm[:, -1])
        price = np.where(np.isnan(gauges.spot) & (not self.is_pair), gauges.forward, gauges.spot)
        self.quoted_price = price
        foreseen = _held(gauges.vols.highest) / np.sqrt(_WEEKDAYS_A_YEAR) if gauges.vols else None
        self.price = Series(np.log(price) + gauges.split_logs, foreseen)
        self.to_forward = Series(np.log(gauges.spot / gauges.forward))
        self.to_legs = Series(np.log(gauges.spot / gauges.legs))
        self.to_crosses = Series(np.log(gauges.spot / gauges.crosses))

    def vols_stir(self, day: int) -> bool:
        return abs(self.near_vol.surprise(day)) > _NOTABLE


class Witnesses:
    """All the names that a run knows."""

    def __init__(self, gauges: Mapping[str, Gauges]) -> None:
        self.names = {name: Watched(one) for name, one in gauges.items()}

    def vols_confirm(self, one: Watched, day: int) -> bool:
        """Whether vols answered the jump in `one`'s price. They rise in a crash, and fall on a takeover or earnings."""
        least = max(_VOL_RESPONSE * abs(one.price.move[day]), _LEAST_VOL_RESPONSE)
        needed = _needed(one.price.surprise(day))
        return any(
            abs(vol.move[day]) > least and abs(vol.surprise(day)) > needed
            for other in self._with_vols_of(one)
            for vol in (other.near_vol, other.far_vol)
        )

    def price_confirms(self, one: Watched, day: int) -> bool:
        """Whether the price moved enough for what `one`'s vols did: once over for each doubling or halving.

        The day before counts too, as vols are often taken earlier in the day than spots.
        """
        doublings = abs(np.nan_to_num(one.vols.move[day])) / np.log(2)
        needed = _needed(one.vols.surprise(day)) * max(doublings, 1)
        return any(
            abs(one.price.surprise(when)) > needed or abs(one.price.move[when]) > _GAP for when in (day, day - 1)
        )

    def is_fast(self, name: str, day: int) -> bool:
        return abs(self.names[name].price.surprise(day)) > _NOTABLE

    def related_prices_confirm(self, one: Watched, day: int) -> bool:
        return _related_confirm(one.price, self._prices[one.is_pair], day)

    def related_vols_confirm(self, one: Watched, day: int) -> bool:
        return _related_confirm(one.vols, self._vols[one.is_pair], day)

    def _with_vols_of(self, one: Watched) -> list[Watched]:
        """The name itself; for a leg with no vols of its own, the pairs that share a currency with it."""
        if one.gauges.vols:
            return [one]
        own = set(CurrencyPair.of(one.name).currencies)
        return [
            other
            for other in self.names.values()
            if other.is_pair and own & set(CurrencyPair.of(other.name).currencies)
        ]

    @cached_property
    def _prices(self) -> dict[bool, list[Series]]:
        """By whether they are pairs. A cross that is worked out from its legs would only repeat their slips."""
        own = [one for one in self.names.values() if not one.is_pair or one.gauges.spot_is_used.any()]
        return {pairs: [one.price for one in own if one.is_pair == pairs] for pairs in (False, True)}

    @cached_property
    def _vols(self) -> dict[bool, list[Series]]:
        return {pairs: [one.vols for one in self.names.values() if one.is_pair == pairs] for pairs in (False, True)}


def agrees(gap: Series, move: float, day: int) -> bool:
    """Whether a second source of a price made the same `move`, given the `gap` between the two."""
    return bool(abs(gap.move[day]) < abs(move) / 2)


def _related_confirm(own: Series, peers: list[Series], day: int) -> bool:
    others = [peer for peer in peers if peer is not own and not np.isnan(peer.move[day])]
    if not others:
        return False
    past = slice(max(day - _RELATED_DAYS, 0), day)
    # Only the moves' signs are correlated, so that one earlier slip or shock cannot decide who is related.
    signs = np.sign(np.nan_to_num([series.move[past] for series in (own, *others)]))
    counts = np.maximum(np.abs(signs).sum(axis=1), 1)
    correlation = np.sin(np.pi / 2 * (signs[1:] @ signs[0]) / np.sqrt(counts[1:] * counts[0]))
    closest = np.argsort(-np.abs(correlation), kind="stable")[:_RELATED]
    surprise = own.surprise(day)
    alike = [
        np.sign(correlation[at] * surprise) * others[at].surprise(day)
        for at in closest
        if abs(correlation[at]) > _LEAST_CORRELATION
    ]
    return bool(alike and np.median(alike) > max(_WITNESS_SHARE * abs(surprise), _NOTABLE))


def _needed(surprise: float) -> float:
    return float(np.clip(_WITNESS_SHARE * abs(surprise), _NOTABLE, _DECISIVE))


def _held(values: Floats) -> Floats:
    """Each missing day filled from the last that is known."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]
