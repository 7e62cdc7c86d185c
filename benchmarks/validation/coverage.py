"""The default margin against what positions really lost, and against aged plain VaR.

The books of the listed histories, and their P&L, come from a script beside the data that shares no code with ivp.
`python -m benchmarks.validation.coverage --help` gives the options for a sample or for other settings.
"""

import argparse
import datetime as dt
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import DATA, Line
from ivp.config import Config
from ivp.flows.backtest import backtest
from ivp.store.database import Store
from ivp.tasks.ingest import ingest

BOOK_MAKER = DATA.parent / "tools" / "real_books.py"
PLAIN = ("margin.profile=plain", "scenarios.bump=proportional", "margin.ageing=true")
_WEEK = 5
_MOST_BREACHES = 1.0  # In percent, as are the next two: of a history, of a kind of book, and of a rare kind.
_MOST_BREACHES_OF_A_KIND = 2.5
_MOST_BREACHES_OF_A_RARE_KIND = 5.0
_RARE = 200  # books


@dataclass(frozen=True)
class Trial:
    """A history and its targets. With no `portfolio`, it is tested on dated books of its own listed contracts."""

    folder: str
    first: dt.date
    last: dt.date
    least_margined: float = 97.0
    most_ratio: float = 1.10
    portfolio: Path | None = None


TRIALS = {
    "spx": Trial("spx_2008_2013", dt.date(2009, 10, 1), dt.date(2013, 9, 1)),
    "sse": Trial("sse50etf_2015_2020", dt.date(2016, 3, 1), dt.date(2020, 12, 1)),
    "nse": Trial("nse_stocks_2019_2023", dt.date(2020, 1, 20), dt.date(2023, 3, 20)),
    "spy": Trial("spy_2020_2023", dt.date(2021, 2, 1), dt.date(2023, 12, 20), least_margined=90.0),
    "g7": Trial(
        "g7_2005_2014",
        dt.date(2007, 6, 1),
        dt.date(2014, 12, 31),
        most_ratio=1.05,
        portfolio=DATA / "portfolios" / "g7.csv",
    ),
}


def scored_books(trial: Trial, folder: Path, every: int, settings: Sequence[str], keep_plain: bool) -> pd.DataFrame:
    """The backtest's rows of every `every`th week, with each book's `kind`, its `real_pnl` and its `plain` margin."""
    _prepare(trial, folder)
    tested = _backtest(trial, folder, every, settings)
    tested.to_csv(folder / "default.csv", index=False)
    plain_file = folder / f"plain-{every}.csv"
    if not (keep_plain and plain_file.exists()):
        _backtest(trial, folder, every, [*settings, *PLAIN]).to_csv(plain_file, index=False)
    plain = pd.read_csv(plain_file, parse_dates=["date"], usecols=["date", "portfolio", "margin"])
    books = tested.merge(plain.rename(columns={"margin": "plain"}), how="left")
    if trial.portfolio:
        return books.assign(kind=books["portfolio"].str.partition("-")[2], real_pnl=books["aged_pnl"])
    return books.merge(pd.read_csv(folder / "pnl.csv", parse_dates=["date"]))


def _prepare(trial: Trial, folder: Path) -> None:
    store = Store(folder / "store")
    if not store.file.exists():
        ingest(store, [DATA / trial.folder], Config())
    if not trial.portfolio and not (folder / "pnl.csv").exists():
        arguments = ["make", DATA / trial.folder, trial.first, trial.last, folder]
        subprocess.run([sys.executable, BOOK_MAKER, *map(str, arguments)], check=True)


def _backtest(trial: Trial, folder: Path, every: int, settings: Sequence[str]) -> pd.DataFrame:
    dated = trial.portfolio is None
    return backtest.fn(
        str(trial.portfolio or folder / "books.csv"),
        trial.first,
        trial.last,
        step=every if dated else every * _WEEK,
        store=str(folder / "store"),
        settings=list(settings),
        dated=dated,
    )


def coverage(books: pd.DataFrame) -> pd.Series:
    """Shares in percent. The ratio is the geometric mean, over portfolios, of mean margin over mean plain margin."""
    tested = books.dropna(subset=["margin", "real_pnl"])
    means = tested.dropna(subset="plain").groupby("portfolio")[["margin", "plain"]].mean().query("plain > 0")
    return pd.Series(
        {
            "books": len(books),
            "margined": 100 * len(tested) / len(books),
            "breaches": 100 * (-tested["real_pnl"] > tested["margin"] + 1e-9).mean(),
            "plain_breaches": 100 * (-tested["real_pnl"] > tested["plain"] + 1e-9).mean(),
            "ratio": np.exp(np.log(means["margin"] / means["plain"]).mean()),
            "pnl_agrees": 100 * np.isclose(tested["realised_pnl"], tested["real_pnl"], atol=1e-6).mean(),
        }
    )


def by_kind(scored: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The `coverage` of each kind of book, pooled over the listed histories."""
    listed = [books for name, books in scored.items() if not TRIALS[name].portfolio]
    return pd.concat(listed).groupby("kind").apply(coverage) if listed else pd.DataFrame()


def measure(quick: bool) -> list[Line]:
    with tempfile.TemporaryDirectory() as scratch:
        every = 10 if quick else 1
        scored = {name: scored_books(trial, Path(scratch, name), every, (), False) for name, trial in TRIALS.items()}
    lines = []
    for name, books in scored.items():
        trial = TRIALS[name]
        found = coverage(books)
        detail = f"{len(books):,} books; aged plain VaR breaches on {found['plain_breaches']:.2f}%"
        lines += [
            Line(f"{trial.folder}: books margined", found["margined"], "%", trial.least_margined, at_least=True),
            Line(f"{trial.folder}: breaches", found["breaches"], "%", _MOST_BREACHES, detail=detail),
            Line(f"{trial.folder}: ratio to aged plain VaR", found["ratio"], "×", trial.most_ratio),
            Line(f"{trial.folder}: books whose realised P&L agrees", found["pnl_agrees"], "%"),
        ]
    for kind, found in by_kind(scored).iterrows():
        most = _MOST_BREACHES_OF_A_RARE_KIND if found["books"] < _RARE else _MOST_BREACHES_OF_A_KIND
        lines.append(
            Line(f"Listed, {kind}: breaches", found["breaches"], "%", most, detail=f"{found['books']:,.0f} books")
        )
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation.coverage")
    parser.add_argument("folder", type=Path, help="where stores, books and tables are kept, and found again")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(TRIALS)}; by default all")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="test every Nth week")
    parser.add_argument("--set", action="append", default=[], dest="settings", metavar="SECTION.KEY=VALUE")
    parser.add_argument("--keep-plain", action="store_true", help="use the plain margins that the folder has")
    options = parser.parse_args()
    scored = {
        name: scored_books(TRIALS[name], options.folder / name, options.every, options.settings, options.keep_plain)
        for name in options.names or TRIALS
    }
    by_history = pd.DataFrame({name: coverage(books) for name, books in scored.items()}).T
    print(pd.concat([by_kind(scored), by_history]).round(2).to_string())


if __name__ == "__main__":
    main()
