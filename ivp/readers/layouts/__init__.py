"""One module a layout. Each reshapes a sheet that it recognises into cells under our column names."""

from typing import Protocol

from ivp.readers.cells import Cells
from ivp.readers.layouts import bloomberg, cboe, fx_grid, optionmetrics, optionsdx, ore, plain, yfinance
from ivp.readers.ledger import Ledger
from ivp.readers.sheets import Sheet


class Layout(Protocol):
    NAME: str

    def read(self, sheet: Sheet, ledger: Ledger) -> list[Cells] | None:
        """The sheet's quotes, table by table; None, with the ledger untouched, if it has another layout."""


# The first that recognises a sheet reads it, so the particular come before the general.
LAYOUTS: tuple[Layout, ...] = (cboe, optionmetrics, optionsdx, yfinance, bloomberg, ore, plain, fx_grid)
