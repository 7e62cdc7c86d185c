"""Which nodes a published set has."""

from pathlib import Path

from ivp.store.sets import PublishedSet
from tests.operations import LAST_DAY, copy_days, file_hashes, latest
from tests.support import SHORT, ivp


def test_a_set_on_a_users_grid_has_only_that_grid_and_warns_of_the_quotes_beyond_it(store):
    run = ivp("run", "--store", store, *SHORT, "--set", "grid.tenors=1M,3M,1Y", "--json")
    published = PublishedSet(Path(run.json["path"]))
    for name in published.underlyings:
        assert published.surfaces(name).grid.tenors == ("1M", "3M", "1Y")
    assert "EURUSD: the quotes at 18M, 2Y lie beyond the grid's last tenor, 1Y" in " ".join(published.manifest.warnings)


def test_a_day_that_is_fitted_alone_gives_the_same_set_as_with_its_history(small_market, published_store, tmp_path):
    store = ("--store", tmp_path / "store")
    ivp("ingest", copy_days(small_market, tmp_path / "history", last="2024-12-17"), *store)
    ivp("calibrate", *store)
    run = ivp("run", copy_days(small_market, tmp_path / "today", first=LAST_DAY), *store, *SHORT, "--json").json
    assert run["calibrated"] == 4
    assert file_hashes(Path(run["path"])) == file_hashes(latest(published_store))
