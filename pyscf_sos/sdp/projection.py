"""Projection onto the positive semidefinite cone.

Calling LAPACK stage by stage lets us back-transform only the eigenvectors of the smaller side.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from pyscf_sos.sdp.blas import call
from pyscf_sos.sdp.program import SQRT2, Stack, packed_position
from pyscf_sos.typing import Array

#: Below this size the calls cost more than they save.
_SMALLEST_FOR_LAPACK = 40


def project(stack: Stack, vector: Array, out: Array, single: bool) -> None:
    """Write the positive part of a stack's blocks to ``out``, maybe in single precision."""
    if stack.size == 1:
        np.maximum(vector[stack.span], 0.0, out=out[stack.span])
    elif stack.size < _SMALLEST_FOR_LAPACK or not all(
        _project_packed(stack.size, block, target, single)
        for block, target in zip(
            vector[stack.span].reshape(stack.count, -1), out[stack.span].reshape(stack.count, -1)
        )
    ):
        values, vectors = np.linalg.eigh(stack.unpack(vector))
        scaled = vectors * np.maximum(values, 0.0)[:, None, :]
        out[stack.span] = stack.pack(scaled @ vectors.transpose(0, 2, 1))


def _project_packed(n: int, block: Array, out: Array, single: bool) -> bool:
    """Project one packed block, and say whether LAPACK succeeded."""
    dtype, prefix = (np.float32, "s") if single else (np.float64, "d")
    diagonal = packed_position(np.arange(n), np.arange(n), n)
    # Projection commutes with scaling, so it is cheaper to give the diagonal its √2 as well.
    packed: Array = block.astype(dtype)
    packed[diagonal] *= SQRT2
    matrix, vectors = np.empty((n, n), dtype), np.empty((n, n), dtype)
    values, beside, tau = np.empty((3, n), dtype)
    work, integers = np.empty(n * n + 70 * n + 4200, dtype), np.empty(5 * n + 3, np.intc)
    info, space = np.zeros(1, np.intc), (work, len(work))

    call(prefix + "tpttr", b"L", n, packed, matrix, n, info)
    call(prefix + "sytrd", b"L", n, matrix, n, values, beside, tau, *space, info)
    call(prefix + "stedc", b"I", n, values, beside, vectors, n, *space, integers, 5 * n + 3, info)
    if info[0] != 0:
        return False
    negative = int(np.searchsorted(values, 0.0))
    from_negative = 2 * negative <= n
    side = slice(0, negative) if from_negative else slice(negative, n)
    factor = vectors[side]
    factor *= np.sqrt(np.abs(values[side]))[:, None]
    rank, (one, zero) = len(factor), np.array([[1], [0]], dtype)
    call(prefix + "ormtr", b"L", b"L", b"N", n, rank, matrix, n, tau, factor, n, *space, info)
    call(prefix + "syrk", b"L", b"N", n, rank, one, factor, n, zero, matrix, n)
    call(prefix + "trttp", b"L", n, matrix, n, packed, info)
    packed[diagonal] *= 1 / SQRT2
    if from_negative:
        np.add(block, packed, out=out)
    else:
        out[:] = packed
    return True


def lowest_against(stack: Stack, vector: Array, definite: Array | None = None) -> float:
    """The largest ``t`` with ``vector ⪰ t * definite`` on a stack; by default ``t * I``."""
    n, matrices = stack.size, stack.unpack(vector)
    factors = None if definite is None else np.linalg.cholesky(stack.unpack(definite))
    if n < _SMALLEST_FOR_LAPACK:
        if factors is not None:
            inverses = np.linalg.inv(factors)
            matrices = inverses @ matrices @ inverses.transpose(0, 2, 1)
        return float(np.linalg.eigvalsh(matrices).min())
    if factors is not None:
        info = np.zeros(1, np.intc)
        for matrix, factor in zip(matrices, np.ascontiguousarray(factors)):
            # Fortran sees the transposes, so its upper triangles are our lower ones.
            call("dsygst", 1, b"U", n, matrix, n, factor, n, info)
    return min(map(_lowest, matrices))


def _lowest(matrix: Array) -> float:
    """The lowest eigenvalue, from the lower triangle, which is overwritten."""
    n = len(matrix)
    (diagonal, beside, tau), work, info = np.empty((3, n)), np.empty(64 * n), np.zeros(1, np.intc)
    call("dsytrd", b"U", n, matrix, n, diagonal, beside, tau, work, len(work), info)
    return float(eigvalsh_tridiagonal(diagonal, beside[:-1], "i", (0, 0))[0])
