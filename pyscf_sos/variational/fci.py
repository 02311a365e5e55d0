"""The energy of an FCI state."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import fci, lib

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.typing import Array
from pyscf_sos.variational import determinants
from pyscf_sos.variational.integrals import Electrons, ScaledIntegrals, determinant_count

_VECTORS = 10
_DAVIDSON = {"tol": 1e-13, "max_cycle": 500, "max_space": 24, "lindep": 1e-18, "verbose": 0}


def megabytes(norb: int, nelec: Electrons) -> float:
    return 8e-6 * _VECTORS * determinant_count(norb, nelec)


def check_memory(norb: int, nelec: Electrons, max_memory: float) -> None:
    if (needed := megabytes(norb, nelec)) > max_memory:
        raise MemoryLimitError(
            f"FCI for {nelec} electrons in {norb} orbitals needs about {needed:.3g} MB, but "
            f"max_memory is {max_memory:g} MB; take the upper bound from 'dmrg' or 'auto'"
        )


def fci_energy(
    integrals: ScaledIntegrals, nelec: Electrons, pure: bool, max_memory: float
) -> float:
    """The Rayleigh quotient of the FCI vector, which is variational even if that is unconverged.

    With ``pure``, the vector has ``S = |S_z|``.
    """
    norb = integrals.norb
    diagonal = determinants.diagonal(integrals, nelec)
    operator = determinants.operator(integrals, nelec)
    spin = 0.5 * abs(nelec[0] - nelec[1])
    highest = min(sum(nelec), 2 * norb - sum(nelec)) / 2 if pure else spin

    def purified(vector: Array) -> Array:
        for other in np.arange(spin + 1, highest + 0.1):
            squared = np.asarray(fci.spin_op.contract_ss(vector, norb, nelec)).ravel()
            vector = (squared - other * (other + 1) * vector) / (spin - other) / (spin + other + 1)
        return vector

    def apply(vector: Array) -> Array:
        return operator(vector.reshape(diagonal.shape)).ravel()

    def precondition(residual: Array, energy: float, *_: Any) -> Array:
        return purified(residual / np.maximum(np.abs(diagonal.ravel() - energy), 0.05))

    # A guess of one determinant would stay within its spatial symmetry.
    guess = np.random.default_rng(0).standard_normal(diagonal.size)
    guess = purified(guess / (diagonal.ravel() - diagonal.min() + 0.1) ** 2)
    guess /= np.linalg.norm(guess)
    vector = lib.davidson(apply, guess, precondition, max_memory=max_memory, **_DAVIDSON)[1]
    vector = purified(np.asarray(vector))
    return float(vector @ apply(vector) / (vector @ vector))
