"""Sets published from real histories, judged by a checker that shares no code with the product."""

from pathlib import Path

import numpy as np
import pytest

from ivp.arbitrage.check import fails_chord_test
from ivp.store.sets import PublishedSet
from tests.support import ivp, second_opinion

pytestmark = pytest.mark.slow


def publish(store, *arguments):
    return PublishedSet(Path(ivp("run", *arguments, "--store", store, "--json").json["path"]))


def assert_clean(published, every):
    verdict = second_opinion(published.folder, every)
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr


def test_fx_and_equity_publish_together_across_their_holidays(real_data, tmp_path):
    folders = real_data / "gbpusd_2016_2019", real_data / "sse50etf_2015_2020"
    published = publish(tmp_path, *folders, "--as-of", "2019-01-30")
    assert published.underlyings == ["GBPUSD", "SSE50ETF"]
    assert_clean(published, 2)
    brexit = published.scenarios.start == np.datetime64("2016-06-23")
    pound = published.surfaces("GBPUSD")
    assert pound.spot[brexit][0] / pound.spot[0] < 0.9
    for one in map(published.surfaces, published.underlyings):
        sound = ~fails_chord_test(one.grid.years, one.k, one.target_vol)
        assert 0.9 < sound.mean() <= 1
        assert np.array_equal(one.vol[sound], one.target_vol[sound])


def test_broken_triangles_are_found_and_repaired(real_data, tmp_path):
    published = publish(tmp_path, real_data / "audjpy_triangle_2007_2013", "--as-of", "2009-02-18")
    surfaces = [published.surfaces(name) for name in published.underlyings]
    target, vol = (np.array([getattr(one, name)[..., 3] for one in surfaces]) for name in ("target_vol", "vol"))
    assert (2 * target.max(axis=0) > target.sum(axis=0)).any(axis=1).mean() > 0.02
    assert (2 * vol.max(axis=0) <= vol.sum(axis=0)).all()
    assert_clean(published, 10)


def test_eight_currencies_with_no_quoted_cross_get_whole_matrices(real_data, tmp_path):
    published = publish(tmp_path, real_data / "g7_2005_2014")
    assert "No quotes reach ON, 1W, 2W, 2M, 3M, 6M, 1Y, 18M, 2Y" in "\n".join(published.manifest.notes)
    correlations = published.correlations()
    assert np.array_equal(correlations.quoted, np.eye(7, dtype=bool))
    first, second = map(correlations.currencies.index, ("AUD", "NZD"))
    assert 0.7 < correlations.matrix[0, 3, 0, first, second] < 0.95
    assert_clean(published, 100)


def test_a_year_of_eurusd_publishes_without_its_copied_day(real_data, tmp_path):
    published = publish(tmp_path, real_data / "eurusd_2023")
    assert "EURUSD: 1 copied day(s) set aside, the last 2023-06-01" in published.manifest.notes
    assert_clean(published, 1)


@pytest.fixture(scope="module")
def mixed_store(real_data, tmp_path_factory):
    store = tmp_path_factory.mktemp("mixed")
    ivp("ingest", real_data / "gbpusd_2016_2019", real_data / "sse50etf_2015_2020", "--store", store)
    return store


# `python -m benchmarks.validation combinations` runs the whole product; these meet each choice at least once.
@pytest.mark.parametrize(
    ("bump", "objective", "setting"),
    [
        ("proportional", "refit", "scenarios.sticky=strike"),
        ("absolute", "price", "scenarios.spot_bump=absolute"),
        ("mean-reverting", "refit", "scenarios.factors=parameters"),
        ("mean-reverting-sqrt", "vol", "scenarios.sticky=moneyness"),
        ("mean-reverting-normal", "price", "scenarios.window_days=60"),
        ("mean-reverting-bounded", "vol", "scenarios.rate_bump=mean-reverting-bounded"),
    ],
)
def test_each_bump_and_strict_repair_publishes_a_clean_set_after_the_brexit_vote(mixed_store, bump, objective, setting):
    settings = f"scenarios.bump={bump}", f"repair.objective={objective}", setting, "scenarios.lookback_days=100"
    published = publish(mixed_store, "--as-of", "2016-06-27", *(part for one in settings for part in ("--set", one)))
    assert published.manifest.statistics.surfaces_repaired > 0
    assert_clean(published, 1)
