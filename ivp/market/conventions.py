"""How a pair is quoted: the user's settings, and the market's habits where they are silent."""

from dataclasses import dataclass
from typing import Any

from ivp.config import Convention, FxSettings, PairSettings
from ivp.model.names import MAJORS, market_pair, tenor_years

# A premium is paid in whichever of the two currencies comes first here; the yen comes after all others.
_PREMIUM_ORDER = ("USD", "EUR", "GBP", "AUD", "NZD", "CAD", "CHF", "NOK", "SEK", "DKK")
_NEXT_DAY = frozenset({"CAD", "TRY", "PHP", "RUB", "KZT", "PKR"})
_LARGE_PIPS = frozenset({"JPY", "HUF", "KRW", "INR", "THB", "ISK", "CLP", "COP", "IDR"})


@dataclass(frozen=True)
class Quoting:
    spot_delta: bool
    premium_adjusted: bool
    delta_neutral: bool
    market_strangle: bool


def quoted_as(pair: str, fx: FxSettings) -> str:
    """The pair whose deltas the quotes mean: the market's way round, unless the user gave this one its own settings."""
    return pair if pair in fx.pairs else market_pair(pair[:3], pair[3:])


def quoting(pair: str, tenor: str, fx: FxSettings) -> Quoting:
    own = fx.pairs.get(pair) or PairSettings()

    def setting(name: str, default: Any) -> Any:
        choices = (getattr(layer, name) for layer in (own.tenors.get(tenor) or Convention(), own, fx))
        return next((choice for choice in choices if choice is not None), default)

    def rank(currency: str) -> int:
        return _PREMIUM_ORDER.index(currency) if currency in _PREMIUM_ORDER else 20 + (currency == "JPY")

    paid_in_first = "foreign" in own.premium if own.premium else rank(pair[:3]) <= rank(pair[3:])
    short_major = {pair[:3], pair[3:]} <= MAJORS and tenor_years(tenor) <= 1
    return Quoting(
        spot_delta=setting("delta", "spot" if short_major else "forward") == "spot",
        premium_adjusted=setting("premium_adjusted", paid_in_first),
        delta_neutral=setting("atm", "delta-neutral") == "delta-neutral",
        market_strangle=setting("butterfly", "smile") == "market",
    )


def spot_lag(pair: str, fx: FxSettings) -> int:
    own, sides = (fx.pairs.get(pair) or PairSettings()).spot_lag, {pair[:3], pair[3:]}
    return own if own is not None else 1 if "USD" in sides and sides & _NEXT_DAY else 2


def pip(pair: str, fx: FxSettings) -> float:
    return (fx.pairs.get(pair) or PairSettings()).pip or (0.01 if pair[3:] in _LARGE_PIPS else 0.0001)
