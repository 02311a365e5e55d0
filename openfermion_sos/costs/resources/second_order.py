"""A model of how far a misfit lowers the energy in second order."""

from __future__ import annotations

import numpy as np
from pyscf import ao2mo

from openfermion_sos.costs.fitting.target import Target, pair_matrix
from pyscf_sos.backend import Array, MeanField, pair


class SecondOrder:
    """MP2 for the misfit alone, in natural orbitals with their fractional occupations."""

    def __init__(self, target: Target, rdm1: Array) -> None:
        ham, self._scales = target.ham, target.pairs.scales
        occupations, orbitals = np.linalg.eigh(0.5 * (rdm1 + rdm1.T))
        self._orbitals, filling = orbitals, np.clip(0.5 * occupations, 0, 1)
        fock = ham.h1 + MeanField(ham).potentials(np.array([rdm1, rdm1]) / 2)[0]
        levels = np.einsum("pi,pq,qi->i", orbitals, fock, orbitals)
        eri, self._pair = self._turned(pair_matrix(ham)), pair(*np.indices(rdm1.shape))
        diagonal = self._pair.diagonal()
        coulomb, exchange = eri[np.ix_(diagonal, diagonal)], eri.diagonal()[self._pair]
        self._weights = np.outer(filling, 1 - filling)
        # In a partly filled shell the levels are equal, and moving a charge costs its repulsion.
        repulsion = exchange @ (4 * self._weights.diagonal())
        addition, removal = levels + filling * repulsion, levels - (1 - filling) * repulsion
        excitations = addition - removal[:, None] - coulomb + 2 * exchange
        self._excitations = np.maximum(excitations, 0.5 * coulomb.diagonal().mean() or 1.0)

    def __call__(self, misfit: Array) -> float:
        eri, total = self._turned(misfit / self._scales / self._scales[:, None]), 0.0
        for pairs, weights, excitations in zip(self._pair, self._weights, self._excitations):
            direct = eri[pairs][:, self._pair]  # (pq|rs) for one p
            terms = direct * (2 * direct - direct.transpose(2, 1, 0)) * self._weights
            total += weights @ (terms / np.add.outer(excitations, self._excitations)).sum((1, 2))
        return max(float(total), 0.0)

    def _turned(self, matrix: Array) -> Array:
        size = len(matrix)
        return ao2mo.incore.full(np.ascontiguousarray(matrix), self._orbitals).reshape(size, size)
