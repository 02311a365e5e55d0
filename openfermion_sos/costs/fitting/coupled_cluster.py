"""PySCF's correlated methods on a determinant of a bare ``Hamiltonian``."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import cc, gto, scf
from scipy.linalg import block_diag

from openfermion_sos.costs.fitting.target import pair_matrix
from pyscf_sos import Hamiltonian
from pyscf_sos.backend import Determinant, MeanField, fileless, hartree_fock


def is_only_determinant(ham: Hamiltonian, determinant: Determinant) -> bool:
    return all(count in (0, ham.norb) for count in determinant.nelec)


def model_mean_field(ham: Hamiltonian, determinant: Determinant) -> Any:
    """An SCF object in ``MeanField.unit``, with the orbitals as its first basis functions."""
    n, nelec, unit = ham.norb, determinant.nelec, MeanField(ham).unit
    h1, eri, orbitals = ham.h1 / unit, pair_matrix(ham) / unit, determinant.orbitals
    if n in nelec:
        # PySCF needs an empty orbital of each spin. This one couples to nothing.
        n, h1 = n + 1, block_diag(h1, np.abs(h1).sum() + np.abs(eri).sum() + 1)
        eri, orbitals = np.pad(eri, (0, n)), np.array([block_diag(own, 1.0) for own in orbitals])
    mol = gto.M(verbose=0)
    mol.nelectron, mol.spin, mol.incore_anyway = sum(nelec), nelec[0] - nelec[1], True
    mol.nao = n
    closed = nelec[0] == nelec[1]
    mf = fileless(scf.hf.RHF if closed else scf.uhf.UHF, mol)
    mf.get_hcore = lambda *_: h1
    mf.get_ovlp = lambda *_: np.eye(n)
    mf._eri = eri
    occupied = np.array([np.arange(n) < count for count in nelec], dtype=float)
    mf.mo_occ = occupied.sum(axis=0) if closed else occupied
    # The triples need a Fock matrix that is diagonal among occupied and among empty orbitals.
    mf.mo_energy, mf.mo_coeff = mf.canonicalize(orbitals[0] if closed else orbitals, mf.mo_occ)
    return mf


def ccsd_solver(mf: Any) -> Any:
    solver = (cc.uccsd.UCCSD if isinstance(mf, scf.uhf.UHF) else cc.ccsd.CCSD)(mf)
    return solver.set(diis_space=20, conv_tol=1e-7, conv_tol_normt=1e-4)


def correlation_energy(
    ham: Hamiltonian, determinant: Determinant, max_cycle: int = 300
) -> tuple[float, bool]:
    """That of CCSD(T), and whether it converged."""
    if is_only_determinant(ham, determinant):
        return 0.0, True
    solver = ccsd_solver(model_mean_field(ham, determinant)).run(max_cycle=max_cycle)
    return MeanField(ham).unit * float(solver.e_corr + solver.ccsd_t()), bool(solver.converged)


def lowest_determinant(ham: Hamiltonian) -> Determinant:
    """Raises the spin until the energy has twice failed to fall. Metal clusters need this."""
    assert ham.nelec is not None
    alpha, beta = max(ham.nelec), min(ham.nelec)
    lowest = hartree_fock(ham, (alpha, beta))
    while alpha < min(ham.norb, lowest.nelec[0] + 2) and beta > 0:
        alpha, beta = alpha + 1, beta - 1
        lowest = min(lowest, hartree_fock(ham, (alpha, beta)), key=lambda found: found.energy)
    return lowest
