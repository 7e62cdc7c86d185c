from dataclasses import dataclass

import numpy as np
import pytest

from benchmarks.validation.challengers import plain_quotes
from ivp.challengers.compare import compare, hold_out_folds
from ivp.challengers.spline import fit_spline_sabr
from ivp.errors import InputError

K = np.linspace(-0.2, 0.2, 5)
QUOTES = plain_quotes([[0.25], [0.5]], K, 0.2 + 0.3 * K**2)


@dataclass
class Formula:
    vols: object

    @property
    def parameters(self):
        return {"only": 1.0}


def test_a_model_that_memorises_is_exposed_out_of_sample():
    def memorise(quotes):
        seen = dict(zip(zip(quotes.years, quotes.k, strict=True), quotes.vol, strict=True))
        return Formula(lambda years, k: np.array([seen.get(key, 0.4) for key in zip(years, k, strict=True)]))

    row = compare(QUOTES, {"memory": memorise}).table.iloc[0]
    assert row.error_in_sample == 0
    assert row.error_out_of_sample == pytest.approx(np.mean(0.4 / QUOTES.vol - 1))


def test_arbitrage_is_found_between_quotes_and_between_expiries():
    shapes = {
        "flat": lambda years, k: 0.2 + 0 * k,
        "wavy": lambda years, k: 0.2 + 0.02 * np.sin(10 * np.pi * k) ** 2,
        "falling": lambda years, k: 0.05 / years,
    }
    table = compare(QUOTES, {name: lambda _, shape=shape: Formula(shape) for name, shape in shapes.items()}).table
    assert list(table.worst_arbitrage > 0) == [False, True, True]
    assert table.arbitrage_share[2] == 0.5


def test_a_failure_is_a_row_that_says_why():
    def refuse(_):
        raise InputError("too few quotes")

    def fragile(quotes):
        return fit_spline_sabr(quotes) if quotes.vol.size == 10 else 1 / 0

    models = {"refuses": refuse, "blank": lambda _: Formula(lambda _, k: k * np.nan), "fragile": fragile}
    result = compare(QUOTES, models | {"spline": fit_spline_sabr})
    assert list(result.table.failure) == [
        "too few quotes",
        "the fit gives no vol at 10 of 10 quotes",
        "with quotes held out: ZeroDivisionError: division by zero",
        "",
    ]
    assert list(result.fits) == ["fragile", "spline"]
    assert result.table.parameters[3] == 16


def test_folds_hold_out_each_quote_once_whatever_the_order():
    folds, backward = hold_out_folds(QUOTES), hold_out_folds(QUOTES.take(np.arange(10)[::-1]))
    assert sorted(np.concatenate(folds)) == list(range(10))
    assert [set(rows) for rows in folds] == [set(9 - rows) for rows in backward]


def test_a_long_chain_needs_one_fold():
    assert [rows.size for rows in hold_out_folds(plain_quotes(1, np.linspace(-1, 1, 5000), 0.2))] == [1000]


def test_one_quote_has_no_error_out_of_sample():
    row = compare(plain_quotes(1, 0, 0.2), {"spline": fit_spline_sabr}).table.iloc[0]
    assert (row.error_in_sample, row.failure) == (pytest.approx(0), "")
    assert np.isnan(row.error_out_of_sample)
