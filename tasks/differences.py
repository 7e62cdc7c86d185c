"""How two sets differ: in their results, their settings, their inputs and what computed them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivp.model.sets import Grid
from ivp.store.sets import PublishedSet
from ivp.tasks.known_market import KnownMarket

_FIELDS = ("vol", "target_vol", "strike", "forward", "spot", "discount")


def result_differences(one: PublishedSet, other: PublishedSet) -> list[str]:
    """Where and by how much. Sets with different numbers of scenarios are compared in scenario 0 alone."""
    lines = [
        f"{name} is only in the {which} set"
        for which, own, rest in (("first", one, other), ("second", other, one))
        for name in own.underlyings
        if name not in rest.underlyings
    ]
    if (one.grid.tenors, one.grid.pillars) != (other.grid.tenors, other.grid.pillars):
        return [*lines, "the grids differ, so no node can be compared"]
    counts = len(one.scenarios.kind), len(other.scenarios.kind)
    rows = slice(None) if counts[0] == counts[1] else slice(1)
    if counts[0] != counts[1]:
        lines.append(f"{counts[0]:,} scenarios against {counts[1]:,}: only scenario 0 is compared")
    elif not one.table("scenarios").equals(other.table("scenarios")):
        lines.append("the scenarios replay different dates, or are of different kinds")
    for name in (name for name in one.underlyings if name in other.underlyings):
        first, second = one.surfaces(name).take(rows), other.surfaces(name).take(rows)
        for field in _FIELDS:
            lines += _difference(f"{name} {field}", getattr(first, field), getattr(second, field), one.grid)
        if not np.array_equal(first.spread, second.spread):
            lines.append(f"{name} bid-ask parameters differ by up to {np.abs(first.spread - second.spread).max():.3g}")
    mine, theirs = one.correlations(), other.correlations()
    if (
        mine
        and theirs
        and (mine.base, mine.currencies, mine.pillars) == (theirs.base, theirs.currencies, theirs.pillars)
    ):
        shape = (*mine.matrix[rows].shape[:2], -1)
        gaps = np.abs(np.nan_to_num(mine.matrix[rows]) - np.nan_to_num(theirs.matrix[rows])).reshape(shape).max(axis=2)
        lines += _difference("correlation matrices", gaps, np.zeros_like(gaps), one.grid)
    elif mine or theirs:
        lines.append("the correlations are of different currencies or pillars")
    return lines


def _difference(what: str, one: np.ndarray, other: np.ndarray, grid: Grid) -> Iterator[str]:
    differs = (one != other) & ~(np.isnan(one) & np.isnan(other))
    if count := np.count_nonzero(differs):
        gaps = np.where(differs, np.nan_to_num(np.abs(one - other), nan=np.inf), 0.0)
        at = np.unravel_index(gaps.argmax(), gaps.shape)
        place = [
            f"scenario {at[0]}",
            *(labels[i] for labels, i in zip((grid.tenors, grid.pillars), at[1:], strict=False)),
        ]
        yield f"{what}: {count:,} of {one.size:,} differ, most by {gaps[at]:.3g} in {' '.join(place)}"


def setting_differences(one: Mapping[str, Any], other: Mapping[str, Any], prefix: str = "") -> list[str]:
    lines = []
    for key in dict.fromkeys([*one, *other]):
        first, second = one.get(key), other.get(key)
        if isinstance(first or second, Mapping):
            lines += setting_differences(first or {}, second or {}, f"{prefix}{key}.")
        elif first != second:
            lines.append(f"{prefix}{key}: {first} -> {second}")
    return lines


def input_differences(one: KnownMarket, other: KnownMarket) -> list[str]:
    """The quotes that one run saw and the other did not, by file and table."""
    lines = []
    for which, own, rest in (("first", one, other), ("second", other, one)):
        only: pd.DataFrame = own.blocks[~own.blocks["identity"].isin(rest.blocks["identity"])]
        files = own.loads.set_index("id")["file"]
        for (load, kind), blocks in only.groupby(["load", "kind"], observed=True):
            names = sorted(blocks["subject"].unique())
            dates = " to ".join(
                dict.fromkeys(f"{day:%Y-%m-%d}" for day in (blocks["date"].min(), blocks["date"].max()))
            )
            lines.append(
                f"only the {which} has {blocks['rows'].sum():,} {kind} row(s) of {files[load]}: "
                f"{', '.join(names[:5])}{', ...' * (len(names) > 5)}, {dates}"
            )
    return lines
