"""Symmetric matrices as vectors, whose dot product is that of the matrices."""

from __future__ import annotations

import numpy as np

from pyscf_sos.backend import Array, pair


class Pairs:
    """The lower triangle, with ``√2`` on the elements that stand for two.

    Attributes:
        scales: those factors.
        unit: the unit matrix.
    """

    def __init__(self, norb: int, dtype: type = float) -> None:
        rows, columns = np.tril_indices(norb)
        self.norb = norb
        self.unit = (rows == columns).astype(dtype)
        self.scales = np.sqrt(2 - self.unit)
        self._lower, self._square = rows * norb + columns, pair(*np.indices((norb, norb)))
        self._diagonal = np.flatnonzero(self.unit)

    def traceless(self, matrices: Array) -> Array:
        """The vectors of the matrices' traceless parts."""
        vectors = matrices.reshape(*matrices.shape[:-2], self.norb**2).take(self._lower, axis=-1)
        vectors *= self.scales
        vectors[..., self._diagonal] -= vectors[..., self._diagonal].mean(axis=-1, keepdims=True)
        return vectors

    def matrices(self, vectors: Array) -> Array:
        return (vectors / self.scales).take(self._square, axis=-1)
