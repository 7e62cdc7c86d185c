"""A scheduled run's wait for its files. Yesterday's market is never published as today's."""

import datetime as dt
import time
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from ivp.config import Config
from ivp.errors import InputError, PassingFault
from ivp.market.tables import FX_VOLS, OPTIONS, SPOTS
from ivp.progress import log
from ivp.scenarios.gate import is_closed
from ivp.store.database import Store
from ivp.tasks.book import Book, open_book
from ivp.tasks.ingest import ingest
from ivp.tasks.stages import flow_run_id

_POLL_SECONDS = 20.0


def scheduled_day(config: Config) -> dt.date:
    """The day on which the flow run was due, so that one which starts after midnight still serves its own day."""
    due = dt.datetime.now(dt.UTC)
    if flow_run_id():
        from prefect.runtime import flow_run

        due = flow_run.scheduled_start_time
    return due.astimezone(ZoneInfo(config.schedule.timezone)).date()


def await_inbox(store: Store, inbox: Path, day: dt.date, config: Config) -> Book | None:
    """Ingest the inbox until the day is complete or `schedule.wait_minutes` are up. None if every market is closed."""
    deadline = time.monotonic() + 60 * config.schedule.wait_minutes
    if not inbox.is_dir():
        raise InputError(f"the inbox {inbox.absolute()} is not a folder")
    while True:
        expected = [day.strftime(pattern) for pattern in config.schedule.expected_files]
        missing = [f"{inbox / pattern} has not arrived" for pattern in expected if not any(inbox.glob(pattern))]
        if any(entry.is_file() and not entry.name.startswith(".") for entry in inbox.rglob("*")):
            ingest(store, [inbox], config)
        if store.file.exists():
            book = open_book(store, config, day)
            if _all_closed(book):
                return None
            missing = missing or _silent_sources(book)
            if not missing:
                return book
        missing = missing or [f"{inbox} is empty"]
        if time.monotonic() >= deadline:
            raise PassingFault(f"no set for {day}, as data is late or missing in {inbox}: " + "; ".join(missing))
        log.info("Waiting: %s", "; ".join(missing))
        time.sleep(min(_POLL_SECONDS, max(deadline - time.monotonic(), 0)))


def _closed(book: Book, name: str) -> bool:
    currency = book.quoted[name].currency if name in book.quoted else ""
    return is_closed(name, currency, book.as_of, book.config) or not np.is_busday(book.as_of)


def _all_closed(book: Book) -> bool:
    return all(book.as_of not in book.quoted[name].days and _closed(book, name) for name in book.underlyings)


def _silent_sources(book: Book) -> list[str]:
    """Files that gave the last vols or spots of underlyings of which none, though its market is open, has any today.

    An underlying that goes missing from a file which still arrives is a delisting, and holds nothing up.
    """
    blocks = book.blocks[book.blocks["kind"].isin([FX_VOLS.name, OPTIONS.name, SPOTS.name])]
    if book.config.run.underlyings:
        blocks = blocks[blocks["subject"].isin(book.underlyings)]
    today, past = blocks[blocks["date"] == book.as_of], blocks[blocks["date"] < book.as_of]
    arrived = set(zip(today["kind"], today["subject"], strict=True))
    last = past.sort_values(["date", "id"]).drop_duplicates(["kind", "subject"], keep="last")
    if len(today):
        last = last[last["date"] >= np.busday_offset(book.as_of, -book.config.scenarios.max_carry_days, "backward")]
    files, silent = book.loads.set_index("id")["file"], []
    for (load, kind), own in last.groupby(["load", "kind"], observed=True):
        # Everything that the file held on that date counts, also what has been quoted since.
        siblings = past[(past["load"] == load) & (past["kind"] == kind) & (past["date"] == own["date"].max())]
        expected = [str(name) for name in own["subject"] if not _closed(book, str(name))]
        if expected and not any((kind, name) in arrived for name in siblings["subject"]):
            silent.append(
                f"nothing follows {files[load]}, whose {kind} for {', '.join(expected[:5])} end on "
                f"{own['date'].max():%Y-%m-%d}"
            )
    return silent
