"""The final check. It reads a set's own files, so it sees exactly what a user will."""

from ivp.arbitrage.verify import at_the_money, currency_faults, surface_faults
from ivp.arrays import Floats
from ivp.config import Config
from ivp.errors import Finding
from ivp.model.names import is_pair
from ivp.model.sets import Surfaces
from ivp.progress import log
from ivp.runtime.tasks import batches, task
from ivp.scenarios.repairs import tradable_band
from ivp.store.sets import PublishedSet

_FAULTS_SHOWN = 20


def verify(draft: PublishedSet) -> None:
    """Stop a set that holds any arbitrage from being published."""
    log.info("Checking the set")
    if faults := set_faults(draft, draft.config):
        raise Finding("\n  ".join(["the set failed its final check, and is not published:", *faults[:_FAULTS_SHOWN]]))


def set_faults(published: PublishedSet, config: Config) -> list[str]:
    """Every arbitrage in strike, in tenor or across currencies. `config` says whether only tradable ones count."""
    grid = published.every_tenor
    atm: dict[str, Floats] = {}
    forwards: dict[str, Floats] = {}

    def read(name: str) -> Surfaces:
        one = published.surfaces(name)
        if is_pair(name):
            atm[name], forwards[name] = at_the_money(one, grid)
        return one

    groups = batches(published.underlyings, config.run.batch_size)
    found = _verify_surfaces.map(([read(name) for name in names] for names in groups), config)
    faults = [fault for part in found for fault in part]
    return faults + currency_faults(grid, atm, forwards, published.correlations())


@task(name="verify")
def _verify_surfaces(batch: list[Surfaces], config: Config) -> list[str]:
    """Put every scenario, as read back from the files, to the exact test for static arbitrage."""
    return [fault for one in batch for fault in surface_faults(one.grid, one, tradable_band(one, config))]
