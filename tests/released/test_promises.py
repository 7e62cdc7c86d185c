"""What a release promised: its names, flags and keys keep working, and its stores open whole."""

import os
from pathlib import Path
from unittest import mock

import pytest

from ivp import open_set
from ivp.versions import METHOD_VERSION
from tests.released.surface import surface
from tests.support import ivp

HERE = Path(__file__).parent
# The stores were made on one processor, and the tests run on many.
REPRODUCED = ("identical", "within tolerance")


def test_nothing_public_is_removed_and_nothing_is_added_unawares():
    pinned, now = set((HERE / "surface.txt").read_text("utf-8").splitlines()), set(surface())
    assert pinned - now == set(), "these were released, and must keep working"
    assert now - pinned == set(), "add these to surface.txt: from the next release on they are promised"


def test_a_released_store_opens_whole(released):
    for query, rows in released["queries"].items():
        assert ivp("sql", query, "--json").json == rows, query
    for run, margin in released["margins"].items():
        ivp("check", run)
        opened = open_set(run)
        # Release 1.0 gave the instant figure, which was a wrong default and is now a setting.
        settings = {"ageing": False} if opened.manifest["release"] == "1.0.0" else {}
        assert opened.margin("portfolio.csv", **settings).summary["margin"][0] == pytest.approx(margin, rel=1e-9)
    assert ivp("ingest", "quotes", "--json").json["loads"] == []
    assert ivp("run", "--snapshot", "latest", "--set", "scenarios.lookback_days=10", "--json").json["run_id"]


def test_its_runs_are_shown_exported_and_bundled_also_from_a_store_that_cannot_be_written(released, tmp_path):
    before = {path: path.read_bytes() for path in Path("store").rglob("*") if path.is_file()}
    # Permissions would not stop root, as whom CI may run.
    with mock.patch(
        "os.access", lambda path, mode: mode != os.W_OK or tmp_path / "store" not in Path(path, "_").parents
    ):
        for query, rows in released["queries"].items():
            assert ivp("sql", query, "--json").json == rows, query
        first, second = released["margins"]
        assert first in ivp("show", first).out
        assert ivp("margin", first, "portfolio.csv", "--json").json
        assert "simulated_correction.csv" in ivp("diff", first, second).out
        for format in ("csv", "ore"):
            ivp("export", first, "--format", format, "--out", format)
        ivp("bundle", second, "--out", "new.zip")
        assert "not written" in ivp("ingest", "simulated_correction.csv", code=2).err
    assert {path: path.read_bytes() for path in Path("store").rglob("*") if path.is_file()} == before


def test_todays_code_reproduces_its_runs_or_says_that_other_software_made_them(released):
    for run in ("latest", "bundle.zip"):
        result = ivp("replay", run, "--json", code=None).json
        assert result["verdict"] in (*REPRODUCED, "made by other software"), result
        assert (result["verdict"] in REPRODUCED) == (open_set("latest").manifest["method_version"] == METHOD_VERSION)


@pytest.mark.slow
def test_its_runs_and_bundles_replay_with_its_own_software_after_the_store_has_moved_on(released, request):
    first, second = released["margins"]
    archived = open_set(first).manifest["release"] != "1.0.0"
    software = "archived" if archived else request.getfixturevalue("wheel_of_1_0")
    ivp("withdraw", "simulated_correction.csv", "--reason", "a test")
    ivp("bundle", second, "--out", "new.zip")
    for run in (first, second, "bundle.zip", "new.zip"):
        assert ivp("replay", run, "--software", software, "--json").json["verdict"] in REPRODUCED
