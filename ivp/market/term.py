"""Interpolation in time of anything that accrues: rates, carry and variance."""

import numpy as np

from ivp.arrays import Floats, Ints
from ivp.kernels import kernel


@kernel
def _interpolate(starts: Ints, years: Floats, values: Floats, targets: Floats, out: Floats) -> None:
    for curve in range(starts.size - 1):
        first = starts[curve]
        last = starts[curve + 1] - 1
        for j in range(targets.size if first <= last else 0):
            later = first
            while later < last and years[later] < targets[j]:
                later += 1
            earlier = later - 1 if later > first and years[later] > targets[j] else later
            weight = 0.0
            if earlier < later:
                weight = (years[later] - targets[j]) / (years[later] - years[earlier]) * years[earlier] / targets[j]
            for n in range(values.shape[1]):
                out[curve, j, n] = values[later, n] + weight * (values[earlier, n] - values[later, n])


def interpolate_curves(curve: Ints, count: int, years: Floats, values: Floats, targets: Floats) -> Floats:
    """Read `count` curves at `targets`: value × time is linear between nodes, and the value is flat outside them.

    Nodes are sorted by `curve` and then `years`, and `values` is (nodes, ...). The result is (count, targets, ...),
    and NaN for a curve with no nodes.
    """
    flat = np.array(values, dtype=float, order="C").reshape(len(values), int(np.prod(values.shape[1:])))
    out = np.full((count, len(targets), flat.shape[1]), np.nan)
    _interpolate(np.searchsorted(curve, np.arange(count + 1)), np.array(years), flat, np.array(targets), out)
    return out.reshape(count, len(targets), *values.shape[1:])


def read_ladder(ladder: Floats, curves: Floats, curve: Ints, years: Floats) -> Floats:
    """By the same rule, read rows `curve` of `curves`, which share the nodes `ladder`, at `years`."""
    inside = np.clip(years, ladder[0], ladder[-1])
    later = np.maximum(np.searchsorted(ladder, inside), 1)
    weight = (ladder[later] - inside) / (ladder[later] - ladder[later - 1]) * ladder[later - 1] / inside
    return curves[curve, later] + weight * (curves[curve, later - 1] - curves[curve, later])
