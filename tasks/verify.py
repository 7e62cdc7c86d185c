"""The final check. It reads a set's own files, so it sees exactly what a user will."""

from functools import partial

from ivp.arbitrage.verify import currency_faults, surface_faults
from ivp.arrays import Floats
from ivp.config import Config
from ivp.model.names import is_pair
from ivp.model.sets import Grid, Surfaces
from ivp.runtime.stages import batches, fan_out
from ivp.scenarios.repairs import tradable_band
from ivp.store.sets import PublishedSet


def set_faults(published: PublishedSet, config: Config) -> list[str]:
    """Every arbitrage in strike, in tenor or across currencies. `config` says whether only tradable ones count."""
    grid = published.grid
    atm: dict[str, Floats] = {}
    forwards: dict[str, Floats] = {}

    def read(name: str) -> Surfaces:
        one = published.surfaces(name)
        if is_pair(name):
            atm[name], forwards[name] = one.vol[..., grid.atm].copy(), one.forward
        return one

    groups = batches(published.underlyings, config.run.batch_size)
    found = fan_out(partial(_verify_batch, grid, [read(name) for name in names], config) for names in groups)
    faults = [fault for part in found for fault in part]
    return faults + currency_faults(grid, atm, forwards, published.correlations())


def _verify_batch(grid: Grid, batch: list[Surfaces], config: Config) -> list[str]:
    return [fault for one in batch for fault in surface_faults(grid, one, tradable_band(grid, one, config))]
