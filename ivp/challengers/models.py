"""The challengers by name. Each takes the quotes and the name of an optimiser."""

from collections.abc import Callable

from ivp.challengers.bates import BATES
from ivp.challengers.bns import BNS
from ivp.challengers.cgmysa import CGMYSA
from ivp.challengers.heston import HESTON
from ivp.challengers.spline import fit_spline_sabr
from ivp.surface.quotes import FittedSurface, Quotes

CHALLENGERS: dict[str, Callable[[Quotes, str], FittedSurface]] = {
    "heston": HESTON.fit,
    "bates": BATES.fit,
    "bns": BNS.fit,
    "cgmysa": CGMYSA.fit,
    "spline-sabr": fit_spline_sabr,
}
