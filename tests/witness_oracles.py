"""Random witnesses, and their vectors on Fock space, built as docs/files.md describes them."""

from itertools import combinations, product

import numpy as np
from oracles import constraint_matrices, hamiltonian_matrix, ladder
from scipy import linalg

from pyscf_sos.proofs.witness import Determinants, MatrixProduct, Witness
from pyscf_sos.verifier import certify_witness


def all_strings(size, count):
    return np.array([np.isin(range(size), own) for own in combinations(range(size), count)])


def random_orbitals(rng, norb, size, sets=1):
    return np.array([np.linalg.qr(rng.normal(size=(norb, size)))[0] for _ in range(sets)])


def random_determinants(rng, size, nelec, vectors=1, share=1.0, orbitals=None):
    alpha, beta = (rng.permutation(all_strings(size, count)) for count in nelec)
    kept = rng.random((len(alpha), len(beta))) < share
    kept.flat[:vectors] = True
    return Determinants(
        alpha=alpha,
        beta=beta,
        coefficients=rng.normal(size=(vectors, kept.sum())),
        pairs=None if share == 1 else np.argwhere(kept),
        orbitals=orbitals,
    )


def site_blocks(before, after):
    """The rows of two bonds that a filling joins, in the order of the values."""
    for left, filling in product(before, range(4)):
        for right in after:
            if (right[0] - left[0], right[1] - left[1]) == (filling % 2, filling // 2):
                yield tuple(left), filling, tuple(right)


def random_matrix_product(rng, size, nelec, vectors=1, widest=2, orbitals=None):
    """Not in any canonical form, but with blocks of a moderate norm."""
    bonds, values, before = [], [], [(0, 0, 1)]
    for done in range(1, size + 1):
        counts = (range(max(0, n - size + done), min(n, done) + 1) for n in nelec)
        width = vectors if done == size else min(widest, 2 ** (done - 1))
        after = [(*pair, width) for pair in product(*counts)]
        count = sum(left[2] * right[2] for left, _, right in site_blocks(before, after))
        bonds.append(np.array(after))
        values.append(0.5 * rng.normal(size=count))
        before = after
    return MatrixProduct(bonds=tuple(bonds), values=tuple(values), orbitals=orbitals)


def amplitudes(state, number=float):
    """For each word of creators, as pairs of an orbital and a spin, its weights in the vectors."""
    convert = np.vectorize(number, otypes=[object])
    if isinstance(state, Determinants):
        pairs = product(*map(range, map(len, (state.alpha, state.beta))))
        found = {}
        for column, pair in zip(
            state.coefficients.T, pairs if state.pairs is None else state.pairs
        ):
            strings = state.alpha[pair[0]], state.beta[pair[1]]
            word = tuple(
                (p, spin) for spin in (0, 1) for p in np.flatnonzero(strings[spin]).tolist()
            )
            found[word] = convert(column)
        return found
    words, before = {(): ((0, 0), convert([1.0]))}, [(0, 0, 1)]
    for site, (after, values) in enumerate(zip(state.bonds, state.values)):
        longer, start = {}, 0
        for left, filling, right in site_blocks(before, after.tolist()):
            block = convert(values[start : start + left[2] * right[2]]).reshape(left[2], -1)
            start += block.size
            added = tuple((site, spin) for spin in (0, 1) if filling >> spin & 1)
            for word, (counts, row) in words.items():
                if counts == left[:2]:
                    longer[word + added] = right[:2], row @ block
        words, before = longer, after.tolist()
    return {word: row for word, (_, row) in words.items()}


def fock_vectors(state, norb):
    """As columns."""
    orbitals = [np.eye(norb)] if state.orbitals is None else state.orbitals
    sets = [linalg.polar(orbitals[k])[0] for k in (0, -1)]
    creators = {
        (k, spin): sum(c * ladder(norb, 2 * p + spin, 1) for p, c in enumerate(sets[spin][:, k]))
        for k, spin in product(range(state.size), (0, 1))
    }
    vectors = 0.0
    for word, weights in amplitudes(state).items():
        determinant = np.eye(4**norb)[0]
        for factor in reversed(word):
            determinant = creators[factor] @ determinant
        vectors = vectors + np.outer(determinant, weights.astype(float))
    return vectors


def highest_energy(state, ham, pure=False):
    """In the span of the vectors, or of their parts with the lowest spin."""
    vectors = fock_vectors(state, ham.norb)
    if pure:
        alpha, beta = state.nelec
        kernel = linalg.null_space(
            constraint_matrices(ham.norb, state.nelec)["S+" if alpha >= beta else "S-"]
        )
        vectors = kernel @ (kernel.T @ vectors)
    return linalg.eigvalsh(vectors.T @ hamiltonian_matrix(ham) @ vectors, vectors.T @ vectors)[-1]


def witness_of(ham, *states, sector="sz", **fields):
    draft = Witness(
        sector=sector, nelec=ham.nelec, norb=ham.norb, upper_bound=np.inf, states=states, **fields
    )
    return certify_witness(draft, ham)
