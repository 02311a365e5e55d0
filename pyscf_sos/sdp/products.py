"""Products that are taken again and again, cut into tasks for compiled kernels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement, pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.blas import address, prefix_of, scalars
from pyscf_sos.sdp.compiled import kernels
from pyscf_sos.sdp.workers import PIECES_PER_THREAD, Workers
from pyscf_sos.typing import Array

#: Smaller tiles lose more to BLAS's copying than they gain in balance.
_SMALLEST_TILE = 96
#: Below this side, BLAS takes longer for a triangle than for the square.
_SMALLEST_TRIANGLE = 56
_NONE = np.zeros(0)


def _unsigned(indices: Array) -> Array:
    return indices.view(f"u{indices.itemsize}")


def compact(matrix: sparse.sparray, dtype: type = float) -> sparse.csr_array:
    """With the shortest indices that will do."""
    rows = sparse.csr_array(matrix)
    index = np.int32 if max(rows.nnz, *rows.shape) < 2**31 else np.int64
    arrays = zip((rows.data, rows.indices, rows.indptr), (dtype, index, index))
    return sparse.csr_array(tuple(a.astype(kind, copy=False) for a, kind in arrays), rows.shape)


class SparseProduct:
    """A sparse matrix times vectors, by SciPy unless the workers have the kernels."""

    def __init__(self, matrix: sparse.sparray, workers: Workers) -> None:
        self._workers, self._matrix = workers, matrix
        if workers.compiled:
            self._matrix = rows = matrix.tocsr()
            cuts = workers.cuts(rows.indptr + np.arange(len(rows.indptr)))
            self._tasks = len(cuts) - 1
            self._arrays = cuts, _unsigned(rows.indptr), _unsigned(rows.indices), rows.data

    def __call__(self, vector: Array, weight: float = 1.0, start: Array = _NONE) -> Array:
        """``start + weight * matrix @ vector``."""
        if not self._workers.compiled:
            out = self._matrix @ vector
            if weight != 1:
                out *= weight
            return np.add(out, start, out=out) if len(start) else out
        out = np.empty(self._matrix.shape[0])
        arguments = *self._arrays, vector, weight, start, out
        self._workers.run(kernels().products.sparse_times, self._tasks, *arguments)
        return out

    def mirrored(self, vector: Array, places: Array, is_complex: bool, out: Array) -> None:
        """Write each element to its ``places`` in the two triangles of Hermitian matrices."""
        arguments = *self._arrays, vector, places, int(is_complex), out
        self._workers.run(kernels().products.sparse_times_mirrored, self._tasks, *arguments)


class RowCombination:
    """A sparse matrix times a dense one. Both that and the result have their rows in any places.

    Args:
        sources, targets: where each row of those begins, in real numbers.
        widths: of each row of the result, and of those that it combines.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        workers: Workers,
        *,
        sources: Array,
        targets: Array,
        widths: Array,
    ) -> None:
        work = np.append(0, np.cumsum((np.diff(matrix.indptr) + 1) * (widths // 8 + 1)))
        self._workers, self._cuts, self._values = workers, workers.cuts(work), matrix.data
        self._before = _unsigned(matrix.indptr), sources.astype(np.intp)[matrix.indices]
        self._after = targets.astype(np.intp), widths.astype(np.int32)

    def __call__(self, source: Array, out: Array, squared: bool = False) -> None:
        """With ``squared``, the entries count by their squares."""
        values = self._values**2 if squared else self._values
        arguments = self._cuts, *self._before, values, *self._after, source, out
        self._workers.run(kernels().products.combine_rows, len(self._cuts) - 1, *arguments)


class Product(NamedTuple):
    """Of matrices without gaps, which begin at these elements of three vectors."""

    rows: int
    inner: int
    columns: int
    left: int
    right: int
    out: int


class MatrixProducts:
    """Many dense products. The vectors hold the real and imaginary parts of a complex ``kind``."""

    def __init__(self, products: Iterable[Product], kind: np.dtype, workers: Workers) -> None:
        listed = [own for own in products if own.rows and own.columns]
        limit = _work_limit(sum(math.prod(own[:3]) for own in listed), workers)
        tiles = [tile for own in listed for tile in self._tiles(own, limit)]
        table, self._workers = np.array(tiles, np.int64).reshape(-1, 9), workers
        self._table, self._homes = dealt(table, table[:, :3].prod(axis=1), workers)
        self._table[:, 3::2] *= 1 + (kind.kind == "c")
        self._routine = address(prefix_of(kind) + "gemm"), scalars(kind.char)

    @staticmethod
    def _tiles(own: Product, limit: float) -> Iterator[tuple[int, ...]]:
        rows, inner, columns, left, right, out = own
        side = max(math.sqrt(limit / max(inner, 1)), _SMALLEST_TILE)
        down = _stripes(rows, side * max(side / columns, 1))
        across = _stripes(columns, side * max(side / rows, 1))
        for (i, height), (j, width) in product(down, across):
            starts = left + i * inner, max(inner, 1), right + j, columns
            yield height, inner, width, *starts, out + i * columns + j, columns

    def __call__(self, left: Array, right: Array, out: Array) -> None:
        arguments = self._table, *self._routine, left, right, out
        self._workers.run(
            kernels().products.matrix_products, len(self._table), *arguments, homes=self._homes
        )


class Gram(NamedTuple):
    """``A A† − B B†``, with ``A`` the first ``positive`` columns of a panel and ``B`` the rest."""

    side: int
    width: int
    positive: int
    panel: int
    out: int


class GramProducts:
    """The upper triangles of many Gram matrices. What lies below them is undefined."""

    def __init__(self, grams: list[Gram], kind: np.dtype, workers: Workers) -> None:
        is_complex, prefix = kind.kind == "c", prefix_of(kind)
        limit = _work_limit(sum(own.side**2 * own.width / 2 for own in grams), workers)
        tiles = [tile for own in grams for tile in self._tiles(own, limit, 1 + is_complex)]
        table, self._workers = np.array(tiles, np.int64), workers
        work = table[:, [0, 1, 4]].prod(axis=1) / (1 + table[:, -1])
        self._table, self._homes = dealt(table, work, workers)
        triangle = address(prefix + ("herk" if is_complex else "syrk"))
        self._routines = address(prefix + "gemm"), triangle, scalars(kind.char)

    @staticmethod
    def _tiles(own: Gram, limit: float, parts: int) -> Iterator[tuple[int, ...]]:
        side, width, positive, panel, out = own
        longest = max(math.sqrt(limit / max(width, 1)), _SMALLEST_TILE)
        stripes = _stripes(side, side if side**2 * width / 2 <= limit else longest)
        for (i, rows), (j, columns) in combinations_with_replacement(stripes, 2):
            starts = parts * (panel + i * width), parts * (panel + j * width)
            triangle = i == j and rows >= _SMALLEST_TRIANGLE
            target = parts * (out + i * side + j), side
            yield rows, columns, *starts, width, positive, parts, *target, triangle

    def __call__(self, panels: Array, out: Array) -> None:
        arguments = self._table, *self._routines, panels, out
        self._workers.run(
            kernels().products.gram_products, len(self._table), *arguments, homes=self._homes
        )


def dealt(tasks: Array, work: Array, workers: Workers) -> tuple[Array, list[int]]:
    """The tasks with the largest first in each thread's run, and the starts of those runs."""
    owners = (np.cumsum(work) - work / 2) * workers.count // (work.sum() + 1)
    homes = np.searchsorted(owners, np.arange(workers.count))
    return tasks[np.lexsort((-work, owners))], homes.tolist()


def evenly_mixed(count: int) -> Array:
    """An order for things sorted by size, in which all runs of one length have about equal work."""
    reversed_bits = [f"{k:0{count.bit_length()}b}"[::-1] for k in range(count)]
    return np.argsort(reversed_bits)


def _work_limit(total: float, workers: Workers) -> float:
    return total / (PIECES_PER_THREAD * workers.count - 2 if workers.count > 1 else 1) + 1


def _stripes(length: int, longest: float) -> list[tuple[int, int]]:
    """Their starts and lengths."""
    count = math.ceil(length / longest)
    cuts = [length * k // count for k in range(count + 1)]
    return [(start, stop - start) for start, stop in pairwise(cuts)]
