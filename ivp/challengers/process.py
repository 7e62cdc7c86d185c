"""A price process known by its characteristic function, and its fit to a surface."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ivp.arrays import Floats
from ivp.challengers.calibration import Range, calibrate
from ivp.challengers.fourier import Complexes, fourier_vols
from ivp.challengers.optimisers import DEFAULT_OPTIMISER
from ivp.challengers.slices import atm_vol, require_quotes
from ivp.surface.quotes import Quotes

VOL = Range(1e-3, 5.0)
REVERSION = Range(1e-2, 200.0)


@dataclass(frozen=True)
class Process:
    # (u, years, **parameters) -> ln E[exp(iu ln(S/F))].
    exponent: Callable[..., Complexes]
    ranges: dict[str, Range]
    # The ATM vols of the first and last expiries -> where to search from, in the order of `ranges`.
    starts: Callable[[float, float], Sequence[Sequence[float]]]
    # The same -> the parameters nearest to Black's model, for quotes too few to show a smile.
    flat: Callable[[float, float], Sequence[float]]

    def fit(self, quotes: Quotes, optimiser: str = DEFAULT_OPTIMISER) -> "FittedProcess":
        require_quotes(quotes)
        short, long = (atm_vol(quotes.take(quotes.years == t)) for t in (quotes.years.min(), quotes.years.max()))
        has_smile = np.unique(quotes.years).size < quotes.years.size
        starts = self.starts(short, long) if has_smile else [self.flat(short, long)]

        def vols(chosen: Quotes, parameters: dict[str, float]) -> Floats:
            return fourier_vols(partial(self.exponent, **parameters), chosen.years, chosen.k, panels_per_octave=1)

        return FittedProcess(self, calibrate(quotes, vols, self.ranges, starts, optimiser))


@dataclass(frozen=True)
class FittedProcess:
    process: Process
    parameters: dict[str, float]

    def vols(self, years: Floats, k: Floats) -> Floats:
        return fourier_vols(partial(self.process.exponent, **self.parameters), years, k)
