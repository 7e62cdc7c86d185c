"""The simulated reference book through whole `ivp` processes, beside the floor, and on one worker and two."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import psutil

from benchmarks import correlation
from benchmarks.measure import Line, best_of
from ivp.config import load_config
from ivp.flows.pipeline import bump_and_repair
from ivp.model.names import is_pair
from ivp.runtime.workers import workers
from ivp.scenarios.overlay import Overlay
from ivp.scenarios.plan import plan_scenarios
from ivp.scenarios.repairs import dearbitrage
from ivp.simulation.market import REFERENCE_BOOK, Size, simulate
from ivp.store.database import Store
from ivp.store.exports import write_table
from ivp.store.sets import PublishedSet
from ivp.tasks.calibrate import calibrate_new
from ivp.tasks.histories import read_outlines
from ivp.tasks.known_market import open_market
from ivp.tasks.planning import pairs_by_scenario, plan_run, read_orders
from ivp.tasks.writing import write_set

_QUICK = Size(currencies=10, equities=3, days=255)


@dataclass(frozen=True)
class Usage:
    seconds: float
    gib: float
    out: str = ""

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gib:.2f} GiB"


def _process(*arguments: object) -> Usage:
    """Run a module. Memory is the peak of the resident sizes of it and its children, Prefect's server included."""
    with tempfile.TemporaryFile("w+") as out:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, "-m", *map(str, arguments)], stdout=out, stderr=out)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))))
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        out.seek(0)
        if process.returncode:
            raise RuntimeError(f"{arguments} failed:\n{out.read()}")
        return Usage(seconds, peak / 2**30, out.read())


def write_book(folder: Path, size: Size) -> None:
    """The history in a file per underlying, and the last day in a file per table."""
    today: dict[str, list[pd.DataFrame]] = {}
    for name, table in simulate(size):
        last = table["date"] == table["date"].max()
        write_table(table[~last], folder / "history" / f"simulated_{name}.parquet")
        today.setdefault(name.rsplit("_", 1)[0], []).append(table[last])
    for name, parts in today.items():
        write_table(pd.concat(parts), folder / "today" / f"simulated_{name}.csv")


def _load_and_run(folder: Path, size: Size, settings: list[str]) -> tuple[Usage, Usage, PublishedSet]:
    write_book(folder, size)
    options = ["--store", folder / "store", *(part for setting in settings for part in ("--set", setting))]
    steps = _process("ivp", "ingest", folder / "history", *options), _process("ivp", "calibrate", *options)
    daily = _process("ivp", "run", folder / "today", "--json", *options)
    published = PublishedSet(json.loads(daily.out[daily.out.index("{") :])["path"])
    return Usage(sum(step.seconds for step in steps), max(step.gib for step in steps)), daily, published


def _stages(folder: Path, settings: list[str], count: int) -> tuple[float, float]:
    """Seconds to calibrate everything afresh, and then to generate, repair and write the scenarios."""
    config = load_config(None, [*settings, f"run.workers={count}"])
    with tempfile.TemporaryDirectory(dir=folder) as scratch, workers(config.run):
        book = open_market(Store(folder / "store"), config, cache=Store(Path(scratch)))
        calibration, _ = best_of(1, lambda: calibrate_new(book))
        run = plan_run(book, Overlay())
        made = bump_and_repair(read_orders(run), pairs_by_scenario)
        scenarios, _ = best_of(1, lambda: write_set(run, made, Path(scratch, "set")))
    return calibration, scenarios


def _correlation(folder: Path, published: PublishedSet, quick: bool) -> list[Line]:
    book, grid = open_market(Store(folder / "store"), published.config), published.grid
    plan = plan_scenarios(book.underlyings, read_outlines(book), book.as_of, book.config)
    pairs = map(published.surfaces, filter(is_pair, published.underlyings))
    before = [dearbitrage(replace(one, vol=one.target_vol), book.config) for one in pairs]
    return correlation.compare(grid, before, plan.base_currency, plan.currency_covariance, quick)


def measure(quick: bool) -> list[Line]:
    size = _QUICK if quick else REFERENCE_BOOK
    settings = [f"scenarios.lookback_days={size.days - 5}"]
    helping = best_of(
        5, lambda: subprocess.run([sys.executable, "-m", "ivp", "--help"], capture_output=True, check=True)
    )
    with tempfile.TemporaryDirectory() as scratch:
        _process("ivp", "demo", "--store", Path(scratch, "demo"))  # So that no kernel is compiled below.
        folder = Path(scratch, "book")
        load, daily, published = _load_and_run(folder, size, settings)
        floor = _process("benchmarks.floor", published.folder, folder / "floor")
        counts, correlations = published.manifest.statistics.model_dump(), _correlation(folder, published, quick)
        one, two = (_stages(folder, settings, count) for count in (1, 2))
    with tempfile.TemporaryDirectory() as scratch:
        big_load, big_daily, _ = _load_and_run(Path(scratch), replace(size, equities=10 * size.equities), settings)
    stages = f"calibration {one[0]:.1f} s to {two[0]:.1f} s; scenarios {one[1]:.1f} s to {two[1]:.1f} s"
    broken = {"surfaces": counts["surfaces_with_arbitrage"], "matrices": counts["matrices_repaired"]}
    shares = {name: 100 * count / counts[name] for name, count in broken.items()}
    return [
        *(
            Line(f"Book: {name} that need repair", share, "%", 5, True, f"of {counts[name]:,}")
            for name, share in shares.items()
        ),
        *correlations,
        Line("Daily run, over the floor", daily.seconds / floor.seconds, "×", 3, detail=f"{daily}; floor {floor}"),
        Line("Daily run, memory", daily.gib, "GiB", 2),
        Line("First load and calibration", load.seconds, "s", 300),
        Line("First load and calibration, memory", load.gib, "GiB", 4),
        Line("Two workers over one", sum(one) / sum(two), "×", 1.7, True, stages),
        Line(
            "Ten times the equities: daily run, time", big_daily.seconds / daily.seconds, "×", 11, detail=str(big_daily)
        ),
        Line("Ten times the equities: daily run, memory", big_daily.gib / daily.gib, "×", 1.5),
        Line(
            "Ten times the equities: first load, time", big_load.seconds / load.seconds, "×", 11, detail=str(big_load)
        ),
        Line("Ten times the equities: first load, memory", big_load.gib / load.gib, "×", 1.5),
        Line("`ivp --help`", helping[0], "s", 0.3),
    ]
