"""What every benchmark shares."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

DATA = Path(__file__).parents[2] / "shared" / "data"
# The Python of an environment that has release 1.0. Without one, the lines beside that release are left out.
RELEASED_PYTHON = os.environ.get("IVP_RELEASED_PYTHON")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Line:
    """One measurement: `value` is held against `target`, from below when `at_least`."""

    work: str
    value: float
    unit: str
    target: float | None = None
    at_least: bool = False
    detail: str = ""

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return bool(self.value >= self.target if self.at_least else self.value <= self.target)


def best_of(repeats: int, work: Callable[[], Result]) -> tuple[float, Result]:
    """The shortest of several timings, in seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result
