"""A daily run with ten times the equities, and with ten times the history, beside the reference book's."""

from dataclasses import replace

from benchmarks.measure import Line
from benchmarks.processes import Usage, loaded_book, look_back, reference_size
from ivp.simulation.market import Size


def _daily_run(size: Size, quick: bool) -> Usage:
    with loaded_book(size) as book, book.daily_run(look_back(quick)) as (usage, _):
        return usage


def measure(quick: bool) -> list[Line]:
    size = reference_size(quick)
    usual = _daily_run(size, quick)
    wide = _daily_run(replace(size, equities=10 * size.equities), quick)
    long = _daily_run(replace(size, days=10 * size.days), quick)
    return [
        Line("Ten times the equities, time", wide.seconds / usual.seconds, "×", 10, detail=f"{wide}, against {usual}"),
        Line("Ten times the equities, memory", wide.gib / usual.gib, "×", 1.5),
        Line("Ten times the history, time", long.seconds / usual.seconds, "×", 1.2, detail=f"{long}, against {usual}"),
        Line("Ten times the history, memory", long.gib / usual.gib, "×", 1.2),
    ]
