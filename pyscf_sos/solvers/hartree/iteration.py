"""Accelerated splitting on the density alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyscf_sos.control.budget import Budget, Step
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.anderson import Anderson
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.solvers.hartree.problem import HartreeProblem
from pyscf_sos.solvers.method import Solver
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array


@dataclass(frozen=True)
class Settings:
    #: Only a tolerance below the rounding takes so many.
    most_steps: int = 50_000
    #: A bound costs about as much as a step.
    steps_per_bound: int = 5
    #: The first penalty, relative to the spread of the orbital energies.
    first_penalty: float = 0.2
    #: A new penalty clears Anderson's history, so it comes no more often than that fills.
    steps_per_penalty: int = 10
    history: int = 15


SETTINGS = Settings()


def megabytes(norb: int, naux: int | None) -> tuple[float, float]:
    """The method's memory, and the likely number of factors."""
    pairs = norb * (norb + 1) / 2
    rank = min(pairs, 12 * norb) if naux is None else naux
    factorising = pairs**2 + rank * pairs if naux is None else 0
    return 8e-6 * (3 * rank**2 + 100 * norb**2 + factorising), rank


@dataclass(frozen=True, eq=False, kw_only=True)
class HartreeState(SolverState):
    prefix = "hartree"
    z: Array
    penalty: float


class DensitySplitting(Solver):
    def __init__(
        self, problem: HartreeProblem, best: BestPoints, budget: Budget, start: SolverState | None
    ) -> None:
        super().__init__("admm", best, budget)
        self._problem, one_body, vectors = problem, problem.one_body, problem.vectors
        # The factors may have come out differently, so a stored bound is computed again.
        if best.dual is not None:
            centres = best.dual.gram
            best.dual = problem.dual(centres) if len(centres) == len(vectors) else None
        on_diagonal = vectors[:, problem.copies == 1]
        # With this eigenbasis the proximal step costs the same for every penalty.
        overlaps = 2 * (vectors @ vectors.T) - on_diagonal @ on_diagonal.T
        values, self._basis = np.linalg.eigh(overlaps)
        self._curvatures = len(one_body) * np.maximum(values, 0.0)
        start = start if isinstance(start, HartreeState) else self._cold_start()
        self._z, self._penalty = np.array(start.z), float(start.penalty)

    def _cold_start(self) -> HartreeState:
        problem, one_body = self._problem, self._problem.one_body
        guess = problem.project(0 * one_body + 0.5 * problem.capacity * np.eye(problem.norb))
        spread = np.linalg.eigvalsh(one_body + problem.potential(problem.centres(guess))).std()
        # Degenerate levels have no spread but rounding, and the interaction then sets the scale.
        size = max(np.abs(one_body).max(), self._curvatures.max(initial=0))
        scale = spread if spread > 1e-12 * size else size
        return HartreeState(z=guess, penalty=SETTINGS.first_penalty * scale or 1.0)

    def state(self) -> HartreeState:
        return HartreeState(z=self._z, penalty=self._penalty)

    def conclude(self) -> None:
        self.best.offer(self._problem.dual(self._centres), self._problem.primal(self._densities))

    def steps(self) -> Iterator[Step | None]:
        problem, anderson = self._problem, Anderson(self._z.size, SETTINGS.history, Workers())
        landmark: tuple[Array, ...] = ()
        next_adapt = SETTINGS.steps_per_penalty
        for step in range(1, SETTINGS.most_steps + 1):
            yield Step("density")
            z, penalty = self._z, self._penalty
            densities = self._densities = problem.project(z)
            target = 2 * densities - z - problem.one_body / penalty
            damped = problem.centres(target) @ self._basis / (1 + self._curvatures / penalty)
            self._centres = self._basis @ damped
            residual = target - problem.potential(self._centres) / penalty - densities
            if step % SETTINGS.steps_per_bound == 1:
                self.conclude()
                yield None
                if self.best.converged:
                    return
            if step >= next_adapt:
                next_adapt = step + max(SETTINGS.steps_per_penalty, step // 4)
                forces = penalty * (densities - z)
                previous, landmark = landmark, (densities, forces)
                moved = [np.linalg.norm(new - old) for new, old in zip(landmark, previous)]
                if moved and not 0.5 * moved[0] <= moved[1] / penalty <= 2 * moved[0]:
                    wanted = (moved[1] + 1e-300) / (moved[0] + 1e-300)
                    self._penalty *= float(np.clip(wanted / penalty, 0.1, 10)) ** 0.5
                    self._z = densities - forces / self._penalty
                    anderson.reset()
                    continue
            anderson.step(z.reshape(-1), residual.ravel(), float(np.linalg.norm(residual)))
