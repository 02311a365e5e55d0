"""The energy of an FCI state."""

from __future__ import annotations

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.typing import Array
from pyscf_sos.variational import determinants, memory
from pyscf_sos.variational.davidson import lowest_vector
from pyscf_sos.variational.integrals import (
    Electrons,
    ScaledIntegrals,
    block_count,
    block_megabytes,
    determinant_count,
    is_packed,
)
from pyscf_sos.variational.levels import Level
from pyscf_sos.variational.ritz import highest_ritz_value

#: Davidson's subspace holds two vectors for each dimension, and shrinks to fit.
_SMALLEST_SPACE, _LARGEST_SPACE, _OTHER_VECTORS = 4, 24, 8


def megabytes(norb: int, nelec: Electrons, eightfold: bool, root: int) -> float:
    """The least that :func:`fci_energy` needs beyond the integrals."""
    vectors = (2 * _SMALLEST_SPACE + _OTHER_VECTORS + 2 * root) * determinant_count(norb, nelec)
    return 8e-6 * min(vectors + determinants.doubles(norb, nelec, eightfold), 10**300)


def check(ham: Hamiltonian, nelec: Electrons, root: int, max_memory: float) -> None:
    needed = megabytes(ham.norb, nelec, is_packed(ham) and not ham.spin_dependent, root)
    needed += block_count(ham) * block_megabytes(ham.norb)
    what = f"FCI for {nelec} electrons in {ham.norb} orbitals"
    memory.check(what, needed, max_memory, "take the upper bound from 'dmrg', 'ci' or 'auto'")


def fci_energy(integrals: ScaledIntegrals, level: Level, max_memory: float) -> float:
    """The Ritz value of the FCI vectors, which is variational even if those are unconverged.

    ``max_memory`` includes the integrals.
    """
    norb, nelec = integrals.norb, level.nelec
    spare = memory.available(max_memory - integrals.megabytes)
    spare = max(0.0, spare - megabytes(norb, nelec, integrals.eightfold, level.root))
    diagonal = determinants.diagonal(integrals, nelec)
    operator = determinants.operator(integrals, nelec)
    project = determinants.spin_projector(norb, nelec) if level.pure else np.asarray
    space = int(min(_SMALLEST_SPACE + spare / (16e-6 * diagonal.size), _LARGEST_SPACE))
    outside = determinants.irreps(integrals.orbsym, nelec) != level.irrep
    diagonal[outside] = diagonal.max()
    states: list[Array] = []

    def purified(vector: Array) -> Array:
        matrix = project(vector.reshape(diagonal.shape))
        matrix[outside] = 0.0
        return matrix.ravel()

    def apply(vector: Array) -> Array:
        return operator(vector.reshape(diagonal.shape)).ravel()

    def deflated(vector: Array) -> Array:
        for state in states:
            vector -= (state @ vector) / (state @ state) * state
        return vector

    # One start has only one direction in a degenerate level, so each root gets its own.
    for seed in range(level.root + 1):
        maps = (lambda v: deflated(apply(v))), (lambda v: deflated(purified(v)))
        states.append(purified(lowest_vector(*maps, diagonal.ravel(), space, seed)))
    matrix = np.array([[bra @ image for bra in states] for image in map(apply, states)])
    return highest_ritz_value(matrix, np.array([[bra @ ket for bra in states] for ket in states]))
