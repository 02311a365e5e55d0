"""The Schur complement ``Mᵀ (W ⊗ W) M`` of an interior-point step."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.affine import row_range
from pyscf_sos.sdp.program import SQRT2, Program, Stack, adjoints
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

#: Up to this size it is cheaper to form ``W ⊗ W`` than to treat variables one by one.
_LARGEST_EXPLICIT = 8
#: Elements of the intermediate products, chosen to stay in cache.
_CHUNK, _TILE = 60_000, 256


class _LargeBlock:
    """``W A_j W`` is a sum of a few outer products, so a chunk of variables is one ``matmul``."""

    def __init__(self, stack: Stack, matrix: sparse.csr_array) -> None:
        size, (rows, columns, units) = stack.size, stack.elements()
        by_variable = matrix.T.tocsr()
        counts = np.diff(by_variable.indptr)
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        by_variable, counts = by_variable[order], counts[order]
        self.variables = order
        self._upper = (rows * size + columns) * (1 + stack.is_complex) + (units.imag != 0)
        i, j = rows[by_variable.indices], columns[by_variable.indices]
        weight = np.where(i == j, 1.0, SQRT2)
        values = by_variable.data / weight
        if stack.is_complex:
            values = values * np.where(units.imag, 1j, 1)[by_variable.indices]
        by_variable.data = by_variable.data * weight

        self._chunks = []
        step = max(16, _CHUNK // size**2)
        #: ``half`` is block lower triangular in tiles of this size.
        self.tile = step * -(-128 // step)
        for start in range(0, len(order), step):
            chunk = slice(start, min(start + step, len(order)))
            present = np.arange(counts[start]) < counts[chunk, None]
            at = np.where(present, by_variable.indptr[chunk, None] + np.arange(counts[start]), 0)
            halved = np.where(present, values[at] * np.where(i[at] == j[at], 0.5, 1.0), 0.0)
            left, right = np.hstack([i[at], j[at]]), np.hstack([j[at], i[at]])
            # The result is symmetric, so only this chunk's and later variables are needed.
            later = row_range(by_variable, slice(start, len(order)))
            both = np.hstack([halved.conj(), halved])[..., None]
            self._chunks.append((chunk, left, right, both, later))

    def half(self, w: Array) -> Array:
        """A matrix over ``variables`` that gives this block's share when added to its transpose."""
        half = np.zeros((len(self.variables),) * 2)
        for chunk, left, right, values, later in self._chunks:
            products = adjoints(w[left] * values) @ w[right]
            packed = products.view(float).reshape(len(left), -1).T[self._upper]
            half[chunk.start :, chunk] = later @ packed
            half[chunk, chunk] *= 0.5
        return half


class Schur:
    """Holds what depends only on the sparsity of the program."""

    def __init__(self, program: Program) -> None:
        cone, matrix = program.cone, program.matrix
        self._cone, self._size = cone, matrix.shape[1]
        self._large: list[tuple[int, int, _LargeBlock]] = []
        self._small: list[int] = []
        for index, stack in enumerate(cone.stacks):
            if stack.size <= _LARGEST_EXPLICIT:
                self._small.append(index)
                continue
            for k, start in enumerate(range(stack.span.start, stack.span.stop, stack.width)):
                rows = row_range(matrix, slice(start, start + stack.width))
                self._large.append((index, k, _LargeBlock(stack, rows)))
        if self._small:
            stacks = [cone.stacks[index] for index in self._small]
            self._rows = matrix[np.concatenate([np.r_[stack.span] for stack in stacks])]
            self._columns = self._rows.T.tocsr()
            lengths = [stack.width for stack in stacks for _ in range(stack.count)]
            widths = np.repeat(lengths, lengths)
            pointers = np.append(0, np.cumsum(widths))
            first = np.repeat(np.cumsum(lengths) - lengths, lengths)
            indices = np.arange(pointers[-1]) + np.repeat(first - pointers[:-1], widths)
            self._kronecker = sparse.csr_array((np.zeros(len(indices)), indices, pointers))

    def __call__(self, scalings: list[Array], workers: Workers) -> Array:
        def accumulate(blocks: list[tuple[int, int, _LargeBlock]]) -> Array:
            total = np.zeros((self._size, self._size))
            for index, k, block in blocks:
                half, variables = block.half(scalings[index][k]), block.variables
                for start in range(0, len(variables), block.tile):
                    stop = start + block.tile
                    at = variables[start:stop, None] * self._size + variables[:stop]
                    # Unlike ``add.at``, this releases the GIL.
                    total.ravel()[at] = total.take(at) + half[start:stop, :stop]
            return total

        shares = [self._large[k :: workers.count] for k in range(workers.count)]
        total = _symmetrised_sum(workers.map(accumulate, shares), workers)
        if self._small:
            parts = [_kronecker(self._cone.stacks[k], scalings[k]) for k in self._small]
            self._kronecker.data = np.concatenate(parts)
            total += (self._columns @ (self._kronecker @ self._rows)).toarray()
        return total


def _symmetrised_sum(halves: list[Array], workers: Workers) -> Array:
    """It is written over the first, in tiles that fit into the cache."""

    def stripe(start: int) -> None:
        rows = slice(start, start + _TILE)
        for columns in (slice(other, other + _TILE) for other in range(0, start + 1, _TILE)):
            tile = sum(half[rows, columns] + half[columns, rows].T for half in halves)
            halves[0][rows, columns], halves[0][columns, rows] = tile, np.transpose(tile)

    workers.map(stripe, range(0, len(halves[0]), _TILE)[::-1])
    return halves[0]


def _kronecker(stack: Stack, w: Array) -> Array:
    """The matrices of ``X → W X W`` on packed blocks, flattened."""
    i, j, units = stack.elements()
    weight = np.where(i == j, 1 / SQRT2, np.where(units.imag, 1j, 1.0) if stack.is_complex else 1.0)
    upper, lower = w[:, i] * weight.conj()[:, None], w[:, j].conj()
    direct, crossed = upper[..., i] * lower[..., j], upper[..., j] * lower[..., i]
    if stack.is_complex:
        return (direct * weight + crossed * weight.conj()).real.ravel()
    return ((direct + crossed) * weight).ravel()
