"""One underlying's scenarios before any repair: today's market, the bumped ones, then the user's shocks."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ivp.arrays import Floats, Ints
from ivp.config import Config
from ivp.model.names import is_pair
from ivp.model.sets import Caveats, Surfaces
from ivp.scenarios.bumps import BUMPS, Moves, Resample, bumped, filtered, measure_moves
from ivp.scenarios.history import Factors, History, Owner, Smiles, business_years, owner_of, owners_of
from ivp.scenarios.overlay import Overlay
from ivp.scenarios.parameters import SHAPE_BUMPS, shaped_vols, shapes
from ivp.scenarios.plan import Plan

# Bounds that keep a bumped node a price at all. Every use of one is counted.
_VOL_FLOOR, _SPOT_FLOOR = 0.1, 0.01  # Of today's level.
_MAX_DEVIATION = 4.0


@dataclass(frozen=True)
class Prices:
    path: Floats  # (S, H)
    carry: Floats  # (S, T)
    rate: Floats  # (S, T)

    @property
    def spot(self) -> Floats:
        return self.path[:, -1].copy()


@dataclass
class Generator:
    """Generates underlyings on one plan. `bounded` counts, by owner's name, the values that were held to a bound."""

    histories: Mapping[Owner, History]
    plan: Plan
    config: Config
    overlay: Overlay = field(default_factory=Overlay)
    bounded: Counter[str] = field(default_factory=Counter)
    _prices: dict[Owner, Prices] = field(default_factory=dict)

    def surfaces(self, name: str) -> Surfaces:
        history, grid = self.histories[owner_of(name)], self.plan.grid
        prices = self._prices_of(name)
        smiles = self.today(name)
        today = np.array(self.overlay.vols[name]) if name in self.overlay.vols else smiles.vols(grid.years)
        vol = today[None]
        if len(self.plan.start):
            ratios = self._vol_ratios(history.owner, np.log(prices.spot[1 : 1 + len(self.plan.start)] / prices.spot[0]))
            vol = np.concatenate([vol, today * ratios, today + self.overlay.vol_shifts(name, grid)])
        vol, k = self._nodes(name, vol)
        forward = prices.spot[:, None] * np.exp(prices.carry * grid.years)
        return Surfaces(
            name,
            history.currency,
            bool(smiles.american.any()),
            grid,
            prices.spot,
            forward,
            np.exp(-prices.rate * grid.years),
            forward[..., None] * np.exp(k),
            vol,
            vol,
            self._spread(smiles),
            path=prices.path,
            caveats=self._caveats(name),
        )

    def _caveats(self, name: str) -> Caveats:
        owner = owner_of(name)
        vols_day = self.histories[owner].days[self.lookup(owner)[-1]]
        priced = owners_of(name)[1:] or [owner]
        lenders = [proxy.name for one in owners_of(name) for proxy in self.plan.proxies.get(one, ())]
        return Caveats(
            carried_from=None if vols_day == self.plan.calendar[-1] else vols_day.item(),
            proxies=tuple(dict.fromkeys(lenders)),
            borrowed_spots=self._borrowed_share(priced),
            borrowed_vols=self._borrowed_share([owner]),
            quoted_years=tuple(self.today(name).years.tolist()),
        )

    def _borrowed_share(self, owners: list[Owner]) -> float:
        lacking = np.zeros(len(self.plan.start), bool)
        for owner in owners:
            at = self.lookup(owner)
            lacking |= (at[self.plan.start] < 0) | (at[self.plan.start + self.plan.horizon] < 0)
        return float(lacking.sum() / max(len(lacking), 1))

    def today(self, name: str) -> Smiles:
        history = self.histories[owner_of(name)]
        assert history.smiles is not None
        return history.smiles.on(self.lookup(history.owner)[-1])

    def lookup(self, owner: Owner) -> Ints:
        return self.histories[owner].lookup(self.plan.calendar, self.config.scenarios.max_carry_days)

    def moves(self, owner: Owner, key: str, resample: Resample | None = None) -> Moves:
        """The moves of one of a history's groups of factors, under its configured bump."""
        settings = self.config.scenarios.of(key)
        bump = BUMPS[settings.bump]
        factors, relative = self.histories[owner].factors[key], key in ("vol", "spot")
        moves = measure_moves(
            factors, self.lookup(owner), bump, self.plan, settings, relative=relative, rebased=key != "vol",
            resample=resample, path=key == "spot",
        )  # fmt: skip
        return filtered(moves, self.plan, settings.ewma_decay) if relative else moves

    def parameter_moves(self, owner: Owner) -> dict[str, Moves]:
        """The moves of the ATM vol and of each shape parameter, refitted to the history's nodes."""
        grid, settings, vol = self.plan.grid, self.config.scenarios.of("vol"), self.histories[owner].factors["vol"]
        at = self.lookup(owner)
        first = at[at >= 0][0]
        level, jump = (
            part[first : at.max() + 1].reshape(-1, len(grid.tenors), len(grid.pillars)) for part in vars(vol).values()
        )
        groups = {"level": (Factors(level[..., grid.atm], jump[..., grid.atm]), str(settings.bump))}
        for key, values in shapes(level, business_years(grid), grid, self.config.calibration.prior_weight).items():
            groups[key] = Factors(values, np.zeros_like(values)), SHAPE_BUMPS[key]
        at = np.where(at >= 0, at - first, -1)
        moves = {
            key: measure_moves(factors, at, BUMPS[bump], self.plan, settings, relative=True, rebased=False)
            for key, (factors, bump) in groups.items()
        }
        return moves | {"level": filtered(moves["level"], self.plan, settings.ewma_decay)}

    def _with_proxies(self, owner: Owner) -> list[Owner]:
        return [owner, *self.plan.proxies.get(owner, ())]

    def _prices_of(self, name: str) -> Prices:
        if not is_pair(name):
            return self._own_prices(owner_of(name))
        first, second = map(self._own_prices, owners_of(name)[1:])
        return Prices(first.path / second.path, first.carry - second.carry, second.rate)

    def _own_prices(self, owner: Owner) -> Prices:
        if owner not in self._prices:
            levels = {}
            for key in ("spot", "carry", "rate"):
                today = self.histories[owner].factors[key].level[self.lookup(owner)[-1]]
                if key == "spot":
                    today = today.repeat(self.plan.horizon)
                levels[key] = today[None]
                if len(self.plan.start):
                    own, *proxies = (self.moves(one, key) for one in self._with_proxies(owner))
                    shocked = np.tile(today, (len(self.overlay.names), 1))
                    if key == "spot":
                        shocked *= self.overlay.spot_factors(owner, self.plan.base_currency)[:, None]
                    levels[key] = np.vstack([today, bumped(own, proxies, self.config.scenarios.of(key)), shocked])
            floor = _SPOT_FLOOR * levels["spot"][0, 0]
            path = np.maximum(levels["spot"], floor)
            path[:, -1] = self._bound(owner.name, levels["spot"][:, -1], floor, np.inf)
            self._prices[owner] = Prices(path, levels["carry"], levels["rate"])
        return self._prices[owner]

    def _vol_ratios(self, owner: Owner, spot_move: Floats) -> Floats:
        """(R, T, P) each bumped vol over today's. The history is on the business clock, so only ratios carry over."""
        grid, settings = self.plan.grid, self.config.scenarios.of("vol")
        years, shape = business_years(grid), (-1, len(grid.tenors), len(grid.pillars))
        if settings.factors == "parameters":
            mine, *others = map(self.parameter_moves, self._with_proxies(owner))
            values = {key: bumped(mine[key], [other[key] for other in others], settings) for key in mine}
            values["level"] = self._bound(owner.name, values["level"], _VOL_FLOOR * mine["level"].today, np.inf)
            today = {key: moves.today for key, moves in mine.items()}
            return shaped_vols(values["level"], values, years, grid) / shaped_vols(today["level"], today, years, grid)
        proxies = [self.moves(proxy, "vol") for proxy in self._with_proxies(owner)[1:]]
        if settings.sticky == "delta":
            own = self.moves(owner, "vol")
            return (bumped(own, proxies, settings) / own.today).reshape(shape)

        # The nodes keep today's moneyness. Under sticky strike, each reads the smile where its strike lay before.
        level = self.histories[owner].factors["vol"].level[self.lookup(owner)[-1]]
        reach = grid.scores * np.sqrt(years)[:, None]
        k, moved = reach * level.reshape(shape), spot_move[:, None, None] * (settings.sticky == "strike")
        plain = np.flatnonzero(self.plan.kind != "filtered")[::-1]
        past = np.zeros(len(self.plan.calendar))
        past[self.plan.start[plain]] = moved[plain, 0, 0]

        def read(vols: Floats, at: Floats) -> Floats:
            return _along_smile(reach * vols.reshape(shape), vols.reshape(shape), at).reshape(len(spot_move), -1)

        own = self.moves(
            owner, "vol", lambda start, end: (read(start, k + past[self.plan.start, None, None]), read(end, k))
        )
        return (bumped(own, proxies, settings, read(level, k + moved)) / level).reshape(shape)

    def _nodes(self, name: str, vol: Floats) -> tuple[Floats, Floats]:
        """Vols within their bounds, and their log-moneyness, which must rise from pillar to pillar."""
        grid = self.plan.grid
        root, scores = np.sqrt(grid.years)[:, None], grid.scores
        vol = self._bound(name, vol, _VOL_FLOOR * vol[0], np.maximum(_MAX_DEVIATION / root, vol[0]))
        if self.config.scenarios.sticky != "delta":
            return vol, np.broadcast_to(scores * root * vol[0], vol.shape)
        vol = self._bound(name, vol, grid.in_strike_order(vol), np.inf)
        return vol, scores * root * vol

    def _bound(self, name: str, values: Floats, low: Floats | float, high: Floats | float) -> Floats:
        inside = np.clip(values, low, high)
        self.bounded[name] += int(np.count_nonzero(inside != values))
        return inside

    def _spread(self, smiles: Smiles) -> Floats:
        """(T, 2) today's α and ψ, from the slices with quoted spreads or else from the settings."""
        quoted, years = ~np.isnan(smiles.spread[:, 0]), self.plan.grid.years
        if not quoted.any():
            return np.tile([self.config.liquidity.alpha, self.config.liquidity.psi], (len(years), 1))
        return np.column_stack([np.interp(years, smiles.years[quoted], column) for column in smiles.spread[quoted].T])


def _along_smile(nodes: Floats, vols: Floats, k: Floats) -> Floats:
    """Read (..., P) smiles at `k`: linear between their nodes and flat outside them."""
    result = vols[..., :1]
    for left in range(nodes.shape[-1] - 1):
        one, other = slice(left, left + 1), slice(left + 1, left + 2)
        share = np.clip((k - nodes[..., one]) / np.maximum(nodes[..., other] - nodes[..., one], 1e-12), 0.0, 1.0)
        result = result + share * (vols[..., other] - vols[..., one])
    return result
