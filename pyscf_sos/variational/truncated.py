"""Upper bounds from PySCF alone, where FCI is too large: CISD, and CASCI in natural orbitals."""

from __future__ import annotations

import numpy as np
from pyscf import ao2mo, ci, gto, scf

from pyscf_sos.hamiltonian import assembled
from pyscf_sos.integrals.frozen_core import frozen, restricted
from pyscf_sos.relaxation.natural import model_densities, natural_orbitals
from pyscf_sos.typing import Array
from pyscf_sos.variational import fci
from pyscf_sos.variational.hartree_fock import hartree_fock
from pyscf_sos.variational.integrals import Electrons, ScaledIntegrals, determinant_count

_MOST_DETERMINANTS = 300_000


def truncated_energy(
    integrals: ScaledIntegrals, nelec: Electrons, pure: bool, max_memory: float
) -> float:
    """The lowest of a determinant, a CASCI state and, for a closed shell, a CISD state.

    PySCF's open-shell CISD has no definite spin, and might lie below the sector's energy.
    """
    h1 = integrals.h1s if len(integrals.distinct) == 3 else integrals.h1s[0]
    determinant = hartree_fock(assembled(h1, integrals.distinct), nelec)
    canonical = integrals.rotated(determinant.orbitals[0])
    energies = [determinant.energy, _casci_energy(canonical, nelec, pure, max_memory)]
    if integrals.eightfold and 0 < nelec[0] == nelec[1] < integrals.norb:
        energies.append(_cisd_energy(canonical, nelec[0], max_memory))
    return float(np.nanmin(energies))


def _casci_energy(
    integrals: ScaledIntegrals, nelec: Electrons, pure: bool, max_memory: float
) -> float:
    """The active space grows by the orbital whose occupation is least certain, while it fits."""
    orbitals, filling = _natural_within_shells(integrals, nelec)
    first, last = min(*nelec, integrals.norb - 1), max(*nelec, 1)
    first = min(first, last - 1)

    def fits(first: int, last: int) -> bool:
        space = last - first, (nelec[0] - first, nelec[1] - first)
        small = determinant_count(*space) <= _MOST_DETERMINANTS
        return small and fci.megabytes(*space) <= max_memory

    while True:
        wider = [(2 - filling[first - 1], first - 1, last)] if first else []
        wider += [(filling[last], first, last + 1)] if last < integrals.norb else []
        if not (wider := [choice for choice in wider if fits(*choice[1:])]):
            break
        _, first, last = max(wider)
    natural, used = integrals.rotated(orbitals), np.arange(last)
    blocks = [restricted(block, used) for block in natural.distinct]
    core, h1s, blocks = frozen(natural.h1s[:, :last, :last], blocks, first)
    active = natural.with_arrays(h1s, blocks)
    return core + fci.fci_energy(active, (nelec[0] - first, nelec[1] - first), pure, max_memory)


def _natural_within_shells(integrals: ScaledIntegrals, nelec: Electrons) -> tuple[Array, Array]:
    """Orbitals that leave the determinant as it is, and a model of their occupations."""
    shell = np.searchsorted(sorted(nelec), np.arange(integrals.norb), side="right")
    densities = model_densities(integrals.h1s.mean(axis=0), integrals.eris[1], nelec)
    if densities is None:
        return np.eye(integrals.norb), 2.0 - shell
    orbitals = natural_orbitals(densities.sum(axis=0), shell)
    return orbitals, np.einsum("pi,spq,qi->i", orbitals, densities, orbitals)


def _cisd_energy(integrals: ScaledIntegrals, pairs: int, max_memory: float) -> float:
    """The Rayleigh quotient of the singlet CISD vector, converged or not."""
    n, mol = integrals.norb, gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = 2 * pairs, True
    mf = scf.hf.RHF(mol)
    mf.get_hcore, mf.get_ovlp = lambda *_: integrals.h1s[0], lambda *_: np.eye(n)
    mf._eri = ao2mo.restore(8, integrals.eris[0], n)
    mf.mo_coeff, mf.mo_occ = np.eye(n), 2.0 * (np.arange(n) < pairs)
    mf.e_tot = reference = mf.energy_tot()
    solver = ci.cisd.RCISD(mf).set(max_memory=max_memory, max_cycle=100)
    transformed = solver.ao2mo()
    vector = solver.kernel(eris=transformed)[1]
    image = solver.contract(vector, transformed)
    overlaps = [ci.cisd.dot(vector, other, n, pairs) for other in (image, vector)]
    return float(reference + overlaps[0] / overlaps[1])
