"""What a release promised: its names, flags and keys keep working, and its stores open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ivp import open_set
from ivp.versions import METHOD_VERSION, environment
from tests.released.surface import surface
from tests.support import ivp

HERE = Path(__file__).parent


def test_nothing_public_is_removed_and_nothing_is_added_unawares():
    pinned, now = set((HERE / "surface.txt").read_text("utf-8").splitlines()), set(surface())
    assert pinned - now == set(), "these were released, and must keep working"
    assert now - pinned == set(), "add these to surface.txt: from the next release on they are promised"


@pytest.fixture(params=sorted(HERE.glob("format-*.zip")), ids=lambda path: path.stem)
def released(request, tmp_path, monkeypatch):
    """A store of simulated data as a release left it, with what that release read from it."""
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IVP_STORE", "store")
    return json.loads((tmp_path / "expected.json").read_text("utf-8"))


def test_a_released_store_opens_whole(released):
    for query, rows in released["queries"].items():
        assert ivp("sql", query, "--json").json == rows, query
    for run, margin in released["margins"].items():
        ivp("check", run)
        assert open_set(run).margin("portfolio.csv").summary["margin"][0] == pytest.approx(margin, rel=1e-9)
    assert ivp("ingest", "quotes", "--json").json["loads"] == []
    assert ivp("run", "--snapshot", "latest", "--set", "scenarios.lookback_days=10", "--json").json["run_id"]


def test_its_runs_and_its_bundle_replay_while_the_method_is_the_same(released):
    manifest = open_set("latest").manifest
    if manifest["method_version"] != METHOD_VERSION:
        pytest.skip(f"the method has been corrected since ivp {manifest['release']}")
    for run in [*released["margins"], "bundle.zip"]:
        result = ivp("replay", run, "--json", code=None).json
        # Other libraries or another processor may change last bits. The replay must then say so, and stay close.
        if manifest["libraries"] == environment() or result["identical"]:
            assert result["identical"], result
        else:
            assert result["causes"]
            sizes = [float(line.split("most by ")[1].split()[0]) for line in result["differences"] if "vol:" in line]
            assert np.max(sizes, initial=0) < 1e-4, result
