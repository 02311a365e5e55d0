"""Hands a program to any solver that PICOS drives."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.points import Primal
from pyscf_sos.sdp.program import SQRT2, Program, Stack
from pyscf_sos.sdp.repair import Repair, lowest_eigenvalue
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.run import Run
from pyscf_sos.typing import Array

#: The tolerances to try, relative to ours. Asked for too much, CVXOPT breaks down or wanders off.
_SLACKS = (0.1, 3.0, 1e3)
_MOST_CVXOPT_STEPS = 50


def check_available(name: str) -> None:
    import picos

    if name not in picos.available_solvers():
        found = ", ".join(picos.available_solvers())
        raise ValueError(f"PICOS has no solver {name!r} here; the choices are {found}")


def solve(program: Program, run: Run, name: str) -> None:
    run.solver = "picos"
    problem, y, blocks = _model(program)
    scale = max(1.0, float(np.abs(program.objective).sum()))
    affine = Affine(program, Workers())
    repair = Repair(affine, Workers())
    for slack in _SLACKS:
        options = _options(run, name, slack * max(run.goal.conv_tol, 1e-9), scale)
        # Another solver's iterations cannot be asked to stop, so Ctrl-C ends them.
        solved = run.budget.stop.attempt(partial(_solved, problem, run, name, options))
        gram = np.concatenate(list(map(_gram, blocks, program.cone.sizes.tolist())))
        run.report(repair(gram), _primal(affine, y))
        if solved or run.finished:
            return


def _solved(problem: Any, run: Run, name: str, options: dict[str, Any]) -> bool:
    try:
        solution = problem.solve(solver=name, primals=None, duals=None, **options)
    except ArithmeticError:
        return False  # the next tolerance is looser, and an empty answer still gives a bound
    run.budget.iteration += int(solution.info.get("cvxopt_sol", {}).get("iterations") or 0)
    return bool(solution.claimedStatus == "optimal")


def _model(program: Program) -> tuple[Any, Any, list[Any]]:
    import picos

    problem, y = picos.Problem(), picos.RealVariable("y", len(program.objective))
    problem.set_objective("min", picos.Constant(program.objective.tolist()) | y)
    equalities, rhs = program.all_equalities()
    if len(rhs):
        problem.add_constraint(_constant(equalities) * y == rhs.tolist())
    blocks, starts = [], program.cone.starts
    for size, start, stop in zip(program.cone.sizes.tolist(), starts, starts[1:]):
        # Unpacking the positions themselves tells where each matrix element comes from.
        weights = np.where(np.eye(size), 1.0, 1 / SQRT2).ravel()
        positions = Stack(size, 1, slice(None)).unpack(np.arange(start, stop, dtype=float))
        rows = np.rint(positions.ravel() / weights).astype(int)
        linear = _constant(sparse.diags_array(weights) @ program.matrix[rows])
        block = linear * y + picos.Constant((weights * program.offset[rows]).tolist())
        blocks.append(problem.add_constraint(block.reshaped((size, size)) >> 0))
    return problem, y, blocks


def _options(run: Run, name: str, tolerance: float, scale: float) -> dict[str, Any]:
    options: dict[str, Any] = {"abs_ipm_opt_tol": tolerance, "rel_ipm_opt_tol": tolerance / scale}
    for side in ("prim", "dual"):
        options[f"abs_{side}_fsb_tol"] = options[f"rel_{side}_fsb_tol"] = 0.1 * tolerance
    steps = None if run.budget.max_cycle is None else run.budget.max_cycle - run.budget.iteration
    if name == "cvxopt":
        options["cvxopt_kktsolver"] = "qr"  # the normal equations lose the last digits
        steps = min(steps or _MOST_CVXOPT_STEPS, _MOST_CVXOPT_STEPS)
    elif run.budget.max_time is not None:
        options["timelimit"] = max(1, round(run.budget.max_time - run.budget.seconds))
    return options | {"max_iterations": steps}


def _gram(constraint: Any, size: int) -> Array:
    matrix = (
        np.zeros(size**2) if constraint.dual is None else np.array(constraint.dual, dtype=float)
    )
    return Stack(size, 1, slice(None)).pack(matrix.reshape(1, size, size))


def _primal(affine: Affine, y: Any) -> Primal:
    """Whatever came back is moved onto the equalities, like our own solvers' points."""
    program = affine.program
    point = np.array(y.value, dtype=float).ravel() if y.valued else 0 * program.objective
    point, _ = affine.solve(program.adjoint(program.matrix @ point), program.rhs)
    value = float(program.constant + program.objective @ point)
    violation = max(0.0, -lowest_eigenvalue(program.cone, program.blocks_at(point), Workers()))
    return Primal(point, value, violation, value)


def _constant(matrix: sparse.sparray) -> Any:
    import cvxopt
    import picos

    coo = sparse.coo_array(matrix)
    entries = (coo.data.tolist(), coo.row.tolist(), coo.col.tolist())
    return picos.Constant(cvxopt.spmatrix(*entries, coo.shape, "d"))
