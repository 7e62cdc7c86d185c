from dataclasses import replace

import numpy as np
import pytest

from ivp.scenarios.repair_record import Repairs
from ivp.store.sets import PublishedSet
from tests.support import SHORT, ivp


@pytest.fixture(scope="module")
def published(published_store):
    return PublishedSet(next((published_store / "sets").iterdir()))


@pytest.mark.parametrize(
    ("target", "repaired", "large"),
    [(0.2, 0.24, False), (0.2, 0.26, True), (0.02, 0.029, False), (1.0, 0.89, True), (1.0, 1.0, False)],
)
def test_a_large_repair_is_named_with_its_scenario(published, target, repaired, large):
    one = published.surfaces("EURUSD")
    node = 70, one.grid.tenors.index("1M"), one.grid.atm
    one = replace(one, vol=one.vol.copy(), target_vol=one.vol.copy())
    one.target_vol[node] = target
    one.vol[node] = repaired
    repairs = Repairs.joined([Repairs.of(one.take(span)) for span in (slice(50), slice(50, None))])
    assert repairs.statistics.largest_move == np.abs(repaired - target)
    days = f"{published.scenarios.start[70]} to {published.scenarios.end[70]}"
    expected = (
        "EURUSD: removing arbitrage took a large repair in 1 scenario(s), the largest in scenario 70 "
        f"(filtered, {days}): 1M ATM went from {target:.1%} to {repaired:.1%}"
    )
    assert repairs.warning(published.scenarios) == (expected if large else None)


def test_a_run_warns_of_it(store, tmp_path):
    shocks = tmp_path / "shocks.csv"
    shocks.write_text("scenario,underlying,shock,size,tenor,pillar\nspike,SIM01,node,0.8,3M,25C\n")
    run = ivp("stress", shocks, "--store", store, *SHORT, "--json").json
    warnings = PublishedSet(run["path"]).manifest.warnings
    assert any("SIM01" in line and "scenario 121 (a shock): 3M 25C went from" in line for line in warnings), warnings
