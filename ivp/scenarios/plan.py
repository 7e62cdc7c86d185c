"""Which days the scenarios replay, and who stands in for whom where a history is short."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ivp.arrays import Days, Flags, Floats, Ints
from ivp.config import Config, ScenarioSettings
from ivp.errors import InputError
from ivp.market.calendars import weekdays
from ivp.model.names import is_pair, tenor_years
from ivp.model.sets import Grid, Scenarios
from ivp.scenarios.history import History, Owner, owner_of, owners_of

MIN_COMMON_DAYS = 20


@dataclass(frozen=True)
class Plan:
    """The R scenarios after the base one. Scenario r replays `calendar[start[r]]` to `horizon` weekdays later."""

    grid: Grid
    calendar: Days  # Weekdays, up to the as-of date.
    recent: int  # Where the look-back begins in `calendar`; stress periods may lie before it.
    horizon: int
    start: Ints
    kind: np.ndarray
    proxies: dict[Owner, tuple[Owner, ...]]
    base_currency: str
    currency_covariance: Floats
    notes: tuple[str, ...]

    def scenarios(self, shocks: int = 0) -> Scenarios:
        today = self.calendar[-1:]
        start, end = (
            np.r_[today, self.calendar[self.start + ahead], today.repeat(shocks)] for ahead in (0, self.horizon)
        )
        return Scenarios(np.array(["base", *self.kind, *["shock"] * shocks]), start, end)

    def needs(self, underlyings: Sequence[str]) -> list[Owner]:
        """The histories that generating `underlyings` reads."""
        own = {owner for name in underlyings for owner in owners_of(name)}
        return sorted(own.union(*(self.proxies.get(owner, ()) for owner in own)))


def grid_on(day: np.datetime64, config: Config) -> Grid:
    """The configured grid. Overnight runs to the next weekday, so on a Friday it lasts three days."""
    years = np.array([tenor_years(tenor) for tenor in config.grid.tenors])
    overnight = (np.busday_offset(day, 1, roll="backward") - day).astype(float) / 365
    if config.grid.tenors[0] == "ON" and (years[1:] > overnight).all():
        years[0] = overnight
    return Grid(config.grid.tenors, years, config.grid.pillars)


def outline(history: History, grid: Grid) -> History:
    """A history cut down to the one factor that planning needs: the spot, or else the ATM vol nearest one month."""
    if "spot" in history.factors:
        lead = history.factors["spot"]
    else:
        column = int(np.argmin(np.abs(np.log(grid.years * 12)))) * len(grid.pillars) + grid.atm
        vol = history.factors["vol"]
        lead = type(vol)(vol.level[:, [column]], vol.jump[:, [column]])
    return History(history.owner, history.days, {"lead": lead}, history.dropped_from, history.drop_reason)


def plan_scenarios(
    underlyings: Sequence[str], outlines: Mapping[Owner, History], as_of: np.datetime64, config: Config
) -> Plan:
    """`outlines` covers the underlyings, their currencies, and any other underlying that is configured as a proxy."""
    settings, horizon = config.scenarios, config.scenarios.horizon_days
    needed = sorted({owner for name in underlyings for owner in owners_of(name)})
    first = min(outlines[owner].days[0] for owner in outlines if len(outlines[owner].days))
    lookback_start = np.busday_offset(as_of, 1 - settings.lookback_days - horizon)
    calendar = weekdays(min(first, lookback_start) if "stress" in settings.kinds else lookback_start, as_of)
    recent = int(np.searchsorted(calendar, lookback_start))
    moves, has = {}, {}
    for owner, history in outlines.items():
        moves[owner], covered = _daily_moves(history, calendar, settings.max_carry_days)
        has[owner] = covered[:-horizon] & covered[horizon:]

    stress = _stress_starts(calendar, [moves[owner] for owner in needed], has, needed, settings)
    wanted = np.arange(len(calendar) - horizon) >= recent
    wanted[stress] = True
    chosen = _configured_proxies(underlyings, outlines, config)
    proxies, reach = {}, {}
    for owner in needed:
        proxies[owner], reach[owner] = _proxies(owner, chosen.get(owner), needed, moves, has, wanted)
    usable = np.all(list(reach.values()), axis=0)
    historical = recent + np.flatnonzero(usable[recent:])

    notes = _check_length(len(historical), {owner: int(reach[owner][recent:].sum()) for owner in needed}, settings)
    if "stress" in settings.kinds:
        if not usable[stress].any():
            raise InputError("no stress period has history for every underlying; see scenarios.stress_periods")
        if lost := int((~usable[stress]).sum()):
            notes.append(f"{lost} stress scenarios are left out: some underlying has no history for them")
    for owner in needed:
        if borrowed := int((usable & wanted & ~has[owner]).sum()):
            lenders = ", ".join(proxy.name for proxy in proxies[owner])
            notes.append(
                f"{owner.name}: {borrowed} of its moves are taken from {lenders}, scaled to its own volatility"
            )
    starts = {"historical": historical, "filtered": historical, "stress": stress[usable[stress]]}
    kinds = [kind for kind in starts if kind in settings.kinds]
    currencies = [owner for owner in needed if owner.kind == "currency"]
    names, returns = [owner.name for owner in currencies], np.array([moves[owner][recent:] for owner in currencies])
    return Plan(
        grid=grid_on(as_of, config),
        calendar=calendar,
        recent=recent,
        horizon=horizon,
        start=np.concatenate([starts[kind] for kind in kinds]),
        kind=np.repeat(kinds, [len(starts[kind]) for kind in kinds]),
        proxies={owner: found for owner, found in proxies.items() if found},
        base_currency=config.fx.base_currency if config.fx.base_currency in names else min(names, default=""),
        currency_covariance=_covariance(returns.reshape(len(names), len(calendar) - recent)),
        notes=tuple(notes),
    )


def plan_today(like: Plan, day: np.datetime64, config: Config) -> Plan:
    """A plan for the unbumped market of another day."""
    return replace(
        like, grid=grid_on(day, config), calendar=np.array([day]), recent=0, start=like.start[:0], kind=like.kind[:0]
    )


def _daily_moves(history: History, calendar: Days, max_carry: int) -> tuple[Floats, Flags]:
    at, lead = history.lookup(calendar, max_carry), history.factors["lead"]
    logs = np.r_[np.log(lead.level[:, 0]) - np.cumsum(lead.jump[:, 0]), np.nan][at]
    return np.diff(logs, prepend=np.nan), at >= 0


def _covariance(returns: Floats) -> Floats:
    known, values = np.isfinite(returns).astype(float), np.nan_to_num(returns)
    counts = np.sqrt(np.maximum(known.sum(axis=1), 1))
    return np.einsum("id,jd->ij", values, values) / np.outer(counts, counts)


def _configured_proxies(
    underlyings: Sequence[str], outlines: Mapping[Owner, History], config: Config
) -> dict[Owner, Owner]:
    def priced(name: str) -> Owner:
        sides = [owner for owner in owners_of(name)[1:] if owner.name != config.fx.base_currency]
        return sides[0] if is_pair(name) else owner_of(name)

    chosen: dict[Owner, Owner] = {}
    for name in underlyings:
        if proxy := config.underlying(name).proxy:
            if owner_of(proxy) not in outlines or is_pair(proxy) != is_pair(name):
                raise InputError(
                    f"underlyings.{name}.proxy: {proxy} must be a quoted underlying of the same asset class"
                )
            chosen |= {priced(name): priced(proxy), owner_of(name): owner_of(proxy)}
    return chosen


def _proxies(
    owner: Owner, chosen: Owner | None, peers: Sequence[Owner], moves: Mapping[Owner, Floats],
    has: Mapping[Owner, Flags], wanted: Flags,
) -> tuple[tuple[Owner, ...], Flags]:  # fmt: skip
    """The configured proxy, then the best-correlated peers, for as long as each adds days; and the days so reached."""
    reach, used = has[owner], []
    if (wanted & ~reach).any():
        # The base currency never moves, so it can stand in for no other.
        helpful = [
            p for p in peers if p.kind == owner.kind and (wanted & has[p] & ~reach).any() and np.nansum(moves[p] ** 2)
        ]
        helpful.sort(key=lambda peer: (-_correlation(moves[owner], moves[peer]), -has[peer].sum()))
        for peer in [chosen, *helpful] if chosen else helpful:
            if (wanted & has[peer] & ~reach).any():
                reach = reach | has[peer]
                used.append(peer)
    return tuple(used), reach


def _correlation(one: Floats, other: Floats) -> float:
    common = np.isfinite(one + other)
    x, y = one[common], other[common]
    scale = np.sqrt((x * x).sum() * (y * y).sum())
    return float((x * y).sum() / scale) if common.sum() >= MIN_COMMON_DAYS and scale > 0 else 0.0


def _stress_starts(
    calendar: Days, moves: list[Floats], has: Mapping[Owner, Flags], needed: Sequence[Owner], settings: ScenarioSettings
) -> Ints:
    """The named periods; with none, the stretch in which the risk factors together moved most."""
    horizon, starts = settings.horizon_days, np.arange(len(calendar) - settings.horizon_days)
    if "stress" not in settings.kinds:
        return starts[:0]
    if settings.stress_periods:
        inside = np.zeros(len(starts), bool)
        for period in settings.stress_periods.values():
            inside |= (calendar[:-horizon] >= np.datetime64(period.start)) & (
                calendar[horizon:] <= np.datetime64(period.end)
            )
        return starts[inside]
    energy = np.zeros(len(calendar))
    for move in moves:
        squares = np.nan_to_num(move**2)
        energy += squares * np.isfinite(move).sum() / max(squares.sum(), 1e-300)
    starts = starts[np.any([has[owner] for owner in needed], axis=0)]
    length = min(settings.stress_days, len(starts))
    first = int(np.argmax(np.convolve(energy[starts + horizon], np.ones(length), "valid"))) if length else 0
    return starts[first : first + length]


def _check_length(count: int, reach: Mapping[Owner, int], settings: ScenarioSettings) -> list[str]:
    if count == settings.lookback_days:
        return []
    shortest = ", ".join(owner.name for owner in reach if reach[owner] == min(reach.values()))
    days, least = count and count + settings.horizon_days, min(settings.min_lookback_days, settings.lookback_days)
    if days < least:
        raise InputError(
            f"too little history: {days} days for {shortest}, where {least} are needed. Load more, leave it out with "
            "run.underlyings, or lower scenarios.min_lookback_days"
        )
    return [f"The look-back shrinks from {settings.lookback_days} days to {count}: there is no more for {shortest}"]
