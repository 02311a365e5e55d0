"""Exact least-squares projection onto the affine sets of a program."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pyscf_sos.sdp.products import SparseProduct
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

_DENSE_VARIABLES = 150
_LARGEST_DENSE_GROUP = 1500
_SMALLEST_FOR_THREADS = 1000
#: Threads need a transposed copy. With more entries, memory matters and projections take the time.
_MOST_TO_TRANSPOSE = 5_000_000
#: Two series of solves take turns, and each starts in the basis that it left.
_REMEMBERED_BASES = 3


def row_range(matrix: sparse.csr_array, rows: slice) -> sparse.csr_array:
    """Consecutive rows, without copying their elements."""
    pointers = matrix.indptr[rows.start : rows.stop + 1]
    part = sparse.csr_array((len(pointers) - 1, matrix.shape[1]))
    elements = slice(pointers[0], pointers[-1])
    part.data, part.indices = matrix.data[elements], matrix.indices[elements]
    part.indptr = pointers - pointers[0]
    return part


class Affine:
    """Solves ``MᵀM y + Aᵀν = top``, ``A y = bottom`` for a program's ``M`` and ``A``.

    Outside the border ``MᵀM`` falls into small groups, which are inverted at once. That leaves a
    dense Schur complement on the border and the equalities. Programs without that structure get
    a sparse factorisation. The program's conditions get a second Schur complement, around that.
    """

    def __init__(self, program: Program, workers: Workers) -> None:
        self.program = program
        self._workers = workers
        self._solve_plainly = _factorise(_normal_matrix(program.matrix, workers), program, workers)

    @cached_property
    def forward(self) -> SparseProduct:
        return SparseProduct(self.program.matrix, self._workers)

    @cached_property
    def adjoint(self) -> SparseProduct:
        lean = self.program.matrix.nnz > _MOST_TO_TRANSPOSE
        return SparseProduct(self.program.matrix.T, Workers() if lean else self._workers)

    def solve(self, top: Array, bottom: Array, conditioned: bool = True) -> tuple[Array, Array]:
        """Unless ``conditioned``, the conditions are ignored, and their multipliers are zero."""
        if (conditions := self.program.conditions) is None:
            return self._solve_plainly(top, bottom)
        weights = np.zeros(conditions.shape[0])
        if conditioned:
            weights = self._conditions_inverse @ (conditions @ self._solve_plainly(top, bottom)[0])
            top = top - conditions.T @ weights
        y, multipliers = self._solve_plainly(top, bottom)
        return y, np.append(multipliers, weights)

    @cached_property
    def _conditions_inverse(self) -> Array:
        """It costs a solve for each condition, but does not depend on the objective."""
        known = self.program.conditions_inverses
        basis = hashlib.sha256(self.program.matrix.data.data).digest()
        known[basis] = known.pop(basis) if basis in known else self._invert_conditions()
        if len(known) > _REMEMBERED_BASES:
            del known[next(iter(known))]
        return known[basis]

    def _invert_conditions(self) -> Array:
        conditions, zero = self.program.conditions, np.zeros(len(self.program.rhs))
        assert conditions is not None

        def column(unit: Array) -> Array:
            return conditions @ self._solve_plainly(conditions.T @ unit, zero)[0]

        schur = np.array(self._workers.map(column, list(np.eye(conditions.shape[0]))))
        return np.linalg.pinv(schur + schur.T, 1e-14, hermitian=True) * 2

    def nearest_dual(
        self, gram: Array, objective: Array, conditioned: bool = True
    ) -> tuple[Array, Array]:
        """The ``S`` nearest to ``gram``, and its ``λ``, with ``MᵀS + Aᵀλ = objective``."""
        unmet, zero = self.adjoint(gram, -1.0, objective), np.zeros(len(self.program.rhs))
        step, multipliers = self.solve(unmet, zero, conditioned)
        return self.forward(step, 1.0, gram), multipliers


def _normal_matrix(matrix: sparse.csr_array, workers: Workers) -> sparse.csr_array:
    transpose = matrix.T.tocsr()
    rows = [row_range(transpose, span) for span in workers.spans(transpose.shape[0])]
    parts = workers.map(lambda own: own @ matrix, rows)
    del transpose, rows
    return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")


def _factorise(
    normal: sparse.csr_array, program: Program, workers: Workers
) -> Callable[[Array, Array], tuple[Array, Array]]:
    equalities, border = program.equalities, program.border
    size = normal.shape[0]
    inside = np.full(size, size > _DENSE_VARIABLES)
    inside[border] = False
    # Without a border, wide groups are the long and sparse ones of a lattice.
    widest = _LARGEST_DENSE_GROUP if len(border) else 100
    inverse, regular = _invert_groups(normal, inside, widest)
    if inverse is None:
        system = sparse.block_array([[normal, equalities.T], [equalities, None]], format="csc")
        whole = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)

        def solve_whole(top: Array, bottom: Array) -> tuple[Array, Array]:
            solution = whole.solve(np.concatenate([top, bottom]))
            return solution[:size], solution[size:]

        return solve_whole

    # Variables that only the equalities pin down join the border.
    outer = np.flatnonzero(~regular)
    coupling = sparse.vstack([normal[outer], equalities], format="csr")
    reduced = coupling @ inverse
    schur = -(reduced @ coupling.T).toarray()
    corner = coupling[:, outer].toarray()
    schur[:, : len(outer)] += corner
    schur[: len(outer), len(outer) :] += corner[len(outer) :].T
    with workers.as_blas() if len(schur) > _SMALLEST_FOR_THREADS else nullcontext():
        factors = linalg.lu_factor(schur, True, check_finite=False) if schur.size else None
    within, forth, back = (SparseProduct(part, workers) for part in (inverse, reduced, reduced.T))

    def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
        if factors is None:
            return within(top), bottom
        tail = forth(top, -1.0, np.concatenate([top[outer], bottom]))
        # SciPy shifts the pivots in place during the call, so threads cannot share them.
        tail = linalg.lapack.dgetrs(factors[0], factors[1].copy(), tail)[0]
        y = back(tail, -1.0, within(top))
        y[outer] = tail[: len(outer)]
        return y, tail[len(outer) :]

    return solve


def _invert_groups(
    normal: sparse.csr_array, inside: Array, widest: int
) -> tuple[sparse.csr_array | None, Array]:
    """Invert ``normal`` on the regular groups of the variables ``inside``, and mark those."""
    size = normal.shape[0]
    rows = np.repeat(np.arange(size, dtype=normal.indices.dtype), np.diff(normal.indptr))
    kept = inside[rows] & inside[normal.indices]
    rows, columns, values = rows[kept], normal.indices[kept], normal.data[kept]
    pointers = np.append(0, np.cumsum(np.bincount(rows, minlength=size))).astype(rows.dtype)
    graph = sparse.csr_array((values, columns, pointers), shape=normal.shape)
    _, group = connected_components(graph, directed=False)
    group_size = np.where(inside, np.bincount(group)[group], 0)
    if group_size.max(initial=0) > widest:
        return None, inside

    regular, place = np.zeros(size, dtype=bool), np.zeros(size, dtype=np.int64)
    pointers = np.append(0, np.cumsum(group_size))
    data, indices = np.zeros(pointers[-1]), np.zeros(pointers[-1], dtype=rows.dtype)
    row_group_size = group_size[rows].astype(np.int16)
    for width in np.unique(group_size[inside]):
        members = np.flatnonzero(group_size == width)
        members = members[np.argsort(group[members], kind="stable")]
        place[members] = np.arange(len(members))
        here = row_group_size == width
        blocks = np.zeros((len(members), width))
        blocks[place[rows[here]], place[columns[here]] % width] = values[here]
        inverses, good = _regular_inverses(blocks.reshape(-1, width, width))
        regular[members] = np.repeat(good, width)
        targets = pointers[members].reshape(-1, width, 1) + np.arange(width)
        data[targets], indices[targets] = inverses, members.reshape(-1, 1, width)
    if np.count_nonzero(inside & ~regular) > _LARGEST_DENSE_GROUP:
        return None, inside
    inverse = sparse.csr_array((data, indices, pointers.astype(rows.dtype)), shape=normal.shape)
    inverse.eliminate_zeros()
    return inverse, regular


def _regular_inverses(blocks: Array) -> tuple[Array, Array]:
    """The inverses of semidefinite matrices, with zero for the nearly singular ones."""
    diagonal = np.einsum("kii->ki", blocks).copy()
    diagonal[diagonal == 0] = 1e-100
    # The nudge is below the accuracy of the inverse, and keeps a singular block from raising.
    np.einsum("kii->ki", blocks)[:] = diagonal * (1 + 1e-15)
    try:
        inverses = np.linalg.inv(blocks)
    except np.linalg.LinAlgError:
        np.einsum("kii->ki", blocks)[:] = diagonal * (1 + 1e-12)
        inverses = np.linalg.inv(blocks)
    growth = np.abs(np.einsum("kii->ki", inverses) * diagonal).max(axis=1)
    good = (growth < 1e8) & (diagonal.min(axis=1) > 1e-100)
    inverses[~good] = 0.0
    return inverses, good
