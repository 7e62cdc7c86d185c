"""Every bump with every strict repair, on real data under stress, judged by the independent checker."""

import datetime as dt
import subprocess
import sys
import tempfile
from itertools import product

from benchmarks.measure import DATA, Line
from benchmarks.validation.bumps import BUMPS
from ivp.flows.daily import daily

_CHECKER = DATA.parent / "tools" / "check_set.py"
_MODES = (
    "scenarios.sticky=delta",
    "scenarios.sticky=moneyness",
    "scenarios.sticky=strike",
    "scenarios.factors=parameters",
)
# The folders, the as-of date, and further settings. Only the triangle has correlations.
_CASES = (
    (("gbpusd_2016_2019", "sse50etf_2015_2020"), dt.date(2016, 6, 27), ["scenarios.lookback_days=120"]),
    (
        ("audjpy_triangle_2007_2013",),
        dt.date(2008, 11, 3),
        ["scenarios.lookback_days=25", "repair.correlation=all-pillars"],
    ),
)


def measure(quick: bool) -> list[Line]:
    lines = []
    for folders, as_of, settings in _CASES:
        combinations = list(product(BUMPS, ("vol", "price", "refit"), _MODES))[:: 11 if quick else 1]
        failed = []
        with tempfile.TemporaryDirectory() as store:
            for bump, objective, mode in combinations:
                chosen = [*settings, f"scenarios.bump={bump}", f"repair.objective={objective}", mode]
                result = daily.fn([str(DATA / folder) for folder in folders], as_of, store, settings=chosen)
                if subprocess.run(
                    [sys.executable, _CHECKER, result["path"]], capture_output=True, check=False
                ).returncode:
                    failed.append(f"{bump} {objective} {mode}")
        detail = "; ".join([f"of {len(combinations)} sets as of {as_of}", *failed])
        lines.append(
            Line(f"Bumps and repairs with a fault, {' and '.join(folders)}", len(failed), "sets", 0, detail=detail)
        )
    return lines
