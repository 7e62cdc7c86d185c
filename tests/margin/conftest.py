import pytest

from benchmarks.simulated_set import simulated_market, simulated_scenarios
from ivp.margin.positions import strike_positions
from tests.margin.books import table


@pytest.fixture
def strike():
    """Positions from the lines of a portfolio file."""

    def positions(surfaces, *lines):
        return strike_positions(table(*lines), "book.csv", simulated_market(simulated_scenarios({}), surfaces))

    return positions
