"""A desk that has loaded a simulated history, and now gets its files a day at a time."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

from ivp import open_set
from ivp.simulation.market import Size, simulate
from tests.support import SHORT, ivp

DAYS = ("2024-12-16", "2024-12-17")
_PORTFOLIO = """\
portfolio,underlying,type,expiry,strike,quantity
straddle,USDJPY,call,1M,ATM,-10000000
straddle,USDJPY,put,1M,ATM,-10000000
put,SIM01,put,3M,25P,-10000
shares,SIM01,stock,,,-1000
"""


def on(tables, first, last=None):
    return {name: table[table["date"].between(first, last or first)].copy() for name, table in tables.items()}


@dataclass
class Desk:
    folder: Path
    tables: dict[str, pd.DataFrame]

    @property
    def store(self):
        return self.folder / "store"

    def day(self, first, last=None):
        """A copy of the true tables of those days."""
        return on(self.tables, first, last)

    def load(self, tables, code=0):
        inbox = self.folder / f"inbox{len(list(self.folder.iterdir()))}"
        inbox.mkdir()
        for name, table in tables.items():
            if len(table):
                table.to_csv(inbox / f"{name}.csv", index=False)
        ivp("ingest", inbox, "--store", self.store, code=code)
        return inbox

    def run(self, *options):
        return open_set(ivp("run", "--store", self.store, "--json", *SHORT, *options).json["path"])

    def stop(self, *options, code=1):
        return ivp("run", "--store", self.store, *SHORT, *options, code=code).err

    def margins(self, published):
        (self.folder / "portfolio.csv").write_text(_PORTFOLIO)
        return published.margin(self.folder / "portfolio.csv").summary.set_index("portfolio")["margin"]


@pytest.fixture(scope="package")
def tables():
    """Six pairs of four currencies, SIM01 and SIM02."""
    return {
        name: table.assign(date=table["date"].dt.strftime("%Y-%m-%d")).reset_index(drop=True)
        for name, table in simulate(Size(currencies=4, equities=2, days=90))
    }


@pytest.fixture(scope="package")
def history(tables, tmp_path_factory):
    """Up to the day before `DAYS`, and calibrated."""
    desk = Desk(tmp_path_factory.mktemp("history"), tables)
    desk.load(on(tables, "0", "2024-12-13"))
    ivp("calibrate", "--store", desk.store)
    return desk


@pytest.fixture
def desk(history, tmp_path):
    shutil.copytree(history.store, tmp_path / "store")
    return Desk(tmp_path, history.tables)


@pytest.fixture
def new_desk(tables, tmp_path):
    """With an empty store."""
    return Desk(tmp_path, tables)


@pytest.fixture(scope="package")
def true_margins(history, tmp_path_factory):
    """On each of `DAYS`, with no slip."""
    desk = Desk(tmp_path_factory.mktemp("truth"), history.tables)
    shutil.copytree(history.store, desk.store)
    desk.load(desk.day(DAYS[0], DAYS[-1]))
    sets = {day: desk.run("--as-of", day) for day in DAYS}
    assert not any(published.manifest["doubts"] for published in sets.values())
    return {day: desk.margins(published) for day, published in sets.items()}
