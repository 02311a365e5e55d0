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
        self._rows, self._columns = rows, columns
        self._diagonal = np.flatnonzero(self.unit)

    def traceless(self, matrices: Array) -> Array:
        """The vectors of the matrices' traceless parts."""
        vectors = matrices.reshape(*matrices.shape[:-2], self.norb**2).take(self._lower, axis=-1)
        vectors *= self.scales
        return self.remove_traces(vectors)

    def remove_traces(self, vectors: Array) -> Array:
        """In place, along the last axis."""
        vectors[..., self._diagonal] -= vectors[..., self._diagonal].mean(axis=-1, keepdims=True)
        return vectors

    def matrices(self, vectors: Array) -> Array:
        return (vectors / self.scales).take(self._square, axis=-1)

    def folded(self, tensor: Array) -> Array:
        """The part of a four-index array that has the symmetries of the integrals, as a matrix."""
        rows, columns = self._rows, self._columns
        half = tensor[rows, columns] + tensor[columns, rows]
        matrix = (half[:, rows, columns] + half[:, columns, rows]) * self.scales
        matrix *= self.scales[:, None]
        return (matrix + matrix.T) / 8

    def exchange(self, density: Array) -> Array:
        """The matrix whose product with the integrals is ``Σ (pq|rs) density_ps density_rq``."""
        p, q = density[self._rows], density[self._columns]
        matrix = p[:, self._rows] * q[:, self._columns]
        matrix += p[:, self._columns] * q[:, self._rows]
        matrix *= self.scales
        matrix *= 0.5 * self.scales[:, None]
        return matrix

    def mean_field(self, density: Array) -> Array:
        """That whose product with them is the Hartree-Fock energy of a spin-summed density."""
        vector = density[self._rows, self._columns] * self.scales
        return 0.5 * np.outer(vector, vector) - 0.25 * self.exchange(density)
