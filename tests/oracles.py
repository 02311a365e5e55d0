"""Test systems, and references that share no code with the package: matrices on Fock space."""

from functools import cache, reduce
from itertools import product
from pathlib import Path

import numpy as np
from pyscf import ao2mo, gto, lib, scf
from scipy import sparse

from pyscf_sos import Hamiltonian

FIXTURES = Path(__file__).parent / "fixtures"
QUADRATIC_ALGEBRAS = ("spin-free", "g-same-spin", "g", "d", "dq", "dg", "dqg")
CUBIC_ALGEBRAS = ("dqg+t1", "dqg+t2", "dqg+t1+t2", "dqg+t1+t2'")
SECTORS = ("fock", "n", "sz", "spin")
WATER = "O 0 0 0; H 0 0.790689573744 0.612217280034; H 0 -0.790689573744 0.612217280034"


def chain(length, spacing=1.0):
    return [("H", (0, 0, spacing * k)) for k in range(length)]


def mean_field(atom, basis="sto-3g", method=scf.RHF, **options):
    with lib.with_omp_threads(1):  # threads would make the orbitals' signs vary from run to run
        return method(gto.M(atom=atom, basis=basis, verbose=0, **options)).run(conv_tol=1e-11)


def molecular_hamiltonian(atom, **options):
    mf = mean_field(atom, **options)
    mo, mol = mf.mo_coeff, mf.mol
    return Hamiltonian(mo.T @ mf.get_hcore() @ mo, ao2mo.full(mol, mo), mol.energy_nuc(), mol.nelec)


def random_integrals(norb, seed):
    """Repulsive for densities and for pairs, so that every algebra can represent them."""
    rng = np.random.default_rng(seed)
    h1 = rng.standard_normal((norb, norb))
    factors = 0.2 * rng.standard_normal((norb + 2, norb, norb))
    factors += factors.transpose(0, 2, 1).copy()
    eri = np.einsum("lpq,lrs->pqrs", factors, factors)
    lowest = np.linalg.eigvalsh(eri.transpose(0, 2, 1, 3).reshape(norb**2, -1))[0]
    eri += (0.1 - min(lowest, 0)) * np.einsum("pq,rs->pqrs", np.eye(norb), np.eye(norb))
    return h1 + h1.T - 0.5 * np.einsum("pqrr->pq", eri), eri


def random_hamiltonian(norb, nelec, seed, spin_dependent=False):
    h1, eri = random_integrals(norb, seed)
    if spin_dependent:
        (other_h1, beta), (_, mixed) = (random_integrals(norb, seed + k) for k in (1, 2))
        tilt = np.einsum("pq,rs->pqrs", h1, other_h1)
        h1, eri = (h1, other_h1), (eri, mixed + 0.05 * tilt / np.linalg.norm(tilt), beta)
    return Hamiltonian(h1, eri, 0.7, nelec)


def hubbard_integrals(sites, u):
    h1, eri = np.zeros((sites, sites)), np.zeros((sites,) * 4)
    for i in range(sites):
        h1[i, (i + 1) % sites] = h1[(i + 1) % sites, i] = -1
        eri[i, i, i, i] = u
    return h1, eri


@cache
def ladder(norb, mode, creates):
    """The Jordan-Wigner matrix of a ladder operator."""
    factors = [np.diag([1, -1])] * mode + [[[0, 1], [0, 0]]] + [np.eye(2)] * (2 * norb - mode - 1)
    matrix = reduce(lambda a, b: sparse.kron(a, b, "csr"), factors, sparse.csr_array([[1.0]]))
    return matrix.T.tocsr() if creates else matrix


@cache
def word_matrix(norb, word):
    identity = sparse.eye_array(4**norb, format="csr")
    return reduce(lambda a, b: a @ b, (ladder(norb, *factor) for factor in word), identity)


def excitation(norb, p, q, spin, other=None):
    return word_matrix(norb, ((2 * p + spin, 1), (2 * q + (spin if other is None else other), 0)))


def spinor_matrix(ham):
    n, modes = ham.norb // 2, range(ham.norb)
    matrix = ham.ecore * word_matrix(n, ())
    for p, q in product(modes, repeat=2):
        inner = ham.h1[p, q] * word_matrix(n, ())
        for r, s in product(modes, repeat=2):
            inner = inner + 0.5 * ham.eris[0][p, q, r, s] * word_matrix(n, ((r, 1), (s, 0)))
        matrix = matrix + ladder(n, p, 1) @ inner @ ladder(n, q, 0)
    return matrix.toarray()


def hamiltonian_matrix(ham):
    if ham.spinors:
        return spinor_matrix(ham)
    n, orbitals = ham.norb, range(ham.norb)
    aa, ab, bb = ham.eris
    matrix = ham.ecore * word_matrix(n, ())
    for (s, t), eri in {
        (0, 0): aa,
        (0, 1): ab,
        (1, 0): ab.transpose(2, 3, 0, 1),
        (1, 1): bb,
    }.items():
        for p, q in product(orbitals, repeat=2):
            inner = sum(
                eri[p, q, k, m] * excitation(n, k, m, t) for k in orbitals for m in orbitals
            )
            inner = 0.5 * inner + (s == t) * ham.h1s[s, p, q] * word_matrix(n, ())
            matrix = matrix + ladder(n, 2 * p + s, 1) @ inner @ ladder(n, 2 * q + s, 0)
    return matrix.toarray()


