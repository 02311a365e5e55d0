"""One step of operator splitting: a projection onto the cone, and an exact affine step."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.points import Dual, Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import Repair, lowest_eigenvalue, positive_part
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.anderson import Anderson
from pyscf_sos.solvers.splitting.tracking import trackers
from pyscf_sos.typing import Array

_HISTORY, _RELAXATION = 16, 1.8
#: The error allowed in a projection, relative to the residual.
_TRACKING_ERROR = 0.2
#: A power of ¼ would equalise the diagonals. The floor keeps noise in tiny ones from mattering.
_SCALE_POWER, _SCALE_FLOOR = 0.2, 0.03
#: Below this residual, relative to the iterate, the noise of single precision would show.
_SINGLE_PRECISION_FLOOR = 1e-5


class Splitting:
    """Douglas-Rachford iteration on ``z = X − S / penalty``, in rescaled generators.

    The positive part of ``z`` is the moment matrix ``X``, and its negative part gives the Gram
    matrix ``S``. ``X`` and ``S`` go in and out in the rescaled basis.
    """

    def __init__(self, program: Program, workers: Workers) -> None:
        self.program, self._workers = program, workers
        length = program.cone.length
        self._affine = Affine(program, workers)
        self._repair = Repair(self._affine, workers)
        self._anchor = self._repair.anchor
        self._anderson = Anderson(length, _HISTORY, workers, _RELAXATION)
        self.scales, self._weights = np.ones(len(program.cone.diagonal)), np.ones(length)
        self._z, self.moments, self._residual = np.zeros((3, length))
        self._y = np.zeros(len(program.objective))
        self.penalty, self._norm, self._size = 1.0, math.inf, 0.0
        self._fresh = True
        self._trackers = trackers(program.cone)

    def smallest_gram(self) -> Array:
        return self._affine.nearest_dual(np.zeros_like(self._z), self.program.objective)[0]

    def restart(self, moments: Array, gram: Array, penalty: float) -> None:
        self._z[:] = moments - gram / penalty
        self.penalty, self._fresh, self._size = penalty, True, float(np.linalg.norm(self._z))
        self._anderson.reset()
        for tracker in self._trackers:
            tracker.reset()

    @property
    def settled(self) -> bool:
        """Whether further steps with this penalty would move only rounding."""
        return self._norm <= 1e-13 * self._size

    def step(self, plain_dtype: type | None = None) -> None:
        """Take a step as cheaply as the residual allows, or decompose every block in one type."""
        if not self._fresh:
            self._anderson.step(self._z, self._residual, self._norm)
        scaled, x, z, residual = self._affine.program, self.moments, self._z, self._residual
        if plain_dtype is None:
            single = self._norm > _SINGLE_PRECISION_FLOOR * self._size
            error = _TRACKING_ERROR * self._norm / math.sqrt(len(z))
            self._workers.map(lambda tracker: tracker.project(z, x, single, error), self._trackers)
        else:
            positive_part(scaled.cone, z, self._workers, plain_dtype is np.float32, out=x)

        def reflect(span: slice) -> Array:
            np.subtract(x[span], scaled.offset[span], out=residual[span])
            reflected = residual[span] + x[span]
            reflected -= z[span]
            return reflected

        def subtract(span: slice, image: Array) -> float:
            difference = np.subtract(image, residual[span], out=residual[span])
            return float(np.dot(difference, difference))

        top = self._affine.gather(reflect) - scaled.objective / self.penalty
        self._y, _ = self._affine.solve(top, scaled.rhs)
        self._norm, self._fresh = math.sqrt(sum(self._affine.scatter(self._y, subtract))), False

    def gram(self) -> Array:
        return self.penalty * (self.moments - self._z)

    def dual(self, gram: Array) -> Dual:
        dual = self._repair(gram)
        return replace(dual, gram=dual.gram * self._weights)

    def primal(self) -> Primal:
        program, y = self.program, self._y
        value = float(program.constant + program.objective @ y)
        lowest = lowest_eigenvalue(program.cone, program.blocks_at(y), self._workers)
        unmet = float(np.abs(program.equalities @ y - program.rhs).max(initial=0.0))
        return Primal(y, value, max(-lowest, unmet), value - float(self.gram() @ self._residual))

    def balanced_scales(self, moments: Array, gram: Array) -> Array:
        """Scales that bring the diagonals of ``X`` and ``S`` closer to each other."""
        diagonal = self.program.cone.diagonal
        sides = np.maximum([gram[diagonal] * self.scales**2, moments[diagonal] / self.scales**2], 0)
        sides += _SCALE_FLOOR * sides.mean(axis=1, keepdims=True) + 1e-100
        logarithms = np.log(sides[0] / sides[1])
        return np.exp(_SCALE_POWER * (logarithms - logarithms.mean()))

    def rescale(self, scales: Array) -> Array:
        """Change the generators' scales. Returns the factor for ``X``, which divides ``S``."""
        program, matrix, old = self.program, self.program.matrix, self._weights
        self.scales, self._weights = scales, program.cone.congruence(scales)
        del self._repair, self._affine
        data = matrix.data * np.repeat(self._weights, np.diff(matrix.indptr))
        matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        scaled = replace(program, matrix=matrix, offset=program.offset * self._weights)
        self._affine = Affine(scaled, self._workers)
        anchor = self._anchor and replace(self._anchor, gram=self._anchor.gram / self._weights)
        self._repair = Repair(self._affine, self._workers)
        self._repair.anchor = anchor
        return self._weights / old
