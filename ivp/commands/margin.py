"""The one path from a published set to a margin, for the command line and for Python."""

import tempfile
from pathlib import Path

import pandas as pd

from ivp.config import Config, InputSettings
from ivp.errors import InputError
from ivp.margin.engine import compute_margin
from ivp.margin.positions import strike_positions
from ivp.margin.result import MarginResult
from ivp.readers import read_portfolio
from ivp.store.sets import PublishedSet

_TABLE = "the portfolio table (its header is row 1)"


def margin_on(published: PublishedSet, portfolio: Path | pd.DataFrame, config: Config) -> MarginResult:
    """Margin a file or a table of positions, after checking the set's files against their hashes."""
    if isinstance(portfolio, pd.DataFrame):
        source = _TABLE
        frame = _read_table(portfolio)
    else:
        source = str(portfolio)
        frame = read_portfolio(portfolio, config.input)
    published.require_intact()
    market = published.market()
    return compute_margin(strike_positions(frame, source, market), market, config)


def _read_table(table: pd.DataFrame) -> pd.DataFrame:
    """Read a DataFrame as the CSV file it would be saved to, so that both meet the same checks."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "portfolio.csv")
        table.to_csv(path, index=any(table.index.names))
        try:
            return read_portfolio(path, InputSettings(decimal=".", encoding="utf-8"))
        except InputError as error:
            raise InputError(str(error).replace(str(path), _TABLE)) from None
