"""Projection onto the positive semidefinite cone.

Calling LAPACK stage by stage lets us back-transform only the eigenvectors of the smaller side.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from pyscf_sos.sdp.blas import call, prefix_of
from pyscf_sos.sdp.program import SQRT2, Stack, adjoints, packed_position
from pyscf_sos.typing import Array

#: Below this size the calls cost more than they save.
_SMALLEST_FOR_LAPACK = 40
#: From here on, tridiagonalising waits for memory, and a few Cholesky factors are quicker.
_SMALLEST_FOR_SHIFTS = 1000
_SHIFT_GROWTH, _KRYLOV_STEPS = 30.0, 16


def project(stack: Stack, vector: Array, out: Array, single: bool) -> None:
    """Write the positive part of a stack's blocks to ``out``, maybe in single precision."""
    if stack.size == 1:
        np.maximum(vector[stack.span], 0.0, out=out[stack.span])
    elif stack.size >= _SMALLEST_FOR_LAPACK and stack.is_complex:
        values, vectors = eigenpairs(stack.unpack(vector), single)
        out[stack.span] = vector[stack.span] + stack.pack(negative_part(values, vectors))
    elif stack.size < _SMALLEST_FOR_LAPACK or not all(
        _project_packed(stack.size, block, target, single)
        for block, target in zip(
            vector[stack.span].reshape(stack.count, -1), out[stack.span].reshape(stack.count, -1)
        )
    ):
        values, vectors = np.linalg.eigh(stack.unpack(vector))
        scaled = vectors * np.maximum(values, 0.0)[:, None, :]
        out[stack.span] = stack.pack(scaled @ adjoints(vectors))


def eigenpairs(matrices: Array, single: bool) -> tuple[Array, Array]:
    """The rising eigenvalues of each matrix, and the adjoints of its eigenvectors as rows."""
    n = matrices.shape[-1]
    if single and n >= _SMALLEST_FOR_LAPACK:  # NumPy would work in double precision
        kind = np.complex64 if np.iscomplexobj(matrices) else np.float32
        vectors, values = matrices.astype(kind), np.empty(matrices.shape[:2], np.float32)
        length = 2 * n * n + 70 * n + 4200
        space: list[Array | int] = [np.empty(length, kind), length]
        if kind is np.complex64:
            space += [np.empty(length, np.float32), length]
        space += [np.empty(5 * n + 3, np.intc), 5 * n + 3]
        name = "ssyevd" if kind is np.float32 else "cheevd"
        info = np.zeros((len(matrices), 1), np.intc)
        for matrix, own_values, own_info in zip(vectors, values, info):
            call(name, b"V", b"L", n, matrix, n, own_values, *space, own_info)
        if not info.any():
            return values, vectors
    values, columns = np.linalg.eigh(matrices)
    return values, adjoints(columns)


def negative_part(values: Array, vectors: Array) -> Array:
    """What the matrices of these :func:`eigenpairs` lack to be semidefinite."""
    width = np.count_nonzero(values < 0, axis=1).max()
    factor = vectors[:, :width] * np.sqrt(np.maximum(-values[:, :width], 0))[..., None]
    return adjoints(factor) @ factor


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
    """The largest ``t`` with ``vector ⪰ t * definite`` on a stack; by default ``t * I``.

    For a very large block, a negative ``t`` may be too low by up to a tenth.
    """
    n, matrices = stack.size, stack.unpack(vector)
    if n >= _SMALLEST_FOR_SHIFTS:
        against = None if definite is None else stack.unpack(definite)[0]
        if (lowest := _lowest_by_shifts(matrices[0], against)) is not None:
            return lowest
    factors = None if definite is None else np.linalg.cholesky(stack.unpack(definite))
    if n < _SMALLEST_FOR_LAPACK:
        if factors is not None:
            inverses = np.linalg.inv(factors)
            matrices = inverses @ matrices @ adjoints(inverses)
        return float(np.linalg.eigvalsh(matrices).min())
    if factors is not None:
        info = np.zeros(1, np.intc)
        for matrix, factor in zip(matrices, np.ascontiguousarray(factors)):
            # Fortran sees the transposes, so its upper triangles are our lower ones.
            call("zhegst" if stack.is_complex else "dsygst", 1, b"U", n, matrix, n, factor, n, info)
    return min(map(_lowest, matrices))


def _lowest_by_shifts(matrix: Array, against: Array | None) -> float | None:
    """Shift until there is a Cholesky factor, estimate with its inverse, and confirm with another.

    ``None`` if the matrix is nearly semidefinite or the estimate was too high.
    """
    n, work, info = len(matrix), np.empty_like(matrix), np.zeros(1, np.intc)
    prefix = prefix_of(matrix.dtype)

    def factorises(shift: float) -> bool:
        if against is None:
            work[:] = matrix
            work.flat[:: n + 1] += shift
        else:
            np.add(np.multiply(against, shift, out=work), matrix, out=work)
        call(prefix + "potrf", b"L", n, work, n, info)
        return bool(info[0] == 0)

    size = float(np.linalg.norm(matrix) / (n if against is None else np.linalg.norm(against)))
    # Failures end early, so the search goes upwards.
    shifts = size * _SHIFT_GROWTH ** np.arange(-7.0, 3.0)
    shift = next((float(shift) for shift in shifts if factorises(shift)), shifts[0])
    if shift == shifts[0]:
        return None
    space = np.zeros((_KRYLOV_STEPS, n), matrix.dtype)
    vector: Array = np.random.default_rng(0).standard_normal(n).astype(matrix.dtype)
    for row in space:
        vector -= space.T @ (space.conj() @ vector)
        row[:] = vector / (np.linalg.norm(vector) or 1.0)
        # Fortran has factored the conjugate.
        vector = np.conjugate(row if against is None else against @ row)
        call(prefix + "potrs", b"L", n, 1, work, n, vector, n, info)
        vector = vector.conj()
    space = np.linalg.qr(space.T)[0]
    metric = None if against is None else adjoints(space) @ against @ space
    estimate = float(eigh(adjoints(space) @ matrix @ space, metric, eigvals_only=True)[0])
    for margin in (1.01, 1.1):
        if factorises(-margin * estimate):
            return margin * estimate
    return None


def _lowest(matrix: Array) -> float:
    """The lowest eigenvalue, from the lower triangle, which is overwritten."""
    n = len(matrix)
    (diagonal, beside), info = np.empty((2, n)), np.zeros(1, np.intc)
    tau, work = np.empty(n, matrix.dtype), np.empty(64 * n, matrix.dtype)
    name = "zhetrd" if np.iscomplexobj(matrix) else "dsytrd"
    call(name, b"U", n, matrix, n, diagonal, beside, tau, work, len(work), info)
    # SciPy's own wrapper of the bisection would hold the GIL.
    lowest, zero, counts = np.empty(n), np.zeros(1), np.empty((6, n), np.intc)
    outputs = counts[0], counts[0, 1:], lowest, counts[1], counts[2], work, counts[3:], info
    call("dstebz", b"I", b"E", n, zero, zero, 1, 1, zero, diagonal, beside, *outputs)
    if info[0]:
        raise np.linalg.LinAlgError("the lowest eigenvalue of a block was not found")
    return float(lowest[0])
