"""Histories as one plan sees them: on its calendar, under the configured bumps, with proxies in their gaps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ivp.arrays import Flags, Floats, Ints
from ivp.config import ScenarioSettings
from ivp.scenarios.borrowing import completed
from ivp.scenarios.bumps import BUMPS, Moves, Series, measure_moves
from ivp.scenarios.history import History, Owner, owner_of, spot_owners_of
from ivp.scenarios.plan import Plan, outline

_VOLS = ("vol", "long_vol")
_CURVES = ("carry", "rate")


def _is_basis(owner: Owner, key: str) -> bool:
    """Whether the factors are read off listed contracts' forwards and discounts, which are noisy.

    Across a roll, the change in level takes in the new contract's dividends. The change within each contract takes in
    the noise of the old one's last day and the new one's first. So the smaller of the two is the move.
    """
    return owner.kind == "equity" and key in _CURVES


@dataclass
class Past:
    histories: Mapping[Owner, History]
    plan: Plan
    settings: ScenarioSettings
    _lookups: dict[tuple[Owner, ...], Ints] = field(default_factory=dict)

    def lookup(self, owner: Owner, *relied_on: Owner) -> Ints:
        """The observation that stands for each day of the calendar, or −1. None is of a day that `relied_on` drops."""
        owners = (owner, *relied_on)
        if owners not in self._lookups:
            history = self.histories[owner]
            for one in owners:
                if dropped := self.plan.dropped.get(one):
                    history = history.dropping_days(dropped.days, dropped.known_from, "dropped")
            self._lookups[owners] = history.lookup(self.plan.calendar, self.settings.max_carry_days)
        return self._lookups[owners]

    def curve_lookup(self, owner: Owner) -> Ints:
        """As `lookup`, for carry and rates. An equity's carry is no better than the spot that it is measured from."""
        if owner.kind != "equity":
            return self.lookup(owner)
        sound = self.lookup(owner, Owner("stock", owner.name))
        return np.where(sound >= 0, sound, self.lookup(owner))

    def lacks(self, owner: Owner) -> Flags:
        """(R,) the scenarios whose moves the owner has to borrow."""
        at = self.lookup(owner)
        return (at[self.plan.start] < 0) | (at[self.plan.start + self.plan.horizon] < 0)

    def implied_vols(self, name: str) -> Floats:
        """(W,) an underlying's ATM vol nearest one month on each day of the calendar, NaN where it has none."""
        at = self.lookup(owner_of(name))
        lead = outline(self.histories[owner_of(name)], self.plan.grid).factors["lead"]
        return np.where(at >= 0, lead.level[at, 0], np.nan)

    def series(self, owner: Owner, key: str) -> Series:
        series = Series.of(
            self.histories[owner].factors[key],
            self.curve_lookup(owner) if key in _CURVES else self.lookup(owner),
            BUMPS[self.settings.of(key).bump],
            relative=key not in _CURVES,
            rebased=key not in _VOLS and not _is_basis(owner, key),
        )
        return replace(series, missed=self._missed(owner)) if key in _VOLS else series

    def _missed(self, owner: Owner) -> Ints:
        """On each day, for how many days an underlying has had fresh spots since the vols that stand for it."""
        is_open = np.all([self._is_fresh(one) for one in spot_owners_of(owner.name)], axis=0)
        open_days = np.cumsum(is_open)
        return open_days - np.maximum.accumulate(np.where(self._is_fresh(owner), open_days, 0))

    def _is_fresh(self, owner: Owner) -> Flags:
        at = self.lookup(owner)
        return (at >= 0) & (self.histories[owner].days[at] == self.plan.calendar)

    def own_moves(self, owner: Owner, key: str) -> Moves:
        series = self.series(owner, key)
        change = series.lesser_change(self.plan.horizon) if _is_basis(owner, key) else None
        return measure_moves(series, self.plan, self.settings.of(key).window_days, key == "spot", change)

    def moves(self, owner: Owner, key: str) -> Moves:
        """The moves of one of a history's groups of factors, in every scenario."""
        return self.completed(owner, self.own_moves(owner, key), lambda proxy: self.own_moves(proxy, key))

    def completed(self, owner: Owner, own: Moves, moves_of: Callable[[Owner], Moves]) -> Moves:
        """Borrowers take their own parts from days far from each other's, so that no two are a perfect hedge either."""
        proxies = self.plan.proxies.get(owner)
        if not proxies:
            return own
        borrowers = sorted({borrower.name for borrower in self.plan.proxies})
        lag_share = (1 + borrowers.index(owner.name)) / (1 + len(borrowers))
        return completed(own, [moves_of(proxy) for proxy in proxies], np.unique(self.plan.start), lag_share)
