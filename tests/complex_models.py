"""Complex Hamiltonians, and exact energies from a sparse matrix over determinants."""

from itertools import combinations, product

import numpy as np
from oracles import random_integrals
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.stats import unitary_group

from pyscf_sos import Hamiltonian


def complex_integrals(norb, seed):
    """No orbitals make them real. Pairs repel, so that every algebra can represent them."""
    rng = np.random.default_rng(seed)
    h1, eri = random_integrals(norb, seed)
    twist, pairs = rng.standard_normal((norb, norb)), 0.1 * rng.standard_normal((norb,) * 4)
    pairs = pairs + pairs.transpose(2, 3, 0, 1)
    pairs = 1j * (pairs - pairs.transpose(1, 0, 3, 2))
    lowest = np.linalg.eigvalsh(pairs.transpose(0, 2, 1, 3).reshape(norb**2, -1))[0]
    unit = np.multiply.outer(np.eye(norb), np.eye(norb))
    return h1 + 1j * (twist - twist.T) + lowest * np.eye(norb), eri + pairs - lowest * unit


def complex_hamiltonian(norb, nelec, seed, spin_dependent=False):
    h1, eri = complex_integrals(norb, seed)
    if spin_dependent:
        (other, beta), (_, mixed) = (complex_integrals(norb, seed + k) for k in (1, 2))
        tilt = np.multiply.outer(h1, other)
        h1, eri = (h1, other), (eri, mixed + 0.05 * tilt / np.linalg.norm(tilt), beta)
    return Hamiltonian(h1, eri, 0.7, nelec)


def spinor_hamiltonian(count, electrons, seed):
    return Hamiltonian.from_spinors(*complex_integrals(count, seed), 0.7, electrons)


def turned(ham, orbitals):
    h1 = orbitals.conj().T @ ham.h1 @ orbitals
    factors = (orbitals.conj(), orbitals) * 2
    eri = np.einsum("pqrs,pi,qj,rk,sl->ijkl", ham.eri, *factors, optimize=True)
    return Hamiltonian(h1, eri, ham.ecore, ham.nelec)


def randomly_turned(ham, seed=0):
    return turned(ham, unitary_group.rvs(ham.norb, random_state=seed))


def hubbard(hopping, u, nelec):
    eri = np.zeros((len(hopping),) * 4)
    np.einsum("pppp->p", eri)[:] = u
    return Hamiltonian(hopping + hopping.conj().T, eri, 0.0, nelec)


def ring(sites, u, nelec, flux, on_one_bond=False):
    angles = flux * (np.arange(sites) == 0) if on_one_bond else np.full(sites, flux / sites)
    return hubbard(-np.exp(1j * angles) * np.roll(np.eye(sites), 1, axis=0), u, nelec)


def hofstadter(side, u, nelec, flux=0.25):
    """In Landau's gauge, with ``flux`` quanta through each square."""
    sites, hopping = np.arange(side**2).reshape(side, side), np.zeros((side**2,) * 2, complex)
    for y, x in np.ndindex(side, side):
        hopping[sites[y, (x + 1) % side], sites[y, x]] -= 1
        hopping[sites[(y + 1) % side, x], sites[y, x]] -= np.exp(2j * np.pi * flux * x)
    return hubbard(hopping, u, nelec)


def _excitations(norb, count):
    strings = {string: k for k, string in enumerate(combinations(range(norb), count))}
    found = {pair: sparse.dok_array((len(strings),) * 2) for pair in np.ndindex(norb, norb)}
    for string, column in strings.items():
        for (place, q), p in product(enumerate(string), range(norb)):
            if p not in (rest := string[:place] + string[place + 1 :]):
                new = tuple(sorted((*rest, p)))
                found[p, q][strings[new], column] = (-1) ** (place + new.index(p))
    return {pair: matrix.tocsr() for pair, matrix in found.items()}


def lowest_energy(ham):
    """Among the determinants of ``ham.nelec``, for integrals that are the same for both spins."""
    alpha, beta = (_excitations(ham.norb, count) for count in ham.nelec)
    units = [sparse.eye_array(own[0, 0].shape[0]) for own in (alpha, beta)]
    moves = {
        pair: sparse.kron(alpha[pair], units[1], "csr") + sparse.kron(units[0], beta[pair], "csr")
        for pair in alpha
    }
    eri = ham.eri
    h1, matrix = ham.h1 - 0.5 * np.einsum("prrq->pq", eri), 0 * moves[0, 0]
    for pair, move in moves.items():
        field = sum((eri[pair][rs] * moves[rs] for rs in zip(*np.nonzero(eri[pair]))), 0 * move)
        matrix = matrix + h1[pair] * move + 0.5 * move @ field
    if matrix.shape[0] < 500:
        return ham.ecore + np.linalg.eigvalsh(matrix.toarray())[0]
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return ham.ecore + eigsh(matrix, 1, which="SA", v0=start)[0][0]


def rdm_energy(ham, result):
    (alpha, beta), rdm2s = result.make_rdm12s()
    one_body = np.einsum("spq,sqp->", ham.h1s, np.array([alpha, beta]))
    two_body = sum(w * np.sum(v * rdm) for w, v, rdm in zip((0.5, 1, 0.5), ham.eris, rdm2s))
    return ham.ecore + one_body + two_body
