"""Currencies as points in space, where a pair's vol is the distance between two of them.

Vols are consistent, in every base currency at once, exactly when such points exist. The points are placed one by one.
Quoted vols fix some of a point's coordinates, and history suggests the rest, which completes unquoted correlations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ivp.arrays import Flags, Floats, Ints
from ivp.errors import InputError
from ivp.kernels import kernel

# Historical correlations are kept this far from singular, so that a completion leaves room for the next currency.
_LEAST_EIGENVALUE = 1e-6


@dataclass(frozen=True)
class Network:
    """Which pairs are quoted, in an order that depends on neither the base nor the way round that pairs are quoted."""

    currencies: tuple[str, ...]
    # (E, 2) positions in `currencies`, the earlier first: the pairs, then links that join parts with no pair between
    # them, then chords across loops of four or more, which have a variance only after a repair.
    edges: Ints
    pairs: int
    links: int
    # (n,) the earlier currency that each is placed from. The step between them is its leg.
    parent: Ints
    # (n − 1, n − 1) the Cholesky factor of the legs' historical correlation.
    prior: Floats
    # (links,) each link's variance as a multiple of the pairs' mean, in history.
    link_scale: Floats

    @property
    def has_loop(self) -> bool:
        return self.pairs + self.links >= len(self.currencies)

    def variances(self, vol: Floats) -> Floats:
        """(M, E) the edges' variances, from the pairs' vols (M, pairs)."""
        variance = np.full((len(vol), len(self.edges)), np.nan)
        variance[:, : self.pairs] = vol * vol
        if self.links:
            mean = variance[:, : self.pairs].mean(axis=1, keepdims=True)
            variance[:, self.pairs : self.pairs + self.links] = mean * self.link_scale
        return variance

    def consistent(self, variance: Floats) -> Flags:
        """(M,) whether points were found. A long loop whose chords are NaN may have points that this misses."""
        return self._place(variance, [])[0]

    def correlations(self, variance: Floats, base: str) -> Floats:
        """(M, C, C) between the other currencies, sorted, valued in `base`. NaN where there are no points."""
        return self._place(variance, [base, *sorted(set(self.currencies) - {base})])[1]

    def _place(self, variance: Floats, wanted: list[str]) -> tuple[Flags, Floats]:
        size = max(len(wanted) - 1, 0)
        placed, matrix = np.ones(len(variance), dtype=bool), np.empty((len(variance), size, size))
        edge = np.full((len(self.currencies),) * 2, -1)
        edge[self.edges[:, 1], self.edges[:, 0]] = np.arange(len(self.edges))
        chosen = np.array([self.currencies.index(name) for name in wanted], dtype=np.int64)
        _place(edge, self.parent, self.prior, np.ascontiguousarray(variance), chosen, placed, matrix)
        return placed, matrix


def build_network(pairs: Sequence[str], base: str, history: Floats) -> Network:
    """`history` is the covariance of the log-changes of all the currencies, sorted, in any one numeraire."""
    sides = [(pair[:3], pair[3:]) for pair in pairs]
    names = sorted({base}.union(*sides))
    if np.shape(history) != (len(names),) * 2 or not np.isfinite(history).all():
        raise InputError(f"the history of {', '.join(names)} must be a finite {len(names)} by {len(names)} covariance")
    against: dict[str, set[str]] = {name: set() for name in names}
    for one, other in sides:
        if other in against[one]:
            raise InputError(f"{one}{other} is quoted twice, perhaps as {other}{one}: keep one of the two")
        against[one].add(other)
        against[other].add(one)

    # Maximum cardinality search. If no loop lacks a chord, each currency's earlier neighbours all quote each other.
    order: list[str] = []
    while rest := [name for name in names if name not in order]:
        order.append(max(rest, key=lambda name: (len(against[name].intersection(order)), len(against[name]))))
    edges = [tuple(sorted(map(order.index, side))) for side in sides]
    where = [names.index(name) for name in order]
    covariance = np.asarray(history, dtype=float)[np.ix_(where, where)]
    apart = np.maximum(covariance.diagonal()[:, None] + covariance.diagonal() - 2 * covariance, 0.0)
    apart[apart < 1e-12 * apart.max()] = 0.0

    parent, links = [0], []
    for new in range(1, len(order)):
        if earlier := [old for old, later in edges if later == new]:
            parent.append(min(earlier))
        else:
            parent.append(int(apart[new, :new].argmin()))
            links.append((parent[new], new))
    chords: list[tuple[int, ...]] = []
    for new in reversed(range(len(order))):
        earlier = sorted(old for old, later in edges + chords if later == new)
        chords += [chord for chord in combinations(earlier, 2) if chord not in edges + chords]

    legs = np.eye(len(order))[1:] - np.eye(len(order))[parent[1:]]
    typical = np.mean([apart[edge] for edge in edges])
    scale = [apart[link] / typical if apart[link] * typical > 0 else 1.0 for link in links]
    prior = _prior(legs @ covariance @ legs.T, apart[np.arange(1, len(order)), parent[1:]])
    every = np.array(edges + links + chords)
    return Network(tuple(order), every, len(edges), len(links), np.array(parent), prior, np.array(scale))


def _prior(covariance: Floats, variance: Floats) -> Floats:
    """A leg that never moved is taken to be uncorrelated with the rest."""
    deviation = np.sqrt(np.where(variance > 0, variance, np.inf))
    correlation = covariance / np.outer(deviation, deviation)
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    return np.linalg.cholesky((vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T)


@kernel
def _place(
    edge: Ints, parent: Ints, prior: Floats, variance: Floats, chosen: Ints, placed: Flags, matrix: Floats
) -> None:
    """Place the points of each row of `variance`, and take the cosines between `chosen[1:]` as seen from `chosen[0]`.

    A new leg's components toward the currency's other neighbours follow from their distances. The length that is left
    must be positive, and points the way that it did in history.
    """
    n = parent.size
    point, axes, free = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n)
    along = np.zeros(n)
    for s in range(len(variance)):
        for new in range(1, n):
            start = parent[new]
            leg = left = shortest = variance[s, edge[new, start]]
            for d in range(new):
                point[new, d], free[d] = point[start, d], prior[new - 1, d]
            count = 0
            for old in range(new):
                if old == start or edge[new, old] < 0 or math.isnan(variance[s, edge[new, old]]):
                    continue
                product = 0.5 * (leg - variance[s, edge[new, old]])
                for d in range(new):
                    axes[count, d] = point[old, d] - point[start, d]
                    product += 0.5 * axes[count, d] ** 2
                for a in range(count):
                    overlap = 0.0
                    for d in range(new):
                        overlap += axes[count, d] * axes[a, d]
                    for d in range(new):
                        axes[count, d] -= overlap * axes[a, d]
                    product -= overlap * along[a]
                square = overlap = 0.0
                for d in range(new):
                    square += axes[count, d] ** 2
                    overlap += axes[count, d] * free[d]
                inverse = 1.0 / math.sqrt(square)
                along[count] = product * inverse
                for d in range(new):
                    axes[count, d] *= inverse
                    point[new, d] += along[count] * axes[count, d]
                    free[d] -= overlap * inverse * axes[count, d]
                left -= along[count] ** 2
                shortest = min(shortest, variance[s, edge[new, old]])
                count += 1
            placed[s] &= left > 1e-10 * shortest
            square = 0.0
            for d in range(new):
                square += free[d] ** 2
            stretch = math.sqrt(max(left, 0.0) / square)
            for d in range(new):
                point[new, d] += stretch * free[d]
        for i in range(chosen.size - 1):
            square = 0.0
            for d in range(n - 1):
                axes[i, d] = point[chosen[i + 1], d] - point[chosen[0], d]
                square += axes[i, d] ** 2
            along[i] = 1.0 / math.sqrt(square) if placed[s] else np.nan
            for j in range(i):
                product = 0.0
                for d in range(n - 1):
                    product += axes[i, d] * axes[j, d]
                matrix[s, i, j] = matrix[s, j, i] = product * along[i] * along[j]
            matrix[s, i, i] = 1.0 if placed[s] else np.nan
