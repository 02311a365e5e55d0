"""Follows the central path from an infeasible start, and offers its points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyscf_sos.control.budget import Budget, Step
from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.elimination import Elimination
from pyscf_sos.sdp.points import Dual, Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import Repair, charged, measured, positive_part
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.solvers.interior_point.newton import NewtonSystem, Point
from pyscf_sos.solvers.interior_point.schur import Schur
from pyscf_sos.solvers.interior_point.settings import SETTINGS
from pyscf_sos.solvers.method import Solver
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array


def newton_step(program: Program) -> Step:
    """With its rough time, in seconds of a typical core."""
    variables, cone = program.matrix.shape[1], program.cone
    elements = np.diff(program.matrix.indptr[cone.starts])
    touched = np.minimum(variables, elements)
    products = cone.parts * float(cone.sizes**2 @ (2e-9 * touched + 1e-10 * elements))
    return Step("newton", 1e-11 * variables**3 + products + 3e-9 * float(touched @ touched) + 3e-3)


@dataclass(frozen=True, eq=False, kw_only=True)
class Path(SolverState):
    """The points of a solve, and what they share with any other objective of the program."""

    schur: Schur
    equalities: Elimination
    points: tuple[Point, ...]

    @property
    def gram(self) -> Array:
        return self.points[-1].gram

    def datasets(self) -> dict[str, object]:
        return self.points[-1].datasets()


class InteriorPoint(Solver):
    """``start`` may be a point, or the path of another objective."""

    def __init__(
        self,
        program: Program,
        workers: Workers,
        best: BestPoints,
        budget: Budget,
        start: SolverState | None,
    ) -> None:
        super().__init__("ipm", best, budget)
        self._program, self._workers = program, workers
        self._size = float(np.abs(program.objective).max(initial=0.0)) or 1.0
        if isinstance(start, Path):
            self._schur, self._equalities = start.schur, start.equalities
            self._points = list(start.points)
            while self._points and not self._suits(self._points[-1]):
                self._points.pop()
        else:
            self._schur, self._equalities = Schur(program), Elimination(program)
            self._points = [start] if isinstance(start, Point) else []
        if not self._points and program.guess is not None:
            self._points = [self._guessed_start()]

    def state(self) -> Path:
        return Path(schur=self._schur, equalities=self._equalities, points=tuple(self._points))

    def steps(self) -> Iterator[Step | None]:
        if self._points:
            yield from self._follow()
        if not self.best.converged:
            identity, y = self._program.cone.identity(), self._equalities.particular
            self._points = [Point(y=y, slack=identity, gram=0.3 * self._size * identity)]
            yield from self._follow()

    def conclude(self) -> None:
        point = self._points[-1]
        self.best.offer(self._repaired(point), measured(self._program, point.y, self._workers))

    def _suits(self, point: Point) -> bool:
        """Whether its gap outweighs its residual for this objective."""
        residual = self._program.objective - self._program.adjoint(point.gram)
        return bool(point.slack @ point.gram >= np.linalg.norm(self._equalities.reduce(residual)))

    def _guessed_start(self) -> Point:
        program, cone, guess = self._program, self._program.cone, self._program.guess
        assert guess is not None
        lifted = positive_part(cone, program.blocks_at(guess), Workers())
        lifted[cone.diagonal] += SETTINGS.guess_lift
        inverse = cone.pack([np.linalg.inv(stack) for stack in cone.unpack(lifted)])
        gram = SETTINGS.guess_product * self._size * inverse
        return Point(y=self._equalities.completed(guess), slack=lifted, gram=gram)

    def _follow(self) -> Iterator[Step | None]:
        least, stalled, step = (np.inf, np.inf), 0, newton_step(self._program)
        fixed = self._program, self._equalities, self._schur
        for _ in range(SETTINGS.most_steps):
            yield step
            try:
                point = NewtonSystem(
                    *fixed, self._points[-1], self._workers, self.budget.threads
                ).step()
            except np.linalg.LinAlgError:
                break
            self._points.append(point)
            error, violation = self._offer(point)
            yield None
            # The duality gap may have to grow for the moments to become feasible.
            gained = error < 0.9 * least[0] or self.best.goal.conv_tol < violation < 0.9 * least[1]
            least, stalled = (
                ((error, min(violation, least[1])), 0) if gained else (least, stalled + 1)
            )
            if self.best.converged:
                return
            if stalled >= SETTINGS.patience:
                break
        self.conclude()
        yield None

    def _offer(self, point: Point) -> tuple[float, float]:
        """Returns a measure of the point's distance from the optimum, and its violation."""
        program = self._program
        residual = program.objective - program.adjoint(point.gram)
        dual = charged(program, point.gram, self._equalities.multipliers(residual))
        blocks = program.blocks_at(point.y)
        value = float(program.constant + program.objective @ point.y)
        violation = float(np.linalg.norm(blocks - point.slack))
        estimate = value - float(point.gram @ (blocks - point.slack))
        # An exact identity is part of convergence, so a visible residual waits for the repair.
        exact = program.dual_value(dual.gram, dual.multipliers) - dual.bound < 1e-8
        self.best.offer(dual if exact else None, Primal(point.y, value, violation, estimate))
        gap = float(point.slack @ point.gram)
        if not exact and max(gap, violation) < 0.5 * self.best.goal.conv_tol:
            self.best.offer(self._repaired(point), None)
        unmet = float(np.linalg.norm(self._equalities.reduce(residual)))
        return max(gap, violation, unmet), violation

    def _repaired(self, point: Point) -> Dual:
        return Repair(Affine(self._program, self._workers), self._workers)(point.gram)
