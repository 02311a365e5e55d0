"""Solves the equalities of a program for some variables, and leaves the others free."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

#: So many rows of a Schur complement stay in the cache.
_STRIPE = 32


class Elimination:
    """The solutions of the equalities are ``particular + lift(free)``."""

    def __init__(self, program: Program) -> None:
        equalities, rhs = program.all_equalities()
        count, size = equalities.shape
        used = np.unique(equalities.indices)
        dense = equalities[:, used].toarray()
        order = linalg.qr(dense, mode="r", pivoting=True)[1] if count else used
        self._basic = used[order[:count]]
        self._free = np.setdiff1d(np.arange(size), self._basic)
        self._inverse = np.linalg.inv(dense[:, order[:count]])
        # Rounding would fill the sparse combinations of equalities.
        kept = np.abs(self._inverse) > 1e-15 * np.abs(self._inverse).max(initial=0.0)
        self._slope = -sparse.csr_array(self._inverse * kept) @ equalities[:, self._free]
        self._slope_transposed = self._slope.T.tocsr()
        self.particular = np.zeros(size)
        self.particular[self._basic] = self._inverse @ rhs

    def lift(self, free: Array) -> Array:
        step = np.empty(len(self.particular))
        step[self._free], step[self._basic] = free, self._slope @ free
        return step

    def completed(self, y: Array) -> Array:
        """The solution that shares its free variables with ``y``."""
        return self.particular + self.lift(y[self._free])

    def lift_matrix(self) -> sparse.csr_array:
        stacked = sparse.vstack([sparse.eye_array(len(self._free)), self._slope], format="csr")
        return stacked[np.argsort(np.append(self._free, self._basic))]

    def reduce(self, vector: Array) -> Array:
        return vector[self._free] + self._slope_transposed @ vector[self._basic]

    def reduce_matrix(self, matrix: Array, workers: Workers) -> Array:
        """The reduced matrix in Fortran order. Only its lower triangle is meaningful."""
        if not len(self._basic):
            return matrix.T
        free, reduced = self._free, np.empty((len(self._free),) * 2)

        def select(start: int) -> None:
            rows = slice(start, start + _STRIPE)
            matrix[free[rows]].take(free, axis=1, out=reduced[rows], mode="clip")

        workers.map(select, range(0, len(free), _STRIPE))
        if not reduced.size:
            return reduced
        rows, slope = matrix[self._basic], self._slope.toarray()
        cross = rows[:, self._free] + 0.5 * rows[:, self._basic] @ slope
        with workers.as_blas():
            return linalg.blas.dsyr2k(1.0, slope.T, cross.T, 1.0, reduced.T, lower=1, overwrite_c=1)

    def multipliers(self, residual: Array) -> Array:
        return residual[self._basic] @ self._inverse
