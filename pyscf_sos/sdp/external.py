"""Hands a program to any solver that PICOS drives."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.monitor import Monitor, Primal
from pyscf_sos.sdp.program import SQRT2, Program, Stack
from pyscf_sos.sdp.repair import Repair, lowest_eigenvalue
from pyscf_sos.sdp.workers import Workers


def check_available(name: str) -> None:
    import picos

    if name not in picos.available_solvers():
        found = ", ".join(picos.available_solvers())
        raise ValueError(f"PICOS has no solver {name!r} here; the choices are {found}")


def solve(program: Program, monitor: Monitor, name: str) -> None:
    import picos

    monitor.solver = "picos"
    problem, y = picos.Problem(), picos.RealVariable("y", len(program.objective))
    problem.set_objective("min", picos.Constant(program.objective.tolist()) | y)
    if len(program.rhs):
        problem.add_constraint(_constant(program.equalities) * y == program.rhs.tolist())
    constraints = []
    for size, start, stop in zip(
        program.cone.sizes.tolist(), program.cone.starts, program.cone.starts[1:]
    ):
        # Unpacking the positions themselves tells where each matrix element comes from.
        weights = np.where(np.eye(size), 1.0, 1 / SQRT2).ravel()
        positions = Stack(size, 1, slice(None)).unpack(np.arange(start, stop, dtype=float))
        rows = np.rint(positions.ravel() / weights).astype(int)
        linear = _constant(sparse.diags_array(weights) @ program.matrix[rows])
        block = linear * y + picos.Constant((weights * program.offset[rows]).tolist())
        constraints.append(problem.add_constraint(block.reshaped((size, size)) >> 0))

    tolerance = max(0.03 * monitor.conv_tol, 1e-10)
    scale = max(1.0, float(np.abs(program.objective).sum()))
    options: dict[str, Any] = {"abs_ipm_opt_tol": tolerance, "rel_ipm_opt_tol": tolerance / scale}
    for side in ("prim", "dual"):
        options[f"abs_{side}_fsb_tol"] = options[f"rel_{side}_fsb_tol"] = min(tolerance, 1e-8)
    if monitor.max_cycle is not None:
        options["max_iterations"] = monitor.max_cycle
    if monitor.max_time is not None and name != "cvxopt":
        options["timelimit"] = max(1, round(monitor.max_time - monitor.seconds))
    try:
        solution = problem.solve(solver=name, primals=None, duals=None, **options)
        monitor.iteration += int(solution.info.get("cvxopt_sol", {}).get("iterations") or 0)
    except KeyboardInterrupt:
        monitor.interrupted = True

    workers, cone = Workers(), program.cone
    affine = Affine(program, workers)
    gram = np.zeros(cone.length)
    for size, start, stop, constraint in zip(cone.sizes, cone.starts, cone.starts[1:], constraints):
        if constraint.dual is not None:
            matrix = np.array(constraint.dual, dtype=float).reshape(1, size, size)
            gram[start:stop] = Stack(int(size), 1, slice(None)).pack(matrix)
    point = np.array(y.value, dtype=float).ravel() if y.valued else 0 * program.objective
    # Whatever came back is moved onto the equalities, like our own solvers' points.
    point, _ = affine.solve(program.matrix.T @ (program.matrix @ point), program.rhs)
    value = float(program.constant + program.objective @ point)
    violation = max(0.0, -lowest_eigenvalue(cone, program.blocks_at(point), workers))
    monitor.record(Repair(affine, workers)(gram), Primal(point, value, violation, value))


def _constant(matrix: sparse.sparray) -> Any:
    import cvxopt
    import picos

    coo = sparse.coo_array(matrix)
    entries = (coo.data.tolist(), coo.row.tolist(), coo.col.tolist())
    return picos.Constant(cvxopt.spmatrix(*entries, coo.shape, "d"))
