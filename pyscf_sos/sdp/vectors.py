"""Arithmetic on long vectors: by NumPy, or on all threads if the workers have the kernels."""

from __future__ import annotations

import numpy as np

from pyscf_sos.sdp.compiled import kernels
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

#: A loop along vectors takes so many numbers in the time that a sparse one takes for one.
_STREAMING = 4


class Vectors:
    """All arrays are contiguous. A result may go to the first argument, but to no other."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def _tasks(self, numbers: int) -> int:
        """None, if NumPy is to do it."""
        return self._workers.pieces(numbers / _STREAMING) if self._workers.compiled else 0

    def copy(self, vector: Array, out: Array) -> Array:
        if (tasks := self._tasks(len(out))) > 1:
            self._workers.run(kernels().vectors.copy, tasks, tasks, vector, out)
        else:
            out[:] = vector
        return out

    def add(self, first: Array, weight: float, second: Array, out: Array | None = None) -> Array:
        """``first + weight * second``, in the precision of ``second``."""
        out, factor = np.empty_like(first) if out is None else out, second.dtype.type(weight)
        if tasks := self._tasks(len(out)):
            self._workers.run(kernels().vectors.add, tasks, tasks, first, factor, second, out)
        elif weight == -1:
            np.subtract(first, second, out=out)
        else:
            np.add(first, second if weight == 1 else factor * second, out=out)
        return out

    def scale(self, vector: Array, scales: Array, out: Array, inverse: bool = False) -> Array:
        if tasks := self._tasks(len(out)):
            self._workers.run(kernels().vectors.scale, tasks, tasks, vector, scales, inverse, out)
            return out
        return (np.divide if inverse else np.multiply)(vector, scales, out=out)

    def dot(self, first: Array, second: Array) -> float:
        if self._tasks(len(first)) > 1:
            return float(self.products(first[None], second)[0])
        return float(first @ second)

    def products(self, rows: Array, vector: Array) -> Array:
        """``rows @ vector``, as doubles."""
        if not (tasks := self._tasks(rows.size)):
            return (rows @ vector).astype(float)
        sums = np.zeros((tasks, len(rows)))
        self._workers.run(kernels().vectors.row_products, tasks, rows, vector, sums)
        return np.add.reduce(sums)

    def combination(self, weights: Array, rows: Array, out: Array | None = None) -> Array:
        """``weights @ rows``."""
        weights = weights.astype(rows.dtype)
        out = np.empty(rows.shape[1], rows.dtype) if out is None else out
        if not (tasks := self._tasks(rows.size)):
            return np.dot(weights, rows, out=out)
        self._workers.run(kernels().vectors.row_combination, tasks, tasks, weights, rows, out)
        return out
