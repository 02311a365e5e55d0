"""The Hartree problem as a semidefinite program, for the general solvers."""

from __future__ import annotations

import numpy as np
from pyscf import lib
from scipy import sparse

from pyscf_sos.integrals.rounding import unit_of
from pyscf_sos.sdp.program import SQRT2, Cone, Program
from pyscf_sos.solvers.hartree.problem import HartreeProblem
from pyscf_sos.typing import Array


class ConicForm:
    """The blocks are ``γ``, ``capacity − γ``, and ``[[t_r, L_r·γ], [L_r·γ, 1]]`` for each ``r``.

    ``L`` is measured in a unit of its own, so that the blocks do not depend on that of energy.
    """

    def __init__(self, problem: HartreeProblem) -> None:
        n, channels, rank = problem.norb, len(problem.one_body), len(problem.vectors)
        self._densities, self._rank = Cone([n] * channels), rank
        size, identity = self._densities.length, self._densities.identity()
        rows, columns = np.triu_indices(n)
        weights = np.where(rows == columns, 1.0, SQRT2)
        squares, self._unit = sparse.csr_array((0, size)), 1.0
        if rank:
            factors = lib.unpack_tril(problem.vectors)
            self._unit = unit_of(factors.transpose(1, 0, 2))
            vectors = factors[:, rows, columns] * (weights / self._unit)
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
            np.append(problem.one_body[:, rows, columns] * weights, [0.5 * self._unit**2] * rank),
            problem.constant,
            border=np.arange(size),
        )

    def centres(self, gram: Array) -> Array:
        """At the optimum, ``[L_r·γ, 1]`` is a null vector of the ``r``-th small Gram matrix."""
        small = gram[2 * self._densities.length :].reshape(self._rank, 3)
        return -SQRT2 * small[:, 1] / self._unit

    def densities(self, y: Array) -> Array:
        return np.concatenate(self._densities.unpack(y))
