"""OpenFermion operators as matrices on Fock space."""

import numpy as np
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
