"""The demo's files: simulated quotes and a sample portfolio."""

from pathlib import Path

from ivp.errors import InputError
from ivp.progress import log
from ivp.simulation.market import Size, simulate
from ivp.store.database import Store
from ivp.store.exports import replacing, write_table
from ivp.store.layout import make_private_folder

DEMO_SETTINGS = [f"scenarios.lookback_days={Size().days - 5}"]
_PORTFOLIO = """\
portfolio,underlying,type,expiry,strike,quantity
simulated-straddle,EURUSD,call,1M,ATM,-10000000
simulated-straddle,EURUSD,put,1M,ATM,-10000000
simulated-yen-hedge,USDJPY,put,3M,25P,-20000000
simulated-yen-hedge,USDJPY,forward,3M,ATM,-5000000
simulated-yen-hedge,EURJPY,call,6M,25C,8000000
simulated-covered-call,SIM01,stock,,,10000
simulated-covered-call,SIM01,call,2M,25C,-10000
simulated-covered-call,SIM02,put,6M,10P,-5000
"""


def write_simulated(folder: Path, size: Size, suffix: str = ".csv") -> None:
    for name, table in simulate(size):
        write_table(table, folder / f"simulated_{name}{suffix}")


def write_demo(store: Path) -> tuple[Path, Path]:
    """Returns the folder of quotes and the portfolio file, both inside the store's folder."""
    if Store(store).file.exists():
        with Store(store).reading() as session:
            files = session.table("loads")["file"].to_pylist()
        if not all(Path(file).name.startswith("simulated_") for file in files):
            raise InputError(f"{store} holds other quotes, which simulated ones must not join: name another --store")
    log.info("Simulating a market of %d currencies and %d equities", Size().currencies, Size().equities)
    make_private_folder(store)
    write_simulated(store / "simulated-quotes", Size())
    with replacing(store / "portfolio.csv") as part:
        part.write_text(_PORTFOLIO)
    return store / "simulated-quotes", store / "portfolio.csv"
