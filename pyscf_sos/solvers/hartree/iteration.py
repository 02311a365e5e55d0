"""Accelerated splitting on the density alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.anderson import Anderson
from pyscf_sos.solvers.hartree.problem import HartreeProblem
from pyscf_sos.solvers.run import Run
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array

_MOST_STEPS = 50_000
_CHECK_EVERY = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class HartreeState(SolverState):
    prefix = "hartree"
    z: Array
    penalty: float


def solve(problem: HartreeProblem, run: Run) -> None:
    run.solver = "admm"
    # The factors may have come out differently, so a stored bound is computed again.
    if run.best.dual is not None:
        centres = run.best.dual.gram
        run.best.dual = problem.dual(centres) if len(centres) == len(problem.vectors) else None
    one_body, vectors = problem.one_body, problem.vectors
    on_diagonal = vectors[:, problem.copies == 1]
    # With this eigenbasis the proximal step costs the same for every penalty.
    curvatures, basis = np.linalg.eigh(2 * (vectors @ vectors.T) - on_diagonal @ on_diagonal.T)
    curvatures = len(one_body) * np.maximum(curvatures, 0.0)

    guess = problem.project(np.zeros_like(one_body) + 0.5 * problem.capacity * np.eye(problem.norb))
    spread = np.linalg.eigvalsh(one_body + problem.potential(problem.centres(guess))).std()
    # Degenerate levels have no spread but rounding, and the interaction then sets the scale.
    size = max(np.abs(one_body).max(), curvatures.max(initial=0))
    first_penalty = 0.2 * (spread if spread > 1e-12 * size else size) or 1.0
    start = run.take_state(HartreeState) or HartreeState(z=guess, penalty=first_penalty)
    z, penalty = np.array(start.z), float(start.penalty)
    anderson = Anderson(z.size, 15, Workers())
    landmark: tuple[Array, ...] = ()
    next_adapt = 10
    for step in range(1, _MOST_STEPS + 1):
        densities = problem.project(z)
        target = 2 * densities - z - one_body / penalty
        centres = basis @ (problem.centres(target) @ basis / (1 + curvatures / penalty))
        residual = target - problem.potential(centres) / penalty - densities
        run.budget.iteration += 1
        if step % _CHECK_EVERY == 1 or run.budget.limit:
            run.report(problem.dual(centres), problem.primal(densities))
            run.save(HartreeState(z=z, penalty=penalty))
            if run.finished:
                break
        if step >= next_adapt:
            next_adapt, forces = step + max(10, step // 4), penalty * (densities - z)
            previous, landmark = landmark, (densities, forces)
            moved = [np.linalg.norm(new - old) for new, old in zip(landmark, previous)]
            if moved and not 0.5 * moved[0] <= moved[1] / penalty <= 2 * moved[0]:
                wanted = (moved[1] + 1e-300) / (moved[0] + 1e-300)
                penalty *= float(np.clip(wanted / penalty, 0.1, 10)) ** 0.5
                z = densities - forces / penalty
                anderson.reset()
                continue
        anderson.step(z.reshape(-1), residual.ravel(), float(np.linalg.norm(residual)))
    run.save(HartreeState(z=z, penalty=penalty), final=True)
