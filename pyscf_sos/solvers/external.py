"""Hands a program to any solver that PICOS drives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pyscf_sos.control.budget import Budget, Step
from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.points import Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.real_embedding import real_embedding
from pyscf_sos.sdp.repair import Repair, measured
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.solvers.method import Solver
from pyscf_sos.typing import Array

#: The tolerances to try, relative to ours. Asked for too much, CVXOPT breaks down or wanders off.
_SLACKS = (0.1, 3.0, 1e3)
_MOST_CVXOPT_STEPS = 50


def check_available(name: str) -> None:
    import picos

    if name not in picos.available_solvers():
        found = ", ".join(picos.available_solvers())
        raise ValueError(f"PICOS has no solver {name!r} here; the choices are {found}")


class External(Solver):
    """Another solver's iterations are counted afterwards, and only Ctrl-C can end them."""

    def __init__(self, program: Program, best: BestPoints, budget: Budget, name: str) -> None:
        super().__init__("picos", best, budget)
        self._program, self._name = program, name

    def state(self) -> None:
        return None

    def steps(self) -> Iterator[Step | None]:
        program = self._program
        problem, y, blocks = _model(program)
        affine = Affine(program, Workers())
        repair = Repair(affine, Workers())
        for slack in _SLACKS:
            options = self._options(slack * max(self.best.goal.conv_tol, 1e-9))
            yield Step("picos")
            attempt = partial(self._solve, problem, options)
            solved, iterations = self.budget.stop.attempt(attempt) or (False, 0)
            gram = np.concatenate([_gram(*block) for block in blocks])
            self.best.offer(repair(gram), _primal(affine, y))
            yield from [*[Step("picos")] * (iterations - 1), None]
            if solved or self.best.converged:
                return

    def _solve(self, problem: Any, options: dict[str, Any]) -> tuple[bool, int]:
        try:
            solution = problem.solve(solver=self._name, primals=None, duals=None, **options)
        except ArithmeticError:
            return False, 0  # the next tolerance is looser, and an empty answer still gives a bound
        iterations = int(solution.info.get("cvxopt_sol", {}).get("iterations") or 0)
        return solution.claimedStatus == "optimal", iterations

    def _options(self, tolerance: float) -> dict[str, Any]:
        budget, scale = self.budget, max(1.0, float(np.abs(self._program.objective).sum()))
        options: dict[str, Any] = {
            "abs_ipm_opt_tol": tolerance,
            "rel_ipm_opt_tol": tolerance / scale,
        }
        for side in ("prim", "dual"):
            options[f"abs_{side}_fsb_tol"] = options[f"rel_{side}_fsb_tol"] = 0.1 * tolerance
        steps = budget.last_step - budget.meter.steps
        if self._name == "cvxopt":
            options["cvxopt_kktsolver"] = "qr"  # the normal equations lose the last digits
            steps = min(steps, _MOST_CVXOPT_STEPS)
        elif budget.deadline < math.inf:
            options["timelimit"] = max(1, round(budget.deadline - budget.seconds))
        return options | {"max_iterations": int(steps) if steps < math.inf else None}


def _model(program: Program) -> tuple[Any, Any, list[Any]]:
    import picos

    problem, y = picos.Problem(), picos.RealVariable("y", len(program.objective))
    problem.set_objective("min", picos.Constant(program.objective.tolist()) | y)
    equalities, rhs = program.all_equalities()
    if len(rhs):
        problem.add_constraint(_constant(equalities) * y == rhs.tolist())
    blocks = []
    for own in map(program.cone.block, range(len(program.cone.sizes))):
        side, embedding = real_embedding(own)
        linear = _constant(embedding @ program.matrix[own.span])
        block = linear * y + picos.Constant((embedding @ program.offset[own.span]).tolist())
        blocks.append((problem.add_constraint(block.reshaped((side, side)) >> 0), embedding))
    return problem, y, blocks


def _gram(constraint: Any, embedding: sparse.csr_array) -> Array:
    if constraint.dual is None:
        return np.zeros(embedding.shape[1])
    return embedding.T @ np.array(constraint.dual, dtype=float).ravel()


def _primal(affine: Affine, y: Any) -> Primal:
    """Whatever came back is moved onto the equalities, like our own solvers' points."""
    program = affine.program
    point = np.array(y.value, dtype=float).ravel() if y.valued else 0 * program.objective
    point, _ = affine.solve(program.adjoint(program.matrix @ point), program.rhs)
    return measured(program, point, Workers())


def _constant(matrix: sparse.sparray) -> Any:
    import cvxopt
    import picos

    coo = sparse.coo_array(matrix)
    entries = (coo.data.tolist(), coo.row.tolist(), coo.col.tolist())
    return picos.Constant(cvxopt.spmatrix(*entries, coo.shape, "d"))
