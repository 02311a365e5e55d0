"""A semidefinite program, and the layout of its blocks in one vector."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import groupby

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pyscf_sos.sdp.factored import FactoredBlock
from pyscf_sos.typing import Array

SQRT2 = float(np.sqrt(2.0))
#: How many arrays :meth:`Program.identifying_data` gives if there are factored blocks.
FACTORED_SIGNATURE = 5


def packed_position(row: Array, column: Array, size: Array | int) -> Array:
    """Where element ``row ≤ column`` stands in the upper triangle, read row by row."""
    return row * (2 * size - row - 1) // 2 + column


@cache
def _small_triangle(size: int) -> tuple[Array, Array]:
    rows, columns = np.triu_indices(size)
    return rows, columns


def triangle(size: int) -> tuple[Array, ...]:
    """The rows and columns of the packed elements."""
    return _small_triangle(size) if size <= 200 else np.triu_indices(size)


def imaginary_position(row: Array, column: Array, size: Array | int) -> Array:
    """That of the imaginary part of ``row < column``. Those follow all real parts of a block."""
    return size * (size + 1) // 2 + packed_position(row, column - 1, size - 1)


def adjoints(matrices: Array) -> Array:
    transposed = matrices.swapaxes(-1, -2)
    return transposed.conj() if transposed.dtype.kind == "c" else transposed


@dataclass(frozen=True)
class Stack:
    """Consecutive blocks of one size, which NumPy can treat in one call."""

    size: int
    count: int
    span: slice
    is_complex: bool = False

    @property
    def width(self) -> int:
        """The numbers in one packed block."""
        return self.size**2 if self.is_complex else self.size * (self.size + 1) // 2

    def elements(self) -> tuple[Array, Array, Array]:
        """For each of those, its row, its column, and what a unit of it adds to that element."""
        rows, columns = triangle(self.size)
        units = np.where(rows == columns, 1.0, 1 / SQRT2)
        if not self.is_complex:
            return rows, columns, units
        above = rows < columns
        rows, columns = np.append(rows, rows[above]), np.append(columns, columns[above])
        return rows, columns, np.append(units, 1j * units[above])

    @cached_property
    def diagonal(self) -> Array:
        """Its places in one packed block."""
        index = np.arange(self.size)
        return packed_position(index, index, self.size)

    @cached_property
    def _upper(self) -> Array:
        return np.triu(np.ones((self.size, self.size), dtype=bool))

    @cached_property
    def _gather(self) -> Array:
        index = np.arange(self.size, dtype=np.int32)
        low, high = np.minimum.outer(index, index), np.maximum.outer(index, index)
        real = packed_position(low, high, self.size)
        if not self.is_complex:
            return real
        return np.dstack([real, imaginary_position(low, high, self.size) * (low < high)])

    @cached_property
    def _signs(self) -> Array:
        """Those of the imaginary parts."""
        return self._upper.astype(np.int8) - self._upper.T

    def unpack(self, vector: Array) -> Array:
        """This stack's part of a vector, as ``(count, size, size)`` matrices."""
        return self.unpack_own(vector[self.span])

    def unpack_own(self, part: Array) -> Array:
        """Any number of packed blocks of this size, as matrices."""
        matrices = part.reshape(-1, self.width).take(self._gather, axis=1)
        matrices *= 1 / SQRT2
        if self.is_complex:
            matrices[..., 1] *= self._signs
            matrices = matrices.view(np.result_type(part, np.complex64))[..., 0]
        matrices.reshape(len(matrices), -1)[:, :: self.size + 1] *= SQRT2
        return matrices

    def upper_triangles(self, real: Array, imaginary: Array | None = None) -> Array:
        """In the packed order. By default the imaginary parts get the same numbers."""
        flat = real.reshape(-1, self.size**2).compress(self._upper.ravel(), axis=1)
        if not self.is_complex:
            return flat
        second = (real if imaginary is None else imaginary).reshape(len(flat), -1)
        return np.hstack([flat, second.compress(self._signs.ravel() > 0, axis=1)])

    def pack(self, matrices: Array) -> Array:
        """The inverse of :meth:`unpack`."""
        packed = self.upper_triangles(matrices.real, matrices.imag if self.is_complex else None)
        packed *= SQRT2
        packed[:, self.diagonal] *= 1 / SQRT2
        return packed.ravel()


