"""Operator splitting for large programs: an exact affine step and one projection an iteration."""

from __future__ import annotations

import math
import os
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.anderson import Anderson
from pyscf_sos.sdp.checkpoint import State
from pyscf_sos.sdp.monitor import Dual, Monitor, Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import Anchor, Repair, lowest_eigenvalue, positive_part
from pyscf_sos.sdp.workers import Workers, start_workers
from pyscf_sos.typing import Array

def K(name, default):
    return float(os.environ.get(name, default))

HISTORY = int(K("MEM", 10))
_MOST_STEPS = 100_000


def step_cost(program: Program) -> float:
    """The rough time of one iteration, in seconds of a typical core."""
    sizes = program.cone.sizes.astype(float)
    return float((1e-10 * sizes**3 + 6e-8 * sizes**2).sum()) + 2e-9 * program.matrix.nnz + 3e-4


class Splitting:
    """Douglas-Rachford iteration on ``z = X − S / penalty``, in rescaled generators.

    The positive part of ``z`` is the moment matrix ``X``, and its negative part the Gram matrix.
    """

    def __init__(self, program: Program, workers: Workers, state: State) -> None:
        self.program, self._workers = program, workers
        cone = program.cone
        self._anderson = Anderson(cone.length, HISTORY, workers)
        self._affine = Affine(program, workers)
        self._repair = Repair(self._affine, workers)
        self._plain_anchor = self._repair.anchor
        self._scales, self._weights = np.ones(len(cone.diagonal)), np.ones(cone.length)
        self._x, self._residual = np.zeros(cone.length), np.zeros(cone.length)
        self.single, self.norm = bool(K("SINGLE", 1)), math.inf
        self.y = np.zeros(len(program.objective))
        if "admm_z" in state:
            self._set_scales(state["admm_scales"])
            self.z, self.penalty = state["admm_z"].copy(), float(state["admm_penalty"])
        else:
            self.z = np.zeros(cone.length)
            gram, _ = self._affine.nearest_dual(self.z, program.objective)
            self.penalty = K("P0", 1) * float(np.linalg.norm(gram)) / math.sqrt(0.25 * len(cone.diagonal)) or 1.0
        self._landmark: tuple[Array, Array] | None = None

    def state(self) -> State:
        return {"admm_z": self.z, "admm_scales": self._scales, "admm_penalty": self.penalty}

    def evaluate(self) -> None:
        """Project ``z``, take the affine step, and leave their difference as the residual."""
        scaled, x, z, residual = self._affine.program, self._x, self.z, self._residual
        positive_part(scaled.cone, z, self._workers, self.single, out=x)

        def reflect(span: slice) -> Array:
            np.subtract(x[span], scaled.offset[span], out=residual[span])
            reflected = residual[span] + x[span]
            reflected -= z[span]
            return reflected

        top = self._affine.gather(reflect) - scaled.objective / self.penalty
        self.y, _ = self._affine.solve(top, scaled.rhs)
        self._affine.scatter(
            self.y, lambda span, image: np.subtract(image, residual[span], out=residual[span])
        )
        self.norm = math.sqrt(residual @ residual)

    def advance(self) -> None:
        self._anderson.step(self.z, self._residual, self.norm)

    def _gram(self) -> Array:
        return self.penalty * (self._x - self.z)

    def dual(self) -> Dual:
        dual = self._repair(self._gram())
        return replace(dual, gram=dual.gram * self._weights)

    def primal(self) -> Primal:
        program = self.program
        value = float(program.constant + program.objective @ self.y)
        lowest = lowest_eigenvalue(program.cone, program.blocks_at(self.y), self._workers)
        unmet = np.abs(program.equalities @ self.y - program.rhs).max(initial=0.0)
        estimate = value - float(self._gram() @ self._residual)
        return Primal(self.y, value, max(-lowest, float(unmet)), estimate)

    def adapt(self, rescale: bool) -> None:
        """Retune the penalty, and perhaps the scales, keeping ``X`` and ``S`` as they are."""
        x, gram = self._x.copy(), self._gram()
        penalty = self.penalty
        if self._landmark is not None:
            moved = np.linalg.norm(x - self._landmark[0]), np.linalg.norm(gram - self._landmark[1])
            if min(moved) > 0:
                wanted = K("BIAS", 1) * moved[1] / moved[0]
                penalty *= float(np.clip(wanted / penalty, 1 / 25, 25)) ** 0.5
        if K("FIX", 0):
            penalty = K("FIX", 0) * np.linalg.norm(gram) / np.linalg.norm(x)
        if rescale:
            diagonal, old = self.program.cone.diagonal, self._weights
            moments, grams = x[diagonal] / self._scales**2, gram[diagonal] * self._scales**2
            ratio = (grams / grams.mean() + K("EPS_S", .03)) / (moments / moments.mean() + K("EPS_X", .03))
            self._set_scales((ratio / np.exp(np.log(ratio).mean())) ** K("POW", .25))
            before = np.linalg.norm(gram) / np.linalg.norm(x)
            x *= self._weights / old
            gram *= old / self._weights
            penalty *= np.linalg.norm(gram) / np.linalg.norm(x) / before
        self._landmark = x, gram
        if rescale or not 1 / K("HYST", 1.3) < penalty / self.penalty < K("HYST", 1.3):
            self.penalty = penalty
            self.z = x - gram / penalty
            self._anderson.reset()
            self.evaluate()

    def _set_scales(self, scales: Array) -> None:
        program = self.program
        self._scales, self._weights = scales, program.cone.congruence(scales)
        matrix = program.matrix
        data = matrix.data * np.repeat(self._weights, np.diff(matrix.indptr))
        matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        scaled = replace(program, matrix=matrix, offset=program.offset * self._weights)
        del self._repair, self._affine
        self._affine = Affine(scaled, self._workers)
        known = self._plain_anchor
        if known is not None:
            known = Anchor(known.gram / self._weights, known.multipliers, known.share)
        self._repair = Repair(self._affine, self._workers, known)


def solve(program: Program, monitor: Monitor, most_steps: int | None = None) -> None:
    monitor.solver = "admm"
    useful = min(4, len(program.cone.stacks)) if step_cost(program) > 3e-3 else 1
    with start_workers(monitor.threads, useful) as workers:
        splitting = Splitting(program, workers, monitor.state)
        next_adapt, next_rescale, next_check = 10, K("RS0", 20), 50
        for step in range(1, (most_steps or _MOST_STEPS) + 1):
            splitting.evaluate()
            monitor.iteration += 1
            if step >= next_check or monitor.limit:
                p = splitting.primal()
                d = splitting.dual()
                monitor.record(d, p)
                if K("DBG", 0): print(step, f"pen {splitting.penalty:.3g} rel {splitting.penalty*np.linalg.norm(splitting._x)/np.linalg.norm(splitting._gram()):.3g} res {splitting.norm:.2e} z {np.linalg.norm(splitting.z):.2e} loss {p.estimate-d.bound:.2e} pv {p.value-p.estimate:.2e} viol {p.violation:.2e} est {p.estimate:.8f} {splitting.single} {monitor.seconds:.1f}")
                next_check = step + max(50, step // 10)
                if monitor.converged or monitor.limit:
                    break
            if splitting.single and splitting.norm < 3e-5 * np.linalg.norm(splitting.z):
                splitting.single = False
            if step >= next_adapt:
                splitting.adapt(step >= next_rescale)
                if step >= next_rescale:
                    next_rescale = K("RSF", 3) * step
                next_adapt = step + max(10, int(step * K("WIN", .2)))
            splitting.advance()
