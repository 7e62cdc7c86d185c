"""From a market to a published set: the steps that the daily run, the backfill and the replay share."""

from pathlib import Path

from ivp.errors import Finding
from ivp.progress import log
from ivp.runtime.stages import flow_run_id, stage
from ivp.scenarios.overlay import Overlay
from ivp.scenarios.plan import plan_scenarios
from ivp.store import catalogue
from ivp.store.sets import PublishedSet
from ivp.tasks.calibrate import calibrate_new
from ivp.tasks.generate import write_scenarios
from ivp.tasks.histories import read_outlines
from ivp.tasks.known_market import KnownMarket
from ivp.tasks.manifest import write_manifest
from ivp.tasks.review import review_data
from ivp.tasks.verify import set_faults


def build_set(market: KnownMarket, overlay: Overlay, draft: Path) -> int:
    """Write a set to `draft`. Returns the number of surfaces that had to be calibrated for it."""
    calibrated = calibrate_new(market)
    outlines = read_outlines(market)
    review = review_data(market, outlines)
    plan = plan_scenarios(review.underlyings, outlines, market.as_of, market.config)
    overlay.check(review.underlyings, plan.grid)
    written = write_scenarios(market, review.underlyings, plan, overlay, draft)
    write_manifest(market, review, plan, overlay, written, draft)
    return calibrated


def publish_set(market: KnownMarket, overlay: Overlay, backfill: bool = False) -> dict[str, object]:
    """Build, verify and publish, unless the same inputs and settings have been published before."""
    run_id, calibrated = market.run_id(overlay), 0
    with market.store.scratch() as scratch:
        reused = stage(catalogue.request_run)(market.store, run_id, flow_run_id(), backfill)
        if not reused:
            calibrated = build_set(market, overlay, scratch / "set")
            log.info("Checking the set")
            if faults := set_faults(PublishedSet(scratch / "set"), market.config):
                raise Finding("the set failed its final check, and is not published:\n  " + "\n  ".join(faults[:20]))
            stage(catalogue.publish)(market.store, scratch / "set", flow_run_id(), backfill)
    folder = catalogue.set_folder(market.store, run_id)
    if reused:
        PublishedSet(folder).require_intact()
    return {
        "run_id": run_id,
        "path": str(folder),
        "as_of": str(market.as_of),
        "reused": reused,
        "calibrated": calibrated,
    }
