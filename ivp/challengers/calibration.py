"""The challengers' loss, and the search for the parameters that minimise it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ivp.arrays import Floats
from ivp.challengers.optimisers import Residuals, find_optimiser
from ivp.challengers.slices import evenly, rows_by_expiry
from ivp.surface.quotes import Quotes

# The loss is quadratic in relative errors below its smoothing, and linear above. The smoother loss finds the valley
# in few steps; the sharper one is, to a tenth of a percent, the mean relative error itself.
_SEARCH_SMOOTHING = 0.03
_FINAL_SMOOTHING = 0.001
# Starts are compared on a sample of a long chain. The final fit uses every quote.
_SEARCH_EXPIRIES = 8
_SEARCH_STRIKES = 40
# The relative error charged where the parameters give no vol.
_NO_VOL = 100.0


@dataclass(frozen=True)
class Range:
    """The bounds of a parameter. One that is always positive is searched in logs."""

    low: float
    high: float

    def to_unit(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.low > 0:
            return float(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)

    def from_unit(self, unit: float) -> float:
        if self.low > 0:
            return float(self.low * (self.high / self.low) ** unit)
        return float(self.low + (self.high - self.low) * unit)


def loss_residuals(quotes: Quotes, vols: Floats, smoothing: float = _FINAL_SMOOTHING) -> Floats:
    """Residuals whose squares sum to the weighted mean of √(e² + smoothing²) - smoothing, in percent.

    e is the relative vol error. A quote weighs vol / error, so each miss is counted in units of the quote's own error.
    """
    miss = np.where(np.isfinite(vols), vols / quotes.vol - 1, _NO_VOL)
    weight = quotes.vol / quotes.error
    return miss * np.sqrt(100 * weight / weight.sum() / (np.hypot(miss, smoothing) + smoothing))


def calibrate(
    quotes: Quotes,
    vols: Callable[[Quotes, dict[str, float]], Floats],
    ranges: dict[str, Range],
    starts: Sequence[Sequence[float]],
    optimiser: str,
) -> dict[str, float]:
    """The parameters at which `vols` fits best: a short search from each start, then a full one from the winner."""
    minimise = find_optimiser(optimiser)

    def named(point: Floats) -> dict[str, float]:
        return {name: span.from_unit(unit) for (name, span), unit in zip(ranges.items(), point, strict=True)}

    def residuals(chosen: Quotes, smoothing: float) -> Residuals:
        def at(point: Floats) -> Floats:
            with np.errstate(all="ignore"):  # A trial point may overflow; the loss then turns the search back.
                return loss_residuals(chosen, vols(chosen, named(point)), smoothing)

        return at

    sample = _sample(quotes)
    rough = residuals(sample, _SEARCH_SMOOTHING)
    sharp = residuals(sample, _FINAL_SMOOTHING)
    points = [np.array([span.to_unit(x) for span, x in zip(ranges.values(), s, strict=True)]) for s in starts]
    best = min((minimise(rough, point, 30) for point in points), key=lambda point: np.sum(sharp(point) ** 2))
    best = minimise(sharp, best, 100)
    if sample.vol.size < quotes.vol.size:
        best = minimise(residuals(quotes, _FINAL_SMOOTHING), best, 15)
    return named(best)


def _sample(quotes: Quotes) -> Quotes:
    if quotes.vol.size <= _SEARCH_EXPIRIES * _SEARCH_STRIKES:
        return quotes
    slices = rows_by_expiry(quotes)
    chosen = [slices[i] for i in evenly(len(slices), _SEARCH_EXPIRIES)]
    return quotes.take(np.concatenate([rows[evenly(rows.size, _SEARCH_STRIKES)] for rows in chosen]))
