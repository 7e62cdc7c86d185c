"""`ivp.fit`, `ivp.check` and `ivp.repair` give what the commands do."""

import datetime as dt

import pandas as pd
import pytest

from ivp import InputError, check, fit, repair
from tests.market.desk import chain, fx_vols, two_sided
from tests.support import ivp

CALENDAR = pd.DataFrame({"years": [0.25, 0.5], "strike": 100, "forward": 100, "vol": [0.5, 0.2]})


@pytest.mark.parametrize("function", [fit, repair])
def test_a_frame_a_path_and_the_command_agree(function, tmp_path):
    options = two_sided(chain((30, 91)))
    options.to_csv(tmp_path / "quotes.csv", index=False)
    ivp(function.__name__, tmp_path / "quotes.csv", "--out", tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv")
    pd.testing.assert_frame_equal(function(options), function(str(tmp_path / "quotes.csv")))
    pd.testing.assert_frame_equal(function(options).select_dtypes("float"), written.select_dtypes("float"))


def test_check_names_the_trade_and_finds_none_after_repair():
    [trade] = check(CALENDAR).itertuples()
    assert (trade.kind, trade.years, trade.rows) == ("calendar", (0.25, 0.5), (2, 3))
    clean = check(repair(CALENDAR))
    assert clean.empty
    assert list(clean.columns) == list(check(CALENDAR).columns)


def test_check_lists_a_price_below_intrinsic_value():
    prices = {"strike": [60, 100], "type": "call", "price": [38.0, 5.0], "discount": 0.99}
    found = check(pd.DataFrame({"years": 0.5, "forward": 100} | prices))
    assert found[["kind", "rows"]].to_numpy().tolist() == [["below-intrinsic", (2,)]]
    assert found.attrs["set_aside"] == ((2, "below-intrinsic"),)


def test_a_fit_is_checked_by_its_marked_vols_and_says_so():
    fitted = fit(CALENDAR)
    assert check(fitted).empty
    assert "marked_vol" in check(fitted).attrs["notes"][0]
    assert len(check(fitted.drop(columns="marked_vol"))) == 1


def test_a_fit_of_several_days_is_checked_day_by_day():
    days = [fx_vols("EURUSD", "1M", {"ATM": vol}, day) for day, vol in (("2024-01-04", 8), ("2024-01-05", 16))]
    fitted = fit(pd.concat(days))
    assert check(fitted).empty
    assert fit(fitted, date=dt.date(2024, 1, 5))["vol"].tolist() == [0.16]


def test_the_marked_vols_do_not_depend_on_the_model():
    options = two_sided(chain())
    assert fit(options, "svi")["marked_vol"].equals(fit(options)["marked_vol"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(CALENDAR, "nope"), "unknown model 'nope'"),
        (lambda: fit([1, 2]), "a DataFrame or a path"),
        (lambda: fit(CALENDAR.assign(strike=[100, -1])), r"the table of quotes \(its header is row 1\), row 3"),
        (lambda: repair(CALENDAR, "nope"), "repair.objective"),
        (lambda: check(CALENDAR, settings={"grid": {"nope": 1}}), "unknown setting 'grid.nope'"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
