"""Hamiltonians with sign symmetries, and irreps and inequalities as matrices on Fock space."""

from functools import cache, reduce

import numpy as np
from oracles import (
    hamiltonian_matrix,
    ladder,
    mean_field,
    random_hamiltonian,
    sector_basis,
    word_matrix,
)
from pyscf import fci
from scipy import sparse

from pyscf_sos import Hamiltonian

METHYLENE = "C 0 0 0; H 0 0.86 0.69; H 0 -0.86 0.69"
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"

cached_sector_basis = cache(sector_basis)


def symmetric_hamiltonian(orbsym, nelec, seed, spin_dependent=False, spread=2.0):
    """Random, with orbital energies that ``spread`` sets apart."""
    n, pairs = len(orbsym), np.bitwise_xor.outer(orbsym, orbsym)
    plain = random_hamiltonian(n, nelec, seed, spin_dependent)
    h1 = plain.h1 * (pairs == 0) + spread * np.diag(np.random.default_rng(seed).permutation(n))
    ham = Hamiltonian(h1, plain.eri * np.equal.outer(pairs, pairs), plain.ecore, nelec)
    ham.orbsym = np.array(orbsym)
    return ham


def active_hamiltonian(atom, basis, ncas, nelecas, **options):
    mf = mean_field(atom, basis, **{"symmetry": True, **options})
    return mf.SOS(ncas, nelecas).get_hamiltonian()


def fci_levels(ham, irrep, count=1):
    """The lowest of an irrep with the spin of ``ham.nelec``, from PySCF."""
    spin = abs(ham.nelec[0] - ham.nelec[1]) / 2
    solver = fci.addons.fix_spin(fci.direct_spin1_symm.FCI(), shift=1.0, ss=spin * (spin + 1))
    about = {"ecore": ham.ecore, "orbsym": ham.orbsym, "wfnsym": irrep, "nroots": count + 2}
    # From a single start, the iteration can end in a higher state.
    return np.ravel(solver.kernel(ham.h1, ham.eri, ham.norb, ham.nelec, **about)[0])[:count]


def number_matrix(norb, mode):
    return word_matrix(norb, ((mode, 1), (mode, 0)))


def irrep_basis(ham, sector, irrep):
    basis = cached_sector_basis(ham.norb, ham.nelec, sector)
    if irrep is None:
        return basis
    filled = [number_matrix(ham.norb, m).diagonal().astype(int) for m in range(2 * ham.norb)]
    inside = reduce(np.bitwise_xor, np.repeat(ham.orbsym, 2)[:, None] * filled) == irrep
    values, vectors = np.linalg.eigh(basis[inside].T @ basis[inside])
    return basis @ vectors[:, values > 0.5]


def exact_levels(ham, sector, irrep):
    basis = irrep_basis(ham, sector, irrep)
    return np.linalg.eigvalsh(basis.T @ hamiltonian_matrix(ham) @ basis)


def annihilators(orbitals):
    n = len(orbitals)
    plain = np.array([ladder(n, mode, 0).toarray() for mode in range(2 * n)])
    return np.tensordot(np.kron(orbitals, np.eye(2)), plain, (0, 0))


def determinants(orbitals):
    """As columns, those of these orbitals, in the order of the plain ones."""
    states = np.eye(4 ** len(orbitals), 1)
    for lowering in annihilators(orbitals)[::-1]:
        states = np.hstack([states, lowering.T @ states])
    return states


def inequality_matrix(term):
    """Over the determinants of its own orbitals."""
    norb = len(term.groups) // 2
    filled = np.array([number_matrix(norb, mode).diagonal() for mode in range(2 * norb)])
    x = np.vstack([np.eye(len(term.polynomial) - 1)[term.groups].T @ filled, np.ones(4**norb)])
    matrix = sparse.diags_array((x * (term.polynomial @ x)).sum(axis=0))
    if term.factor is not None:
        plain = [ladder(norb, mode, int(term.holes)) for mode in range(2 * norb)]
        generators = [sum(c * a for c, a in zip(row, plain) if c) for row in term.factor]
        matrix = sum(o.T @ o for o in generators) @ matrix
    return matrix


def target_basis(ham, certificate):
    """The states on which the certificate's inequalities must hold, over the same determinants."""
    found = certificate.inequalities
    basis = determinants(found.orbitals).T @ irrep_basis(
        ham, certificate.sector, certificate.target.irrep
    )
    if found.excluded is None or not basis.size:
        return basis
    _, values, rows = np.linalg.svd(
        basis[[int("".join(str(int(bit)) for bit in found.excluded), 2)]]
    )
    return basis @ rows[int(values[0] > 1e-9) :].T
