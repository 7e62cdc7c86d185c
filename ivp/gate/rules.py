"""The rules that hold each day against the days before it. Each finds a kind of jump, and hears its witnesses."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ivp.arrays import Days, group_starts
from ivp.config import QualitySettings
from ivp.gate.doubts import Doubt, Part
from ivp.gate.gauges import Gauges
from ivp.gate.poor_days import poor_days
from ivp.gate.series import SLIP_DAYS, Series
from ivp.gate.tenors import Tenor
from ivp.gate.witnesses import Watched, Witnesses, agrees
from ivp.scenarios.history import NEVER

# A jump is a move of this many standard deviations. Single stocks gap on their own news, so they are allowed more.
_JUMP = 6.0
_STOCK_JUMP = 8.0
_ORDINARY = 3.0
_UNHEARD_OF = 25.0
# Below these sizes, in logs, a slip hardly changes a margin, and a quiet series such as a peg's would cry wolf.
_LEAST_PRICE_JUMP = 0.03
_LEAST_STOCK_JUMP = 0.08
_LEAST_GAP_JUMP = 0.05
_LEAST_VOL_JUMP = np.log(1.2)
_LEAST_EVENT_VOL_JUMP = np.log(1.4)
_LEAST_STOCK_VOL_JUMP = np.log(2)
_LEAST_SHAPE_JUMP = np.log(1.3)
_LEAST_NEAR_KINK_JUMP = np.log(2.5)
_LEAST_KINK_JUMP = 0.07  # Two leading digits that are swapped change a number by 9% at the least.
# Nothing confirms a price that moves by nearly a power of ten.
_NEVER_REAL = np.log(8)
# Tenors are lost when the longest expiry, or their number, falls to this share of what it usually is.
_TENORS_LEFT = 0.55
_DAYS_A_YEAR = 365
# In its last week, one day's news can double an option's vol.
_EXPIRING_YEARS = 7 / _DAYS_A_YEAR
_FAR_YEARS = 0.45


def find_doubts(
    days: Days, gauges: Mapping[str, Gauges], calibrated: pd.DataFrame, quality: QualitySettings
) -> list[Doubt]:
    """Every doubt on `days`, in their order. One pass serves any as-of date, since no rule looks ahead.

    `calibrated` has the counts and fit errors of the days that a run may be as of: see `poor_days`.
    """
    rules = _Rules(days, Witnesses(gauges), quality)
    found = [*rules.twins(), *poor_days(calibrated, days, rules.witnesses, quality)]
    for one in rules.witnesses.names.values():
        for rule in (
            rules.price_jumps,
            rules.forward_gaps,
            rules.cross_gaps,
            rules.vol_jumps,
            rules.repairs,
            rules.lone_tenors,
            rules.tenors,
        ):
            found += rule(one)
    return sorted(found, key=lambda doubt: (doubt.day, doubt.name))


class _Rules:
    def __init__(self, days: Days, witnesses: Witnesses, quality: QualitySettings) -> None:
        self.days = days
        self.witnesses = witnesses
        self.large_price_move = quality.max_spot_move
        self.large_vol_move = np.log(quality.outlier_ratio)

    def price_jumps(self, one: Watched) -> Iterator[Doubt]:
        size = (_LEAST_PRICE_JUMP, _JUMP) if one.is_pair else (_LEAST_STOCK_JUMP, _STOCK_JUMP)
        for day in one.price.jumps(*size):
            has_spot = not np.isnan(one.gauges.spot[day])
            move = one.price.move[day]
            # A cross that moved with its legs is theirs to answer for, and nothing confirms one that left them.
            if has_spot and not one.gauges.spot_is_used[day]:
                if np.isnan(one.to_legs.move[day]) or agrees(one.to_legs, move, day):
                    continue
            elif self._is_shock(one, day, has_spot):
                continue
            text = (
                f"its {'spot' if has_spot else 'forward'} moved by {np.expm1(move):+.0%}, from "
                f"{one.quoted_price[one.price.before[day]]:.6g} to {one.quoted_price[day]:.6g}"
            )
            if abs(move) < self.large_price_move or one.is_pair:
                text += ", and nothing confirms it"
            else:
                text += ", and its vols do not confirm it. If that was a split, load it in the splits table"
            part = Part.SPOT if has_spot else Part.VOLS
            yield self._doubt(one, one.price, day, "spot", part, text, is_gross=abs(move) > self.large_price_move)

    def _is_shock(self, one: Watched, day: int, has_spot: bool) -> bool:
        move = one.price.move[day]
        # With no spot, the price and the vols come from one chain, and another name's would move them both.
        is_other_chain = (
            not has_spot and abs(move) > self.large_price_move and abs(one.price.surprise(day)) > _UNHEARD_OF
        )
        if is_other_chain or abs(move) > (_NEVER_REAL if has_spot else self.large_vol_move):
            return False
        if self.witnesses.vols_confirm(one, day):
            return True
        second_source = agrees(one.to_forward, move, day) or agrees(one.to_crosses, move, day)
        if abs(move) < self.large_price_move:
            return second_source or self.witnesses.related_prices_confirm(one, day)
        # A stock's split, or another stock's whole market, moves all its prices alike. So its vols must at least stir.
        return second_source and (one.is_pair or (one.vols_stir(day) and not _is_like_a_split(one.price, day)))

    def forward_gaps(self, one: Watched) -> Iterator[Doubt]:
        gauges = one.gauges
        for day in one.to_forward.jumps(_LEAST_GAP_JUMP, _JUMP):
            gap = one.to_forward.move[day]
            spot_move = one.price.level[day, 0] - one.price.level[one.to_forward.before[day], 0]
            forward_move = spot_move - gap
            # In a crash the two are taken at different times, and a forward can trade far below its spot.
            shared = min(abs(spot_move), abs(forward_move)) if spot_move * forward_move > 0 else 0.0
            if abs(gap) < max(shared, 2 * one.price.deviation(day)) or not _widens(one.to_forward, day):
                continue
            source = Part.VOLS if gauges.vols and not np.isnan(gauges.vols.forward[day]) else Part.FORWARDS
            part, against = (Part.SPOT, source) if abs(spot_move) > abs(forward_move) else (source, Part.SPOT)
            text = f"its spot is {gauges.spot[day]:.6g}, but its first forward makes it {gauges.forward[day]:.6g}"
            doubt = self._doubt(one, one.to_forward, day, "forward", part, text, abs(gap) > self.large_price_move)
            yield replace(doubt, against=against)

    def cross_gaps(self, one: Watched) -> Iterator[Doubt]:
        gauges = one.gauges
        for day in one.to_crosses.jumps(_LEAST_PRICE_JUMP, _JUMP):
            is_own_move = one.price.move[day] / one.to_crosses.move[day] > 1 / 2
            if is_own_move and gauges.spot_is_used[day] and not self.witnesses.vols_confirm(one, day):
                text = f"its spot is {gauges.spot[day]:.6g}, but its crosses make it {gauges.crosses[day]:.6g}"
                yield self._doubt(one, one.to_crosses, day, "crosses", Part.SPOT, text)

    def vol_jumps(self, one: Watched) -> Iterator[Doubt]:
        """An event moves the near vols and hardly the far ones, so only the move that both share counts."""
        for day in one.vols.jumps(_LEAST_VOL_JUMP if one.is_pair else _LEAST_STOCK_VOL_JUMP, _JUMP):
            move = one.vols.move[day]
            last_years = one.gauges.vols.last_years[day] if one.gauges.vols else 0.0
            # Fear lifts all vols at once, and an event's end lowers the near ones. Far vols sink only slowly.
            if abs(move) < _LEAST_EVENT_VOL_JUMP and (move > 0 or last_years < _FAR_YEARS):
                continue
            is_gross = bool(abs(move) > self.large_vol_move)
            # Earnings can halve all the vols of a stock that has only near expiries, and leave its price unmoved.
            is_crush = not one.is_pair and move < 0
            is_expiring = not one.is_pair and last_years < _EXPIRING_YEARS
            if self.witnesses.price_confirms(one, day):
                continue
            # A file in the wrong units moves all its names alike, so they cannot vouch for a gross move.
            if not is_gross and (is_crush or is_expiring or self.witnesses.related_vols_confirm(one, day)):
                continue
            before, after = np.exp(one.vols.level[[one.vols.before[day], day], 0])
            text = f"its vols jumped at every tenor, at 1M from {before:.2%} to {after:.2%}, and nothing confirms it"
            yield self._doubt(one, one.vols, day, "vols", Part.VOLS, text, is_gross)

    def repairs(self, one: Watched) -> Iterator[Doubt]:
        """Today's surface needs a far larger repair than is usual for it."""
        if not (vols := one.gauges.vols):
            return
        repair = Series(vols.repair)
        for day in repair.jumps(_LEAST_SHAPE_JUMP, _JUMP):
            is_calm = not (self.witnesses.is_fast(one.name, day) or self.witnesses.price_confirms(one, day))
            if is_calm and _widens(repair, day):
                text = (
                    f"its ATM vol at {_DAYS_A_YEAR * vols.repair_years[day]:.0f} days would have to rise by "
                    f"{np.expm1(vols.repair[day]):.0%} to be free of arbitrage with the expiries before it"
                )
                doubt = self._doubt(one, repair, day, "repair", Part.VOLS, text)
                yield replace(doubt, years=float(vols.repair_years[day]))

    def lone_tenors(self, one: Watched) -> Iterator[Doubt]:
        """One of a pair's tenors moves, and those beside it do not."""
        vols = one.gauges.vols
        if not vols or len(vols.tenor_years) < 2:
            return
        for tenor in Tenor.all_of(vols):
            for day in tenor.kink.jumps(_LEAST_KINK_JUMP, _JUMP):
                if self._is_slip(one, tenor, day):
                    before, after = np.exp(tenor.own[[tenor.kink.before[day], day]])
                    text = (
                        f"its ATM vol at {_DAYS_A_YEAR * tenor.years:.0f} days moved from {before:.2%} to {after:.2%}, "
                        "and the tenors beside it did not follow"
                    )
                    yield replace(self._doubt(one, tenor.kink, day, "tenor", Part.VOLS, text), years=tenor.years)

    def _is_slip(self, one: Watched, tenor: Tenor, day: int) -> bool:
        size = abs(tenor.kink.move[day])
        if not tenor.moved_alone(day) or tenor.took_in_event(day):
            return False
        if tenor.is_near(day):
            is_gross = size > _LEAST_NEAR_KINK_JUMP and _widens(tenor.kink, day)
            return is_gross and not self.witnesses.is_fast(one.name, day)
        return size > _LEAST_EVENT_VOL_JUMP or not self.witnesses.is_fast(one.name, day)

    def tenors(self, one: Watched) -> Iterator[Doubt]:
        """What is left of a file that was cut off is true, so such a day stays in the history."""
        if not (vols := one.gauges.vols):
            return
        today, before = one.vols.seen[1:], one.vols.seen[:-1]
        elapsed = (self.days[today] - self.days[before]).astype(float) / _DAYS_A_YEAR
        # An expiry that has come, or is a day nearer, is not lost.
        for gauge, left in (
            (vols.last_years, vols.last_years[today] + elapsed),
            (vols.expiries, vols.expiries[today] + 1),
        ):
            lost = left < _TENORS_LEFT * gauge[before]
            for day, remains in zip(today[lost].tolist(), left[lost], strict=True):
                if remains < _TENORS_LEFT * np.quantile(gauge[one.vols.recent(day)], 0.25):
                    now, then = (
                        f"{vols.expiries[at]:.0f} out to {_DAYS_A_YEAR * vols.last_years[at]:.0f} days"
                        for at in (day, one.vols.before[day])
                    )
                    text = f"it has lost tenors, from {then} to {now}. Is the file cut off?"
                    yield Doubt(
                        one.name, self.days[day], "lost tenors", Part.VOLS, text, self._next_seen(one.vols, day)
                    )

    def twins(self) -> Iterator[Doubt]:
        """Two names with the very same quotes, which they did not have the day before. Whichever moved is in doubt."""
        names = [one for one in self.witnesses.names.values() if one.gauges.vols]
        content = np.array([one.gauges.content for one in names]).reshape(len(names), len(self.days))
        ordered = np.sort(content, axis=0)
        for day in np.flatnonzero(((ordered[1:] == ordered[:-1]) & (ordered[1:] != 0)).any(axis=0)).tolist():
            order = np.argsort(content[:, day], kind="stable")
            for group in np.split(order, group_starts(content[order, day])[1:]):
                if len(group) > 1 and content[group[0], day]:
                    yield from self._copies([names[at] for at in group], day)

    def _copies(self, twins: list[Watched], day: int) -> Iterator[Doubt]:
        def moved(one: Watched) -> float:
            return float(np.nansum(np.abs([one.near_vol.move[day], one.to_forward.move[day], one.price.move[day]])))

        furthest = max(map(moved, twins))
        for one in twins:
            other = min((twin for twin in twins if twin is not one), key=moved)
            before = one.vols.before[day]
            # A newcomer has no move to compare, and so casts no doubt on a name that has a history.
            both_known = before >= 0 and other.vols.before[day] >= 0
            is_new = both_known and one.gauges.content[before] != other.gauges.content[before]
            if is_new and moved(one) >= furthest / 2:
                later = one.vols.seen[one.vols.seen > day]
                apart = later[one.gauges.content[later] != other.gauges.content[later]]
                text = f"its quotes are the very same as those of {other.name}"
                settled = self._next_seen(one.vols, day + SLIP_DAYS - 1)
                undone = self.days[apart[0]] if len(apart) and apart[0] <= day + SLIP_DAYS else NEVER
                yield Doubt(one.name, self.days[day], "twin", Part.VOLS, text, settled, undone)

    def _doubt(
        self, one: Watched, series: Series, day: int, kind: str, part: Part, text: str, is_gross: bool = False
    ) -> Doubt:
        """A second day at the new level settles a doubt. A gross one stands for a week."""
        settled = self._next_seen(series, day + SLIP_DAYS - 1 if is_gross else day)
        undone = series.undone_on(day)
        return Doubt(
            one.name, self.days[day], kind, part, text, settled, NEVER if undone is None else self.days[undone]
        )

    def _next_seen(self, series: Series, day: int) -> np.datetime64:
        later = series.seen[series.seen > day]
        return self.days[later[0]] if len(later) else NEVER


def _widens(gap: Series, day: int) -> bool:
    return bool(abs(gap.level[day, 0]) > abs(gap.level[gap.before[day], 0]))


def _is_like_a_split(price: Series, day: int) -> bool:
    """Whether a split of a whole number for one, or its reverse, would leave an ordinary move."""
    size = abs(price.move[day])
    return bool(abs(size - np.log(max(round(np.exp(size)), 2))) < _ORDINARY * price.deviation(day))
