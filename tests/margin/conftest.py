import pytest

from benchmarks.margin import simulated_market, simulated_scenarios
from ivp.config import InputSettings
from ivp.margin.positions import strike_positions
from ivp.readers import read_portfolio


@pytest.fixture
def strike(tmp_path):
    """Positions from the lines of a portfolio file."""

    def positions(surfaces, *lines):
        file = tmp_path / "book.csv"
        rows = [line + "," * (6 - line.count(",")) for line in lines]
        file.write_text("\n".join(["portfolio,underlying,type,expiry,strike,quantity,style", *rows]))
        market = simulated_market(simulated_scenarios({}), surfaces)
        return strike_positions(read_portfolio(file, InputSettings()), "book.csv", market)

    return positions
