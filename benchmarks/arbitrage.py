"""The exact test and its repair beside `arbitragerepair`, on perturbed copies of that package's sample surface."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import DATA, Line, best_of
from ivp.arbitrage.check import TOLERANCE, grid_excess, node_excess
from ivp.arbitrage.repair import repair_nodes
from ivp.arrays import Floats
from ivp.pricing.black import black_price, implied_vol

# The peer needs an older pandas than the project's. -P keeps this folder's modules from hiding the standard ones.
PEER = """uv run --quiet --isolated --no-project --python 3.11 --with arbitragerepair==1.1.0 --with pandas<2.2
--with numpy<2 python -P -W ignore"""


def _copies(vol: Floats, count: int) -> Floats:
    """The sample with 0.5% noise. Every other copy is also drawn toward a flat surface, so that some pass."""
    random = np.random.default_rng(7)
    kept = np.where(np.arange(count) % 2, random.uniform(0, 1, count), 1.0)[:, None]
    return vol.mean() + kept * (vol * np.exp(0.005 * random.standard_normal((count, vol.size))) - vol.mean())


def _run_peer(years: Floats, strike: Floats, calls: Floats) -> dict[str, Floats]:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "given.npz")
        target = Path(folder, "found.npz")
        np.savez(source, years=years, strike=strike, calls=calls, tolerance=TOLERANCE)
        script = Path(__file__).with_name("arbitrage_peer.py")
        subprocess.run([*PEER.split(), script, source, target], check=True, stdout=subprocess.DEVNULL)
        with np.load(target) as found:
            return dict(found)


def measure(quick: bool) -> list[Line]:
    sample = np.genfromtxt(DATA / "surfaces" / "arbitragerepair_sample.csv", delimiter=",", names=True)
    sample.sort(order=["years", "strike"])
    years = sample["years"].copy()
    x = sample["strike"] / sample["forward"]
    k = np.log(x)
    expiries = np.unique(years)
    count = 60 if quick else 300
    vols = _copies(sample["vol"], count)
    peer = _run_peer(years, x, black_price(1.0, x, years, vols))

    shape = (count, expiries.size, -1)
    strikes = np.tile(k, (count, 1)).reshape(shape)
    checking, excess = best_of(5, lambda: grid_excess(expiries, strikes, vols.reshape(shape)))
    singly, _ = best_of(3, lambda: [node_excess(years, k, vol) for vol in vols])
    repairing, repaired = best_of(3, lambda: np.array([repair_nodes(years, k, vol) for vol in vols]))
    fails = excess > TOLERANCE
    peer_total = float(peer["checking"] + peer["repairing"])
    left = float(grid_excess(expiries, strikes, repaired.reshape(shape)).max())
    ours, theirs = (
        100 * np.sqrt(np.nanmean((moved - vols)[fails] ** 2))
        for moved in (repaired, implied_vol(peer["repaired"], 1.0, x, years))
    )
    check = (
        f"{checking / count * 1e6:.1f} µs a surface in a batch ({singly / count * 1e6:.0f} µs one at a time), "
        f"arbitragerepair {peer['checking'] / count * 1e3:.1f} ms"
    )
    repair = (
        f"{repairing / count * 1e3:.2f} ms a surface, arbitragerepair {peer_total / count * 1e3:.1f} ms; "
        f"RMS move {ours:.3f} vol points against {theirs:.3f} (it minimises L1 distance in price)"
    )
    verdicts = f"{fails.sum()} of {count} surfaces hold an arbitrage"
    return [
        Line("Arbitrage check", float(peer["checking"]) / checking, "times faster", 500, True, check),
        Line("Arbitrage check: verdicts that differ", int((fails != peer["fails"]).sum()), "", 0, detail=verdicts),
        Line("Check and repair", peer_total / repairing, "times faster", 50, True, repair),
        Line("Check and repair: largest arbitrage left", left, "of the forward", TOLERANCE),
    ]
