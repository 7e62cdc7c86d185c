"""Scenarios for a whole market: bumped, repaired and written a batch at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ivp.arbitrage.correlation import CurrencyRepair
from ivp.config import Config
from ivp.model.names import is_pair
from ivp.model.sets import Surfaces
from ivp.progress import counted, log
from ivp.runtime.stages import batches, fan_out
from ivp.scenarios.generate import Generator
from ivp.scenarios.history import History, Owner
from ivp.scenarios.overlay import Overlay
from ivp.scenarios.plan import Plan
from ivp.scenarios.repairs import RepairStatistics, dearbitrage, repair_pairs
from ivp.store.set_writer import SetWriter
from ivp.tasks.histories import StoredSlices, currency_histories, read_stored_slices
from ivp.tasks.known_market import KnownMarket

_SCENARIOS_PER_UNIT = 64  # A batch of the correlation stage holds `run.batch_size` times this many.


@dataclass
class Written:
    """What went into the files: facts per underlying, in the files' order, and totals."""

    underlyings: dict[str, dict[str, Any]] = field(default_factory=dict)
    bounded: dict[str, int] = field(default_factory=dict)
    matrices: int = 0
    matrices_repaired: int = 0
    wings_left_out: int = 0


def write_scenarios(market: KnownMarket, names: Sequence[str], plan: Plan, overlay: Overlay, folder: Path) -> Written:
    """The pairs are held together for the correlation repair. Equities are written as they come, to bound memory."""
    scenarios, written = plan.scenarios(len(overlay.names)), Written()
    log.info("Generating and repairing %s scenarios of %d underlying(s)", f"{len(scenarios.kind):,}", len(names))
    folder.mkdir()
    ordered = sorted(names, key=lambda name: (not is_pair(name), name))
    pairs: list[Surfaces] = []
    with SetWriter(folder, plan.grid, scenarios, overlay.names) as writer:

        def write(one: Surfaces) -> None:
            writer.add(one)
            statistics = asdict(RepairStatistics.of(plan.grid, one))
            written.underlyings[one.name] = {"currency": one.currency, "american": one.american} | statistics

        def write_pairs() -> None:
            repair = _repair_in_batches(pairs, plan, market.config)
            pairs.clear()
            for one in repair.surfaces:
                write(one)
            writer.add_correlations(repair.correlations)
            written.matrices = repair.repaired.size if repair.correlations else 0
            written.matrices_repaired, written.wings_left_out = int(repair.repaired.sum()), repair.wings_left_out

        pair_count = sum(map(is_pair, names))
        if not pair_count:
            writer.add_correlations(None)
        for one in counted(_dearbitraged(market, ordered, plan, overlay, written), len(names), "underlyings"):
            if not is_pair(one.name):
                write(one)
                continue
            pairs.append(one)
            if len(pairs) == pair_count:
                write_pairs()
    return written


def _dearbitraged(
    market: KnownMarket, names: Sequence[str], plan: Plan, overlay: Overlay, written: Written
) -> Iterator[Surfaces]:
    currencies = currency_histories(market, plan.needs(names))

    def job(batch: Sequence[str]) -> partial[tuple[list[Surfaces], dict[str, int]]]:
        owners = plan.needs(batch)
        fitted = read_stored_slices(market, [owner.name for owner in owners if owner.kind != "currency"])
        own = {owner: currencies[owner] for owner in owners if owner in currencies}
        return partial(_generate_batch, batch, fitted, own, plan, market.config, overlay)

    for surfaces, bounded in fan_out(map(job, batches(names, market.config.run.batch_size))):
        written.bounded |= {name: count for name, count in bounded.items() if count}
        yield from surfaces


def _generate_batch(
    names: Sequence[str], fitted: list[StoredSlices], currencies: dict[Owner, History], plan: Plan, config: Config,
    overlay: Overlay,
) -> tuple[list[Surfaces], dict[str, int]]:  # fmt: skip
    histories = [one.history(plan.grid, config) for one in fitted]
    generator = Generator(currencies | {one.owner: one for one in histories}, plan, config, overlay)
    return [dearbitrage(plan.grid, generator.surfaces(name), config) for name in names], generator.bounded


def _repair_in_batches(pairs: list[Surfaces], plan: Plan, config: Config) -> CurrencyRepair:
    count, size = len(pairs[0].spot), config.run.batch_size * _SCENARIOS_PER_UNIT
    spans = [slice(start, start + size) for start in range(0, count, size)]
    parts = list(fan_out(partial(repair_pairs, [one.take(span) for one in pairs], plan, config) for span in spans))
    surfaces = [
        replace(one, vol=np.concatenate([part.surfaces[at].vol for part in parts])) for at, one in enumerate(pairs)
    ]
    correlations = parts[0].correlations
    if correlations:
        matrices = [part.correlations.matrix for part in parts if part.correlations]
        correlations = replace(correlations, matrix=np.concatenate(matrices))
    repaired = np.concatenate([part.repaired for part in parts])
    return CurrencyRepair(surfaces, correlations, repaired, sum(part.wings_left_out for part in parts))
