"""A small simulated set on disk, for the tests of what reads one."""

import json

from benchmarks.margin import AS_OF, GRID, simulated_scenarios
from ivp.config import Config
from ivp.store.hashing import file_hash
from ivp.store.set_writer import SetWriter
from ivp.versions import SET_FORMAT


def publish(folder, surfaces):
    count = surfaces[0].spot.size
    with SetWriter(folder, GRID, simulated_scenarios({"historical": count - 1}), []) as writer:
        for one in surfaces:
            writer.add(one)
    manifest = {
        "format_version": SET_FORMAT,
        "run_id": "simulated",
        "as_of": str(AS_OF),
        "config": Config().model_dump(mode="json"),
        "grid": {"tenors": GRID.tenors, "years": GRID.years.tolist(), "pillars": GRID.pillars},
        "underlyings": {one.name: {"currency": one.currency, "american": one.american} for one in surfaces},
        "files": {file.name: file_hash(file) for file in folder.glob("*.parquet")},
    }
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder
