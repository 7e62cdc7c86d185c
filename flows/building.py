"""From a book to a published set: the steps that the daily run, the backfill and the replay share."""

from pathlib import Path

from ivp.errors import Finding
from ivp.progress import log
from ivp.scenarios.overlay import Overlay
from ivp.scenarios.plan import plan_scenarios
from ivp.store import catalogue
from ivp.store.sets import PublishedSet
from ivp.tasks.book import Book
from ivp.tasks.calibrate import calibrate_new
from ivp.tasks.generate import write_scenarios
from ivp.tasks.histories import read_outlines
from ivp.tasks.manifest import write_manifest
from ivp.tasks.review import review_data
from ivp.tasks.stages import flow_run_id, stage
from ivp.tasks.verify import set_faults


def build_set(book: Book, overlay: Overlay, draft: Path) -> int:
    """Write a set to `draft`. Returns the number of surfaces that had to be calibrated for it."""
    calibrated = calibrate_new(book)
    outlines = read_outlines(book)
    review = review_data(book, outlines)
    plan = plan_scenarios(review.underlyings, outlines, book.as_of, book.config)
    overlay.check(review.underlyings, plan.grid)
    written = write_scenarios(book, review.underlyings, plan, overlay, draft)
    write_manifest(book, review, plan, overlay, written, draft)
    return calibrated


def publish_set(book: Book, overlay: Overlay, backfill: bool = False) -> dict[str, object]:
    """Build, verify and publish, unless the same inputs and settings have been published before."""
    run_id, calibrated = book.run_id(overlay), 0
    with book.store.scratch() as scratch:
        reused = stage(catalogue.request_run)(book.store, run_id, flow_run_id(), backfill)
        if not reused:
            calibrated = build_set(book, overlay, scratch / "set")
            log.info("Checking the set")
            if faults := set_faults(PublishedSet(scratch / "set"), book.config):
                raise Finding("the set failed its final check, and is not published:\n  " + "\n  ".join(faults[:20]))
            stage(catalogue.publish)(book.store, scratch / "set", flow_run_id(), backfill)
    folder = catalogue.set_folder(book.store, run_id)
    if reused:
        PublishedSet(folder).require_intact()
    return {"run_id": run_id, "path": str(folder), "as_of": str(book.as_of), "reused": reused, "calibrated": calibrated}
