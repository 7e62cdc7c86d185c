"""`ivp.fit`, `ivp.check` and `ivp.repair`: the file commands for Python. See docs/python-api.md."""

import datetime as dt
import json
import math
from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ivp.commands.files import FileSurfaces, read_surfaces
from ivp.commands.one_surface import (
    Trade,
    find_trades,
    fit_surfaces,
    repair_surfaces,
    rows_below_intrinsic,
    smile_model,
)
from ivp.config import Config, load_config
from ivp.errors import InputError

Source: TypeAlias = pd.DataFrame | str | PathLike[str]
Settings = Mapping[str, Mapping[str, Any]]


def fit(
    quotes: Source,
    model: str = "ivp",
    *,
    optimiser: str = "least-squares",
    date: dt.date | str | None = None,
    underlying: str | None = None,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """A row per quote, with its `vol`, the model's `fitted_vol`, and the `marked_vol` of a set's scenario 0.

    `quotes` is a table, a file or a folder. `date` and `underlying` supply what it lacks, or choose among several.
    `settings` holds sections of the config, such as `{"calibration": {"prior_weight": 2}}`.
    """
    config = _config(settings, date, underlying)
    fitter = smile_model(model, optimiser, config)
    found = read_surfaces(_source(quotes), config)
    return _with_notes(fit_surfaces(found, fitter, config).table, found)


def check(
    quotes: Source,
    objective: str | None = None,
    *,
    date: dt.date | str | None = None,
    underlying: str | None = None,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """A row per arbitrage, and none if the quotes are clean. With `objective="bid-ask"`, only those that can be traded.

    The other arguments are those of `fit`.
    """
    config = _config(settings, date, underlying, objective)
    found = read_surfaces(_source(quotes), config, keep_outliers=True, prefer_marked=True)
    too_cheap = [Trade("below-intrinsic", math.nan, (), (), (row,), "", ()) for row in rows_below_intrinsic(found)]
    trades = [vars(trade) for trade in find_trades(found, config) + too_cheap]
    return _with_notes(pd.DataFrame(trades, columns=[field.name for field in fields(Trade)]), found)


def repair(
    quotes: Source,
    objective: str | None = None,
    *,
    date: dt.date | str | None = None,
    underlying: str | None = None,
    settings: Settings | None = None,
) -> pd.DataFrame:
    """A row per quote, with the nearest `vol` that holds no arbitrage and the `target_vol` that it had.

    `objective` is the setting `repair.objective`. The other arguments are those of `fit`.
    """
    config = _config(settings, date, underlying, objective)
    found = read_surfaces(_source(quotes), config, keep_outliers=True)
    return _with_notes(repair_surfaces(found, config), found)


def _source(quotes: Source) -> Path | pd.DataFrame:
    if isinstance(quotes, pd.DataFrame):
        return quotes
    if isinstance(quotes, str | PathLike):
        return Path(quotes)
    raise InputError(f"quotes must be a DataFrame or a path, not {type(quotes).__name__}")


def _config(
    settings: Settings | None, date: dt.date | str | None, underlying: str | None, objective: str | None = None
) -> Config:
    if not isinstance(settings, Mapping | None):
        raise InputError('settings must be sections of the config, such as {"calibration": {"prior_weight": 2}}')
    day = date.date() if isinstance(date, dt.datetime) else date
    given = {"input.date": day, "input.underlying": underlying, "repair.objective": objective}
    overrides = [f"{key}={json.dumps(str(value))}" for key, value in given.items() if value is not None]
    return load_config(overrides=overrides, base=settings)


def _with_notes(table: pd.DataFrame, found: FileSurfaces) -> pd.DataFrame:
    table.attrs["notes"] = tuple(found.notes)
    table.attrs["set_aside"] = tuple(found.set_aside.itertuples(index=False, name=None))
    return table
