"""Which nodes a published set has."""

from pathlib import Path

from ivp.store.sets import PublishedSet
from tests.support import SHORT, ivp


def test_a_set_on_a_users_grid_has_only_that_grid_and_warns_of_the_quotes_beyond_it(store):
    run = ivp("run", "--store", store, *SHORT, "--set", "grid.tenors=1M,3M,1Y", "--json")
    published = PublishedSet(Path(run.json["path"]))
    for name in published.underlyings:
        assert published.surfaces(name).grid.tenors == ("1M", "3M", "1Y")
    assert "EURUSD: the quotes at 18M, 2Y lie beyond the grid's last tenor, 1Y" in " ".join(published.manifest.warnings)
