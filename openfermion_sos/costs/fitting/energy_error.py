"""How far a fit moves the energy: estimates, and a bound."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from pyscf import cc, gto, scf
from scipy.linalg import block_diag

from openfermion_sos.costs.fitting.reference import lowest_determinant
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.target import Target, pair_matrix
from pyscf_sos import Hamiltonian, solve
from pyscf_sos.backend import (
    Determinant,
    MeanField,
    current_stop,
    hartree_fock,
    physical_megabytes,
    stoppable,
    upper_bound,
)
from pyscf_sos.verifier import EPSILON

METHODS = ("fci", "dmrg", "dqg+t2", "dqg", "ccsd(t)")


def affordable_method(ham: Hamiltonian) -> str:
    assert ham.nelec is not None
    if math.prod(math.comb(ham.norb, count) for count in ham.nelec) <= SETTINGS.most_determinants:
        return "fci"
    return "dqg+t2" if ham.norb <= SETTINGS.most_orbitals_for_dqg else "ccsd(t)"


def variational_change(exact: Hamiltonian, fit: Hamiltonian, method: str, bond_dim: int) -> float:
    before, after = (
        upper_bound(ham, "spin", method, bond_dim, physical_megabytes()) for ham in (exact, fit)
    )
    return after - before


@stoppable()
def dqg_change(exact: Hamiltonian, fit: Hamiltonian, conv_tol: float) -> float:
    bounds = []
    for ham in (exact, fit):
        result = solve(ham, "dqg", "spin", conv_tol)
        current_stop().propagate()
        if not result.converged:
            _warn_unreliable(f"dqg is {result.shortfall()}")
        bounds.append(result.e_sos)
    return bounds[1] - bounds[0]


@stoppable()
def three_index_change(exact: Hamiltonian, fit: Hamiltonian) -> float:
    """To first order. For ``dqg`` that order vanishes if its RDMs were the fit's reference."""
    tolerance = SETTINGS.rdm_tolerance * min(MeanField(exact).unit, 1.0)
    result = solve(
        exact, "dqg+t2", "spin", tolerance, solver="lowrank", max_cycle=SETTINGS.three_index_steps
    )
    current_stop().propagate()
    if result.violation > SETTINGS.usable_violation:
        _warn_unreliable(f"dqg+t2 is {result.shortfall()}")
    rdm1, rdm2 = result.make_rdm12()
    change = np.vdot(fit.h1 - exact.h1, rdm1) + 0.5 * np.vdot(fit.eri - exact.eri, rdm2)
    return fit.ecore - exact.ecore + float(change)


def coupled_cluster_change(exact: Hamiltonian, fit: Hamiltonian, spin: int | None) -> float:
    """The change in the correlation energy, both on the ROHF determinant of ``exact``."""
    assert exact.nelec is not None
    total = sum(exact.nelec)
    if spin is None:
        determinant = lowest_determinant(exact)
    elif (total + spin) % 2 or spin > min(total, 2 * exact.norb - total):
        raise ValueError(f"{total} electrons in {exact.norb} orbitals have no spin 2S = {spin}")
    else:
        determinant = hartree_fock(exact, ((total + spin) // 2, (total - spin) // 2))
    return _correlation_energy(fit, determinant) - _correlation_energy(exact, determinant)


def error_bound(exact: Target, fit: Target) -> float:
    """A bound on the norm of their difference among states with the electron count."""
    n, electrons = exact.norb, exact.electrons
    levels = np.repeat(np.linalg.eigvalsh(fit.one_body - exact.one_body), 2)
    curvatures = np.linalg.eigvalsh(-exact.misfit(fit.axes))
    # The squares of an orthonormal set of traceless one-body operators add up to at most this.
    casimir = electrons * (n + 2 - electrons / 2) - electrons**2 / n
    constant = fit.ham.ecore - exact.ham.ecore
    lowest = constant + levels[:electrons].sum() + 0.5 * casimir * min(curvatures[0], 0)
    highest = constant + levels[::-1][:electrons].sum() + 0.5 * casimir * max(curvatures[-1], 0)
    # The exact generators miss their Hamiltonian by no more than their certificate's slack.
    slack = exact.exact.energy - exact.exact.lower_bound
    sizes = [np.square(t.axes).sum() + np.abs(t.one_body).sum() for t in (exact, fit)]
    scale = sum(sizes) + n * np.abs(exact.shift).sum()
    rounding = EPSILON * (16 * (n + 2) ** 4 * scale + 4 * abs(exact.ham.ecore))
    return float(max(-lowest, highest) + slack + exact.neglected + rounding)


def _correlation_energy(ham: Hamiltonian, determinant: Determinant) -> float:
    n, nelec, unit = ham.norb, determinant.nelec, MeanField(ham).unit
    if all(count in (0, n) for count in nelec):
        return 0.0
    h1, eri, orbitals = ham.h1 / unit, pair_matrix(ham) / unit, determinant.orbitals
    if n in nelec:
        # PySCF's triples need an empty orbital of each spin. This one couples to nothing.
        n, h1 = n + 1, block_diag(h1, np.abs(h1).sum() + np.abs(eri).sum() + 1)
        eri, orbitals = np.pad(eri, (0, n)), np.array([block_diag(own, 1.0) for own in orbitals])
    mol = gto.M(verbose=0)
    mol.nelectron, mol.spin, mol.incore_anyway = sum(nelec), nelec[0] - nelec[1], True
    mol.nao = n
    closed = nelec[0] == nelec[1]
    mf: Any = scf.hf.RHF(mol) if closed else scf.uhf.UHF(mol)
    mf.get_hcore = lambda *_: h1
    mf.get_ovlp = lambda *_: np.eye(n)
    mf._eri = eri
    occupied = np.array([np.arange(n) < count for count in nelec], dtype=float)
    mf.mo_occ = occupied.sum(axis=0) if closed else occupied
    # The triples need a Fock matrix that is diagonal among occupied and among empty orbitals.
    mf.mo_energy, mf.mo_coeff = mf.canonicalize(orbitals[0] if closed else orbitals, mf.mo_occ)
    solver = (cc.ccsd.CCSD if closed else cc.uccsd.UCCSD)(mf)
    solver.set(max_cycle=300, diis_space=20, conv_tol=1e-7, conv_tol_normt=1e-4).run()
    if not solver.converged:
        _warn_unreliable(f"CCSD did not converge for {nelec} electrons; try another spin")
    return unit * float(solver.e_corr + solver.ccsd_t())


def _warn_unreliable(cause: str) -> None:
    warnings.warn(f"the estimate of the error is unreliable: {cause}", RuntimeWarning, stacklevel=4)
