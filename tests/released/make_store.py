"""`python -m tests.released.make_store` writes a store of the current format and method: once, at their release."""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path
from unittest import mock

from ivp import open_set
from ivp.commands.demo import write_simulated
from ivp.simulation.market import Size
from ivp.sql import migrations
from ivp.versions import METHOD_VERSION
from tests.support import ivp

FILES = {
    "portfolio.csv": "portfolio,underlying,type,expiry,strike,quantity\nsimulated,EURGBP,call,1M,ATM,-1000000\n",
    "quotes/simulated_splits.csv": "date,underlying,ratio\n2024-01-02,SIM01,2\n",
    "quotes/simulated_forwards.csv": "date,underlying,tenor,points\n2024-12-18,EURUSD,1Y,150\n2024-12-18,EURUSD,2Y,x\n",
    "simulated_correction.csv": "date,pair,tenor,quote,vol_pct\n2024-12-17,EURUSD,2Y,ATM,9\n",
    "simulated_mistake.csv": "date,underlying,spot\n2024-12-17,EURUSD,11\n",
    "simulated_ticks.csv": "time,underlying,tenor,pillar,vol_pct\n2024-12-19 09:00,EURUSD,2Y,ATM,8.5\n",
}
VIEWS = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal ORDER BY ALL"


def anonymous():
    """The store is published, so it must not name the account that made it."""
    return mock.patch("ivp.store.record._account", return_value="simulated")


def fill():
    write_simulated(Path("quotes"), Size(currencies=3, equities=1, days=16), ".parquet")
    for name, text in FILES.items():
        Path(name).write_text(text)
    store = ("--store", "store")
    short = ("--set", "scenarios.lookback_days=10", "--json")
    ivp("ingest", "simulated_mistake.csv", *store)
    ivp("withdraw", "simulated_mistake.csv", "--reason", "simulated", *store)
    runs = [ivp("run", path, *store, *short).json["run_id"] for path in ("quotes", "simulated_correction.csv")]
    for decision in ((runs[0],), (runs[1],), (runs[1], "--revoke")):
        ivp("approve", *decision, "--reason", "simulated", *store)
    ivp("intraday", "simulated_ticks.csv", "--save", *store)
    ivp("bundle", runs[0], "--out", "bundle.zip", *store)
    queries = []
    for view in (row["view_name"] for row in ivp("sql", VIEWS, *store, "--json").json):
        columns = ", ".join(f'"{row["column_name"]}"' for row in ivp("sql", f"DESCRIBE {view}", *store, "--json").json)
        lines = f"SELECT concat_ws('|', {columns}) AS line FROM {view}"
        queries.append(f"SELECT count(*) AS rows, md5(string_agg(line, '' ORDER BY line)) AS hash FROM ({lines})")
    expected = {
        "queries": {query: ivp("sql", query, *store, "--json").json for query in queries},
        "margins": {run: open_set(run, "store").margin("portfolio.csv").summary["margin"][0] for run in runs},
    }
    Path("expected.json").write_text(json.dumps(expected, indent=1))
    shutil.rmtree("store/tmp")


if __name__ == "__main__":
    target = Path(__file__).with_name(f"format-{len(migrations())}-method-{METHOD_VERSION}.zip").absolute()
    if target.exists():
        raise SystemExit(f"{target.name} exists, and a released store is never made again")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch), anonymous():
        fill()
        shutil.make_archive(str(target.with_suffix("")), "zip")
