"""A cvxpy problem that is compiled once, and then solved by many threads at a time.

`Problem.solve` keeps the parameters' values in the problem, so threads cannot share it. It also spends as long on the
way to Clarabel and back as Clarabel spends on a small problem, and holds Python's lock all that while. So the data that
cvxpy compiles go to Clarabel directly, as `Problem.get_problem_data` provides for.
"""

from collections.abc import Mapping
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from ivp.arrays import Floats

_GAP = 1e-10
_ANSWERED = ("Solved", "AlmostSolved", "MaxIterations")  # As cvxpy has it. The caller tests the answer.


class CompiledProblem:
    """For a quadratic objective, and parameters that are coefficients or bounds of constraints, no two in one sum.

    Each number in cvxpy's constraint data is then a constant, or a multiple of one parameter's entry. To learn which,
    cvxpy fills in the data twice: with every entry 1, and with each entry a whole number of its own.
    """

    def __init__(self, problem: cp.Problem) -> None:
        self.problem = problem
        count = sum(parameter.size for parameter in problem.parameters())
        data = self._compiled(np.ones(count))
        self._objective = sparse.triu(data["P"]).tocsc(), data["c"]
        self._layout = data["A"]
        self._cones = dims_to_solver_cones(data["dims"])
        self._first_column = data[cp.settings.PARAM_PROB].var_id_to_col
        self._multiple = _numbers(data)
        marked = _numbers(self._compiled(np.arange(2.0, count + 2)))
        marker = np.divide(marked, self._multiple, out=np.ones(len(marked)), where=self._multiple != 0)
        # For each number, its place among a leading 1 and the parameters' entries.
        self._source = np.rint(marker).astype(int) - 1

    def solve(self, values: Mapping[str, Floats | float]) -> dict[str, Floats] | None:
        """The variables by name, given the parameters by name. None where there is no solution."""
        entries = [np.ravel(values[parameter.name()]) for parameter in self.problem.parameters()]
        numbers = self._multiple * np.concatenate([[1.0], *entries])[self._source]
        layout = self._layout
        matrix = sparse.csc_array((numbers[: layout.nnz], layout.indices.copy(), layout.indptr.copy()), layout.shape)
        matrix.eliminate_zeros()
        # Refining each step takes a fifth of the time. The tolerances are the same without it, and are mostly met.
        for refine in (False, True):
            solver = clarabel.DefaultSolver(
                *self._objective, matrix, numbers[layout.nnz :], self._cones, _settings(refine)
            )
            answer = solver.solve()
            if answer.status == clarabel.SolverStatus.Solved:
                break
        if str(answer.status) not in _ANSWERED:
            return None
        x = np.array(answer.x)
        return {
            variable.name(): x[self._first_column[variable.id] :][: variable.size].reshape(variable.shape, order="F")
            for variable in self.problem.variables()
        }

    def _compiled(self, entries: Floats) -> Any:
        start = 0
        for parameter in self.problem.parameters():
            parameter.value = entries[start : start + parameter.size].reshape(parameter.shape)
            start += parameter.size
        return self.problem.get_problem_data(cp.CLARABEL, enforce_dpp=True)[0]


def _settings(refine: bool) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = _GAP
    settings.iterative_refinement_enable = refine
    return settings


def _numbers(data: Mapping[str, Any]) -> Floats:
    return np.concatenate([data["A"].data, data["b"]])
