"""Two-body arrays that are mostly zero: those of a lattice in sites, or in waves."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.integrals.packing import pair, unpack_triangle
from pyscf_sos.typing import Array

_CHUNK = 1 << 18


def check_room(nbytes: float, what: str) -> None:
    """NumPy would grant such an array, and the system would end the process once it is filled."""
    room = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if nbytes > room:
        raise MemoryLimitError(
            f"{what} would take {nbytes / 1e6:.0f} MB, and this machine has {room / 1e6:.0f} MB"
        )


class SparseTensor:
    """An ``(n, n, n, n)`` array, with the few methods of NumPy's that integrals need.

    Attributes:
        matrix: has the element ``[p, q, r, s]`` in row ``p n + q`` and column ``r n + s``.
    """

    ndim = 4
    #: NumPy's scalars then leave their products to ``__rmul__``.
    __array_ufunc__ = None

    def __init__(self, norb: int, matrix: sparse.sparray) -> None:
        self.norb, self.matrix = norb, sparse.csr_array(matrix)
        self.matrix.sum_duplicates()
        self.matrix.eliminate_zeros()

    @classmethod
    def of(cls, norb: int, indices: Sequence[Array] | Array, values: Array) -> SparseTensor:
        """Values at equal indices add up."""
        p, q, r, s = (np.asarray(index, dtype=np.int32) for index in indices)
        at, kind = (p * norb + q, r * norb + s), np.result_type(values, float)
        return cls(norb, sparse.csr_array((values, at), (norb**2,) * 2, dtype=kind))

    @classmethod
    def from_block(cls, block: Array | SparseTensor, norb: int) -> SparseTensor:
        """From a four-index array, or a matrix over the pairs ``p ≥ q``."""
        if isinstance(block, SparseTensor):
            return block
        if block.ndim == 4:
            return cls(norb, sparse.csr_array(block.reshape(norb**2, -1)))
        pairs = unpack_triangle(np.arange(len(block))).ravel()
        return cls(norb, sparse.csr_array(block)[pairs][:, pairs])

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.norb,) * 4

    @property
    def values(self) -> Array:
        return self.matrix.data

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def real(self) -> SparseTensor:
        return self._with(self.values.real) if np.iscomplexobj(self) else self

    @property
    def imag(self) -> SparseTensor:
        return self._with(self.values.imag)

    def conj(self) -> SparseTensor:
        return self._with(self.values.conj())

    def copy(self) -> SparseTensor:
        return self._with(self.values)

    def _with(self, values: Array) -> SparseTensor:
        parts = values, self.matrix.indices, self.matrix.indptr
        return SparseTensor(self.norb, sparse.csr_array(parts, self.matrix.shape, copy=True))

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + self.matrix.indices.nbytes + self.matrix.indptr.nbytes

    def indices(self, places: Array | None = None) -> list[Array]:
        """``p``, ``q``, ``r`` and ``s`` of all ``values``, or of those at some places."""
        pointers, columns = self.matrix.indptr, self.matrix.indices
        rows: Array
        if places is None:
            rows = np.repeat(np.arange(self.norb**2, dtype=np.int32), np.diff(pointers))
        else:
            rows, columns = np.searchsorted(pointers, places, "right") - 1, columns[places]
        pairs = (np.divmod(own.astype(np.int32, copy=False), self.norb) for own in (rows, columns))
        return [index for both in pairs for index in both]

    def chunks(self) -> Iterator[tuple[list[Array], Array]]:
        """The indices and the values, a few at a time."""
        for start in range(0, len(self.values), _CHUNK):
            values = self.values[start : start + _CHUNK]
            yield self.indices(start + np.arange(len(values))), values

    def at(self, p: Array, q: Array, r: Array, s: Array) -> Array:
        rows, columns = np.broadcast_arrays(p * self.norb + q, r * self.norb + s)
        if not rows.size:
            return np.zeros(rows.shape)
        return np.asarray(self.matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)

    def transpose(self, *axes: int) -> SparseTensor:
        indices = self.indices()
        return SparseTensor.of(self.norb, [indices[axis] for axis in axes], self.values)

    def equals(self, other: SparseTensor) -> bool:
        parts = ("indptr", "indices", "data")
        return all(np.array_equal(*(getattr(x.matrix, k) for x in (self, other))) for k in parts)

    @cached_property
    def is_eight_fold(self) -> bool:
        """Whether it is real, with ``(pq|rs) = (qp|rs) = (pq|sr)``."""
        if np.iscomplexobj(self):
            return False
        p, q, r, s = self.indices(np.arange(0, len(self.values), 1 + len(self.values) // 1000))
        if not np.array_equal(self.at(p, q, r, s), self.at(q, p, r, s)):
            return False
        return self.equals(self.transpose(1, 0, 2, 3)) and self.equals(self.transpose(0, 1, 3, 2))

    @cached_property
    def block(self) -> Array:
        """As dense integrals are stored: over the pairs ``p ≥ q`` if their symmetry allows that."""
        if not self.is_eight_fold:
            return self.toarray()
        pairs = self.norb * (self.norb + 1) // 2
        check_room(16.0 * pairs**2, f"the integrals of {self.norb} orbitals as a dense array")
        packed, (p, q, r, s) = np.zeros((pairs, pairs)), self.indices()
        packed[pair(p, q), pair(r, s)] = self.values
        return packed

    def toarray(self) -> Array:
        nbytes = 2.0 * self.dtype.itemsize * self.norb**4
        check_room(nbytes, f"a dense four-index array of {self.norb} orbitals")
        return self.matrix.toarray().reshape(self.shape)

    def max(self, initial: float = 0.0) -> float:
        return float(self.values.max(initial=initial))

    def min(self, initial: float = 0.0) -> float:
        return float(self.values.min(initial=initial))

    def argmax(self) -> int:
        """That of a positive element, in the flat array."""
        if not len(self.values):
            return 0
        place = np.array([self.values.argmax()])
        return int(np.ravel_multi_index(self.indices(place), self.shape)[0])

    def sum(self) -> float:
        return float(self.values.sum())

    def any(self) -> bool:
        return bool(len(self.values))

    def __abs__(self) -> SparseTensor:
        return SparseTensor(self.norb, abs(self.matrix))

    def __add__(self, other: SparseTensor) -> SparseTensor:
        return SparseTensor(self.norb, self.matrix + other.matrix)

    def __sub__(self, other: SparseTensor) -> SparseTensor:
        return SparseTensor(self.norb, self.matrix - other.matrix)

    def __rmul__(self, factor: float) -> SparseTensor:
        return SparseTensor(self.norb, float(factor) * self.matrix)

    def __truediv__(self, divisor: float) -> SparseTensor:
        return SparseTensor(self.norb, self.matrix / float(divisor))
