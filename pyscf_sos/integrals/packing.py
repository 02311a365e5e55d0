"""PySCF's packing by lower triangles, in NumPy so that the verifier needs no PySCF."""

import math

import numpy as np

from pyscf_sos.typing import Array


def pair(p: Array, q: Array) -> Array:
    """The place of ``(p, q)`` and of ``(q, p)`` in a packed triangle."""
    high = np.maximum(p, q)
    return (high * (high + 1) >> 1) + np.minimum(p, q)


def pack_triangle(matrix: Array) -> Array:
    return np.concatenate([row[: p + 1] for p, row in enumerate(matrix)])


def unpack_triangle(packed: Array) -> Array:
    """The symmetric matrix. Row by row, since an index array would double the memory."""
    n = math.isqrt(2 * len(packed))
    matrix = np.empty((n, n), packed.dtype)
    for p in range(n):
        matrix[p, : p + 1] = matrix[: p + 1, p] = packed[p * (p + 1) // 2 :][: p + 1]
    return matrix


def four_index(block: Array) -> Array:
    """``(pq|rs)`` from its matrix over pairs. A four-index array is returned as it is."""
    if block.ndim == 4:
        return block
    pairs = unpack_triangle(np.arange(len(block)))
    full = np.empty(pairs.shape * 2, block.dtype)
    for p, rows in enumerate(pairs):
        # In its default mode, take would fill a buffer first.
        block[rows[: p + 1]].take(pairs, axis=1, out=full[p, : p + 1], mode="clip")
        full[:p, p] = full[p, :p]
    return full
