"""The elements of a two-body array that conserve some charges, in the order of a sparse tensor."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.typing import Array

_CHUNK = 1 << 17

Pairs = tuple[Array, Array]


class NeutralElements:
    """``[p, q, r, s]`` is one if the excitations ``(p, q)`` and ``(s, r)`` have the same charge."""

    def __init__(self, charges: Charges) -> None:
        pairs = charges.of_pairs
        self.norb, self._of_rows, self._of_columns = len(pairs), pairs.ravel(), pairs.T.ravel()
        self._sizes = np.bincount(self._of_rows)
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._columns = np.argsort(self._of_columns, kind="stable").astype(np.int32)
        self._rank = np.argsort(self._columns) - self._starts[self._of_columns]
        self._pointers = np.append(0, np.cumsum(self._sizes[self._of_rows]))
        self.count = int(self._pointers[-1])

    def blocks(self) -> Iterator[tuple[Pairs, Pairs, Array]]:
        """For each charge, its ``(p, q)``, its ``(r, s)``, and the matrix of their places."""
        all_rows = np.split(np.argsort(self._of_rows, kind="stable"), self._starts[1:])
        for rows, columns in zip(all_rows, np.split(self._columns, self._starts[1:])):
            places = self._pointers[rows, None] + np.arange(len(columns))
            yield np.divmod(rows, self.norb), np.divmod(columns, self.norb), places

    def chunks(self) -> Iterator[tuple[Array, Array]]:
        """Consecutive places, and a row for each of their four orbitals."""
        for start in range(0, self.count, _CHUNK):
            places = np.arange(start, min(start + _CHUNK, self.count))
            rows = np.searchsorted(self._pointers, places, "right") - 1
            columns = self._columns[
                self._starts[self._of_rows[rows]] + places - self._pointers[rows]
            ]
            orbitals = (*np.divmod(rows, self.norb), *np.divmod(columns, self.norb))
            yield places, np.array(orbitals, dtype=np.int32)

    def values_of(self, tensor: SparseTensor, exchanged: bool = False) -> Array:
        """Those of a tensor, or of its transpose ``[p, s, r, q]``. The others are left out."""
        found = np.zeros(self.count, tensor.dtype)
        for (p, q, r, s), values in tensor.chunks():
            q, s = (s, q) if exchanged else (q, s)
            rows, columns = p * self.norb + q, r * self.norb + s
            kept = self._of_rows[rows] == self._of_columns[columns]
            found[(self._pointers[rows] + self._rank[columns])[kept]] = values[kept]
        return found

    def tensor(self, values: Array) -> SparseTensor:
        """It takes ``values`` over."""
        by_charge = np.split(self._columns, self._starts[1:])
        columns = np.concatenate([by_charge[charge] for charge in self._of_rows.tolist()])
        pointers = self._pointers.astype(np.int32 if self.count < 2**31 else np.int64)
        return SparseTensor(
            self.norb, sparse.csr_array((values, columns, pointers), (self.norb**2,) * 2)
        )
