"""Charges against the definition: a word is neutral if the invariant ones add up to it."""

from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.charges import Charges

MODES = 4
words = st.lists(st.tuples(st.integers(0, MODES - 1), st.integers(0, 1)), max_size=4).map(tuple)


def change(word):
    return sum((np.eye(MODES, dtype=int)[m] * (2 * up - 1) for m, up in word), np.zeros(MODES, int))


@given(st.lists(words, min_size=1, max_size=2), st.lists(words, min_size=1, max_size=6))
def test_neutral_words_are_sums_of_invariant_ones(invariant, others):
    weights = np.array(list(product(range(-16, 17), repeat=len(invariant))))
    lattice = set(map(tuple, weights @ np.array(list(map(change, invariant)))))
    others += [invariant[0] + invariant[-1], others[0] + invariant[0]]
    charges = Charges.conserved_by(invariant, [], MODES)
    found = charges.of(Polynomials.from_terms([{word: 1.0} for word in others]))
    for (a, of_a), (b, of_b) in product(zip(others, found), repeat=2):
        assert (of_a == of_b).all() == (tuple(change(a) - change(b)) in lattice)


def test_momenta_on_a_ring_of_five():
    scatterings = [
        ((p, 1), (q, 1), (r, 0), ((p + q - r) % 5, 0)) for p, q, r in product(range(5), repeat=3)
    ]
    charges = Charges.conserved_by(scatterings, [], 5)
    hops = list(product(range(5), repeat=2))
    classes = charges.classes(Polynomials.from_terms([{((p, 1), (q, 0)): 1.0} for p, q in hops]))
    assert sorted(sorted({(hops[k][0] - hops[k][1]) % 5 for k in c}) for c in classes) == [
        [momentum] for momentum in range(5)
    ]


@given(st.lists(st.integers(0, 7), min_size=1, max_size=8))
def test_signs_multiply_like_the_irreps_of_d2h(irreps):
    ids = np.array(irreps)
    charges = Charges.of_signs(ids[:, None] >> np.arange(3)[::-1] & 1)
    for found, expected in ((charges.of_orbitals, ids), (charges.of_pairs, ids[:, None] ^ ids)):
        assert (
            found.ravel().tolist() == np.unique(expected.ravel(), return_inverse=True)[1].tolist()
        )
    assert (charges.signs[0] < 0).tolist() == (ids >= 4).tolist()
