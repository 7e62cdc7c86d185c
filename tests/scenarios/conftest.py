from pathlib import Path

import pandas as pd
import pytest

from ivp.store.sets import PublishedSet
from tests.support import SHORT, ivp

TODAY = "2024-12-18"


@pytest.fixture
def tables(small_market):
    return {file.stem.removeprefix("simulated_"): pd.read_csv(file) for file in small_market.iterdir()}


@pytest.fixture
def run(tmp_path):
    def run(tables, *settings, as_of=TODAY, code=0):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        (folder / "in").mkdir(parents=True)
        for name, table in tables.items():
            table.to_csv(folder / "in" / f"{name}.csv", index=False)
        options = [part for setting in settings for part in ("--set", setting)]
        outcome = ivp("run", folder / "in", "--store", folder, "--as-of", as_of, "--json", *SHORT, *options, code=code)
        return outcome.err if code else PublishedSet(Path(outcome.json["path"]))

    return run


@pytest.fixture(scope="module")
def plain(published_store):
    return PublishedSet(next((published_store / "sets").iterdir()))
