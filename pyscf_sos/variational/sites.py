"""Orbitals and their order for DMRG, found from the integrals alone.

Localised orbitals suit extended molecules and magnetic clusters, and natural ones compact molecules
in large bases. No cheap test tells which is better, so both are tried. Neither mixes irreps.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import linalg

from pyscf_sos.relaxation.natural import natural_orbitals
from pyscf_sos.typing import Array
from pyscf_sos.variational.configurations import leading_configurations
from pyscf_sos.variational.integrals import ScaledIntegrals
from pyscf_sos.variational.levels import Level

#: Orbitals as columns in the order of the sites, and their estimated occupations.
Sites = tuple[Array, Array | None]

_LOCALISING_STEPS = 300
#: Localised orbitals are tried only if they raise ``Σ (pp|pp)`` by this factor.
_MORE_LOCAL = 1.05
#: How far a filling stays from 0 and 2. A start lacks the quantum numbers that its filling makes
#: unlikely, and with irreps or a second state the sweeps may never regain them. Those runs get the
#: wider margin, and on few orbitals no filling.
_MARGIN, _WIDE_MARGIN, _MOST_WITHOUT_FILLING = 0.02, 0.2, 16


def candidate_sites(integrals: ScaledIntegrals, level: Level) -> Iterator[Sites]:
    """The first choice has the given orbitals."""
    densities = integrals.model_densities(level.nelec)
    density = None if densities is None else densities.sum(axis=0)
    named = bool(level.root or integrals.orbsym.any())
    if named and density is not None:
        density += leading_configurations(integrals, level).excitation
    margin = _WIDE_MARGIN if named else _MARGIN
    for unordered in _orbital_sets(integrals.eris[1], integrals.orbsym, density):
        orbitals, filling = unordered[:, _order(integrals.rotated(unordered))], None
        if density is not None and not (named and integrals.norb <= _MOST_WITHOUT_FILLING):
            filling = (orbitals.T @ density @ orbitals).diagonal().clip(margin, 2 - margin)
        yield orbitals, filling


def _orbital_sets(eri: Array, orbsym: Array, density: Array | None) -> Iterator[Array]:
    yield (given := np.eye(len(eri)))
    if density is not None:
        local = _localised(eri, orbsym)
        if _repulsion_gradient(eri, local)[1] > _MORE_LOCAL * _repulsion_gradient(eri, given)[1]:
            yield local
        yield natural_orbitals(density, orbsym)[:, ::-1]


def _localised(eri: Array, orbsym: Array) -> Array:
    """Edmiston and Ruedenberg's orbitals. ``Σ (pp|pp)`` is convex, so each step raises it."""
    irreps = [np.ix_(orbsym == irrep, orbsym == irrep) for irrep in np.unique(orbsym)]
    orbitals = np.zeros(eri.shape[:2])
    direction = np.random.default_rng(0).standard_normal(orbitals.shape)
    for _ in range(_LOCALISING_STEPS + 1):
        for within in irreps:
            orbitals[within] = linalg.polar(direction[within])[0]
        direction = _repulsion_gradient(eri, orbitals)[0]
    return orbitals


def _repulsion_gradient(eri: Array, orbitals: Array) -> tuple[Array, float]:
    """Each orbital times its own potential, and the sum of their self-repulsions."""
    n = len(orbitals)
    potentials = eri.reshape(n * n, -1) @ (orbitals[:, None] * orbitals).reshape(n * n, n)
    gradient = np.einsum("pqi,qi->pi", potentials.reshape(n, n, n), orbitals)
    return gradient, float(np.vdot(gradient, orbitals))


def _order(integrals: ScaledIntegrals) -> Array:
    """The given order or Fiedler's, with swaps that bring coupled orbitals closer."""
    coupling = np.abs(np.einsum("pqqp->pq", integrals.eris[1]))
    coupling += 1e-3 * np.abs(integrals.h1s).mean(axis=0)  # a lattice has no exchange
    coupling += coupling.T
    sites = np.arange(integrals.norb)
    squared_distances = np.subtract.outer(sites, sites) ** 2

    def length(order: Array) -> float:
        return float(np.vdot(coupling[order][:, order], squared_distances))

    fiedler = np.linalg.eigh(np.diag(coupling.sum(axis=1)) - coupling)[1][:, 1]
    order = min(sites, np.argsort(fiedler, kind="stable"), key=length)
    shortest, before = length(order), np.inf
    while shortest < 0.999 * before:
        before = shortest
        for pair in combinations(sites, 2):
            swapped = order.copy()
            swapped[list(pair)] = order[list(pair[::-1])]
            if (trial := length(swapped)) < shortest:
                order, shortest = swapped, trial
    return order
