"""The sparse maps from pseudo-moments to moment matrices and equalities."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, product
from operator import call

import numpy as np
from scipy import sparse

from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.blocks import Block, Constraint
from pyscf_sos.relaxation.moments import Moments
from pyscf_sos.relaxation.wick import Monomials, by_shape, products
from pyscf_sos.sdp.heap import return_freed_memory
from pyscf_sos.sdp.program import SQRT2, Cone, imaginary_position, packed_position
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

_PAIRS_AT_ONCE, _WORTH_RETURNING = 1 << 17, 1 << 22

#: Rows, keys and values of matrix elements. Equal positions add up.
Entries = tuple[Array, Array, Array]
Task = Callable[[], list[Entries]]


def block_entries(
    blocks: Sequence[Block], cone: Cone, moments: Moments, workers: Workers
) -> Iterator[Entries]:
    """The packed moment matrices, each with the weight of its block."""
    parts = [
        (index, component.select(block.members))
        for index, block in enumerate(blocks)
        for component in block.components[:: block.multiplicity]
    ]
    counts = np.array([part.count for _, part in parts])
    block_of = np.repeat([index for index, _ in parts], counts)
    end_of = np.repeat(np.cumsum(counts), counts)
    position = np.arange(counts.sum()) - end_of + np.repeat(counts, counts)
    weight = np.array([block.weight for block in blocks])[block_of]
    is_adjoint = np.diff([-1, *(index for index, _ in parts)]) == 0
    phase = np.repeat(np.where(is_adjoint, -1j, 1j), counts)
    start, size = cone.starts[block_of], cone.sizes[block_of]

    def place(i: Array, j: Array) -> tuple[Array, Array]:
        rows = start[i] + packed_position(position[i], position[j], size[i])
        return rows, weight[i] * np.where(i == j, 1.0, SQRT2)

    def place_imaginary(i: Array, j: Array) -> tuple[Array, Array]:
        rows = start[i] + imaginary_position(position[i], position[j], size[i])
        return rows, phase[i] * SQRT2 * weight[i]

    shapes = by_shape(Polynomials.concatenate(part for _, part in parts))
    tasks: list[Task] = []
    for left, right in product(shapes, shapes):
        tasks += _paired(left, right, left.tag, end_of[left.tag], place, moments)
        if cone.is_complex:
            tasks += _paired(left, right, left.tag + 1, end_of[left.tag], place_imaginary, moments)
    return chain.from_iterable(workers.map(call, tasks))


def equality_entries(constraints: Sequence[Constraint], moments: Moments) -> Iterator[Entries]:
    """A row ``Re Σ_parts <f_i r>`` for each constraint and each multiplier ``i``."""
    parts = [part for constraint in constraints for part in constraint]
    if not parts:
        return
    ends = np.cumsum([constraint[0].multipliers.count for constraint in constraints])
    row_of = np.concatenate(
        [np.arange(end - p.multipliers.count, end) for c, end in zip(constraints, ends) for p in c]
    )
    part_of = np.repeat(np.arange(len(parts)), [part.multipliers.count for part in parts])
    multipliers = by_shape(Polynomials.concatenate(part.multipliers for part in parts))
    operators = by_shape(Polynomials.concatenate(part.operator for part in parts))
    for f, r in product(multipliers, operators):
        mine = part_of[f.tag]
        for task in _paired(f.adjoint(), r, mine, mine + 1, lambda i, _: (row_of[i], 1.0), moments):
            yield from task()


def _paired(
    left: Monomials,
    right: Monomials,
    low: Array,
    high: Array,
    place: Callable[[Array, Array], tuple[Array, Array | float]],
    moments: Moments,
) -> list[Task]:
    """``Re <(w left[k])† v>`` for each ``v`` in ``right`` with ``low[k] ≤ tag < high[k]``.

    ``place`` gives the row and the weight ``w`` for two tags.
    """
    first = np.searchsorted(right.tag, low)
    counts = np.searchsorted(right.tag, high) - first
    before = np.cumsum(counts) - counts
    cuts = np.flatnonzero(np.diff(before // _PAIRS_AT_ONCE)) + 1

    def entries(terms: Array) -> list[Entries]:
        i = np.repeat(terms, counts[terms])
        j = np.arange(len(i)) + before[terms[0]] - before[i] + first[i]
        u, v = left.take(i), right.take(j)
        rows, weights = place(u.tag, v.tag)
        u = replace(u, coefficient=u.coefficient * weights, tag=rows.astype(np.int32))
        return list(map(real_part, map(moments.expand, products(u, v, 2 * moments.width))))

    batches = np.split(np.arange(len(counts)), cuts)
    return [partial(entries, terms) for terms in batches if counts[terms].any()]


def real_part(entries: Entries) -> Entries:
    rows, keys, values = entries
    if not np.iscomplexobj(values):
        return entries
    kept = values.real != 0
    return rows[kept], keys[kept], values.real[kept]


def _distinct(keys: Array) -> Array:
    keys = np.sort(keys)
    return keys[np.append(True, keys[1:] != keys[:-1])] if len(keys) else keys


def to_matrix(
    entries: list[Entries], nrows: int, moments: Moments
) -> tuple[sparse.csr_array, Array]:
    """Consume entries. Returns their matrix and the key of each column, the constant's first."""
    rows, keys, values = map(np.concatenate, zip(*entries))
    entries.clear()
    if len(keys) > _WORTH_RETURNING:
        return_freed_memory()
    known = _distinct(np.concatenate([moments.constant_key(), keys]))
    columns = np.searchsorted(known, keys).astype(np.int32)
    del keys
    matrix = sparse.csr_array((values, (rows.astype(np.int32), columns)), (nrows, len(known)))
    # Terms that cancel leave rounding behind.
    sizes = np.abs(matrix.data)
    largest = np.maximum.reduceat(np.append(sizes, 0.0), matrix.indptr[:-1])
    matrix.data[sizes <= 1e-14 * np.repeat(largest, np.diff(matrix.indptr))] = 0.0
    matrix.data[sizes <= 1e-15] = 0.0
    matrix.eliminate_zeros()
    return matrix, known
