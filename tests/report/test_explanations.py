"""The chapters that say why a margin is what it is, and why it moved."""

from pathlib import Path

import pytest

from ivp import open_set
from tests.report.reading import table
from tests.support import SHORT, ivp

pytestmark = pytest.mark.slow

HEADER = "portfolio,underlying,type,expiry,strike,quantity\n"


def number(text):
    return float(text.replace(",", "").rstrip("%"))


def bars(page, selector):
    """The first chart of bars under `selector`: each label's figure, and its bar's left and right edges in pixels."""
    read = """table => [...table.rows].map(row => {
        const box = row.querySelector('span').getBoundingClientRect();
        return [row.cells[0].textContent, row.cells[2].textContent, box.left, box.right];
    })"""
    return {label: (number(text), *edges) for label, text, *edges in page.locator(selector).first.evaluate(read)}


@pytest.fixture(scope="module")
def reported(small_market, tmp_path_factory):
    """A report of one day against the week before, the two sets, and what `ivp margin` says to the same options."""
    folder = tmp_path_factory.mktemp("explained")
    store = "--store", folder / "store"
    ivp("ingest", small_market, *store)
    before, now = (ivp("run", "--as-of", day, "--json", *store, *SHORT).json for day in ("2024-12-11", "2024-12-18"))
    short = "<i>desk,EURUSD,call,2025-03-21,1.1,-9000000\n"
    (folder / "held.csv").write_text(f"{HEADER}{short}<i>desk,EURUSD,stock,,,1000000\n")
    (folder / "earlier.csv").write_text(HEADER + short)
    (folder / "trades.csv").write_text(f"{HEADER}<i>desk,EURUSD,call,2025-03-21,1.1,4000000\n")
    options = "--against", before["run_id"], "--previous", folder / "earlier.csv", "--what-if", folder / "trades.csv"
    ivp("report", "latest", "--portfolio", folder / "held.csv", "--out", folder / "report.html", *options, *store)
    margin = ivp("margin", "latest", folder / "held.csv", "--json", *options, *store).json
    return folder / "report.html", [open_set(Path(run["path"])) for run in (before, now)], margin


def test_a_report_opens_with_what_moved_since_the_earlier_set(reported, show):
    path, sets, _ = reported
    page = show(path)
    assert page.locator("nav a").first.inner_text() == "What moved"
    before, now = (one.vols("GBPUSD", one.forwards("GBPUSD", "1M", 0), "1M", 0) for one in sets)
    shown = table(page, "#what-moved .table table")["GBPUSD"]
    assert number(shown["Move, points"]) == pytest.approx(100 * (now - before), abs=0.0051)


def test_the_waterfall_steps_from_the_earlier_margin_to_this_one(reported, show):
    path, _, margin = reported
    page = show(path)
    [summary] = margin["portfolios"]
    steps = bars(page, "#why-margin-moved .bars")
    first, *causes, last = steps.values()
    assert [first[0], last[0]] == pytest.approx([summary["margin_before"], summary["margin"]], abs=0.5)
    assert first[0] + sum(cause[0] for cause in causes) == pytest.approx(last[0], abs=4)
    # The new hedge lowers the margin, so its bar runs leftwards from the earlier margin, and is long enough to read.
    change, left, right = steps["Positions"]
    assert change == pytest.approx(summary["change_positions"], abs=0.5)
    assert right == pytest.approx(first[1], abs=2.5)
    assert max(bar[2] for bar in steps.values()) - min(bar[1] for bar in steps.values()) > 600
    assert left < right
    assert page.locator("#why-margin-moved h3").inner_text().startswith("<i>desk")


def test_contributions_and_trades_are_those_of_the_margin_command(reported, show):
    path, _, margin = reported
    page = show(path)
    drawn = [bar[0] for bar in bars(page, "#margin .bars").values()]
    assert drawn == pytest.approx([one["contribution"] for one in margin["positions"]], abs=0.5)
    after = table(page, "#what-if table")["<i>desk"]["With the trades"]
    assert number(after) == pytest.approx(margin["portfolios"][0]["margin_after"], abs=0.5)


def test_trades_without_the_positions_that_they_add_to_are_refused(tmp_path):
    assert "--portfolio" in ivp("report", "latest", "--what-if", tmp_path / "trades.csv", code=2).err
