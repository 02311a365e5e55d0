"""The Hamiltonian as an operator on FCI vectors, which are matrices over α and β strings."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
from pyscf import fci
from scipy import sparse

from pyscf_sos.typing import Array
from pyscf_sos.variational.integrals import Electrons, ScaledIntegrals


def diagonal(integrals: ScaledIntegrals, nelec: Electrons) -> Array:
    """The energies of the determinants."""
    norb = integrals.norb
    alpha, beta = (
        np.eye(norb)[np.asarray(fci.cistring.gen_occslst(range(norb), count))].sum(axis=1)
        for count in nelec
    )

    def alone(occupied: Array, h1: Array, eri: Array) -> Array:
        pairs = np.einsum("ppqq->pq", eri) - np.einsum("pqqp->pq", eri)
        return occupied @ h1.diagonal() + 0.5 * (occupied @ pairs * occupied).sum(axis=1)

    same, opposite, other = integrals.eris
    mixed = alpha @ np.einsum("ppqq->pq", opposite) @ beta.T
    return mixed + np.add.outer(
        alone(alpha, integrals.h1s[0], same), alone(beta, integrals.h1s[1], other)
    )


def operator(integrals: ScaledIntegrals, nelec: Electrons) -> Callable[[Array], Array]:
    """PySCF's fast contraction where its assumptions hold, and else a general one."""
    norb, (same, opposite, other) = integrals.norb, integrals.eris
    if integrals.eightfold:
        absorbed = fci.direct_spin1.absorb_h1e(integrals.h1s[0], same, norb, nelec, 0.5)
        return lambda vector: np.asarray(
            fci.direct_spin1.contract_2e(absorbed, vector, norb, nelec)
        )
    alpha, beta = (_Strings(norb, count) for count in nelec)

    def apply(vector: Array) -> Array:
        result = alpha.same_spin(integrals.h1s[0], same, vector)
        result += beta.same_spin(integrals.h1s[1], other, np.ascontiguousarray(vector.T)).T
        for pair, (targets, sources, signs) in alpha.excitations.items():
            result[targets] += signs * (beta.one_body(opposite[pair]) @ vector[sources].T).T
        return result

    return apply


class _Strings:
    """The strings of one spin.

    Attributes:
        excitations: for each ``a†_p a_q``, the rows, columns and values of its matrix.
    """

    def __init__(self, norb: int, count: int) -> None:
        # A link (q, p, source, sign) of a string says that <string|a†_p a_q|source> = sign.
        links = fci.cistring.gen_linkstr_index(range(norb), count)
        self._q, self._p, self._sources, self._signs = np.moveaxis(links, 2, 0)
        self.excitations = {}
        for p, q in product(range(norb), repeat=2):
            found = np.nonzero((self._p == p) & (self._q == q))
            if len(found[0]):
                self.excitations[p, q] = found[0], self._sources[found], self._signs[found][:, None]

    def one_body(self, matrix: Array, rows: Array | slice = slice(None)) -> sparse.csr_array:
        """Rows of ``Σ matrix[p,q] a†_p a_q``."""
        values = matrix[self._p[rows], self._q[rows]] * self._signs[rows]
        pointers = values.shape[1] * np.arange(len(values) + 1)
        shape = (len(values), len(self._signs))
        return sparse.csr_array((values.ravel(), self._sources[rows].ravel(), pointers), shape)

    def same_spin(self, h1: Array, eri: Array, vector: Array) -> Array:
        """The terms within this spin, applied to the first index of ``vector``."""
        result = self.one_body(h1 - 0.5 * np.einsum("prrq->pq", eri)) @ vector
        for pair, (targets, sources, signs) in self.excitations.items():
            result[targets] += 0.5 * signs * (self.one_body(eri[pair], sources) @ vector)
        return result
