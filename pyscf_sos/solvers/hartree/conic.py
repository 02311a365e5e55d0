"""The Hartree problem as a semidefinite program, for the general solvers."""

from __future__ import annotations

import numpy as np
from pyscf import lib
from scipy import sparse

from pyscf_sos.sdp.program import SQRT2, Cone, Program
from pyscf_sos.solvers.hartree.problem import HartreeProblem
from pyscf_sos.typing import Array


class ConicForm:
    """The blocks are ``γ``, ``capacity − γ``, and ``[[t_r, L_r·γ], [L_r·γ, 1]]`` for each ``r``."""

    def __init__(self, problem: HartreeProblem, ecore: float) -> None:
        n, channels, rank = problem.norb, len(problem.one_body), len(problem.vectors)
        self._densities, self._rank = Cone([n] * channels), rank
        size, identity = self._densities.length, self._densities.identity()
        rows, columns = np.triu_indices(n)
        weights = np.where(rows == columns, 1.0, SQRT2)
        vectors = lib.unpack_tril(problem.vectors)[:, rows, columns] * weights if rank else None
        squares = sparse.csr_array((0, size))
        if vectors is not None:
            squares = sparse.kron(np.tile(vectors, channels), [[0.0], [SQRT2], [0.0]])
        bounds = sparse.vstack([sparse.eye_array(size), -sparse.eye_array(size), squares])
        at = (2 * size + 3 * np.arange(rank), np.arange(rank))
        epigraph = sparse.csr_array((np.ones(rank), at), (bounds.shape[0], rank))
        matrix = sparse.csr_array(sparse.hstack([bounds, epigraph]))
        matrix.eliminate_zeros()
        rhs = np.array([] if problem.electrons is None else [float(problem.electrons)])
        self.program = Program(
            Cone([n] * (2 * channels) + [2] * rank),
            matrix,
            np.concatenate([0 * identity, problem.capacity * identity, np.tile([0, 0, 1], rank)]),
            sparse.csr_array(np.append(identity, np.zeros(rank))[None][: len(rhs)]),
            rhs,
            np.append(problem.one_body[:, rows, columns] * weights, np.full(rank, 0.5)),
            ecore,
            border=np.arange(size),
        )

    def centres(self, gram: Array) -> Array:
        """At the optimum, ``[L_r·γ, 1]`` is a null vector of the ``r``-th small Gram matrix."""
        return -SQRT2 * gram[2 * self._densities.length :].reshape(self._rank, 3)[:, 1]

    def densities(self, y: Array) -> Array:
        return np.concatenate(self._densities.unpack(y))
