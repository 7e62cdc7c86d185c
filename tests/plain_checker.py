"""A plain, slow check that a published set holds no arbitrage, written from docs/arbitrage.md.

    python tests/plain_checker.py STORE/sets/RUN_ID

It reads only the Parquet files and imports nothing from ivp. Where the product builds a convex hull, this prices every
trade of one call against two others; where the product places points one at a time, this takes eigenvalues. It holds a
set to the exact test, so one made under the weaker `bid-ask` objective may fail.
"""

import sys
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

PRICE_TOLERANCE = 1e-10
TRIANGLE_TOLERANCE = 1e-10
CORRELATION_TOLERANCE = 5e-9
ROUNDING = 1e-12


@dataclass(frozen=True)
class Fault:
    kind: str  # number, strike, calendar, triangle, forward, covariance or correlation
    scenario: int
    where: str


def check_set(folder):
    """Every fault of the set in `folder`: an empty list if it is free of arbitrage."""
    surfaces = pd.read_parquet(Path(folder) / "surfaces.parquet")
    markets = pd.read_parquet(Path(folder) / "markets.parquet")
    correlations = pd.read_parquet(Path(folder) / "correlations.parquet")
    faults = bad_numbers(surfaces, ["years", "forward", "strike", "vol"])
    faults += bad_numbers(markets, ["spot", "forward", "discount"])
    if faults:
        return faults
    for (underlying, scenario), nodes in surfaces.groupby(["underlying", "scenario"], observed=True):
        faults += surface_faults(underlying, scenario, nodes)
    is_pair = surfaces["underlying"].astype(str).str.fullmatch("[A-Z]{6}")
    pairs = surfaces[is_pair & (surfaces["pillar"] == "ATM")]
    matrices = dict(list(correlations.groupby(["scenario", "tenor"], observed=True)))
    for (scenario, tenor), at_the_money in pairs.groupby(["scenario", "tenor"], observed=True):
        vol, rate = both_ways_round(at_the_money)
        found = currency_faults(vol, rate)
        if (scenario, tenor) in matrices:
            found += correlation_faults(matrices[scenario, tenor], vol)
        faults += [Fault(kind, scenario, f"{tenor} {where}") for kind, where in found]
    return faults


def bad_numbers(table, columns):
    faults = []
    for column in columns:
        bad = table[~(np.isfinite(table[column]) & (table[column] > 0))]
        faults += [Fault("number", row.scenario, f"{row.underlying} {row.tenor} {column}") for row in bad.itertuples()]
    return faults


def surface_faults(underlying, scenario, nodes):
    """The calls that cost more than a mix of calls, of the same expiry or of later ones, that pays at least as much."""
    years = nodes["years"].to_numpy()
    x = nodes["strike"].to_numpy() / nodes["forward"].to_numpy()
    deviation = nodes["vol"].to_numpy() * np.sqrt(years)
    d1 = -np.log(x) / deviation + deviation / 2
    call = ndtr(d1) - x * ndtr(d1 - deviation)
    faults = []
    for sold in range(len(nodes)):
        later = years >= years[sold]
        if call[sold] - cheapest_cover(x[sold], x[later], call[later]) > PRICE_TOLERANCE:
            same = years == years[sold]
            within_slice = call[sold] - cheapest_cover(x[sold], x[same], call[same]) > PRICE_TOLERANCE
            where = f"{underlying} {nodes['tenor'].iloc[sold]} {nodes['pillar'].iloc[sold]}"
            faults.append(Fault("strike" if within_slice else "calendar", scenario, where))
    return faults


def cheapest_cover(strike, x, call):
    """The least cost of one call struck no higher, or of two whose strikes average to `strike`."""
    # The forward is the call struck at zero.
    low_x = np.append(x[x <= strike], 0.0)[:, None]
    low_call = np.append(call[x <= strike], 1.0)[:, None]
    share_of_high = (strike - low_x) / (x[x > strike] - low_x)
    mixes = (1 - share_of_high) * low_call + share_of_high * call[x > strike]
    return mixes.min(initial=low_call.min())


def both_ways_round(at_the_money):
    """The ATM vol and the forward of each pair and of its inverse, by (first currency, second currency)."""
    vol = {}
    rate = {}
    for row in at_the_money.itertuples():
        first = row.underlying[:3]
        second = row.underlying[3:]
        vol[first, second] = vol[second, first] = row.vol
        rate[first, second] = row.forward
        rate[second, first] = 1 / row.forward
    return vol, rate


def currency_faults(vol, rate):
    """Faults among each group of three or more currencies whose pairs are all published."""
    currencies = sorted({first for first, _ in vol})
    faults = []
    for a, b, c in combinations(currencies, 3):
        if all_published((a, b, c), vol):
            sides = [vol[a, b], vol[b, c], vol[c, a]]
            if 2 * max(sides) > sum(sides) + TRIANGLE_TOLERANCE:
                faults.append(("triangle", f"{a}/{b}/{c}"))
            if abs(rate[a, b] * rate[b, c] * rate[c, a] - 1) > TRIANGLE_TOLERANCE:
                faults.append(("forward", f"{a}/{b}/{c}"))
    for size in range(4, len(currencies) + 1):
        for base, *others in combinations(currencies, size):
            if all_published((base, *others), vol):
                matrix = [[implied_correlation(vol, base, one, other) for one in others] for other in others]
                if np.linalg.eigvalsh(matrix).min() < -CORRELATION_TOLERANCE:
                    faults.append(("covariance", "/".join([base, *others])))
    return faults


def all_published(currencies, vol):
    return all(pair in vol for pair in combinations(currencies, 2))


def implied_correlation(vol, base, one, other):
    if one == other:
        return 1.0
    covariance = (vol[one, base] ** 2 + vol[other, base] ** 2 - vol[one, other] ** 2) / 2
    return covariance / (vol[one, base] * vol[other, base])


def correlation_faults(rows, vol):
    """Each published matrix must be whole and PSD, and at the money it must be what the vols imply."""
    faults = []
    for pillar, entries in rows.groupby("pillar", observed=True):
        currencies = sorted({*entries["first"], *entries["second"]})
        matrix = np.where(np.eye(len(currencies)) == 1, 1.0, np.nan)
        for row in entries.itertuples():
            i = currencies.index(row.first)
            j = currencies.index(row.second)
            matrix[i, j] = matrix[j, i] = row.correlation
            if pillar == "ATM" and all_published({row.base, row.first, row.second}, vol):
                implied = implied_correlation(vol, row.base, row.first, row.second)
                if not abs(row.correlation - implied) <= CORRELATION_TOLERANCE:
                    faults.append(("correlation", f"{row.first}/{row.second} disagrees with the vols"))
        if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix).min() < -ROUNDING:
            faults.append(("correlation", f"{pillar} matrix is not whole and positive semi-definite"))
    return faults


if __name__ == "__main__":
    all_faults = check_set(sys.argv[1])
    for fault in all_faults:
        print(f"{fault.kind}: scenario {fault.scenario}, {fault.where}")
    print(f"{len(all_faults)} faults")
    sys.exit(1 if all_faults else 0)
