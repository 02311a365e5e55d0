"""The leading configurations of a level, in orbitals that each have one irrep.

They are where CI and DMRG start, so they decide how tight a bound is, and not whether it holds.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pyscf_sos.relaxation.natural import natural_orbitals
from pyscf_sos.typing import Array
from pyscf_sos.variational.integrals import Electrons, ScaledIntegrals
from pyscf_sos.variational.levels import Level

#: So many configurations with the lowest sums of orbital energies are compared by their energy.
_CANDIDATES = 12
_RELAXING_STEPS, _LEAST_CURVATURE, _SETTLED = 40, 0.1, 1e-6
#: Energies and occupations of the first orbitals, by their electrons, open shells (as far as the
#: spin needs them) and irrep.
_Partial = dict[tuple[int, int, int], list[tuple[float, bytes]]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Configurations:
    """Together they hold the states of the block up to the level's root.

    Attributes:
        orbitals: as columns. Each has the irrep of the given orbital in its place.
        occupations: as rows, the 0, 1 or 2 electrons that each configuration has in them.
        excitation: their mean 1-RDM, less that of the determinant that fills orbitals in order.
    """

    orbitals: Array
    occupations: Array
    excitation: Array


def aufbau(norb: int, nelec: Electrons) -> Array:
    return 2 - np.searchsorted(sorted(nelec), np.arange(norb), side="right")


def leading_configurations(integrals: ScaledIntegrals, level: Level) -> Configurations:
    densities = integrals.model_densities(level.nelec)
    guess = -integrals.h1s.mean(axis=0) if densities is None else densities.sum(axis=0)
    orbitals = natural_orbitals(guess, integrals.orbsym)
    ground = np.empty(integrals.norb, dtype=int)
    order = np.argsort(-(orbitals.T @ guess @ orbitals).diagonal(), kind="stable")
    ground[order] = aufbau(integrals.norb, level.nelec)
    orbitals, energies = _relaxed(integrals, orbitals, ground)
    unexcited = orbitals * ground @ orbitals.T
    rotated, candidates = (
        integrals.rotated(orbitals),
        _by_orbital_energies(energies, integrals.orbsym, level),
    )
    candidates.sort(key=lambda occupation: _mean_energy(rotated, occupation, level))
    chosen = np.array(candidates[: level.root + 1])
    if len(chosen) == 1:  # else the orbitals could not suit both
        orbitals = _relaxed(integrals, orbitals, chosen[0])[0]
    excitation = orbitals * chosen.mean(axis=0) @ orbitals.T - unexcited
    return Configurations(orbitals=orbitals, occupations=chosen, excitation=excitation)


def _by_orbital_energies(energies: Array, orbsym: Array, level: Level) -> list[Array]:
    """The lowest configurations of the irrep with enough open shells, by dynamic programming."""
    electrons, unpaired = sum(level.nelec), abs(level.nelec[0] - level.nelec[1])
    best: _Partial = {(0, 0, 0): [(0.0, b"")]}
    for p, (energy, own) in enumerate(zip(energies.tolist(), orbsym.tolist())):
        longer: _Partial = defaultdict(list)
        room = 2 * (len(energies) - p - 1)
        for (count, shells, irrep), starts in best.items():
            for added in range(max(0, electrons - count - room), min(2, electrons - count) + 1):
                key = count + added, min(shells + added % 2, unpaired), irrep ^ own * (added % 2)
                longer[key] += [(e + added * energy, start + bytes([added])) for e, start in starts]
        best = {key: sorted(starts)[:_CANDIDATES] for key, starts in longer.items()}
    return [np.array(list(found)) for _, found in best[electrons, unpaired, level.irrep]]


def _mean_energy(integrals: ScaledIntegrals, occupation: Array, level: Level) -> float:
    """Over the couplings of the open shells to the level's spin, or else to the highest."""
    eri, single = integrals.eris[1], occupation == 1
    coulomb, exchange = np.einsum("ppqq->pq", eri), np.einsum("pqqp->pq", eri)
    between, shells = 1 - np.eye(integrals.norb), int(single.sum())
    spin = 0.5 * (abs(level.nelec[0] - level.nelec[1]) if level.pure else shells)
    alignment = (spin * (spin + 1) - 0.75 * shells) / max(shells * (shells - 1), 1)
    return float(
        occupation @ integrals.h1s.mean(axis=0).diagonal()
        + (occupation == 2) @ coulomb.diagonal()
        + 0.5 * occupation @ (between * (coulomb - 0.5 * exchange)) @ occupation
        - alignment * single @ (between * exchange) @ single
    )


def _relaxed(integrals: ScaledIntegrals, orbitals: Array, occupation: Array) -> tuple[Array, Array]:
    """Orbitals that lower the configuration's high-spin determinant, and their energies.

    A descent keeps the occupations, which an SCF would change to those of the ground state.
    """
    h1, eri, orbsym = integrals.h1s.mean(axis=0), integrals.eris[1], integrals.orbsym
    filled = np.array([occupation > 0, occupation > 1], dtype=float)
    changes, alike = filled[:, None, :] - filled[:, :, None], orbsym[:, None] == orbsym

    def evaluated(orbitals: Array) -> tuple[float, Array, Array]:
        """The energy, orbitals that are canonical within each shell, and their Fock matrices."""
        rdm1s = orbitals * filled[:, None] @ orbitals.T
        exchange = np.array([np.einsum("psrq,rs->pq", eri, rdm1) for rdm1 in rdm1s])
        focks = h1 + np.tensordot(eri, rdm1s.sum(axis=0)) - exchange
        mean = orbitals.T @ focks.mean(axis=0) @ orbitals
        orbitals = orbitals @ natural_orbitals(-mean, 3 * orbsym + occupation)
        return 0.5 * float(np.vdot(h1 + focks, rdm1s)), orbitals, orbitals.T @ focks @ orbitals

    (energy, orbitals, focks), length = evaluated(orbitals), 1.0
    for _ in range(_RELAXING_STEPS):
        levels = np.einsum("spp->sp", focks)
        curvature = (changes * (levels[:, :, None] - levels[:, None, :])).sum(axis=0)
        step = -(alike * changes * focks).sum(axis=0) / np.maximum(curvature, _LEAST_CURVATURE)
        if (size := np.abs(step).max()) < _SETTLED:
            break
        turn = alike * linalg.expm(0.5 * length / max(size, 1.0) * (step - step.T))
        if (trial := evaluated(orbitals @ turn))[0] < energy:
            (energy, orbitals, focks), length = trial, min(1.0, 1.5 * length)
        else:
            length /= 3
    return orbitals, np.einsum("spp->p", focks) / 2
