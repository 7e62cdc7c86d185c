"""Fitting, checking and repairing the surfaces of a file."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ivp.arrays import Floats
from ivp.commands.files import FileSurface
from ivp.config import Config
from ivp.errors import InputError
from ivp.market.rules import sound_to
from ivp.progress import log
from ivp.surface.fit import FAILED
from ivp.surface.liquidity import fitted_half_spreads
from ivp.surface.models import SlicedSurface, fit_ivp
from ivp.surface.quotes import FittedSurface, Quotes, SmileModel


def smile_model(name: str, optimiser: str, config: Config) -> SmileModel:
    """Only the model that is asked for is imported."""
    if name in ("ivp", "gsvi", "svi"):
        return partial(fit_ivp, model=name, prior_weight=config.calibration.prior_weight, sound_to=sound_to(config))
    if name == "sivp":
        from ivp.surface.sivp import fit_sivp

        return fit_sivp
    if name == "ivp-term":
        from ivp.surface.term import fit_term

        return fit_term
    from ivp.challengers.models import CHALLENGERS
    from ivp.challengers.optimisers import find_optimiser

    find_optimiser(optimiser)
    return lambda quotes: CHALLENGERS[name](quotes, optimiser)


def node_table(surface: FileSurface, **vols: Floats) -> pd.DataFrame:
    """`years, strike, forward`, then `vols`, then where each quote came from."""
    quotes = surface.quotes
    nodes = pd.DataFrame({"years": quotes.years, "strike": quotes.strike, "forward": quotes.forward} | vols)
    return nodes.join(surface.labels)


def fit_table(surface: FileSurface, fitted: FittedSurface) -> pd.DataFrame:
    quotes = surface.quotes
    if isinstance(fitted, SlicedSurface) and len(failed := fitted.expiries[fitted.fits.status == FAILED]):
        log.warning(
            "%s: no smile free of arbitrage fits the expiries at %s years, so they are bridged from the others",
            surface.name or "The surface", ", ".join(f"{years:.4g}" for years in failed),
        )  # fmt: skip
    mid, band = fitted.vols(quotes.years, quotes.k), {}
    if np.isfinite(quotes.ask).any():
        half = fitted_half_spreads(quotes, mid, fitted.vols(quotes.years, 0 * quotes.k))
        band = {
            "bid_vol": quotes.bid,
            "ask_vol": quotes.ask,
            "fitted_bid_vol": mid - half,
            "fitted_ask_vol": mid + half,
        }
    return node_table(surface, vol=quotes.vol, fitted_vol=mid, **band)


def fit_statistics(table: pd.DataFrame) -> dict[str, float]:
    """Over all quotes, and over those from 5 to 95 delta: further out the fit gives prices little weight."""
    deviation = table["vol"] * np.sqrt(table["years"])
    liquid = (0.5 * deviation - np.log(table["strike"] / table["forward"]) / deviation).abs() <= 1.645
    miss = table["fitted_vol"] - table["vol"]
    found = {
        "quotes": len(table),
        "rmse": (miss**2).mean() ** 0.5,
        "rmse_5_to_95_delta": (miss[liquid] ** 2).mean() ** 0.5,
        "mean_relative_error": (miss / table["vol"]).abs().mean(),
    }
    if "bid_vol" in table:
        quoted = table[liquid].dropna(subset=["bid_vol", "ask_vol"])
        found["inside_bid_ask_5_to_95_delta"] = (
            quoted["fitted_vol"].between(quoted["bid_vol"], quoted["ask_vol"]).mean()
        )
    return found


def _band(quotes: Quotes) -> tuple[Floats, Floats]:
    if not np.isfinite(quotes.ask).any():
        raise InputError("repair.objective = 'bid-ask' needs a file with bids and asks")
    return np.where(np.isnan(quotes.bid), quotes.vol, quotes.bid), np.where(
        np.isnan(quotes.ask), quotes.vol, quotes.ask
    )


def arbitrages(surface: FileSurface, config: Config) -> Iterator[dict[str, Any]]:
    """The best trade against each overpriced quote, worst first. The first leg is the one sold."""
    from ivp.arbitrage.check import find_arbitrage

    quotes = surface.quotes
    vols = _band(quotes) if config.repair.objective == "bid-ask" else (quotes.vol,)
    for found in find_arbitrage(quotes.years, quotes.k, *vols):
        legs = list(found.nodes)
        trade: dict[str, Any] = {"kind": found.kind, "size": found.size}
        trade |= {"years": quotes.years[legs], "strikes": quotes.strike[legs]}
        if surface.name:
            trade |= {"surface": surface.name, "expiries": surface.labels["expiry"].to_numpy("M8[D]")[legs].astype(str)}
        yield trade | {"rows": surface.labels["row"].to_numpy()[legs]}


def repair_table(surface: FileSurface, config: Config) -> pd.DataFrame:
    from ivp.arbitrage.check import TOLERANCE, node_excess
    from ivp.arbitrage.repair import repair_nodes

    quotes, vol, objective = surface.quotes, surface.quotes.vol, config.repair.objective
    if objective == "refit":
        objective = "vol"
        if node_excess(quotes.years, quotes.k, vol).max() > TOLERANCE:
            vol = smile_model("ivp", "", config)(quotes).vols(quotes.years, quotes.k)
    band = _band(quotes) if objective == "bid-ask" else ()
    return node_table(surface, vol=repair_nodes(quotes.years, quotes.k, vol, objective, *band), target_vol=quotes.vol)
