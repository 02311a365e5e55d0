"""OpenFermion operators as matrices on Fock space."""

from functools import cache, reduce

import numpy as np
from openfermion import FermionOperator
from oracles import word_matrix


def matrix(operator, norb):
    terms = operator.terms.items()
    return sum((c * word_matrix(norb, word) for word, c in terms), 0 * word_matrix(norb, ()))


def check_identity(hamiltonian, dec, norb):
    rest = (
        matrix(hamiltonian, norb)
        - matrix(dec.shift, norb)
        - dec.lower_bound * word_matrix(norb, ())
    )
    for generator in dec.generators:
        rest = rest - matrix(generator, norb).T @ matrix(generator, norb)
    assert abs(rest).max() < 1e-8


def lowest(hamiltonian, norb, constraints=()):
    penalty = np.zeros((4**norb, 4**norb))
    for constraint in constraints:
        penalty += matrix(constraint, norb).T @ matrix(constraint, norb)
    values, vectors = np.linalg.eigh(penalty)
    basis = vectors[:, values < 1e-9]
    return np.linalg.eigvalsh(basis.T @ matrix(hamiltonian, norb) @ basis)[0]


def dense(operator, n_modes):
    """The matrix on exactly ``n_modes`` modes, from Kronecker products. No term is dropped."""
    total = np.zeros((2**n_modes, 2**n_modes), dtype=complex)
    for word, value in operator.terms.items():
        total += value * _word(n_modes, word)
    return total if total.imag.any() else total.real


@cache
def _word(n_modes, word):
    if len(word) != 1:
        return reduce(np.matmul, (_word(n_modes, (x,)) for x in word), np.eye(2**n_modes))
    ((mode, creates),) = word
    factors = [np.diag([1.0, -1.0])] * mode + [np.eye(2, k=-1 if creates else 1)]
    return np.kron(reduce(np.kron, factors), np.eye(2 ** (n_modes - mode - 1)))


def lowest_with(hamiltonian, n_modes, n_electrons=None, alpha_modes=None):
    """The lowest energy with a total or a pair of counts. By default the even modes are α."""
    occupied = (np.arange(2**n_modes)[:, None] >> np.arange(n_modes)[::-1]) & 1
    kept = np.ones(2**n_modes, dtype=bool)
    if n_electrons is not None:
        kept = occupied.sum(axis=1) == np.sum(n_electrons)
    if np.ndim(n_electrons):
        kept &= occupied[:, alpha_modes or slice(0, None, 2)].sum(axis=1) == n_electrons[0]
    return np.linalg.eigvalsh(dense(hamiltonian, n_modes)[np.ix_(kept, kept)])[0]


def identity_error(hamiltonian, dec, n_modes):
    """Fails if a generator or the shift acts on a mode that does not exist."""
    rest = dense(hamiltonian, n_modes) - dense(dec.shift, n_modes)
    rest -= dec.lower_bound * np.eye(2**n_modes)
    for root in (dense(generator, n_modes) for generator in dec.generators):
        rest -= root.T @ root
    return np.abs(rest).max()


def with_terms(terms, kind=FermionOperator):
    """OpenFermion's arithmetic would drop the small ones."""
    operator = kind()
    operator.terms = dict(terms)
    return operator


def scaled(operator, factor):
    return with_terms({word: factor * value for word, value in operator.terms.items()})
