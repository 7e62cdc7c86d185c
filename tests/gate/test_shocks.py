"""Days on which margin matters most must publish with nobody's help."""

import numpy as np
import pandas as pd
import pytest

from ivp import open_set
from tests.support import SHORT, ivp

TENORS = ["1W", "1M", "3M", "6M", "1Y"]


def publishes_unaided(store, day):
    """The day's set, of which the gate has doubted nothing in the last fortnight."""
    published = open_set(ivp("run", "--store", store, "--as-of", day, "--json", *SHORT).json["path"])
    recent = str(np.datetime64(day) - 14)
    assert [doubt for doubt in published.manifest["doubts"] if doubt["date"] > recent] == []
    return published


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "days"),
    [
        ("g7_2005_2014", ["2008-09-15", "2008-10-24", "2011-09-06"]),  # Lehman, the yen's leap and the franc's floor
        ("spx_2008_2013", ["2011-08-08"]),
        ("gbpusd_2016_2019", ["2016-06-24", "2016-06-27"]),
        ("sse50etf_2015_2020", ["2020-02-03"]),
        ("nse_stocks_2019_2023", ["2020-03-06", "2023-02-01", "2023-02-02"]),  # YESBANK and ADANIENT
    ],
)
def test_real_crises_publish(real_data, tmp_path, folder, days):
    ivp("ingest", real_data / folder, "--store", tmp_path)
    for day in days:
        publishes_unaided(tmp_path, day)


@pytest.mark.parametrize("vols_lag", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_simulated_peg_that_breaks_publishes_and_stays_in_the_scenarios(tmp_path, vols_lag):
    """The pair loses a fifth and its near vols rise tenfold. Vols that are taken early show that a day late."""
    random = np.random.default_rng(0)
    days = pd.bdate_range(end="2015-01-20", periods=80).strftime("%Y-%m-%d")
    euro = 1.2 * np.exp(np.cumsum(0.005 * random.standard_normal(80)))
    franc = np.r_[1.201 + 2e-4 * random.standard_normal(76), 0.975, 0.994, 1.02, 1.01]
    spots = {"EURCHF": franc, "EURUSD": euro, "USDCHF": franc / euro}
    calm = np.array([2.5, 3.2, 4.0, 4.6, 5.2])
    fading = np.r_[np.zeros(76 + vols_lag), 1.0, 0.9, 0.75, 0.6][:80, None]
    vols = (calm + fading * (np.array([35, 25, 18, 15, 13]) - calm)) * np.exp(0.01 * random.standard_normal((80, 5)))
    (tmp_path / "in").mkdir()
    spots = pd.DataFrame(spots, days).rename_axis(index="date", columns="underlying").stack().rename("spot")
    spots.to_csv(tmp_path / "in" / "spots.csv")
    vols = pd.DataFrame(vols, days, TENORS).rename_axis(index="date", columns="tenor").stack().rename("vol_pct")
    vols.reset_index().assign(pair="EURCHF", quote="ATM").to_csv(tmp_path / "in" / "vols.csv", index=False)
    ivp("ingest", tmp_path / "in", "--store", tmp_path / "store")
    for day in days[76:]:
        published = publishes_unaided(tmp_path / "store", day)
    forwards = published.forwards("EURCHF", "1M")
    assert forwards.min() / forwards[0] < 0.85
