"""A portfolio file's rows as contracts on the published underlyings, with strikes and times to expiry fixed."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ivp.arbitrage.interpolation import interpolate_curve, interpolate_vols
from ivp.arrays import Flags, Floats, Ints
from ivp.errors import InputError
from ivp.model.names import is_pair, pillar_score, tenor_years
from ivp.model.sets import Grid, Surfaces

TYPES = ("call", "put", "forward", "stock", "cash")
CALL, PUT, FORWARD, STOCK, CASH = range(5)


@dataclass(frozen=True)
class Positions:
    """(N,) positions. One on the inverse of a published pair is restated as the same contract on that pair."""

    file: str
    portfolios: tuple[str, ...]  # in order of first appearance
    underlyings: tuple[str, ...]
    row: Ints
    portfolio: Ints  # indices into `portfolios`
    underlying: Ints  # indices into `underlyings`
    currency: NDArray[np.str_]  # of the position as it was written
    type: Ints  # indices into TYPES
    american: Flags
    years: Floats  # 0 for stock and cash
    strike: Floats  # 0 for stock and cash
    quantity: Floats

    def error(self, index: int | np.integer, cause: str) -> InputError:
        return InputError(f"{self.file}, row {self.row[index]}: {cause}")


def grid_years(tenor: str, grid: Grid) -> float:
    """The time to a tenor: the grid's own where it has that tenor, so that the position sits on the nodes."""
    return float(grid.years[grid.tenors.index(tenor)]) if tenor in grid.tenors else tenor_years(tenor)


def pillar_strikes(grid: Grid, surfaces: Surfaces, years: Floats, scores: Floats) -> Floats:
    """Today's strikes at which k = score · σ(k) · √T, NaN where the wing is too steep to have one."""
    k, vol, each = np.log(surfaces.strike[:1] / surfaces.forward[:1, :, None]), surfaces.vol[:1], np.arange(years.size)
    # Search in the vol itself, narrowing a ladder of trial values around the first that the smile falls below.
    low, high, found = np.zeros(years.size), np.full(years.size, 4.0 * vol.max()), np.ones(years.size, dtype=bool)
    for _ in range(3):
        trial = np.linspace(low, high, 33, axis=1)
        moneyness = np.exp(trial * (scores * np.sqrt(years))[:, None]).ravel()
        gap = trial - interpolate_vols(grid.years, k, vol, years.repeat(33), moneyness).reshape(trial.shape)
        above = 1 + (gap[:, 1:] >= 0).argmax(axis=1)
        found &= gap[each, above] >= 0
        low, high, under, over = trial[each, above - 1], trial[each, above], gap[each, above - 1], gap[each, above]
    root = np.where(found, low - under * (high - low) / np.maximum(over - under, 1e-300), np.nan)
    forward = interpolate_curve(grid.years, surfaces.spot[:1], surfaces.forward[:1], years)[0]
    return forward * np.exp(scores * root * np.sqrt(years))


def strike_positions(
    frame: pd.DataFrame, file: str, as_of: dt.date, grid: Grid, surfaces: Mapping[str, Surfaces]
) -> Positions:
    """Fix the rows of `ivp.readers.read_portfolio` on scenario 0. `file` names their source in errors."""
    if frame.empty:
        raise InputError(f"{file}: there are no positions")
    row = frame["row"].to_numpy(np.int64)

    def refuse(wrong: Flags, cause: str) -> None:
        if wrong.any():
            first, more = frame.iloc[int(wrong.argmax())], int(wrong.sum()) - 1
            also = f" The same goes for {more} more of the rows." if more else ""
            raise InputError(f"{file}, row {first['row']}: {cause.format_map(first.to_dict())}{also}")

    published, written = set(surfaces), frame["underlying"].tolist()
    names = [name if name in published or not is_pair(name) else name[3:] + name[:3] for name in written]
    known = ", ".join(sorted(published)[:20]).replace("{", "{{").replace("}", "}}") + ", ..." * (len(published) > 20)
    refuse(np.array([name not in published for name in names]), f"{{underlying}} is not in the set, which has {known}.")
    inverted = np.array(names) != np.array(written)
    underlyings, underlying = np.unique(names, return_inverse=True)
    used = [surfaces[name] for name in underlyings.tolist()]

    kind = np.array([TYPES.index(name) for name in frame["type"]])
    dated = kind != STOCK
    days = (frame["expiry"].to_numpy("datetime64[D]") - np.datetime64(as_of, "D")) / np.timedelta64(1, "D")
    years = np.where(dated, days / 365, 0.0)
    by_tenor = np.isnan(years)
    years[by_tenor] = [grid_years(tenor, grid) for tenor in frame["tenor"].to_numpy()[by_tenor]]
    refuse(
        dated & (years <= 0),
        f"the {{underlying}} {{type}} expires on {{expiry:%Y-%m-%d}}, so it has expired by the close of {as_of}.",
    )

    strike = np.where(dated, frame["strike"].to_numpy(float), 0.0)
    by_pillar = np.isnan(strike)
    strike[inverted & dated] = 1 / strike[inverted & dated]
    for index in np.unique(underlying[by_pillar]):
        own = by_pillar & (underlying == index)
        scores = np.array([pillar_score(pillar) for pillar in frame["pillar"].to_numpy()[own]])
        points, place = np.unique(years[own] + 1j * np.where(inverted[own], -scores, scores), return_inverse=True)
        strike[own] = pillar_strikes(grid, used[index], points.real, points.imag)[place]
    refuse(np.isnan(strike), "the smile of {underlying} is too steep to have a {pillar} strike; give a number.")

    # A call on N of the second currency at K is a put on N·K of the first at 1/K.
    quantity = frame["quantity"].to_numpy(float, copy=True)
    quantity[inverted & dated] /= (np.where(kind == FORWARD, -1.0, 1.0) * strike)[inverted & dated]
    kind = np.where(inverted, np.array([PUT, CALL, FORWARD, CASH])[kind], kind)
    style = frame["style"].fillna("").astype(str).str.lower().to_numpy()
    american = np.where(style == "", np.array([each.american for each in used])[underlying], style == "american")
    currencies = np.array([(each.currency, each.name[:3]) for each in used])
    portfolio, portfolios = pd.factorize(frame["portfolio"])
    return Positions(
        str(file), tuple(portfolios), tuple(underlyings.tolist()), row, portfolio, underlying,
        currencies[underlying, inverted.astype(int)], kind, american & (kind <= PUT), years, strike, quantity,
    )  # fmt: skip
