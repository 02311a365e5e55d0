"""Projects real packed blocks onto the cone: exactly, or to first order from an earlier eigenbasis.

The matrices are √2 times the blocks, since giving the diagonal its √2 is cheaper than taking it
from the rest. Their upper triangles are Fortran's lower ones.
"""

from __future__ import annotations

import math

import numpy as np

from pyscf_sos.sdp.compiled.runtime import Turn, fortran, helper, kernel, own_tasks
from pyscf_sos.typing import Array

_PLAIN, _TRANSPOSED, _LOWER, _LEFT, _FROM_IDENTITY = map(ord, "NTLLI")
_SQRT2, _TINY = math.sqrt(2), np.float32(1e-30)


@helper
def _unpack(n: int, packed: Array, origin: Array, matrix: Array) -> None:
    """Less the ``origin``, unless that is empty."""
    start = 0
    for i in range(n):
        row, own, before = matrix[i * n + i : i * n + n], packed[start:], origin[start:]
        for j in range(len(row)):
            row[j] = own[j] - before[j] if len(origin) else own[j]
        row[0] *= _SQRT2
        start += n - i


@helper
def _pack(n: int, matrix: Array, weight: float, base: Array, out: Array) -> None:
    """Plus a multiple of ``base``."""
    start = 0
    for i in range(n):
        row, own, added = matrix[i * n + i : i * n + n], out[start:], base[start:]
        row[0] /= _SQRT2
        for j in range(len(row)):
            own[j] = weight * added[j] + row[j]
        start += n - i


@helper
def _copy(source: Array, out: Array) -> None:
    for i in range(len(source)):
        out[i] = source[i]


@kernel
def decompose(
    turn: Turn,
    blocks: Array,
    routines: tuple[int, int, int, int],
    scalars: Array,
    space: Array,
    integers: Array,
    bases: tuple[Array, Array, Array, Array],
    vector: Array,
    out: Array,
) -> None:
    """Each line of ``blocks`` is as for :func:`extrapolate`, but ends with whether to keep a basis.

    That element becomes the number of negative eigenvalues, or −1 if LAPACK fails.
    """
    (sytrd, stedc, ormtr, syrk), (origins, images, all_values, all_vectors) = routines, bases
    own, info, counts = space[turn[4]], integers[turn[4]], integers[turn[4]][1:]
    for task in own_tasks(turn):
        n, start, first, corner, keep = blocks[task]
        span = slice(start, start + n * (n + 1) // 2)
        values, beside, tau, matrix = own[:n], own[n:], own[2 * n :], own[3 * n :]
        vectors, work = matrix[n * n :], (matrix[2 * n * n :], n * n + 70 * n + 4200)
        _unpack(n, vector[span], origins[:0], matrix)
        fortran(sytrd, (_LOWER, n, matrix, n, values, beside, tau, *work, info))
        fortran(
            stedc, (_FROM_IDENTITY, n, values, beside, vectors, n, *work, counts, 5 * n + 3, info)
        )
        negative = 0
        for value in values:
            negative += value < 0
        blocks[task, -1] = -1 if info[0] else negative
        from_negative = 2 * negative <= n
        low, rank = (0, negative) if from_negative else (negative, n - negative)
        needed = (
            (n, matrix, n, tau, vectors, n)
            if keep
            else (rank, matrix, n, tau, vectors[low * n :], n)
        )
        fortran(ormtr, (_LEFT, _LOWER, _PLAIN, n, *needed, *work, info))
        if keep:
            _copy(vectors[: n * n], all_vectors[corner:])
            for i in range(n):
                all_values[first + i] = values[i] / _SQRT2
        for i in range(low, low + rank):
            row, root = vectors[i * n : i * n + n], np.sqrt(abs(values[i]))
            for j in range(n):
                row[j] *= root
        fortran(
            syrk,
            (_LOWER, _PLAIN, n, rank, scalars[1], vectors[low * n :], n, scalars[0], matrix, n),
        )
        _pack(n, matrix, 1.0 if from_negative else 0.0, vector[span], out[span])
        if keep:
            _copy(vector[span], origins[span])
            _copy(out[span], images[span])


@helper
def _weigh(n: int, width: int, values: Array, change: Array, errors: Array, noise: float) -> None:
    """Turn a change in the eigenbasis into that of the negative part, and estimate its errors.

    Each pair counts once: in the row of the negative eigenvalue, or half in both. The ``errors`` of
    second order come first, then those from changes of sign and from rounding.
    """
    for j in range(2 * n):
        errors[j] = 0
    for i in range(width):
        row, value = change[i * n : i * n + n], values[i]
        shift, total = row[i] / _SQRT2, np.float32(0)
        crossed = abs(value + shift) if (value + shift >= 0) != (value >= 0) else 0.0
        depth, size = max(-value, np.float32(0)), abs(value) + _TINY
        for j in range(n):
            inverse_gap = np.float32(1) / (size + abs(values[j]))
            slope = depth * inverse_gap
            mixed = np.sqrt(depth * inverse_gap * max(values[j], np.float32(0)) * inverse_gap)
            smooth = row[j] * row[j] * mixed * inverse_gap
            errors[j] += smooth
            total += smooth
            row[j] *= slope
        row[i] -= crossed / _SQRT2
        errors[i] += total
        errors[n + i] = crossed + noise * abs(shift)


@kernel
def extrapolate(
    turn: Turn,
    blocks: Array,
    routines: tuple[int, int, int],
    scalars: Array,
    space: Array,
    bases: tuple[Array, Array, Array, Array],
    model: tuple[float, float, float],
    vector: Array,
    out: Array,
    excess: Array,
) -> None:
    """Project the blocks whose error is within the allowance. ``excess`` is the ratio of the two.

    Args:
        blocks: for each its side, where it begins in the vector, the eigenvalues and the
            eigenvectors, and how many of those are watched. With none, it has no basis.
        model: the allowance for an element, the weight of second order, and the relative rounding.
    """
    (symm, gemm, syr2k), (origins, images, all_values, all_vectors) = routines, bases
    (allowance, second_order, noise), zero, one = model, scalars[0], scalars[1]
    for task in own_tasks(turn):
        n, start, first, corner, width = blocks[task]
        excess[task], span = np.inf, slice(start, start + n * (n + 1) // 2)
        if not width:
            continue
        errors, matrix = space[turn[4]], space[turn[4]][2 * n :]
        half, change, vectors = matrix[n * n :], matrix[(n + width) * n :], all_vectors[corner:]
        _unpack(n, vector[span], origins[span], matrix)
        fortran(symm, (_LEFT, _LOWER, n, width, one, matrix, n, vectors, n, zero, half, n))
        fortran(gemm, (_TRANSPOSED, _PLAIN, n, width, n, one, vectors, n, half, n, zero, change, n))
        _weigh(n, width, all_values[first:], change, errors, noise)
        square = 0.0
        for j in range(n):
            square += (second_order / 2 * errors[j] + errors[n + j]) ** 2
        excess[task] = math.sqrt(square / (span.stop - start)) / allowance
        if excess[task] <= 1:
            fortran(gemm, (_PLAIN, _PLAIN, n, width, n, one, vectors, n, change, n, zero, half, n))
            pair = vectors, n, half, n
            fortran(syr2k, (_LOWER, _PLAIN, n, width, scalars[2], *pair, one, matrix, n))
            _pack(n, matrix, 1.0, images[span], out[span])