class Cone:
    """Symmetric or Hermitian blocks as one real vector: upper triangles, with √2 off the diagonal.

    Dot products of such vectors are trace products of the matrices.
    """

    def __init__(self, sizes: Sequence[int], is_complex: bool = False) -> None:
        self.sizes, self.is_complex = np.array(sizes, dtype=np.int64), is_complex
        widths = self.sizes**2 if is_complex else self.sizes * (self.sizes + 1) // 2
        self.starts = np.append(0, np.cumsum(widths))
        self.length = int(self.starts[-1])
        self.stacks: list[Stack] = []
        block = 0
        for size, run in groupby(self.sizes.tolist()):
            end = block + len(list(run))
            # Large blocks stand alone, so that threads can share them out.
            most = max(1, 20_000 // size**2)
            for first in range(block, end, most):
                last = min(first + most, end)
                span = slice(int(self.starts[first]), int(self.starts[last]))
                self.stacks.append(Stack(size, last - first, span, is_complex))
            block = end

    @property
    def parts(self) -> int:
        """The real numbers in an element."""
        return 2 if self.is_complex else 1

    def block(self, index: int) -> Stack:
        span = slice(int(self.starts[index]), int(self.starts[index + 1]))
        return Stack(int(self.sizes[index]), 1, span, self.is_complex)

    def locate(self, generators: Array) -> tuple[int, Array]:
        """The block of some generators that are counted through all, and their numbers in it."""
        ends = np.cumsum(self.sizes)
        block = int(np.searchsorted(ends, generators[0], "right"))
        return block, generators - (ends[block] - self.sizes[block])

    def places(self, index: int, kept: Array) -> Array:
        """Where the packed block of some of a block's generators, in rising order, stands."""
        i, j = (kept[own] for own in triangle(len(kept)))
        places = packed_position(i, j, self.sizes[index])
        if self.is_complex:
            places = np.append(places, imaginary_position(i, j, self.sizes[index])[i < j])
        return self.starts[index] + places

    @cached_property
    def diagonal(self) -> Array:
        """The positions of all diagonal elements."""
        size = np.repeat(self.sizes, self.sizes)
        index = np.arange(len(size)) - np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes)
        return np.repeat(self.starts[:-1], self.sizes) + packed_position(index, index, size)

    def identity(self) -> Array:
        vector = np.zeros(self.length)
        vector[self.diagonal] = 1.0
        return vector

    def pack(self, stacks: Sequence[Array]) -> Array:
        return np.concatenate([stack.pack(m) for stack, m in zip(self.stacks, stacks)])

    def pack_blocks(self, blocks: Iterable[Array]) -> Array:
        return np.concatenate([self.block(k).pack(matrix) for k, matrix in enumerate(blocks)])

    def unpack(self, vector: Array) -> list[Array]:
        return [stack.unpack(vector) for stack in self.stacks]

    def blocks(self, vector: Array) -> Iterator[Array]:
        for stack in self.stacks:
            yield from stack.unpack(vector)

    def congruence(self, scales: Array) -> Array:
        """The factor by which ``X → D X D`` multiplies each element, for ``D = diag(scales)``."""
        return self.rescale(np.ones(self.length), scales)

    def rescale(self, vector: Array, scales: Array) -> Array:
        """Turn ``X`` into ``D X D`` in place."""
        first = 0
        for stack in self.stacks:
            own = scales[first : first + stack.count * stack.size].reshape(stack.count, -1)
            vector[stack.span] *= stack.upper_triangles(own[:, :, None] * own[:, None, :]).ravel()
            first += own.size
        return vector


