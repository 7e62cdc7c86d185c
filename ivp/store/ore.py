"""A published set as ORE reads it: a scenario file of levels, and the simulation.xml that gives their axes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree

import numpy as np

from ivp.arbitrage.interpolation import interpolate_vols
from ivp.arrays import Floats
from ivp.errors import StoreError
from ivp.margin.currency import routes
from ivp.model.names import CurrencyPair, is_pair
from ivp.model.sets import Grid, Surfaces
from ivp.store.exports import replacing
from ivp.store.sets import PublishedSet

Node = tuple[str, "str | Sequence[Node]"]


def write_ore(published: PublishedSet, folder: str | Path) -> list[Path]:
    """Write `scenarios.csv` and `simulation.xml`. docs/margin.md says how the set's nodes map to ORE's keys."""
    grid = published.grid
    markets = {name: published.surfaces(name) for name in published.underlyings}
    base, curves = _discount_curves(markets, published.config.fx.base_currency)
    # ORE has no delta axis. Its strikes are F·exp(n·σ_atm·√T); the pillars' scores serve as the numbers n.
    deviations = grid.scores.round(4) + 0.0
    levels = {f"DiscountCurve/{_key(currency)}": curve for currency, curve in curves.items()}
    for name, market in markets.items():
        kind = "FX" if is_pair(name) else "Equity"
        spot = market.spot[:, None]
        levels[f"{kind}Spot/{_key(name)}"] = spot
        if kind == "Equity":
            levels[f"DividendYield/{_key(name)}"] = curves[market.currency or base] * market.forward / spot
        levels[f"{kind}Volatility/{_key(name)}"] = _vols(grid, market, deviations)
    keys = [f"{prefix}/{i}" for prefix, block in levels.items() for i in range(block.shape[1])]
    axes = ElementTree.ElementTree(_element(_simulation(grid, base, list(curves), list(markets), deviations)))
    ElementTree.indent(axes)
    table = Path(folder, "scenarios.csv")
    xml = Path(folder, "simulation.xml")
    try:
        with replacing(table) as part, part.open("w", encoding="ascii", newline="\n") as out:
            out.write(f"Date,Scenario,Numeraire,{','.join(keys)}\n")
            for scenario, row in enumerate(np.hstack(list(levels.values()))):
                out.write(f"{published.as_of},{scenario},1.0,{','.join(map(repr, row.tolist()))}\n")
        with replacing(xml) as part:
            axes.write(part, encoding="utf-8", xml_declaration=True)
    except OSError as error:
        raise StoreError(f"{folder}: the export cannot be written: {error.strerror}") from None
    return [table, xml]


def _key(name: str) -> str:
    """Percent-encoded, because ORE splits its header at commas and its keys at slashes."""
    return quote(name, safe="")


def _discount_curves(markets: Mapping[str, Surfaces], base: str) -> tuple[str, dict[str, Floats]]:
    """ORE's base currency, and one curve (S, T) per currency such that ORE's FX forwards are the set's.

    Of currencies that pairs link, one keeps the discount factors of the set and the others follow from the forwards.
    """
    stated = {market.currency for market in markets.values()}
    stated |= {CurrencyPair.of(name).first for name in markets if is_pair(name)}
    base = base if base in stated or "" in stated else min(stated)
    curves: dict[str, Floats] = {}
    for market in sorted(markets.values(), key=lambda m: (not is_pair(m.name), m.currency != base, m.name)):
        if (currency := market.currency or base) in curves:
            continue
        curves[currency] = market.discount
        for far, route in routes(markets, currency).items():
            if route:
                link = markets[route[0]]
                pair = CurrencyPair.of(link.name)
                carry = link.forward / link.spot[:, None]
                curves[far] = curves[pair.second] * carry if far == pair.first else curves[pair.first] / carry
    return base, dict(sorted(curves.items()))


def _vols(grid: Grid, market: Surfaces, deviations: Floats) -> Floats:
    """(S, P·T) vols in ORE's order: strike position × number of expiries + expiry position."""
    atm = interpolate_vols(grid.years, market.k, market.vol, grid.years, 1.0) * np.sqrt(grid.years)
    moneyness = np.exp(deviations[:, None] * atm[:, None, :]).reshape(len(atm), -1)
    return interpolate_vols(grid.years, market.k, market.vol, np.tile(grid.years, deviations.size), moneyness)


def _simulation(grid: Grid, base: str, currencies: list[str], names: list[str], deviations: Floats) -> Node:
    tenors = ",".join("1D" if tenor == "ON" else tenor for tenor in grid.tenors)
    pairs: Node = ("CurrencyPairs", [("CurrencyPair", name) for name in names if is_pair(name)])
    equities: Node = ("Names", [("Name", _key(name)) for name in names if not is_pair(name)])
    surface: list[Node] = [
        ("Simulate", "true"),
        ("ReactionToTimeDecay", "ConstantVariance"),
        ("Expiries", tenors),
        ("Surface", [("StandardDeviations", ",".join(map(repr, deviations.tolist())))]),
    ]
    curve = [("Tenors", tenors), ("Interpolation", "LogLinear"), ("Extrapolation", "FlatZero")]
    market: list[Node] = [
        ("BaseCurrency", _key(base)),
        ("Currencies", [("Currency", _key(each)) for each in sorted(currencies, key=lambda each: each != base)]),
        ("YieldCurves", [("Configuration", curve)]),
    ]
    if pairs[1]:
        market += [("FxRates", [pairs]), ("FxVolatilities", [*surface, pairs])]
    if equities[1]:
        dividends = [("SimulateDividendYield", "true"), equities, ("DividendTenors", tenors)]
        market += [("Equities", dividends), ("EquityVolatilities", [*surface, equities])]
    return "Simulation", [("Market", market)]


def _element(node: Node) -> ElementTree.Element:
    tag, content = node
    element = ElementTree.Element(tag)
    if isinstance(content, str):
        element.text = content
    else:
        element.extend([_element(child) for child in content])
    return element
