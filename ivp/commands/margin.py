"""A portfolio file, margined on a published set."""

from pathlib import Path

from ivp.config import Config
from ivp.margin.engine import MarginResult, compute_margin
from ivp.margin.positions import strike_positions
from ivp.readers import read_portfolio
from ivp.store.sets import LoadedOnUse, PublishedSet


def margin_on(published: PublishedSet, portfolio: Path, config: Config) -> MarginResult:
    frame, surfaces = read_portfolio(portfolio, config.input), LoadedOnUse(published)
    published.require_intact()
    positions = strike_positions(frame, str(portfolio), published.as_of, published.grid, surfaces)
    return compute_margin(positions, published.grid, published.scenarios, surfaces, config)
