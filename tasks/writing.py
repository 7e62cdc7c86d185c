"""Writing a run's scenarios as they come, so that only the pairs are ever held together."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from ivp.arbitrage.correlation import CurrencyRepair
from ivp.model.sets import Scenarios
from ivp.runtime.tasks import task
from ivp.scenarios.repair_record import RepairStatistics, large_repair
from ivp.store.set_writer import SetWriter
from ivp.store.sets import PublishedSet
from ivp.tasks.manifest import Written, WrittenUnderlying, write_manifest
from ivp.tasks.planning import PlannedRun
from ivp.tasks.scenarios import Batch, has_pairs


def write_set(run: PlannedRun, scenarios: Iterable[Batch[None]], folder: Path) -> PublishedSet:
    """The draft of a set, manifest included, in a new `folder`."""
    written = Written()
    folder.mkdir()
    listed = run.plan.scenarios(len(run.overlay.names))
    with SetWriter(folder, listed, run.overlay.names) as writer:
        for batch in _whole_underlyings(scenarios):
            _write_batch(writer, batch, listed, written)
    write_manifest(run, written, folder)
    return PublishedSet(folder)


def _whole_underlyings(scenarios: Iterable[Batch[None]]) -> Iterator[Batch[None]]:
    for of_pairs, group in groupby(scenarios, has_pairs):
        if of_pairs:
            yield _joined(list(group))
        else:
            yield from group


def _joined(spans: Sequence[Batch[None]]) -> Batch[None]:
    repair = CurrencyRepair.joined([span.currencies for span in spans if span.currencies])
    return replace(spans[0], surfaces=repair.surfaces, currencies=repair)


@task(name="write")
def _write_batch(writer: SetWriter, batch: Batch[None], scenarios: Scenarios, written: Written) -> None:
    """Add some underlyings to the draft's files."""
    for one in batch.surfaces:
        writer.add(one)
        repairs = RepairStatistics.of(one)
        written.underlyings[one.name] = WrittenUnderlying(one.currency, one.american, one.grid, one.caveats, repairs)
        if warning := large_repair(one, scenarios):
            written.large_repairs.append(warning)
    written.bounds |= batch.bounds
    if repair := batch.currencies:
        written.matrices_repaired = int(repair.repaired.sum())
        written.wings_left_out = repair.wings_left_out
        if repair.correlations:
            writer.add_correlations(repair.correlations)
            written.matrices = repair.repaired.size
