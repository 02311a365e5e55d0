"""Determinants beside Hartree-Fock's, which stand for the states of its spin close above it."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import combinations, product

from openfermion_sos.costs.resources.settings import SETTINGS
from pyscf_sos import Hamiltonian
from pyscf_sos.backend import Determinant, MeanField


def degenerate_partners(
    ham: Hamiltonian, determinant: Determinant, nearby: list[Determinant]
) -> list[Determinant]:
    """Those of the ``nearby`` ones that may have the same energy, once their orbitals relax."""
    width = SETTINGS.degeneracy * min(MeanField(ham).unit, 1.0)
    return [one for one in nearby if abs(one.energy - determinant.energy) < width]


def nearby_determinants(ham: Hamiltonian, determinant: Determinant) -> list[Determinant]:
    """The lowest with two orbitals swapped, and for each the one halfway there.

    A misfit splits a degenerate level, as that of OH, in first order. The first keeps the partner's
    energy, and the second its coupling.
    """
    field, (alpha, beta), width = MeanField(ham), determinant.nelec, SETTINGS.frontier_orbitals
    shells = range(beta)[-width:], range(beta, alpha), range(alpha, ham.norb)[:width]

    def turned(pair: tuple[int, int], angle: float) -> Determinant:
        orbitals, cos, sin = determinant.orbitals.copy(), math.cos(angle), math.sin(angle)
        orbitals[..., pair] = orbitals[..., pair] @ [[cos, -sin], [sin, cos]]
        state = replace(determinant, orbitals=orbitals)
        return replace(state, energy=field.energy(state.rdm1s))

    pairs = [pair for both in combinations(shells, 2) for pair in product(*both)]
    lowest = sorted(pairs, key=lambda pair: turned(pair, math.pi / 2).energy)[: SETTINGS.swaps]
    return [turned(pair, angle) for pair in lowest for angle in (math.pi / 2, math.pi / 4)]
