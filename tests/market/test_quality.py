import pandas as pd

from ivp.market.quality import REASONS, resolve
from ivp.model.tables import SPOTS


def test_a_later_row_restates_earlier_ones_and_settles_their_conflict():
    rows = pd.DataFrame(
        [
            ("ACME", "2024-01-03", 101.0, "used"),
            ("ACME", "2024-01-02", 100.0, "restated"),
            ("ZED", "2024-01-02", 50.0, "conflict"),
            ("ACME", "2024-01-02", 10.0, "restated"),
            ("ZED", "2024-01-02", 51.0, "conflict"),
            ("ACME", "2024-01-03", 101.0, "duplicate"),
        ],
        columns=["underlying", "known_at", "spot", "fate"],
    )
    rows = rows.assign(date=pd.Timestamp("2024-01-02"), known_at=pd.to_datetime(rows["known_at"]))
    assert [REASONS[code] for code in resolve(SPOTS, rows).codes] == rows["fate"].tolist()