def constraint_matrices(norb, nelec):
    def total(spin, other):
        return sum(excitation(norb, p, p, spin, other) for p in range(norb)).toarray()

    alpha, beta = (total(s, s) - nelec[s] * np.eye(4**norb) for s in (0, 1))
    return {"N": alpha + beta, "Na": alpha, "Nb": beta, "S+": total(0, 1), "S-": total(1, 0)}


def sector_basis(norb, nelec, sector):
    names = {"fock": [], "n": ["N"], "sz": ["Na", "Nb"]}.get(sector)
    if names is None:
        names = ["Na", "Nb", "S+" if nelec[0] >= nelec[1] else "S-"]
    matrices = constraint_matrices(norb, nelec) if names else {}
    penalty = sum((matrices[k].T @ matrices[k] for k in names), np.zeros((4**norb,) * 2))
    values, vectors = np.linalg.eigh(penalty)
    return vectors[:, values < 1e-8]


def exact_energy(ham, sector):
    basis = sector_basis(ham.norb // (1 + ham.spinors), ham.nelec, sector)
    return np.linalg.eigvalsh(basis.T @ hamiltonian_matrix(ham) @ basis)[0]


def polynomial_matrices(norb, table):
    matrices = np.zeros((table.count, 4**norb, 4**norb), table.coefficient.dtype)
    for owner, coefficient, word in zip(table.owner, table.coefficient, table.words()):
        matrices[owner] += coefficient * word_matrix(norb, word).toarray()
    return matrices


def certificate_matrices(certificate):
    """``Σ O†O`` and the shift."""
    certificate, n = certificate.expanded(), certificate.norb
    squares, shift = np.zeros((2, 4**n, 4**n))
    for block in certificate.squares:
        for component in block.components:
            stacked = np.tensordot(block.factor, polynomial_matrices(n, component), 1)
            squares = squares + stacked.reshape(-1, 4**n).conj().T @ stacked.reshape(-1, 4**n)
    for term in certificate.ideal:
        constraint = constraint_matrices(n, certificate.nelec)[term.constraint]
        half = polynomial_matrices(n, term.multiplier)[0] @ constraint
        shift = shift + half + half.conj().T
    return squares, shift


def random_operator(norb, seed, two_body=True, spin_dependent=False):
    """Hermitian, with no further symmetry and no definite sign."""
    rng = np.random.default_rng(seed)
    h1, eri = rng.standard_normal((2, norb, norb)), 0.3 * rng.standard_normal((3, *(norb,) * 4))
    h1, eri = h1 + h1.transpose(0, 2, 1), two_body * (eri + eri.transpose(0, 2, 1, 4, 3))
    eri[::2] += eri[::2].transpose(0, 3, 4, 1, 2).copy()
    return Hamiltonian(h1, eri, 0.3) if spin_dependent else Hamiltonian(h1[0], eri[0], 0.3)


def exact_range(ham, matrix, sector, ceiling):
    """The extremes of a matrix over all eigenstates up to the ceiling, degenerate mixtures too."""
    basis = sector_basis(ham.norb // (1 + ham.spinors), ham.nelec, sector)
    energies, states = np.linalg.eigh(basis.T @ hamiltonian_matrix(ham) @ basis)
    values = []
    for energy in energies[energies <= ceiling + 1e-12]:
        space = basis @ states[:, np.abs(energies - energy) < 1e-9]
        values += list(np.linalg.eigvalsh(space.conj().T @ matrix @ space))
    return min(values), max(values)


def integrals_of(tables):
    """``h1``, ``eri`` and the constant of an exported file, with its shift added back."""
    u, weights = tables["U"], tables["W"]
    n = u.shape[2]
    # Each generator is (offset + matrix·E)/√2.
    matrices = np.einsum("rbc,rbp,rbq->rcpq", weights, u, u, optimize=True).reshape(-1, n, n)
    offsets = (tables["w_B"] - weights.sum(axis=1)).ravel()
    eri = np.tensordot(matrices, matrices, (0, 0))
    h1 = np.tensordot(offsets, matrices, 1) + 0.5 * np.einsum("pkkq->pq", eri)
    h1 += (tables["u_plus"].T * tables["w_plus"]) @ tables["u_plus"]
    h1 -= (tables["u_minus"].T * tables["w_minus"]) @ tables["u_minus"]
    constant = tables["constant"] + 2 * tables["w_minus"].sum() + 0.5 * offsets @ offsets
    shift, number, count = (
        tables["shift_matrix"],
        tables["shift_constant"],
        tables.get("n_electrons", 0),
    )
    eri += np.multiply.outer(np.eye(n), shift) + np.multiply.outer(shift, np.eye(n))
    return h1 + (1 - count) * shift + number * np.eye(n), eri, float(constant - count * number)
