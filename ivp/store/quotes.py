"""Append-only quotes. They are stored, hashed and read in blocks: one load's rows for one subject on one date."""

import datetime as dt
import json
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivp.arrays import Days, group_numbers, group_starts
from ivp.market.quality import sortable
from ivp.model.tables import OPTIONS, TABLES, Table
from ivp.readers import Reading
from ivp.store.database import Session
from ivp.store.hashing import row_hashes


@dataclass(frozen=True)
class Load:
    """What became of a file's rows. `unchanged` counts those of `accepted` that the store held already."""

    file: str
    layout: str
    rows_read: int
    accepted: int
    unchanged: int
    set_aside: int
    ignored: dict[str, int]
    notes: tuple[str, ...]


def utc_now() -> dt.datetime:
    return dt.datetime.now(dt.UTC).replace(tzinfo=None)


def was_loaded(session: Session, sha256: str, options: str, stated_time: str) -> bool:
    """Whether the file is in the store. Options and a time of knowledge matter only where this load states them."""
    return bool(session.row("was_loaded", {"sha256": sha256, "options": options, "time": stated_time})[0])


def append_reading(
    session: Session, reading: Reading, options: str, stated_time: str, known_at: Callable[[Days], np.ndarray]
) -> Load:
    """Store a file's rows. A block that repeats what is known already is counted and not stored again."""
    last_load, last_block = session.row("last_ids")
    unchanged = 0
    for name, rows in reading.tables.items():
        table = TABLES[name]
        blocks, rows = _blocks(table, rows, last_block + 1)
        blocks = blocks.assign(load=last_load + 1, known_at=known_at(blocks["date"].to_numpy("M8[D]")))
        span = {"first": blocks["date"].min().date(), "last": blocks["date"].max().date()}
        repeats = session.frame("unchanged_blocks", span, blocks)["id"]
        repeated = rows["block"].isin(repeats)
        session.append("blocks", blocks[~blocks["id"].isin(repeats)])
        session.append(name, rows[~repeated] if len(repeats) else rows)
        last_block, unchanged = last_block + len(blocks), unchanged + int(repeated.sum())
    accepted = sum(map(len, reading.tables.values()))
    ignored = {str(reason): int(count) for reason, count in reading.ignored.items()}
    load = Load(
        reading.file,
        reading.layout,
        reading.rows_read,
        accepted,
        unchanged,
        len(reading.set_aside),
        ignored,
        reading.notes,
    )
    record = {"id": last_load + 1, "sha256": reading.sha256, "options": options, "stated_time": stated_time}
    record |= vars(load) | {"ignored": json.dumps(ignored), "notes": json.dumps(load.notes), "loaded_at": utc_now()}
    session.append("loads", pd.DataFrame([record]))
    session.append("unread_rows", reading.set_aside.astype({"reason": str}).assign(load=last_load + 1))
    return load


def _blocks(table: Table, rows: pd.DataFrame, first_id: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The digest leaves out the date and the row numbers, so that it also tells a copied day."""
    subject, date = sortable(rows[table.subject]), sortable(rows["date"])
    order = np.lexsort((date, subject))
    starts = group_starts(subject[order], date[order])
    columns = [*table.keys, *table.values]
    currency: str | np.ndarray = ""
    if table is OPTIONS:
        labels = np.sort(rows["currency"].cat.categories.to_numpy(str))
        currency = labels[np.maximum.reduceat(sortable(rows["currency"])[order], starts)]
    blocks = pd.DataFrame({
        "id": first_id + np.arange(len(starts)),
        "kind": table.name,
        "subject": rows[table.subject].iloc[order[starts]].to_numpy(str),
        "date": rows["date"].to_numpy()[order[starts]],
        "digest": np.add.reduceat(row_hashes(*(rows[name] for name in columns))[order], starts),
        "rows": np.diff(np.r_[starts, len(rows)]),
        "currency": currency,
    })  # fmt: skip
    return blocks, rows[["row", *columns]].iloc[order].assign(block=first_id + group_numbers(starts, len(rows)))


def altered_blocks(session: Session, blocks: pd.DataFrame) -> pd.DataFrame:
    """Those of `blocks`, sorted by id, whose stored rows no longer have the digest that they were loaded with."""
    digests = np.zeros(len(blocks), np.int64)
    for name, rows in read_rows(session, blocks).items():
        hashes = row_hashes(*(rows[column] for column in (*TABLES[name].keys, *TABLES[name].values)))
        np.add.at(digests, np.searchsorted(blocks["id"], rows["block"]), hashes)
    return blocks[digests != blocks["digest"]]


def visible_blocks(session: Session, as_of: dt.date, known_at: dt.datetime, last_load: int) -> pd.DataFrame:
    return session.frame("visible_blocks", {"as_of": as_of, "known_at": known_at, "last_load": last_load})


def read_rows(session: Session, blocks: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The input tables that `blocks`, sorted by id, hold; each row also has its `block` and `known_at`."""
    tables = {}
    for kind, own in blocks.groupby("kind", observed=True):
        table, span = TABLES[str(kind)], {"first": int(own["id"].min()), "last": int(own["id"].max())}
        rows = session.frame("block_rows", span, own[["id"]], table.name)
        at = np.searchsorted(own["id"], rows["block"])
        labels = {table.subject: own["subject"].array, "date": own["date"].array, "known_at": own["known_at"].array}
        tables[table.name] = rows.assign(**{name: column[at] for name, column in labels.items()})
    return tables
