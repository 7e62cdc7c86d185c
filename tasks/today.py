"""Today's surfaces. The cache keeps only the smiles, so the quotes of the days in question are calibrated again."""

from collections.abc import Mapping

import numpy as np

from ivp.arrays import Days
from ivp.model.names import is_pair
from ivp.model.sets import Grid, TodaysSurface
from ivp.runtime.tasks import batches, task
from ivp.tasks.calibrate import CalibrationInputs, calibrate_days, read_quotes
from ivp.tasks.known_market import KnownMarket
from ivp.today.quotes import DayQuotes, quotes_by_day
from ivp.today.surface import mark_surfaces

_NAMES_PER_UNIT = 4  # A batch holds `run.batch_size` times this many underlyings.


def todays_surfaces(market: KnownMarket, grid: Grid, days: Mapping[str, np.datetime64]) -> dict[str, TodaysSurface]:
    """`days` gives, for each underlying, the day whose quotes stand for the as-of date."""
    pairs = [name for name in days if is_pair(name)]
    others = [name for name in days if not is_pair(name)]
    groups = [group for group in (pairs, *batches(others, _NAMES_PER_UNIT * market.config.run.batch_size)) if group]
    wanted = ({name: np.array([days[name]], "M8[D]") for name in group} for group in groups)
    results = _mark_batch.map((read_quotes(market, one) for one in wanted), grid, market.config.grid.extend)
    return {name: surface for result in results for name, surface in result.items()}


def read_day_quotes(market: KnownMarket, name: str, days: Days) -> dict[np.datetime64, DayQuotes]:
    """What `mark_surfaces` needs of one underlying, on those of `days` that have quotes."""
    days = np.intersect1d(days, market.quoted[name].days)
    return quotes_by_day(calibrate_days(market, name, days)) if len(days) else {}


@task(name="mark today")
def _mark_batch(batch: list[CalibrationInputs], grid: Grid, extend: bool) -> dict[str, TodaysSurface]:
    """Correct some underlyings' smiles towards the day's quotes, on their own grids."""
    quotes = {}
    for inputs in batch:
        [quotes[inputs.rules.underlying]] = quotes_by_day(inputs.calibrate(keep_quotes=True)).values()
    return mark_surfaces(quotes, grid, extend)
