"""The operator of a set of factors, and its transpose. All the ``k n⁵`` work is here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.blas import add_gram, symmetric_product
from pyscf_sos.sdp.factored import Panel
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

#: A factor for each block of the program, then one for each factored block. It may be empty.
Factors = list[Array]


@dataclass(frozen=True, kw_only=True)
class Image:
    """The operator ``constant + coefficients·y``."""

    coefficients: Array
    constant: float


class GramMap:
    """Maps factors ``F`` to the operator ``Σ <X(y), F Fᵀ>``, and moments ``y`` to ``X(y) F``."""

    def __init__(self, program: Program, workers: Workers, dtype: type) -> None:
        self.program, self.factored, self.dtype = program, program.factored, dtype
        #: That of the factors. ``dtype`` is that of their real and imaginary parts.
        self.kind = _kind(program, dtype)
        self._workers, self.count = workers, len(program.cone.sizes)
        self._shares = [_Share(program, own, dtype) for own in _balanced(program, workers.count)]

    def empty_factors(self) -> Factors:
        sizes = [*self.program.cone.sizes, *(block.size for block in self.factored)]
        return [np.zeros((size, 0), self.kind) for size in sizes]

    def load(self, factors: Factors) -> None:
        """Make these the factors that :meth:`products` multiplies."""
        self._factors = factors
        self._workers.map(lambda share: share.load(factors), self._shares)

    def image(self, factors: Factors) -> Image:
        """The operator of the factors, which are also loaded."""
        self._factors = factors
        images = self._workers.map(lambda share: share.image(factors), self._shares)
        constant = sum(image.constant for image in images)
        for block, factor in zip(self.factored, factors[self.count :]):
            if block.constant:
                constant += block.constant * float(squares(factor).sum(dtype=float))
        first, *others = (image.coefficients for image in images)
        return Image(coefficients=sum(others, first), constant=constant)

    def products(self, y: Array | None, out: Factors) -> None:
        """Write ``X(y) F`` for the loaded factors. Without ``y``, the last one is used again."""
        moments: Array | None = None if y is None else y.astype(self.dtype, copy=False)
        partial = self._workers.map(lambda share: share.products(moments, out), self._shares)
        for k, (block, first, *others) in enumerate(zip(self.factored, *partial), self.count):
            out[k][:] = first
            for other in others:
                out[k] += other
            if block.constant:
                out[k] += block.constant * self._factors[k]

    def gram_diagonals(self, factors: Factors) -> list[Array]:
        """For each block of the program, the diagonal of all that is added to its Gram matrix."""
        self.load(factors)
        diagonals = [squares(factor).sum(axis=1, dtype=float) for factor in factors[: self.count]]
        for _, panel, rows in self.panels():
            diagonals[panel.block] += panel.sign * squares(rows).sum(axis=1)
        return diagonals

    def panels(self) -> Iterator[tuple[int, Panel, Array]]:
        """Each panel of the loaded factors, with the number of its factored block."""
        for share in self._shares:
            yield from share.panels(share.stacked)


class _Share:
    """The blocks of one thread, as dense upper triangles, and the panels that add to them."""

    def __init__(self, program: Program, blocks: list[int], dtype: type) -> None:
        factored = program.factored
        sizes = program.cone.sizes[blocks]
        starts = np.append(0, np.cumsum(sizes**2))
        elements = np.zeros(starts[-1], _kind(program, dtype))
        self._dense: Array = elements.view(dtype)
        self._matrices = {
            block: elements[start : start + size**2].reshape(size, size)
            for block, start, size in zip(blocks, starts, sizes)
        }
        self._diagonal = np.concatenate([s + (n + 1) * np.arange(n) for s, n in zip(starts, sizes)])
        self._diagonal *= program.cone.parts
        self._map, offset = _dense_map(program, blocks, dtype)
        self._offset_at = np.flatnonzero(offset)
        self._offset = offset[self._offset_at]
        self._first_factored = len(program.cone.sizes)
        self._panels = [[p for p in f.panels if p.block in self._matrices] for f in factored]
        self._weights = [
            _compact(
                sparse.vstack([sparse.csr_array((0, f.size)), *(p.weights for p in own)]), dtype
            )
            for f, own in zip(factored, self._panels)
        ]
        self._transposes = [weights.T for weights in (self._map, *self._weights)]

    def load(self, factors: Factors) -> None:
        self._factors, self.stacked = factors, []
        self.stacked = list(map(_times, self._weights, factors[self._first_factored :]))
        self._conjugate(self.stacked)

    def _conjugate(self, stacked: list[Array]) -> None:
        if np.iscomplexobj(self._factors[0]):
            for _, panel, rows in self.panels(stacked):
                if panel.conjugated:
                    np.conjugate(rows, out=rows)

    def panels(self, stacked: list[Array]) -> Iterator[tuple[int, Panel, Array]]:
        for k, (panels, rows) in enumerate(zip(self._panels, stacked)):
            start = 0
            for panel in panels if rows.size else ():
                stop = start + panel.weights.shape[0]
                yield k, panel, rows[start:stop].reshape(len(self._matrices[panel.block]), -1)
                start = stop

    def image(self, factors: Factors) -> Image:
        self.load(factors)
        self._dense[:] = 0.0
        for block, matrix in self._matrices.items():
            if factors[block].size:
                add_gram(matrix, factors[block], 2.0)
        for _, panel, rows in self.panels(self.stacked):
            add_gram(self._matrices[panel.block], rows, 2.0 * panel.sign)
        # An element of the triangle stands for two, unless it is on the diagonal.
        self._dense[self._diagonal] *= 0.5
        constant = float(self._offset @ self._dense[self._offset_at])
        return Image(coefficients=self._transposes[0] @ self._dense, constant=constant)

    def products(self, y: Array | None, out: Factors) -> list[Array]:
        """Fills ``out`` for its own blocks, and returns its part for the factored ones."""
        if y is not None:
            self._dense[:] = self._map @ y
            self._dense[self._offset_at] += self._offset
        for block, matrix in self._matrices.items():
            if out[block].size:
                symmetric_product(matrix, self._factors[block], 1.0, out[block])
        images = [np.empty_like(rows) for rows in self.stacked]
        for (_, panel, rows), (*_, image) in zip(self.panels(self.stacked), self.panels(images)):
            symmetric_product(self._matrices[panel.block], rows, panel.sign, image)
        self._conjugate(images)
        return list(map(_times, self._transposes[1:], images))


def _kind(program: Program, dtype: type) -> np.dtype:
    return np.result_type(dtype, np.complex64 if program.cone.is_complex else np.float32)


def _times(weights: sparse.sparray, factor: Array) -> Array:
    """The weights are real, and act on both parts alike."""
    return (weights @ real_view(factor)).view(factor.dtype)


def real_view(array: Array) -> Array:
    """With the real and the imaginary part of each element side by side."""
    return np.ascontiguousarray(array).view(array.real.dtype) if np.iscomplexobj(array) else array


def squares(array: Array) -> Array:
    return array.real**2 + array.imag**2 if np.iscomplexobj(array) else np.square(array)


def _dense_map(program: Program, blocks: list[int], dtype: type) -> tuple[sparse.csr_array, Array]:
    """The program's matrix and offset, for the upper triangles of square matrices."""
    matrices, offsets, cone = [], [], program.cone
    for block in blocks:
        own = cone.block(block)
        rows, columns, units = own.elements()
        at = ((rows * own.size + columns) * cone.parts + (units.imag != 0), np.arange(len(rows)))
        unpack = sparse.csr_array((np.abs(units), at), (own.size**2 * cone.parts, len(rows)))
        matrices.append(_compact(unpack @ program.matrix[own.span], dtype))
        offsets.append(unpack @ program.offset[own.span])
    return sparse.vstack(matrices, format="csr"), np.concatenate(offsets)


