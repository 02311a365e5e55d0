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

#: Davidson's subspace holds two vectors for each dimension, and shrinks to fit.
_SMALLEST_SPACE, _LARGEST_SPACE, _OTHER_VECTORS = 4, 24, 8


def megabytes(norb: int, nelec: Electrons, eightfold: bool) -> float:
    """The least that :func:`fci_energy` needs beyond the integrals."""
    vectors = (2 * _SMALLEST_SPACE + _OTHER_VECTORS) * determinant_count(norb, nelec)
    return 8e-6 * min(vectors + determinants.doubles(norb, nelec, eightfold), 10**300)


def check(ham: Hamiltonian, nelec: Electrons, max_memory: float) -> None:
    needed = megabytes(ham.norb, nelec, is_packed(ham) and not ham.spin_dependent)
    needed += block_count(ham) * block_megabytes(ham.norb)
    what = f"FCI for {nelec} electrons in {ham.norb} orbitals"
    memory.check(what, needed, max_memory, "take the upper bound from 'dmrg', 'ci' or 'auto'")


def fci_energy(
    integrals: ScaledIntegrals, nelec: Electrons, pure: bool, max_memory: float
) -> float:
    """The Rayleigh quotient of the FCI vector, which is variational even if that is unconverged.

    With ``pure``, the vector has ``S = |S_z|``. ``max_memory`` includes the integrals.
    """
    spare = memory.available(max_memory - integrals.megabytes)
    spare = max(0.0, spare - megabytes(integrals.norb, nelec, integrals.eightfold))
    diagonal = determinants.diagonal(integrals, nelec)
    operator = determinants.operator(integrals, nelec)
    project = determinants.spin_projector(integrals.norb, nelec) if pure else np.asarray
    space = int(min(_SMALLEST_SPACE + spare / (16e-6 * diagonal.size), _LARGEST_SPACE))

    def purified(vector: Array) -> Array:
        return project(vector.reshape(diagonal.shape)).ravel()

    def apply(vector: Array) -> Array:
        return operator(vector.reshape(diagonal.shape)).ravel()

    vector = purified(lowest_vector(apply, purified, diagonal.ravel(), space))
    return float(vector @ apply(vector) / (vector @ vector))
