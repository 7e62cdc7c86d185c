"""Today's sensitivities of contracts, each at its own Black vol with a flat rate and carry to its expiry."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from ivp.arrays import Flags, Floats
from ivp.margin.book import Book
from ivp.margin.contracts import CALL, DAYS_A_YEAR, FORWARD, STOCK, discounts_at, forwards_at, vols_at
from ivp.pricing.american import early_exercise_premium
from ivp.pricing.black import ROOT_TWO_PI

VOL_POINT = 0.01
# Bumps of the early-exercise premium: the spot's in standard deviations, the others as shares of themselves. They are
# wide enough to step over the premium's numerical noise.
_SPOT_BUMP = 0.2
_BUMP = 0.02


@dataclass(frozen=True)
class Greeks:
    """(N,) derivatives of the price of one unit: twice in the spot, per vol point, and per calendar day."""

    delta: Floats
    gamma: Floats
    vega: Floats
    theta: Floats


@dataclass(frozen=True)
class BlackTerms:
    """(N,) options as Black's formula takes them today."""

    spot: Floats
    strike: Floats
    years: Floats
    rate: Floats
    carry: Floats
    vol: Floats
    is_call: Flags

    @classmethod
    def of(cls, book: Book, which: np.ndarray) -> Self:
        """The terms of some of a book's options or forwards, none of which has expired."""
        positions = book.positions
        contracts = positions.contracts.take(which)
        forward, discount, vol = np.empty((3, contracts.years.size))
        for index in np.unique(positions.underlying[which]):
            today = book.today(positions.underlyings[index])
            own = positions.underlying[which] == index
            forward[own] = forwards_at(today, contracts.years[own])[0]
            discount[own] = discounts_at(today, contracts.years[own])[0]
            vol[own] = vols_at(today, contracts.years[own], contracts.strike[own] / forward[own])[0]
        spot = book.spot[which]
        rate = -np.log(discount) / contracts.years
        carry = np.log(forward / spot) / contracts.years
        return cls(spot, contracts.strike, contracts.years, rate, carry, vol, contracts.type == CALL)

    @property
    def forward(self) -> Floats:
        return self.spot * np.exp(self.carry * self.years)

    @property
    def discount(self) -> Floats:
        return np.exp(-self.rate * self.years)

    @property
    def deviation(self) -> Floats:
        return self.vol * np.sqrt(self.years)

    def exercise_premium(self) -> Floats:
        return early_exercise_premium(
            self.spot, self.forward, self.discount, self.strike, self.years, self.vol, self.is_call
        )


def unit_greeks(book: Book) -> Greeks:
    """The Greeks of one unit of each position, in its underlying's currency."""
    contracts = book.positions.contracts
    delta, gamma, vega, theta = np.zeros((4, contracts.type.size))
    delta[contracts.type == STOCK] = 1.0
    parts = (
        ((contracts.type == FORWARD) & (contracts.years > 0), _forward_greeks),
        (book.options, european_greeks),
        (book.options & contracts.american, _premium_greeks),
    )
    for which, greeks_of in parts:
        greeks = greeks_of(BlackTerms.of(book, which))
        delta[which] += greeks.delta
        gamma[which] += greeks.gamma
        vega[which] += greeks.vega
        theta[which] += greeks.theta
    return Greeks(delta, gamma, vega, theta)


def european_greeks(terms: BlackTerms) -> Greeks:
    sign = np.where(terms.is_call, 1.0, -1.0)
    d1 = np.log(terms.forward / terms.strike) / terms.deviation + 0.5 * terms.deviation
    d2 = d1 - terms.deviation
    asset = terms.discount * terms.forward
    # The value is that of a holding of the underlying less a loan.
    holding = sign * ndtr(sign * d1) * asset
    loan = sign * ndtr(sign * d2) * terms.discount * terms.strike
    per_deviation = asset * np.exp(-0.5 * d1 * d1) / ROOT_TWO_PI
    decay = per_deviation * terms.deviation / (2.0 * terms.years)
    return Greeks(
        delta=holding / terms.spot,
        gamma=per_deviation / (terms.spot**2 * terms.deviation),
        vega=per_deviation * np.sqrt(terms.years) * VOL_POINT,
        theta=_financing(terms, holding, loan) - decay / DAYS_A_YEAR,
    )


def _forward_greeks(terms: BlackTerms) -> Greeks:
    holding = terms.discount * terms.forward
    none = np.zeros(holding.size)
    return Greeks(holding / terms.spot, none, none, _financing(terms, holding, terms.discount * terms.strike))


def _financing(terms: BlackTerms, holding: Floats, loan: Floats) -> Floats:
    """A day's yield on a holding of the underlying, less a day's interest on a loan."""
    return ((terms.rate - terms.carry) * holding - terms.rate * loan) / DAYS_A_YEAR


def _premium_greeks(terms: BlackTerms) -> Greeks:
    """The Greeks of the early-exercise premium, by central differences."""

    def bumped(term: str, step: Floats) -> tuple[Floats, Floats]:
        level = getattr(terms, term)
        up = replace(terms, **{term: level + step})
        down = replace(terms, **{term: level - step})
        return up.exercise_premium(), down.exercise_premium()

    def slope(term: str) -> Floats:
        step = _BUMP * getattr(terms, term)
        up, down = bumped(term, step)
        return (up - down) / (2.0 * step)

    step = _SPOT_BUMP * terms.spot * terms.deviation
    up, down = bumped("spot", step)
    return Greeks(
        delta=(up - down) / (2.0 * step),
        gamma=(up - 2.0 * terms.exercise_premium() + down) / step**2,
        vega=slope("vol") * VOL_POINT,
        theta=-slope("years") / DAYS_A_YEAR,
    )