@dataclass(frozen=True, eq=False, kw_only=True)
class Reduction:
    """The blocks without the generators that the equalities make redundant.

    Attributes:
        rows: the place of each element of ``cone`` in the whole blocks.
        nulls: for each whole block, the orthonormal columns that every feasible point annihilates.
    """

    cone: Cone
    rows: Array
    units: Array
    nulls: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Program:
    """``min constant + objective·y`` with ``matrix y + offset ⪰ 0`` and ``equalities y = rhs``.

    The dual is ``max constant − offset·S + rhs·λ`` over ``S ⪰ 0`` with
    ``matrixᵀ S + equalitiesᵀ λ = objective``. The equalities are independent, and with the blocks
    they determine ``y``.

    Attributes:
        border: the few variables that couple otherwise small groups in ``matrixᵀ matrix``.
        residual_weight: how much a unit of dual residual, in the 1-norm, may cost the bound.
        units: the generators that are constants, as positions in ``cone.diagonal``.
        in_waves: the blocks are those of momenta.
        guess: a rough solution ``y``, whose blocks are nearly semidefinite.
        guess_is_close: it also tells which generators nearly annihilate the solution.
        conditions: more equalities, ``conditions y = 0``, whose rows are too dense to be stored
            like the others. Their multipliers come last in ``λ``.
        conditions_inverses: what :class:`Affine` has worked out for them, shared among copies.
        factored: further blocks, which only the low-rank method can take.
        reduction: is yet to be applied, since the factored blocks refer to the whole ones.
    """

    cone: Cone
    matrix: sparse.csr_array
    offset: Array
    equalities: sparse.csr_array
    rhs: Array
    objective: Array
    constant: float
    border: Array
    residual_weight: float = 1.0
    units: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    in_waves: bool = False
    guess: Array | None = None
    guess_is_close: bool = False
    conditions: LinearOperator | Array | None = None
    conditions_inverses: dict[bytes, Array] = field(default_factory=dict)
    factored: tuple[FactoredBlock, ...] = ()
    reduction: Reduction | None = None

    @cached_property
    def _transposes(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return self.matrix.T, self.equalities.T

    def identifying_data(self) -> tuple[Array | float, ...]:
        """Enough of the data to tell this program from another."""
        sizes = [np.array([block.size for block in self.factored], float)] if self.factored else []
        return self.objective, self.constant, self.rhs, self.offset, *sizes

    def reduced(self) -> Program:
        """The program without its factored blocks and its redundant generators."""
        plain = replace(self, factored=(), reduction=None)
        if (kept := self.reduction) is None:
            return plain
        matrix, offset = self.matrix[kept.rows], self.offset[kept.rows]
        return replace(plain, cone=kept.cone, matrix=matrix, offset=offset, units=kept.units)

    def embedded(self, gram: Array) -> Array:
        """A Gram matrix of the reduced program, as one of this."""
        if self.reduction is None:
            return gram
        whole = np.zeros(self.cone.length)
        whole[self.reduction.rows] = gram
        return whole

    def all_equalities(self) -> tuple[sparse.csr_array, Array]:
        """The rows and the right-hand side, with the conditions written out."""
        if self.conditions is None:
            return self.equalities, self.rhs
        rows = sparse.csr_array((self.conditions.T @ np.eye(self.conditions.shape[0])).T)
        stacked = sparse.vstack([self.equalities, rows], format="csr")
        return stacked, np.append(self.rhs, np.zeros(rows.shape[0]))

    def adjoint(self, gram: Array) -> Array:
        return self._transposes[0] @ gram

    def blocks_at(self, y: Array) -> Array:
        return self.matrix @ y + self.offset

    def dual_value(self, gram: Array, multipliers: Array) -> float:
        return float(self.constant - self.offset @ gram + self.rhs @ multipliers[: len(self.rhs)])

    def dual_residual(self, gram: Array, multipliers: Array) -> Array:
        plain, further = np.split(multipliers, [len(self.rhs)])
        residual = self.objective - self.adjoint(gram) - self._transposes[1] @ plain
        return residual if self.conditions is None else residual - self.conditions.T @ further
