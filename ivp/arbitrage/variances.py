"""Which matrices go to the solver, and in which company: only those that fail, and alone wherever that is enough."""

import numpy as np

from ivp.arbitrage.network import Network
from ivp.arrays import Flags, Floats
from ivp.errors import Finding

# The least eigenvalue asked of the legs' covariance. The wide margin is for a second attempt, and for the wings, which
# de-arbitraging will disturb again.
MARGIN = 1e-6
WIDE_MARGIN = 1e-4
_UNMOVED = 1e-7  # A smaller relative change of a variance is the solver's noise.


def repair_variances(network: Network, years: Floats, given: Floats) -> Floats:
    """(S, T, E) the nearest consistent variances. In a scenario that changes, every total variance increases.

    Tenors are solved alone, and then together only where that breaks a calendar condition. Each such solution is the
    best under fewer conditions, so the first that meets them all is the best of the whole problem.
    """
    variance = given.copy()
    failing = ~network.consistent(given.reshape(-1, given.shape[2])).reshape(given.shape[:2])
    for s in np.flatnonzero(failing.any(axis=1)):
        for t in np.flatnonzero(failing[s]):
            alone = slice(t, t + 1)
            variance[s, alone] = _repair_run(network, years[alone], given[s, alone])
        if (variance[s] != given[s])[:, : network.pairs].any():
            _restore_calendar(network, years, given[s], variance[s])
    return variance


def repair_each(network: Network, given: Floats, margin: float) -> Floats:
    """(..., E) each row repaired with no regard to the others; NaN where that fails."""
    rows = given.reshape(-1, given.shape[-1]).copy()
    for at in np.flatnonzero(~network.consistent(rows)):
        solved = _solved(network, np.ones(1), rows[at : at + 1], margin)
        rows[at] = solved if network.consistent(solved).all() else np.nan
    return rows.reshape(given.shape)


def _restore_calendar(network: Network, years: Floats, given: Floats, variance: Floats) -> None:
    """Solve again, as one problem, each run of tenors between which a calendar condition has broken."""
    tied = np.zeros(len(years) - 1, dtype=bool)
    while (breaks := _calendar_breaks(network, years, variance)).any():
        tied |= breaks
        for run in np.split(np.arange(len(years)), np.flatnonzero(~tied) + 1):
            if breaks[run[:-1]].any():
                variance[run] = _repair_run(network, years[run], given[run])


def _repair_run(network: Network, years: Floats, given: Floats) -> Floats:
    for margin in (MARGIN, WIDE_MARGIN):
        solved = _solved(network, years, given, margin)
        if network.consistent(solved).all() and not _calendar_breaks(network, years, solved).any():
            return solved
    raise Finding(f"no consistent vols were found for {', '.join(sorted(network.currencies))} at {years} years")


def _solved(network: Network, years: Floats, given: Floats, margin: float) -> Floats:
    """The variances that the solver had no reason to move come back bit for bit."""
    from ivp.arbitrage.projection import nearest_variances  # cvxpy takes a second to import, and is seldom needed.

    solved = nearest_variances(network, years, given, margin)
    return np.where((np.abs(solved - given) < _UNMOVED * given) | network.is_bridge, given, solved)


def _calendar_breaks(network: Network, years: Floats, variance: Floats) -> Flags:
    """(T − 1,) where the total variance of some pair on a loop does not clearly increase."""
    on_a_loop = np.flatnonzero(~network.is_bridge[: network.pairs])
    total = variance[:, on_a_loop] * years[:, None]
    return np.logical_not((total[1:] > total[:-1] * (1 + 1e-8)).all(axis=1))
