"""Margin of 10,000 distinct positions on a simulated set: its time, and its peak memory in a fresh process."""

import datetime as dt
import multiprocessing
import resource
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Line, best_of
from ivp.arbitrage.repair import repair_grids
from ivp.config import Config, GridSettings
from ivp.margin.engine import compute_margin
from ivp.margin.positions import strike_positions
from ivp.model.names import CurrencyPair, is_pair, tenor_years
from ivp.model.sets import Grid, ScenarioMarket, Scenarios, Surfaces

AS_OF = dt.date(2024, 6, 28)
HORIZON = 5
_SETTINGS = GridSettings()
GRID = Grid(_SETTINGS.tenors, np.array([tenor_years(tenor) for tenor in _SETTINGS.tenors]), _SETTINGS.pillars)
SPOTS = {"EURUSD": 1.1, "GBPUSD": 1.3, "USDJPY": 150.0, "AUDUSD": 0.7, "INDEX": 5000.0}


def simulated_scenarios(counts: dict[str, int], horizon: int = HORIZON) -> Scenarios:
    """Today, then so many scenarios of each kind, on consecutive weekdays up to the as-of date."""
    end = np.busday_offset([AS_OF], np.concatenate([[0], *(np.arange(1 - count, 1) for count in counts.values())]))
    return Scenarios(np.repeat(["base", *counts], [1, *counts.values()]), np.busday_offset(end, -horizon), end)


def simulated_surfaces(name: str, spot: float, count: int, currency: str = "USD") -> Surfaces:
    """Skewed smiles with random shocks, of which about one in twenty needs a repair."""
    random = np.random.default_rng(list(name.encode()))
    shocked = np.arange(count) > 0
    level = 0.1 if is_pair(name) else 0.25
    move = shocked * random.standard_t(5, count) * level / 9
    shock = random.normal(0, 0.08, (count, 1, 1)) + random.normal(0, 0.055, (count, GRID.years.size, 1))
    target = level * np.exp(shocked[:, None, None] * shock) * (1 - 0.1 * GRID.scores + 0.05 * GRID.scores**2)
    k = GRID.scores * target * np.sqrt(GRID.years)[:, None]
    # Each path is a Brownian bridge from today's spot to the scenario's.
    steps = shocked[:, None] * random.normal(0, level / 16, (count, HORIZON))
    path = spot * np.exp(np.cumsum(steps - steps.mean(axis=1, keepdims=True) + move[:, None] / HORIZON, axis=1))
    forward = path[:, -1:] * np.exp(0.03 * GRID.years)
    return Surfaces(
        name=name,
        currency=CurrencyPair.of(name).second if is_pair(name) else currency,
        american=False,
        grid=GRID,
        spot=path[:, -1].copy(),
        forward=forward,
        discount=np.tile(np.exp(-0.05 * GRID.years), (count, 1)),
        strike=forward[..., None] * np.exp(k),
        vol=repair_grids(GRID.years, k, target),
        target_vol=target,
        spread=np.tile([0.02, 0.01], (GRID.years.size, 1)),
        path=path,
    )


def simulated_market(scenarios: Scenarios, surfaces: Mapping[str, Surfaces]) -> ScenarioMarket:
    return ScenarioMarket(AS_OF, HORIZON, GRID, scenarios, surfaces, lambda: None)


def _book(count: int, portfolios: int, style: str) -> pd.DataFrame:
    """Options on any day out to three years, so that no two are the same contract."""
    random = np.random.default_rng(0)
    names, days = random.choice(list(SPOTS), count), random.integers(1, 1096, count)
    return pd.DataFrame({
        "row": np.arange(count) + 2, "portfolio": (np.arange(count) % portfolios).astype(str), "underlying": names,
        "type": random.choice(["call", "put"], count), "expiry": np.datetime64(AS_OF) + days, "tenor": "",
        "strike": [SPOTS[name] for name in names] * np.exp(random.normal(0, 0.15, count) * np.sqrt(days / 365)),
        "pillar": "", "quantity": random.normal(0, 1e4, count), "style": style,
    })  # fmt: skip


def _margin(count: int, portfolios: int, style: str, counts: dict[str, int]) -> tuple[float, float]:
    """Seconds to strike and margin a book, with every detail, and this process's peak memory in MiB."""
    scenarios, book = simulated_scenarios(counts), _book(count, portfolios, style)
    surfaces = {name: simulated_surfaces(name, spot, scenarios.kind.size) for name, spot in SPOTS.items()}

    def work(rows: pd.DataFrame) -> None:
        market = simulated_market(scenarios, surfaces)
        compute_margin(strike_positions(rows, "book", market), market, Config())

    work(book[:2])  # Loads or compiles the kernels.
    return best_of(1, lambda: work(book))[0], _peak_memory()


def _peak_memory() -> float:
    """In MiB. Linux's `ru_maxrss` starts from the parent's peak, so read the kernel's own figure there."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure(quick: bool) -> list[Line]:
    plain, both = {"historical": 1250}, {"historical": 1250, "filtered": 1250}
    cases = [("10,000 options in 100 portfolios, 1,250 scenarios", 10_000, 100, "european", plain, 10.0)]
    if not quick:
        cases += [
            ("10,000 options in 100 portfolios, 2,500 scenarios", 10_000, 100, "european", both, 10.0),
            ("10,000 options in 10,000 portfolios, 2,500 scenarios", 10_000, 10_000, "european", both, 10.0),
            ("1,000 American options in 100 portfolios, 1,250 scenarios", 1_000, 100, "american", plain, 0.0),
        ]
    lines = []
    for work, count, portfolios, style, counts, target in cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, memory = fresh.submit(_margin, count, portfolios, style, counts).result()
        lines += [Line(f"Margin: {work}", seconds, "s", target or None), Line(f"Memory: {work}", memory, "MiB", 1024)]
    return lines
