"""One step of operator splitting: a projection onto the cone, and an exact affine step."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyscf_sos.control.budget import Step
from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.basis import Basis, balancing_scales, centred_basis
from pyscf_sos.sdp.heap import return_freed_memory
from pyscf_sos.sdp.points import Dual, Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import Anchor, Repair, lowest_eigenvalue, measured
from pyscf_sos.sdp.vectors import Vectors
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.anderson import Anderson
from pyscf_sos.solvers.splitting.settings import SETTINGS
from pyscf_sos.solvers.splitting.tracking import Projection
from pyscf_sos.typing import Array


def splitting_step(program: Program) -> Step:
    """With its rough time, in seconds of a typical core."""
    sizes = program.cone.sizes.astype(float)
    parts = program.cone.parts
    projections = parts * float((7e-11 * parts * sizes**3 + 4e-8 * sizes**2).sum())
    return Step("splitting", projections + 2e-9 * program.matrix.nnz + 3e-4)


def equip(workers: Workers, program: Program, steps: float, threads: int) -> bool:
    """Give the workers the kernels and their threads, if a job of so many steps pays for that."""
    cost = splitting_step(program).cost
    if steps * cost >= SETTINGS.worth_compiling:
        workers.compiled = True
        workers.grow(int(min(threads, cost / SETTINGS.least_per_thread)))
    return workers.compiled


class Splitting:
    """Douglas-Rachford iteration on ``z = X − S / penalty``, in rescaled generators.

    The positive part of ``z`` is the moment matrix ``X``, and its negative part gives the Gram
    matrix ``S``. ``X`` and ``S`` go in and out in the rescaled basis.
    """

    def __init__(self, program: Program, workers: Workers, basis: Basis | None = None) -> None:
        self.program, self._workers, self.basis = program, workers, basis or Basis(program)
        length = program.cone.length
        self._large = length > SETTINGS.large
        self._affine = Affine(basis.scaled_program() if basis else program, workers)
        self._repair = Repair(self._affine, workers)
        self._vectors = Vectors(workers)
        history = SETTINGS.large_history if self._large else SETTINGS.history
        self._anderson = Anderson(length, history, workers, SETTINGS.relaxation)
        self._z, self.moments, self._residual = (np.zeros(length) for _ in range(3))
        self._y = np.zeros(len(program.objective))
        self.penalty, self._norm, self._size = 1.0, math.inf, 0.0
        self._fresh, self._objective, self._margin = True, program.objective, 0.0
        #: The repair has an anchor that suits the rescaled generators.
        self.anchored = False
        self._project = Projection(program.cone, workers)

    def cold_start(self) -> tuple[Array, Array]:
        """The program's guess in a basis that suits it, and the smallest exact Gram matrix."""
        program = self.program
        if program.guess is None or not program.guess_is_close:
            moments = 0.25 * program.cone.identity()
        else:
            moments = program.blocks_at(program.guess)
            self.change_basis(balanced_basis(program, moments, None))
            self.basis.moments_in(moments)
        return moments, self._affine.nearest_dual(np.zeros_like(moments), program.objective)[0]

    def restart(self, moments: Array, gram: Array, penalty: float) -> None:
        np.multiply(gram, -1 / penalty, out=self._z)
        self._z += moments
        self.penalty, self._fresh, self._size = penalty, True, float(np.linalg.norm(self._z))
        self._objective, self._margin = self.program.objective, 0.0
        self._anderson.reset()
        self._project.reset()

    def restart_for_anchor(self, moments: Array, gram: Array, penalty: float) -> None:
        """Step towards a certificate that stays clear of the cone's boundary by a margin.

        The repair's own anchor is near the unit matrix of the unscaled generators. The residual
        is even in the scaled ones, so that this one makes a repair some fifty times cheaper.
        """
        self.restart(moments, gram, penalty)
        scaled = self._affine.program
        self._margin = (
            SETTINGS.anchor_margin
            * float(np.linalg.norm(gram))
            / math.sqrt(len(scaled.cone.diagonal))
        )
        self._objective = scaled.objective - self._margin * scaled.adjoint(scaled.cone.identity())

    def take_anchor(self) -> None:
        """Give the repair the point reached since ``restart_for_anchor``, if that is clear."""
        cone, gram = self.program.cone, self.gram()
        gram[cone.diagonal] += self._margin
        gram, multipliers = self._affine.nearest_dual(gram, self.program.objective)
        if (
            lowest_eigenvalue(cone, gram, self._workers)
            > SETTINGS.least_of_margin * self._margin
            > 0
        ):
            self._repair.anchor, self.anchored = Anchor(gram, multipliers, 1.0), True

    @property
    def settled(self) -> bool:
        """Whether further steps with this penalty would move only rounding."""
        return self._norm <= 1e-13 * self._size

    def step(self) -> None:
        """Take a step as cheaply as the residual allows."""
        if not self._fresh:
            self._anderson.step(self._z, self._residual, self._norm)
        affine, vectors, x, z = self._affine, self._vectors, self.moments, self._z
        single = self._norm > SETTINGS.single_precision_floor * self._size
        self._project(z, x, single, SETTINGS.tracking_error * self._norm / math.sqrt(len(z)))
        short = vectors.add(affine.program.offset, -1, x, self._residual)
        reflected = vectors.add(x, -1, z)
        top = affine.adjoint(vectors.add(reflected, -1, short, reflected))
        del reflected
        vectors.add(top, -1 / self.penalty, self._objective, top)
        self._y, _ = affine.solve(top, affine.program.rhs)
        self._residual = residual = affine.forward(self._y, 1.0, short)
        self._norm, self._fresh = math.sqrt(vectors.dot(residual, residual)), False

    def equip(self, steps: float, threads: int) -> None:
        """Take up kernels and threads if so many steps pay for that. Change the basis next."""
        if not self._workers.compiled and equip(self._workers, self.program, steps, threads):
            self._project = Projection(self.program.cone, self._workers)

    def make_room(self) -> None:
        """For what comes between steps. A large program gives up its history."""
        if self._large:
            self._anderson.release()
            return_freed_memory()

    def gram(self) -> Array:
        gram = self.moments - self._z
        gram *= self.penalty
        return gram

    def dual(self, gram: Array) -> Dual:
        dual = self._repair(gram)
        return replace(dual, gram=self.basis.gram_out(dual.gram))

    def primal(self) -> Primal:
        primal = measured(self.program, self._y, self._workers)
        return replace(primal, estimate=primal.value - float(self.gram() @ self._residual))

    def change_basis(self, basis: Basis) -> None:
        """``X`` and ``S`` go in and out in this basis from now on."""
        anchor = self._repair.anchor
        if anchor is not None:
            basis.gram_in(self.basis.gram_out(anchor.gram))
        del self._repair, self._affine
        if self._large:
            return_freed_memory()
        self.basis, self._affine = basis, Affine(basis.scaled_program(), self._workers)
        self._repair = Repair(self._affine, self._workers)
        self._repair.anchor = anchor
        if self._large:
            return_freed_memory()


def balanced_basis(program: Program, moments: Array, gram: Array | None) -> Basis:
    """Centred generators, scaled to bring the diagonals of ``X`` and ``S`` closer to each other.

    Without ``S``, its diagonal is taken to be even.
    """
    centred, diagonal = centred_basis(program, moments), program.cone.diagonal
    diagonals = [
        np.ones(len(diagonal)) if gram is None else centred.gram_in(gram.copy())[diagonal],
        centred.moments_in(moments.copy())[diagonal],
    ]
    usual = SETTINGS.scale_power_in_waves if program.in_waves else SETTINGS.scale_power
    power = 0.25 if gram is None else usual
    scales = balancing_scales(np.maximum(diagonals, 0), power, SETTINGS.scale_floor)
    return Basis(program, scales, centred.centres)
