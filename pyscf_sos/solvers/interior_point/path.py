"""Follows the central path from an infeasible start, and reports its points."""

from __future__ import annotations

import copy

import numpy as np

from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.elimination import Elimination
from pyscf_sos.sdp.points import Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import Repair, charged, lowest_eigenvalue, positive_part
from pyscf_sos.sdp.workers import Workers, start_workers
from pyscf_sos.solvers.interior_point.newton import NewtonSystem, Point
from pyscf_sos.solvers.interior_point.schur import Schur
from pyscf_sos.solvers.run import Run
from pyscf_sos.typing import Array

_MOST_STEPS = 100
_PATIENCE = 6
#: A guessed start lifts the eigenvalues of ``X`` by the first, and ``X S`` is the second, in units
#: of the largest coefficient.
_GUESS_LIFT, _GUESS_PRODUCT = 0.1, 0.003


def step_cost(program: Program) -> float:
    """The rough time of one step, in seconds of a typical core."""
    variables, cone = program.matrix.shape[1], program.cone
    elements = np.diff(program.matrix.indptr[cone.starts])
    touched = np.minimum(variables, elements)
    products = float(cone.sizes**2 @ (2e-9 * touched + 1e-10 * elements))
    return 1e-11 * variables**3 + products + 3e-9 * float(touched @ touched) + 3e-3


def _size(program: Program) -> float:
    return float(np.abs(program.objective).max(initial=0.0)) or 1.0


class InteriorPoint:
    """Set up once for a program, and then solved for any of its objectives."""

    def __init__(self, program: Program) -> None:
        self._schur = Schur(program)
        self._equalities = Elimination(program)
        self._path: list[Point] = []

    def fork(self) -> InteriorPoint:
        other = copy.copy(self)
        other._path = list(self._path)
        return other

    def solve(self, program: Program, run: Run) -> None:
        run.solver = "ipm"
        useful = run.budget.threads if step_cost(program) > 0.05 else 1
        with start_workers(run.budget.threads, useful) as workers:
            point = self._start(program, run)
            self._follow(program, point, run, workers)
            if self._restarted and not run.finished:
                self._path = []
                self._follow(program, self._cold_start(program), run, workers)
            self._finish(program, self._path[-1], run, workers)

    def _cold_start(self, program: Program) -> Point:
        identity, size = program.cone.identity(), _size(program)
        return Point(y=self._equalities.particular, slack=identity, gram=0.3 * size * identity)

    def _guessed_start(self, program: Program, guess: Array) -> Point:
        """A central point beside the guess."""
        cone, product = program.cone, _GUESS_PRODUCT * _size(program)
        lifted = positive_part(cone, program.blocks_at(guess), Workers())
        lifted[cone.diagonal] += _GUESS_LIFT
        gram = product * cone.pack([np.linalg.inv(stack) for stack in cone.unpack(lifted)])
        return Point(y=self._equalities.completed(guess), slack=lifted, gram=gram)

    def _start(self, program: Program, run: Run) -> Point:
        """The checkpoint, the last point of the previous path that suits, or the guess."""
        self._restarted = True
        stored = run.take_state(Point)
        if not self._path and stored is not None:
            return stored
        while self._path:
            point = self._path.pop()
            residual = self._equalities.reduce(program.objective - program.adjoint(point.gram))
            if point.slack @ point.gram >= np.linalg.norm(residual):
                return point
        if program.guess is not None:
            return self._guessed_start(program, program.guess)
        self._restarted = False
        return self._cold_start(program)

    def _follow(self, program: Program, point: Point, run: Run, workers: Workers) -> None:
        best, stalled = np.inf, 0
        for _ in range(_MOST_STEPS):
            self._path.append(point)
            try:
                point = NewtonSystem(
                    program, self._equalities, self._schur, point, workers, run.budget.threads
                ).step()
            except np.linalg.LinAlgError:
                return
            run.budget.iteration += 1
            error = self._report(program, point, run, workers)
            best, stalled = (error, 0) if error < 0.9 * best else (best, stalled + 1)
            if run.finished or stalled >= _PATIENCE:
                break
        self._path.append(point)

    def _report(self, program: Program, point: Point, run: Run, workers: Workers) -> float:
        """Record a point, and return a measure of its distance from the optimum."""
        residual = program.objective - program.adjoint(point.gram)
        dual = charged(program, point.gram, self._equalities.multipliers(residual))
        blocks = program.blocks_at(point.y)
        value = float(program.constant + program.objective @ point.y)
        violation = float(np.linalg.norm(blocks - point.slack))
        estimate = value - float(point.gram @ (blocks - point.slack))
        # An exact identity is part of convergence, so a visible residual waits for the repair.
        exact = program.dual_value(dual.gram, dual.multipliers) - dual.bound < 1e-8
        run.report(dual if exact else None, Primal(point.y, value, violation, estimate))
        run.save(point)
        gap = float(point.slack @ point.gram)
        if not exact and max(gap, violation) < 0.5 * run.goal.conv_tol:
            run.report(Repair(Affine(program, workers), workers)(point.gram), None)
        return max(gap, violation, float(np.linalg.norm(self._equalities.reduce(residual))))

    def _finish(self, program: Program, point: Point, run: Run, workers: Workers) -> None:
        if not run.best.converged:
            value = float(program.constant + program.objective @ point.y)
            lowest = lowest_eigenvalue(program.cone, program.blocks_at(point.y), workers)
            dual = Repair(Affine(program, workers), workers)(point.gram)
            run.report(dual, Primal(point.y, value, max(0.0, -lowest), value))
        run.save(point, final=True)
