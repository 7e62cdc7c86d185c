"""A cvxpy problem that is compiled once, and then solved by many threads at a time.

`Problem.solve` keeps the parameters' values in the problem, so threads cannot share it. It also spends as long putting
them into the solver's data as Clarabel spends on a small problem, and holds Python's lock all that while.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ivp.arrays import Floats

_CLARABEL = {"max_threads": 1, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}


class CompiledProblem:
    """For a problem whose parameters are coefficients or bounds of its constraints, with no two in one sum.

    Each number in cvxpy's constraint data is then a constant, or a multiple of one parameter's entry. To learn which,
    cvxpy fills in the data twice: with every entry 1, and with each entry a whole number of its own.
    """

    def __init__(self, problem: cp.Problem) -> None:
        self.problem = problem
        count = sum(parameter.size for parameter in problem.parameters())
        self._data, self._chain, self._inverse = self._compiled(np.ones(count))
        self._multiple = _numbers(self._data)
        marked = _numbers(self._compiled(np.arange(2.0, count + 2))[0])
        marker = np.divide(marked, self._multiple, out=np.ones(len(marked)), where=self._multiple != 0)
        # For each number, its place among a leading 1 and the parameters' entries.
        self._source = np.rint(marker).astype(int) - 1

    def solve(self, values: Mapping[str, Floats | float]) -> dict[str, Floats] | None:
        """The variables by name, given the parameters by name. None where there is no solution."""
        entries = [np.ravel(values[parameter.name()]) for parameter in self.problem.parameters()]
        numbers = self._multiple * np.concatenate([[1.0], *entries])[self._source]
        layout = self._data["A"]
        matrix = sparse.csc_array((numbers[: layout.nnz], layout.indices.copy(), layout.indptr.copy()), layout.shape)
        matrix.eliminate_zeros()
        data = self._data | {"A": matrix, "b": numbers[layout.nnz :]}
        # Refining each step takes a fifth of the time. The tolerances are the same without it, and are mostly met.
        for refine in (False, True):
            options = _CLARABEL | {"iterative_refinement_enable": refine}
            answer = self._chain.solve_via_data(self.problem, data, warm_start=False, solver_opts=options)
            solution = self._chain.invert(answer, self._inverse)
            if solution.status == cp.OPTIMAL:
                break
        if solution.status not in cp.settings.SOLUTION_PRESENT:
            return None
        return {variable.name(): solution.primal_vars[variable.id] for variable in self.problem.variables()}

    def _compiled(self, entries: Floats) -> Any:
        start = 0
        for parameter in self.problem.parameters():
            parameter.value = entries[start : start + parameter.size].reshape(parameter.shape)
            start += parameter.size
        return self.problem.get_problem_data(cp.CLARABEL, enforce_dpp=True, solver_opts=dict(_CLARABEL))


def _numbers(data: Mapping[str, Any]) -> Floats:
    return np.concatenate([data["A"].data, data["b"]])
