"""The cache of calibrations. A key is a hash of all that one underlying's calibration on one day depends on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ivp.arrays import Days, Flags, Ints
from ivp.market.calibration import Calibration
from ivp.store.database import Session
from ivp.store.record import utc_now


def is_calibrated(session: Session, keys: Ints) -> Flags:
    return pd.Series(keys).isin(session.frame("known_keys", given=pd.DataFrame({"key": keys}))["key"]).to_numpy()


def save_calibrations(session: Session, pieces: Sequence[tuple[str, Days, Ints]], found: Sequence[Calibration]) -> None:
    """`pieces` gives the name, days and keys of each. Days that another run has stored meanwhile are left out."""
    keys = np.concatenate([keys for _, _, keys in pieces])
    stored, now = keys[is_calibrated(session, keys)], utc_now()
    frames: dict[str, list[pd.DataFrame]] = {"calibrations": [], "slices": [], "rejections": []}
    for (name, days, keys), one in zip(pieces, found, strict=True):
        counts = one.days.assign(underlying=name, calibrated_at=now)
        for table, frame in zip(frames, (counts, one.slices.assign(underlying=name), one.rejections), strict=True):
            frames[table].append(frame.assign(key=keys[np.searchsorted(days, frame["date"].to_numpy("M8[D]"))]))
    for table, parts in frames.items():
        rows = pd.concat([part for part in parts if len(part)] or parts)
        rows = rows[~rows["key"].isin(stored)] if len(stored) else rows
        session.append(table, rows if table == "calibrations" else rows.drop(columns="date"))


def fitted_slices(
    session: Session, names: Sequence[str], days: Sequence[Days], keys: Sequence[Ints]
) -> list[dict[str, np.ndarray]]:
    """For each of several underlyings, the columns of its slices that did not fail, by date and then years."""
    given = pd.DataFrame({"key": np.concatenate(keys)}).assign(position=lambda frame: np.arange(len(frame)))
    table = session.table("fitted_slices", {"first": min(names), "last": max(names)}, given)
    columns = {name: table[name].to_numpy() for name in table.column_names}
    order = np.lexsort((columns["years"], columns["position"]))
    columns["date"] = np.concatenate(days)[columns["position"]]
    ends = np.searchsorted(columns.pop("position")[order], np.cumsum([len(own) for own in keys]))
    return [{name: column[own] for name, column in columns.items()} for own in np.split(order, ends[:-1])]


def read_slices(session: Session, days: Days, keys: Ints) -> pd.DataFrame:
    """Every stored column of one underlying's slices, failed ones included."""
    slices = session.frame("slices", given=pd.DataFrame({"key": keys, "position": np.arange(len(keys))}))
    slices.insert(0, "date", days[slices.pop("position")])
    return slices.drop(columns="key")
