"""Strings, contractions and the spin projector, against PySCF and matrices on Fock space."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import hamiltonian_matrix, hubbard_integrals, random_integrals, random_operator
from pyscf import fci

from pyscf_sos import Hamiltonian
from pyscf_sos.variational import determinants, strings
from pyscf_sos.variational.integrals import ScaledIntegrals, is_sparse

SEEDS = st.integers(0, 2**16)


@st.composite
def spaces(draw, most):
    norb = draw(st.sampled_from(range(most, 0, -1)))
    counts = st.sampled_from(sorted(range(norb + 1), key=lambda count: abs(2 * count - norb)))
    return norb, (draw(counts), draw(counts))


def shape_of(norb, nelec):
    return tuple(math.comb(norb, count) for count in nelec)


def random_vector(norb, nelec, seed):
    return np.random.default_rng(seed).standard_normal(shape_of(norb, nelec))


def matrix_of(operator, shape):
    return np.array([operator(unit.reshape(shape)).ravel() for unit in np.eye(math.prod(shape))]).T


def pyscf_image(integrals, nelec, vector):
    norb = integrals.norb
    absorbed = fci.direct_uhf.absorb_h1e(integrals.h1s, integrals.eris, norb, nelec, 0.5)
    return np.asarray(fci.direct_uhf.contract_2e(absorbed, vector, norb, nelec))


@pytest.mark.parametrize("norb", [1, 2, 5, 8])
def test_strings_and_ladders_are_those_of_pyscf(norb):
    for count in range(norb + 1):
        binary = fci.cistring.make_strings(range(norb), count)
        assert np.array_equal(2 ** np.arange(norb) @ strings.occupations(norb, count), binary)
        vector = random_vector(norb, (count, 0), count)
        for change, apply in ((1, fci.addons.cre_a), (-1, fci.addons.des_a)):
            if 0 <= count + change <= norb:
                expected = np.hstack([apply(vector, norb, (count, 0), p) for p in range(norb)])
                found = strings.ladder(norb, count, change) @ vector
                # PySCF counts the electrons above an orbital, and not those below it.
                phase = (-1) ** min(count, count + change)
                assert np.array_equal(phase * found.reshape(-1, norb), expected)


@pytest.mark.parametrize(("norb", "count"), [(63, 2), (64, 2), (65, 63), (130, 1), (130, 129)])
def test_strings_longer_than_a_machine_word(norb, count):
    occupied = strings.occupations(norb, count)
    numbers = [sum(1 << int(p) for p in np.flatnonzero(string)) for string in occupied.T]
    assert numbers == sorted(set(numbers)) and len(numbers) == math.comb(norb, count)
    assert {number.bit_count() for number in numbers} == {count}
    fewer = strings.occupations(norb, count - 1)
    for p, (rows, columns, signs) in enumerate(strings.steps(norb, count, -1)):
        assert np.array_equal(columns, np.flatnonzero(occupied[p]))
        changed = occupied[:, columns] ^ fewer[:, rows]
        assert changed[p].all() and changed.sum() == len(columns)
        assert np.array_equal(signs, (-1) ** occupied[:p, columns].sum(axis=0))


@settings(max_examples=60)
@given(spaces(7), SEEDS, st.booleans(), st.booleans())
def test_contractions_agree_with_pyscf(space, seed, spin_dependent, in_batches):
    norb, nelec = space
    (h1, eri), (other_h1, other_eri) = (random_integrals(norb, seed + k) for k in (0, 1))
    if spin_dependent:
        h1, eri = (h1, other_h1), (eri, np.multiply.outer(h1, other_h1), other_eri)
    integrals = ScaledIntegrals.of(Hamiltonian(h1, eri))
    vector = random_vector(norb, nelec, seed)
    expected = pyscf_image(integrals, nelec, vector)
    general = determinants._Contraction(integrals, nelec)
    if in_batches:
        general._batch = 1
    for operator in (general, determinants.operator(integrals, nelec)):
        assert operator(vector) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("nelec", [(1, 1), (2, 1), (7, 2), (8, 7), (9, 3), (0, 4)])
def test_sparse_integrals_are_contracted_alike(nelec):
    h1, eri = hubbard_integrals(9, 4.0)
    eri[0, 0, 3, 3] = eri[3, 3, 0, 0] = 1.5
    eri[1, 2, 5, 5] = eri[2, 1, 5, 5] = eri[5, 5, 1, 2] = eri[5, 5, 2, 1] = -0.3
    assert is_sparse(eri)
    integrals, vector = ScaledIntegrals.of(Hamiltonian(h1, eri)), random_vector(9, nelec, 0)
    found = determinants._Contraction(integrals, nelec)(vector)
    assert found == pytest.approx(pyscf_image(integrals, nelec, vector), abs=1e-12)


@pytest.mark.parametrize("spin_dependent", [False, True])
@pytest.mark.parametrize("norb", [2, 3, 4])
def test_fourfold_integrals_give_the_levels_of_the_matrix(norb, spin_dependent):
    ham = random_operator(norb, norb, spin_dependent=spin_dependent)
    integrals = ScaledIntegrals.of(ham)
    whole = (hamiltonian_matrix(ham) - ham.ecore * np.eye(4**norb)) / integrals.unit
    modes = np.arange(4**norb)[:, None] >> np.arange(2 * norb)[::-1] & 1
    counts = modes.reshape(-1, norb, 2).sum(axis=1)
    for nelec in np.ndindex(norb + 1, norb + 1):
        inside = (counts == nelec).all(axis=1)
        matrix = matrix_of(determinants.operator(integrals, nelec), shape_of(norb, nelec))
        assert matrix == pytest.approx(matrix.T, abs=1e-12)
        expected = np.linalg.eigvalsh(whole[inside][:, inside])
        assert np.linalg.eigvalsh(matrix) == pytest.approx(expected, abs=1e-11)
        diagonal = determinants.diagonal(integrals, nelec).ravel()
        assert diagonal == pytest.approx(matrix.diagonal(), abs=1e-12)


@settings(max_examples=40)
@given(spaces(5))
def test_the_projector_keeps_the_lowest_spin_and_nothing_else(space):
    norb, nelec = space
    shape, spin = shape_of(norb, nelec), abs(nelec[0] - nelec[1]) / 2
    square = matrix_of(lambda vector: fci.spin_op.contract_ss(vector, norb, nelec), shape)
    values, vectors = np.linalg.eigh(square)
    kept = vectors[:, np.isclose(values, spin * (spin + 1))]
    found = matrix_of(determinants.spin_projector(norb, nelec), shape)
    assert np.abs(found - kept @ kept.T).max() < 1e-12


@pytest.mark.parametrize("norb", [64, 100])
def test_the_singlet_of_two_electrons_is_symmetric(norb):
    vector = random_vector(norb, (1, 1), norb)
    found = determinants.spin_projector(norb, (1, 1))(vector)
    assert np.abs(found - (vector + vector.T) / 2).max() < 1e-13
