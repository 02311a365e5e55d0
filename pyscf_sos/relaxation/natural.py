"""A cheap model of the 1-RDM, whose eigenvectors make the splitting's blocks nearly diagonal.

It is second-order perturbation theory on a warm mean field. Only a solve's speed depends on it.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from pyscf_sos.integrals.rounding import largest
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.typing import Array

#: In units of the mean repulsion within an orbital.
_TEMPERATURES, _SMALLEST_DENOMINATOR = np.geomspace(0.5, 0.1, 24), 0.3
_MIXING = 0.5
#: Relative to the largest integral.
_LEAST_REPULSION = 1e-9


def model_densities(
    h1: Array, eri: Array, nelec: tuple[int, int], spinors: bool = False
) -> Array | None:
    """The α and β 1-RDMs, as ``<q† p>``. ``None`` if the orbitals hold no repulsion."""
    spins, nelec = (1, (sum(nelec),) * 2) if spinors else (2, nelec)
    repulsion = float(np.einsum("pppp->p", eri).mean().real)
    if not repulsion > max(_LEAST_REPULSION * largest(h1, eri), np.finfo(float).tiny):
        return None
    levels, orbitals, by_spin = _mean_field(h1 / repulsion, eri, nelec, repulsion, spins)
    filled = by_spin.mean(axis=0)
    holes, particles = filled > 1e-3, filled < 1 - 1e-3
    sources = (orbitals * np.sqrt(filled))[:, holes]
    targets = (orbitals * np.sqrt(1 - filled))[:, particles]
    amplitudes = eri
    for columns in (targets.conj() / repulsion, sources, targets.conj(), sources):
        amplitudes = np.tensordot(amplitudes, columns, (0, 0))
    gaps = levels[particles, None] - levels[holes]
    amplitudes /= np.hypot(np.add.outer(gaps, gaps), _SMALLEST_DENOMINATOR)
    summed = (spins * amplitudes - amplitudes.transpose(0, 3, 2, 1)).conj()
    density = np.zeros_like(orbitals)
    density[np.ix_(particles, particles)] += np.tensordot(amplitudes, summed, ((1, 2, 3),) * 2)
    density[np.ix_(holes, holes)] -= np.tensordot(amplitudes, summed, ((0, 2, 3),) * 2).conj()
    return transform(density + by_spin[:, None] * np.eye(len(density)), orbitals.conj().T, 2)


def fluctuations(densities: Array) -> Array:
    """For each orbital, the variance of its α and β occupations."""
    filled = np.clip(np.einsum("spp->sp", densities).real, 0, 1)
    return (filled * (1 - filled)).sum(axis=0)


def natural_orbitals(density: Array, labels: Array) -> Array:
    """The eigenvectors within each irrep."""
    orbitals = np.zeros_like(density)
    for label in np.unique(labels):
        within = np.ix_(labels == label, labels == label)
        orbitals[within] = np.linalg.eigh(density[within])[1][:, ::-1]
    return orbitals


def _mean_field(
    h1: Array, eri: Array, nelec: tuple[int, int], unit: float, spins: int
) -> tuple[Array, Array, Array]:
    """Levels, orbitals, and α and β occupations. Slow cooling finds the right filling."""
    norb = len(h1)
    coupling = ((spins * eri - eri.transpose(0, 3, 2, 1)) / unit).reshape(norb**2, -1)
    densities = np.multiply.outer(
        np.array(nelec) / norb, np.eye(norb, dtype=np.result_type(h1, eri))
    )
    fock = h1 + (coupling @ densities.mean(axis=0).ravel()).reshape(norb, norb)
    for temperature in _TEMPERATURES:
        levels, orbitals = np.linalg.eigh(fock)
        filled = np.array([filling(levels / temperature, count) for count in nelec])
        changes = orbitals * filled[:, None] @ orbitals.conj().T - densities
        change = changes.mean(axis=0).ravel().conj()
        response = coupling @ change
        # A step past the free energy's minimum would swing the charge between metal atoms.
        pull = max((-fock.ravel() @ change).real, (4 * temperature * change @ change.conj()).real)
        mixing = min(_MIXING, pull / (pull + max((response @ change).real, 0.0) or 1.0))
        densities += mixing * changes
        fock += mixing * response.reshape(norb, norb)
    levels, orbitals = np.linalg.eigh(fock)
    filled = np.einsum("pi,spi->si", orbitals.conj(), densities @ orbitals).real
    return levels, orbitals, np.clip(filled, 0.0, 1.0)


def filling(levels: Array, count: int) -> Array:
    """Fermi's, for ascending levels in units of the temperature."""
    if count in (0, len(levels)):
        return np.full(len(levels), float(count > 0))
    ends = levels[count - 1] - 40, levels[count] + 40
    potential = brentq(lambda mu: expit(mu - levels).sum() - count, *ends, xtol=1e-3, disp=False)
    return expit(potential - levels)
