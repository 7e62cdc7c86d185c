"""Time `arbitragerepair` on the surfaces in one .npz file, and write another. It runs in an environment of its own."""

import sys
import time

import numpy as np
from arbitragerepair import constraints, repair
from cvxopt import solvers


def main(source: str, target: str) -> None:
    solvers.options["glpk"] = {"msg_lev": "GLP_MSG_OFF"}
    given = np.load(source)
    years, strike, calls, tolerance = (given[name] for name in ("years", "strike", "calls", "tolerance"))
    constraints.detect(years, strike, calls[0])
    fails = []
    repaired = calls.copy()
    checking = 0.0
    repairing = 0.0
    for call in repaired:
        start = time.perf_counter()
        matrix, bound, _, breaches = constraints.detect(years, strike, call, tolerance=float(tolerance))
        checked = time.perf_counter()
        fails.append(sum(breaches) > 0)
        if fails[-1]:
            call += repair.l1(matrix, bound, call)
        checking += checked - start
        repairing += time.perf_counter() - checked
    np.savez(target, fails=fails, repaired=repaired, checking=checking, repairing=repairing)


if __name__ == "__main__":
    main(*sys.argv[1:])
