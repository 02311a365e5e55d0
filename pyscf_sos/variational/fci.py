"""The lowest FCI states of a block."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.typing import Array
from pyscf_sos.variational import determinants, memory
from pyscf_sos.variational.candidates import Candidate, fci_state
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
from pyscf_sos.variational.pacing import Pacing
from pyscf_sos.variational.ritz import highest_ritz_value

#: Davidson's subspace holds two vectors for each dimension, and shrinks to fit.
_SMALLEST_SPACE, _LARGEST_SPACE, _OTHER_VECTORS = 4, 24, 8
#: The check of a state takes about as long as so many steps.
_STEPS_FOR_CHECK = 5


def megabytes(norb: int, nelec: Electrons, eightfold: bool, root: int, parts: int = 1) -> float:
    """The least that :func:`lowest_state` needs beyond the integrals."""
    vectors = (2 * _SMALLEST_SPACE + _OTHER_VECTORS + 2 * root) * determinant_count(norb, nelec)
    return 8e-6 * parts * min(vectors + determinants.doubles(norb, nelec, eightfold), 10**300)


def check(ham: Hamiltonian, nelec: Electrons, root: int, max_memory: float) -> None:
    eightfold = is_packed(ham) and not (ham.spin_dependent or ham.is_complex)
    needed = megabytes(ham.norb, nelec, eightfold, root, 1 + ham.is_complex)
    needed += block_count(ham) * block_megabytes(ham.norb)
    what = f"FCI for {nelec} electrons in {ham.norb} orbitals"
    memory.check(what, needed, max_memory, "take the upper bound from 'dmrg', 'ci' or 'auto'")


def lowest_state(
    integrals: ScaledIntegrals, max_memory: float, pacing: Pacing, level: Level
) -> Candidate:
    """The vectors up to the level, converged or not. ``max_memory`` includes the integrals."""
    norb, nelec = integrals.norb, level.nelec
    spare = memory.available(max_memory - integrals.megabytes)
    spare = max(
        0.0, spare - megabytes(norb, nelec, integrals.eightfold, level.root, integrals.parts)
    )
    diagonal = determinants.diagonal(integrals, nelec)
    operator = determinants.operator(integrals, nelec)
    project = determinants.spin_projector(norb, nelec) if level.pure else np.asarray
    space = int(
        min(_SMALLEST_SPACE + spare / (16e-6 * integrals.parts * diagonal.size), _LARGEST_SPACE)
    )
    outside = determinants.irreps(integrals.orbsym, nelec) != level.irrep
    diagonal[outside] = diagonal.max()
    states: list[Array] = []
    kind = complex if integrals.parts > 1 else float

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
        go_on = _within(pacing.share(1 / (level.root + 1 - seed)), integrals)
        states.append(purified(lowest_vector(*maps, diagonal.ravel(), space, seed, go_on, kind)))
    matrix, overlap = (
        np.array([[np.vdot(bra, ket).real for bra in states] for ket in kets])
        for kets in (map(apply, states), states)
    )
    energy = highest_ritz_value(matrix, overlap)
    return Candidate(integrals.energy(energy), fci_state(np.array(states), norb, nelec))


def _within(pacing: Pacing, integrals: ScaledIntegrals) -> Callable[[float, float], bool]:
    """A step gains about the square of the residual, and takes as long as the one before."""
    before = pacing.budget.seconds

    def go_on(energy: float, residual: float) -> bool:
        nonlocal before
        seconds, before = pacing.budget.seconds - before, pacing.budget.seconds
        gain = integrals.unit * residual**2
        return pacing.grants(integrals.energy(energy), gain, seconds, _STEPS_FOR_CHECK * seconds)

    return go_on