def _compact(matrix: sparse.sparray, dtype: type) -> sparse.csr_array:
    rows = sparse.csr_array(matrix)
    index = np.int32 if max(rows.nnz, *rows.shape) < 2**31 else np.int64
    parts = (rows.data.astype(dtype), rows.indices.astype(index), rows.indptr.astype(index))
    return sparse.csr_array(parts, shape=rows.shape)


def _balanced(program: Program, count: int) -> list[list[int]]:
    """The blocks, dealt out so that each thread has about the same work."""
    sizes = program.cone.sizes
    work = sizes * (sizes + 1.0)
    # A panel costs its products, and as much as some fifty more rows for forming it.
    for block in program.factored:
        for panel in block.panels:
            work[panel.block] += (
                block.usual_share * panel.weights.shape[0] * (sizes[panel.block] + 50)
            )
    shares: list[list[int]] = [[] for _ in range(min(count, len(sizes)))]
    for block_index in np.argsort(-work).tolist():
        min(shares, key=lambda share: work[share].sum()).append(block_index)
    return [sorted(share) for share in shares]


def joined(factors: Factors) -> Array:
    """As one real vector."""
    return real_view(np.concatenate([factor.ravel() for factor in factors]))


def split(flat: Array, shapes: Sequence[tuple[int, ...]], is_complex: bool) -> Factors:
    if is_complex:
        flat = flat.view(np.result_type(flat, np.complex64))
    factors, start = [], 0
    for rows, columns in shapes:
        factors.append(flat[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    return factors
