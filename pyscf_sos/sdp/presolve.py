"""Removes what makes a program singular: repeated equalities, null vectors and idle variables."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from pyscf_sos.sdp.program import Cone, Stack, adjoints
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

_ZERO = 1e-10
_TRIAL_VECTORS = 6


def independent_equalities(equalities: sparse.csr_array, rhs: Array) -> tuple[Array, Array]:
    """The rows to keep, and two generic solutions of the equalities as columns."""
    points = np.random.default_rng(0).standard_normal((equalities.shape[1], 2))
    products = (equalities @ equalities.T).toarray()
    kept = np.flatnonzero(products.diagonal() > _ZERO**2)
    if len(kept):
        norms = np.sqrt(products.diagonal()[kept])
        cosines = products[np.ix_(kept, kept)] / np.outer(norms, norms)
        factor, order, rank, _ = linalg.lapack.dpstrf(cosines, tol=1e-11)
        kept, norms = kept[order[:rank] - 1], norms[order[:rank] - 1, None]
        for _ in range(2):
            error = (equalities[kept] @ points - rhs[kept, None]) / norms
            step = linalg.cho_solve((factor[:rank, :rank], False), error) / norms
            points -= equalities[kept].T @ step
    if np.abs(equalities @ points - rhs[:, None]).max(initial=0.0) > 1e-6:
        raise ValueError("the constraints contradict each other: no state satisfies them")
    return np.sort(kept), points


def essential_generators(
    cone: Cone, first: Array, second: Array, workers: Workers, spared: Array
) -> list[tuple[Array, Array]]:
    """For each block, the rows that remain when one is dropped for every null vector, and those.

    A vector that two generic feasible points annihilate is null on the whole affine set. The
    ``spared`` generators, counted through all blocks, are the last to go.
    """

    def treat(stack: Stack) -> list[tuple[Array, Array]]:
        kept = []
        own = np.searchsorted(cone.diagonal, stack.span.start) + np.arange(stack.count * stack.size)
        all_weights = np.where(np.isin(own, spared), 1e-3, 1.0).reshape(stack.count, -1)
        for matrix, other, weights in zip(stack.unpack(first), stack.unpack(second), all_weights):
            (null, scale), rows = _null_space(matrix), np.arange(stack.size)
            if null.size:
                _, singular, mixing = np.linalg.svd(other @ null, full_matrices=False)
                null = null @ adjoints(mixing[singular < 1e-7 * scale])
            if null.size:
                # The first are favoured, so that ties break the same way on every machine.
                weighted = null * weights[:, None] * np.linspace(1.001, 1.0, len(null))[:, None]
                pivots = linalg.qr(weighted.T, mode="r", pivoting=True)[1]
                rows = np.sort(pivots[null.shape[1] :])
            kept.append((rows, null))
        return kept

    return [block for part in workers.map_blocks(treat, cone.stacks) for block in part]


def _null_space(matrix: Array) -> tuple[Array, float]:
    """Orthonormal null vectors, and the size of the matrix. Inverse iteration finds a few."""
    scale = max(1.0, float(np.linalg.norm(matrix)) / np.sqrt(len(matrix)))
    if len(matrix) > 5 * _TRIAL_VECTORS:
        shifted = matrix + 1e-3 * _ZERO * scale * np.eye(len(matrix))
        trial = np.random.default_rng(0).standard_normal((len(matrix), _TRIAL_VECTORS))
        factors = linalg.lu_factor(adjoints(shifted), overwrite_a=True, check_finite=False)
        for _ in range(2):
            trial = np.linalg.qr(linalg.lu_solve(factors, trial, check_finite=False))[0]
        _, lengths, mixing = np.linalg.svd(matrix @ trial, full_matrices=False)
        if not (null := lengths < _ZERO * scale).all():
            return trial @ adjoints(mixing[null]), scale
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, np.abs(values) < _ZERO * scale], scale


def determined_variables(matrix: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """A basis among the columns, and the null vectors of the matrix as rows."""
    size = matrix.shape[1]
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    open_columns = np.ones(size, dtype=bool)
    while True:
        # A row with one undecided variable determines it.
        settled = open_columns & (pattern.T @ (pattern @ open_columns.astype(float) == 1) > 0)
        if not settled.any():
            break
        open_columns &= ~settled
    columns = np.flatnonzero(open_columns)
    core = matrix[:, columns].tocsc()
    kept, null_vectors = ~open_columns, [sparse.csr_array((0, size))]
    graph = sparse.block_array([[None, core.T], [core, None]]) if len(columns) else np.zeros((0, 0))
    group = connected_components(graph, directed=False)[1][: len(columns)]
    order = np.argsort(group, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(order) else ():
        part = core[:, members]
        dense = part.tocsr()[np.unique(part.indices)].toarray()
        dense = np.vstack([dense, np.zeros(len(members))])
        triangle, pivots = linalg.qr(dense, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(triangle.diagonal()) > _ZERO * np.abs(dense).max())
        ordered = columns[members[pivots]]
        kept[ordered[:rank]] = True
        slope = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
        slope[np.abs(slope) < 1e-13] = 0.0
        local = sparse.hstack([sparse.csr_array(-slope.T), sparse.eye_array(slope.shape[1])], "csr")
        shape = (local.shape[0], size)
        null_vectors.append(
            sparse.csr_array((local.data, ordered[local.indices], local.indptr), shape)
        )
    return np.flatnonzero(kept), sparse.vstack(null_vectors, format="csr")
