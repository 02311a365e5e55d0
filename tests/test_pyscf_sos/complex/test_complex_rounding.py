"""The allowances for complex arithmetic, against exact fractions.

Each Hamiltonian is what floating point makes of its certificate, so the residual is all rounding.
"""

from dataclasses import replace
from fractions import Fraction

import exact_rationals as exact
import file_checker
import numpy as np
import pytest
from complex_models import complex_hamiltonian, randomly_turned, spinor_hamiltonian
from oracles import certificate_matrices, hamiltonian_matrix, random_hamiltonian
from scipy.linalg import block_diag
from scipy.stats import unitary_group

from pyscf_sos import Certificate, VerificationError, solve
from pyscf_sos.certificate import IdealTerm, Squares, as_stored, averaged, symmetry_of
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify

EXPONENTS = [-1060, -560, -538, -530, -300, 0, 300, 490]
EMPTY = Certificate("custom", "custom", None, 2, 0.0, 0.0, ())

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def numbers(rng, shape, exponent):
    parts = np.ldexp(rng.uniform(-1, 1, (*shape, 2)), exponent + rng.integers(-2, 3, (*shape, 2)))
    return parts.view(complex)[..., 0]


def table(rng, count, exponent, kinds=None):
    ladders = rng.integers(-1, 8, (4, rng.integers(0, 4)))
    if kinds is not None:
        ladders = 2 * rng.integers(4, size=(4, 3)) + kinds
        ladders[0] = ladders[0, 2], -1, -1
    owner = rng.integers(count, size=4)
    return Polynomials(count, owner, numbers(rng, (4,), exponent), ladders.astype(np.int32))


def adjoint(words):
    ladders = np.where(words.ladders < 0, -1, words.ladders ^ 1)[:, ::-1]
    return replace(words, coefficient=words.coefficient.conj(), ladders=ladders)


def products(left, right, weights):
    i, j = np.indices((len(left.owner), len(right.owner))).reshape(2, -1)
    values = weights[left.owner[i], right.owner[j]] * (left.coefficient[i] * right.coefficient[j])
    return Polynomials(1, 0 * i, values, np.hstack([left.ladders[i], right.ladders[j]]))


def check(draft, ham, size):
    """The bound is true, and for ordinary numbers it is also sharp."""
    try:
        bound = certify(draft, ham).lower_bound
    except VerificationError as error:
        assert "overflow" in str(error) and size > 900
        return
    assert Fraction(bound) <= -exact.complex_residual(draft, ham).largest_row_sum()
    assert abs(size) > 700 or bound > -1e-8 * 2.0**size


@pytest.mark.parametrize("kinds", [None, (1, 0, 0), (0, 0, 0)])
@pytest.mark.parametrize("first", EXPONENTS)
def test_squares(first, kinds):
    rng = np.random.default_rng(first + 2000)
    for second in (-540, -300, 0, 10):
        factor, words = numbers(rng, (3, 2), first), table(rng, 2, second, kinds)
        gram = factor.conj().T @ factor
        parts = [products(adjoint(words), words, gram)]
        if kinds is not None:
            cubic = replace(words, coefficient=words.coefficient * (words.ladders[:, 2] >= 0))
            parts.append(products(cubic, adjoint(cubic), gram.conj()))
        ham = Polynomials.concatenate(parts).combine(np.ones(len(parts)))
        draft = replace(EMPTY, squares=(Squares("", factor, (words,), kinds is not None),))
        check(draft, ham, 2 * (first + second) if min(first, second) > -400 else -2000)


@pytest.mark.parametrize("first", EXPONENTS)
def test_ideal_terms(first):
    rng = np.random.default_rng(first + 2000)
    for second in EXPONENTS[1:]:
        f, r = table(rng, 1, first), table(rng, 1, second)
        draft = replace(EMPTY, ideal=(IdealTerm(r, f),))
        check(draft, products(f, r, np.array([[2.0]])), first + second if first > -900 else -2000)


@pytest.fixture(scope="module")
def in_other_orbitals():
    ham = randomly_turned(random_hamiltonian(3, (2, 1), 3))
    return ham, solve(ham).certificate


@pytest.mark.parametrize("seed", range(6))
def test_any_orbitals_can_only_lower_the_bound(in_other_orbitals, seed):
    ham, proof = in_other_orbitals
    rng, symmetry = np.random.default_rng(seed), symmetry_of(proof)
    others = [
        symmetry.orbitals.conj(),
        symmetry.orbitals * np.exp(1e-6j * rng.standard_normal(3)),
        block_diag(unitary_group.rvs(2, random_state=seed), 1j)[::-1],
    ]
    draft = averaged(as_stored(proof), replace(symmetry, orbitals=others[seed % 3]))
    squares, shift = certificate_matrices(draft)
    residual = hamiltonian_matrix(ham) - squares - shift - draft.energy * np.eye(64)
    norm = np.abs(np.linalg.eigvalsh(residual)).max()
    assert 1e-8 < norm <= draft.energy - certify(draft, ham).lower_bound


def test_orbitals_that_are_not_unitary_are_charged_or_refused(in_other_orbitals):
    ham, proof = in_other_orbitals
    symmetry = symmetry_of(proof)
    for orbitals in ((1 + 1e-5) * symmetry.orbitals, 0 * symmetry.orbitals, np.eye(3)):
        with pytest.raises(VerificationError):
            averaged(as_stored(proof), replace(symmetry, orbitals=orbitals)).verify(ham)


@pytest.mark.parametrize("kind", ["complex", "turned", "spinors"])
def test_an_independent_checker_accepts_the_file(kind, in_other_orbitals, tmp_path):
    ham = {
        "complex": complex_hamiltonian(3, (2, 1), 0),
        "turned": in_other_orbitals[0],
        "spinors": spinor_hamiltonian(6, 3, 0),
    }[kind]
    result, path = solve(ham, "dqg+t2", "n", solver="lowrank", max_cycle=400), tmp_path / "proof.h5"
    result.certificate.save(path, ham)
    claimed, proven, residual = file_checker.check(path, *file_checker.stored_integrals(path))
    assert claimed <= proven and residual < 1e-8
