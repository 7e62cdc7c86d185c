"""A daily run on a Dask cluster of two worker processes: how much of the work stays in the flow's own process."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import psutil
from distributed import Client, LocalCluster

from benchmarks.measure import Line
from benchmarks.processes import Usage, cpu_seconds, loaded_book, look_back, reference_size
from ivp.simulation.market import Size

_UNDERLYINGS = 5000
_CORES = 16


@dataclass(frozen=True)
class _Run:
    underlyings: int
    flow: Usage
    workers_cpu: float

    def __str__(self) -> str:
        return (
            f"{self.underlyings} underlyings in {self.flow.seconds:.0f} s: the flow's process used "
            f"{self.flow.own_cpu:.1f} CPU s, and the workers {self.workers_cpu:.1f}"
        )


@contextmanager
def _two_workers() -> Iterator[Client]:
    """They have imported all that they need, as workers that wait for the evening's run would have."""
    imports = "import ivp.flows.daily, ivp.arbitrage.projection, prefect.task_engine"
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "preload": imports, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def _daily_run(size: Size, quick: bool) -> _Run:
    with loaded_book(size) as book, _two_workers() as client:
        processes = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        before = sum(map(cpu_seconds, processes))
        address = client.scheduler_info()["address"]
        with book.daily_run(look_back(quick), f"run.dask_address={address}") as (usage, published):
            return _Run(len(published.underlyings), usage, sum(map(cpu_seconds, processes)) - before)


def measure(quick: bool) -> list[Line]:
    size = reference_size(quick)
    usual = _daily_run(size, quick)
    wide = _daily_run(replace(size, equities=10 * size.equities), quick)
    # The difference between the two leaves out what is paid once: imports, the server and the currencies.
    added = wide.underlyings - usual.underlyings
    in_flow = (wide.flow.own_cpu - usual.flow.own_cpu) / added
    on_workers = (wide.workers_cpu - usual.workers_cpu) / added
    share = usual.flow.own_cpu / (usual.flow.own_cpu + usual.workers_cpu)
    further = _UNDERLYINGS - usual.underlyings
    # The cautious sum: as if the flow's process never worked while the workers did.
    seconds = usual.flow.seconds + further * (in_flow + on_workers / _CORES)
    each = f"{in_flow:.3f} CPU s in the flow's process, and {on_workers:.3f} on the workers; {wide}"
    return [
        Line("Dask: the flow's share of the reference book's CPU time", 100 * share, "%", detail=str(usual)),
        Line("Dask: the flow's share of a further equity", 100 * in_flow / (in_flow + on_workers), "%", detail=each),
        Line(f"Dask: estimate for {_UNDERLYINGS:,} underlyings on {_CORES} cores", seconds / 60, "minutes"),
    ]
