from dataclasses import replace

import numpy as np
import pytest

from benchmarks.validation.challengers import plain_quotes
from ivp.errors import InputError
from ivp.report.smiles import plot_smiles, smiles_figure
from ivp.surface.sivp import fit_sivp

ONE = plain_quotes(0.25, 0, 0.1)


def test_many_expiries_are_sampled_and_the_title_says_so():
    quotes = plain_quotes(np.arange(1, 31)[:, None] / 10, [-0.1, 0, 0.1], [0.22, 0.2, 0.21])
    quotes = replace(quotes, bid=quotes.vol - 0.01, ask=quotes.vol + 0.01)
    figure = smiles_figure(quotes, {"sivp": fit_sivp(quotes)})
    assert "12 of 30 expiries" in figure.get_suptitle()
    assert [figure.axes[i].get_title() for i in (0, 11)] == ["36.5 d", "3 y"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["bid to ask", "quote", "sivp"]
    np.testing.assert_allclose(figure.axes[0].collections[0].get_segments()[1], [[1, 19], [1, 21]])
    assert figure.axes[0].lines[1].get_ydata().min() == pytest.approx(20, abs=0.02)


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_sets_the_format(name, start, tmp_path):
    plot_smiles(ONE, {r"$\mine$": fit_sivp(ONE)}, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(("name", "cause"), [("a.doc", "one of: .png"), ("a", "one of"), ("no/a.png", "be written")])
def test_a_bad_path_is_refused(name, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        plot_smiles(ONE, {}, tmp_path / name)
