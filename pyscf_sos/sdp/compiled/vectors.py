"""Updates of long vectors, each in one pass."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyscf_sos.sdp.compiled.runtime import Turn, fortran, helper, kernel, own_tasks
from pyscf_sos.typing import Array

_PLAIN, _TRANSPOSED = map(ord, "NT")
_CHUNK = 4096


@helper
def _piece(task: int, tasks: int, length: int) -> range:
    return range(np.uintp(length * task // tasks), np.uintp(length * (task + 1) // tasks))


@helper
def _chunks(task: int, tasks: int, length: int) -> Iterator[slice]:
    """Parts of a piece that stay in the first cache."""
    stop = length * (task + 1) // tasks
    for start in range(length * task // tasks, stop, _CHUNK):
        yield slice(start, min(start + _CHUNK, stop))


@helper
def _same(first: Array, second: Array) -> bool:
    """A loop is vectorised only if its arrays are known to be one, or do not overlap."""
    return bool(first.ctypes.data == second.ctypes.data)


@kernel
def copy(turn: Turn, tasks: int, vector: Array, out: Array) -> None:
    for task in own_tasks(turn):
        for i in _piece(task, tasks, len(out)):
            out[i] = vector[i]


@kernel
def scale(turn: Turn, tasks: int, vector: Array, scales: Array, inverse: bool, out: Array) -> None:
    for task in own_tasks(turn):
        if _same(vector, out):
            for i in _piece(task, tasks, len(out)):
                out[i] = out[i] / scales[i] if inverse else out[i] * scales[i]
        else:
            for i in _piece(task, tasks, len(out)):
                out[i] = vector[i] / scales[i] if inverse else vector[i] * scales[i]


@kernel
def add(turn: Turn, tasks: int, first: Array, weight: float, second: Array, out: Array) -> None:
    for task in own_tasks(turn):
        if _same(first, out):
            for i in _piece(task, tasks, len(out)):
                out[i] += weight * second[i]
        else:
            for i in _piece(task, tasks, len(out)):
                out[i] = first[i] + weight * second[i]


@kernel
def row_products(turn: Turn, rows: Array, vector: Array, sums: Array) -> None:
    """Each task adds its part of ``rows @ vector`` to its row of ``sums``."""
    for task in own_tasks(turn):
        for chunk in _chunks(task, len(sums), len(vector)):
            part = vector[chunk]
            for k in range(len(rows)):
                row, total = rows[k][chunk], vector.dtype.type(0)
                for i in range(len(part)):
                    total += row[i] * part[i]
                sums[task, k] += total


@kernel
def row_combination(turn: Turn, tasks: int, weights: Array, rows: Array, out: Array) -> None:
    for task in own_tasks(turn):
        for chunk in _chunks(task, tasks, len(out)):
            part = out[chunk]
            for i in range(len(part)):
                part[i] = 0
            for k in range(len(rows)):
                row, weight = rows[k][chunk], weights[k]
                for i in range(len(part)):
                    part[i] += weight * row[i]


@kernel
def inverse_roots(
    turn: Turn, cuts: Array, rows: Array, widths: Array, shifts: Array, weight: float, flat: Array
) -> None:
    """Replace each ``x`` by ``(shift + weight * x)^(−1/2)``, with a shift for each row."""
    for task in own_tasks(turn):
        for row in range(cuts[task], cuts[task + 1]):
            for i in range(np.uintp(rows[row]), np.uintp(rows[row] + widths[row])):
                flat[i] = 1 / np.sqrt(shifts[row] + weight * flat[i])


@kernel
def turn_rows(
    turn: Turn,
    rows: Array,
    matrices: Array,
    plain: bool,
    gemm: int,
    scalars: Array,
    work: Array,
    flat: Array,
) -> None:
    """Multiply each set of rows, which begin anywhere, by its matrix or the transpose of that."""
    size, width = work.shape[2:]
    for task in own_tasks(turn):
        old, new = work[task, 0], work[task, 1]
        for row in range(size):
            own = flat[rows[task, row] :]
            for column in range(width):
                old[row, column] = own[column]
        shape = _PLAIN, _PLAIN if plain else _TRANSPOSED, width, size, size
        fortran(
            gemm, (*shape, scalars[1], old, width, matrices[task], size, scalars[0], new, width)
        )
        for row in range(size):
            own = flat[rows[task, row] :]
            for column in range(width):
                own[column] = new[row, column]
