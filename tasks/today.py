"""Today's surfaces. The cache keeps only the smiles, so the quotes of the days in question are calibrated again."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ivp.arrays import Days
from ivp.config import Config
from ivp.market.calibration import calibrate
from ivp.market.curves import DayCurves
from ivp.market.rules import CalibrationRules
from ivp.model.names import is_pair
from ivp.model.sets import Grid, TodaysSurface
from ivp.runtime.tasks import batches, task
from ivp.tasks.calibrate import _Piece, _read_quotes, calibrate_days
from ivp.tasks.known_market import KnownMarket
from ivp.today.quotes import DayQuotes, quotes_by_day
from ivp.today.surface import mark_surfaces


def todays_surfaces(market: KnownMarket, grid: Grid, days: Mapping[str, np.datetime64]) -> dict[str, TodaysSurface]:
    """`days` gives, for each underlying, the day whose quotes stand for the as-of date."""
    pieces = [_Piece(name, np.array([day], "M8[D]"), np.zeros(1, np.int64)) for name, day in days.items()]
    pairs = [piece for piece in pieces if is_pair(piece.name)]
    others = [piece for piece in pieces if not is_pair(piece.name)]
    groups = [list(group) for group in (pairs, *batches(others, 4 * market.config.run.batch_size)) if group]
    results = _mark_batch.map((_read_quotes(market, group) for group in groups), grid, market.config)
    return {name: surface for result in results for name, surface in result.items()}


def read_day_quotes(market: KnownMarket, name: str, days: Days) -> dict[np.datetime64, DayQuotes]:
    """What `mark_surfaces` needs of one underlying, on those of `days` that have quotes."""
    days = np.intersect1d(days, market.quoted[name].days)
    return quotes_by_day(calibrate_days(market, name, days)) if len(days) else {}


@task(name="mark today")
def _mark_batch(
    batch: list[tuple[str, dict[str, pd.DataFrame], DayCurves]], grid: Grid, config: Config
) -> dict[str, TodaysSurface]:
    quotes = {}
    for name, tables, curves in batch:
        calibration = calibrate(tables, curves, CalibrationRules.of(name, config), keep_quotes=True)
        [quotes[name]] = quotes_by_day(calibration).values()
    return mark_surfaces(quotes, grid, config.grid.extend)
