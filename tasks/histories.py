"""Stored calibrations, read back as histories on the grid."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ivp.config import Config
from ivp.market.curves import Listing
from ivp.scenarios.history import History, Owner, currency_history, owners_of, underlying_history
from ivp.scenarios.plan import grid_on, outline
from ivp.scenarios.screening import screen_spots, screen_vols
from ivp.scenarios.sets import Grid
from ivp.store.calibrations import fitted_slices
from ivp.tasks.book import Book, Quoted
from ivp.tasks.stages import batches, fan_out, stage


@dataclass(frozen=True)
class Fitted:
    """What a worker needs to build one underlying's history."""

    name: str
    slices: Mapping[str, np.ndarray]
    quoted: Quoted
    listing: Listing

    def history(self, grid: Grid, config: Config) -> History:
        history = underlying_history(self.name, self.slices, self.quoted.currency, self.listing, grid)
        at = np.searchsorted(self.quoted.days, history.days)
        atm = history.factors["vol"].level[:, grid.atm :: len(grid.pillars)]
        history = screen_vols(history, atm, self.quoted.content[at], self.quoted.rows[at], config.quality)
        return screen_spots(history) if "spot" in history.factors else history


@stage
def read_fitted(book: Book, names: Sequence[str]) -> list[Fitted]:
    quoted = [book.quoted[name] for name in names]
    with book.cache.reading() as session:
        slices = fitted_slices(session, names, [one.days for one in quoted], [one.keys for one in quoted])
    return [
        Fitted(name, own, book.quoted[name], book.curves.listing(name)) for name, own in zip(names, slices, strict=True)
    ]


def currency_histories(book: Book, owners: Iterable[Owner]) -> dict[Owner, History]:
    grid = grid_on(book.as_of, book.config)
    return {
        owner: screen_spots(currency_history(owner.name, book.curves, grid))
        for owner in owners
        if owner.kind == "currency"
    }


def read_histories(book: Book, owners: Sequence[Owner]) -> dict[Owner, History]:
    """Whole histories, all in memory at once."""
    grid = grid_on(book.as_of, book.config)
    names = [owner.name for owner in owners if owner.kind != "currency"]
    histories = [one.history(grid, book.config) for one in (read_fitted(book, names) if names else ())]
    return {history.owner: history for history in histories} | currency_histories(book, owners)


def read_outlines(book: Book) -> dict[Owner, History]:
    """The outline of every history in the book. They are small enough to hold for any number of underlyings."""
    grid = replace(grid_on(book.as_of, book.config), pillars=("ATM",))
    groups = batches(list(book.quoted), 4 * book.config.run.batch_size)
    parts = fan_out(partial(_outline_batch, read_fitted(book, names), grid, book.config) for names in groups)
    currencies = currency_histories(book, sorted({owner for name in book.quoted for owner in owners_of(name)}))
    outlines = [*(one for part in parts for one in part), *(outline(one, grid) for one in currencies.values())]
    return {one.owner: one for one in outlines}


def _outline_batch(fitted: list[Fitted], grid: Grid, config: Config) -> list[History]:
    return [outline(one.history(grid, config), grid) for one in fitted]
