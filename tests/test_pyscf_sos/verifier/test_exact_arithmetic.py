"""The allowances cover rounding and underflow, over the whole range of doubles.

Each Hamiltonian is what floating point makes of its certificate, so the residual consists of
rounding errors, and an allowance that is too small shows.
"""

import warnings
from dataclasses import replace
from fractions import Fraction

import exact_rationals as exact
import numpy as np
import pytest
from pyscf import lib

from pyscf_sos import Certificate, Hamiltonian, VerificationError
from pyscf_sos.certificate import DensitySquares, IdealTerm, Squares
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify

#: Binary exponents of a factor, crowded where products leave the range of doubles.
EXPONENTS = [-1074, -1040, -800, -560, -541, -538, -535, -530, -512, -300, 0, 300, 500, 511, 1020]
EMPTY = Certificate("custom", "custom", None, 2, 0.0, 0.0, ())

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def numbers(rng, shape, exponent):
    return np.ldexp(rng.uniform(-1, 1, shape), exponent + rng.integers(-2, 3, shape))


def random_table(rng, count, exponent):
    ladders = rng.integers(-1, 8, (3, rng.integers(0, 4))).astype(np.int32)
    return Polynomials(count, rng.integers(count, size=3), numbers(rng, 3, exponent), ladders)


def products(left, right, weights):
    """The table of ``Σ weights[i, j] left[i] right[j]``, rounded."""
    i, j = np.indices((len(left.owner), len(right.owner))).reshape(2, -1)
    values = weights[left.owner[i], right.owner[j]] * (left.coefficient[i] * right.coefficient[j])
    return Polynomials(1, 0 * i, values, np.hstack([left.ladders[i], right.ladders[j]]))


def adjoint(table):
    return replace(table, ladders=np.where(table.ladders < 0, -1, table.ladders ^ 1)[:, ::-1])


def is_proven(draft, ham):
    """Check the bound, if there is one: only an overflow may prevent that."""
    try:
        bound = certify(draft, ham).lower_bound
    except VerificationError as error:
        assert "overflow" in str(error)
        return False
    operator = exact.table(2, ham)[0] if isinstance(ham, Polynomials) else exact.hamiltonian(ham)
    error = exact.residual(draft, operator).largest_row_sum()
    assert Fraction(bound) <= Fraction(draft.energy) - error
    return True


@pytest.mark.parametrize("first", EXPONENTS)
def test_squares(first):
    rng, proven = np.random.default_rng(first + 2000), 0
    for second in EXPONENTS:
        factor, table = numbers(rng, (3, 2), first), random_table(rng, 2, second)
        ham = products(adjoint(table), table, factor.T @ factor)
        ham = replace(ham, coefficient=np.nan_to_num(ham.coefficient, posinf=0, neginf=0))
        proven += is_proven(replace(EMPTY, squares=(Squares("", factor, (table,)),)), ham)
    assert proven or first > 500


@pytest.mark.parametrize("first", EXPONENTS)
def test_ideal_terms(first):
    rng, proven = np.random.default_rng(first + 2000), 0
    for second in EXPONENTS:
        f, r = random_table(rng, 1, first), random_table(rng, 1, second)
        ham = products(f, r, np.array([[2.0]]))
        proven += is_proven(replace(EMPTY, ideal=(IdealTerm(r, f),)), ham)
    assert proven


@pytest.mark.parametrize("storage", ["packed", "cderi", "other cderi", "expanded cderi"])
@pytest.mark.parametrize("exponent", EXPONENTS[:-2])
def test_spin_free_generators(storage, exponent):
    rng, unit = np.random.default_rng(exponent + 2000), np.array([1.0, 0.0, 1.0])
    vectors, centres = numbers(rng, (3, 3), exponent), numbers(rng, 3, exponent)
    shift = numbers(rng, 4, 2 * exponent) * (storage == "packed")
    matrices = lib.unpack_tril(vectors)
    shifts = lib.unpack_tril(shift[:3])
    h1 = 0.5 * (matrices @ matrices).sum(axis=0) - np.tensordot(centres, matrices, 1)
    h1 = np.tril(h1) + np.tril(h1, -1).T - shifts + shift[3] * np.eye(2)
    ecore = 0.5 * centres @ centres - 2 * shift[3]
    if storage == "packed":
        pairs = vectors.T @ vectors + (np.outer(unit, shift[:3]) + np.outer(shift[:3], unit))
        ham = Hamiltonian(h1, lib.pack_tril(pairs), ecore)
    else:
        ham = Hamiltonian.from_cderi(h1, vectors[::-1] if "other" in storage else vectors, ecore)
    density = DensitySquares(vectors, centres, shift[:3], shift[3])
    draft = replace(EMPTY, sector="n", nelec=(1, 1), density=density)
    assert is_proven(draft.expanded() if "expanded" in storage else draft, ham)
    if exponent >= -300:  # the identity is right, so the case is a sharp one
        assert certify(draft, ham).lower_bound > -1e-10 * 4.0**exponent


@pytest.mark.parametrize("exponent", [*EXPONENTS[:-1], 900])
def test_two_body_terms_that_the_certificate_leaves_out(exponent):
    """Their squares underflow or overflow long before they do."""
    ham = Hamiltonian(np.zeros((2, 2)), np.ldexp([0, 0, 0, -3.0, 0, 0], exponent))
    nothing = DensitySquares(np.zeros((0, 3)), np.zeros(0), np.zeros(3), 0.0)
    assert is_proven(EMPTY, ham)
    assert is_proven(replace(EMPTY, density=nothing), ham)


@pytest.mark.parametrize("small", ["factor", "coefficient"])
def test_a_generator_that_is_zero_proves_nothing(small):
    """One of the products in ``(x y − a)²``, with ``a = x y``, underflows."""
    x, y = (2.0**-540, 2.0**500)[:: 1 if small == "factor" else -1]
    table = Polynomials(2, np.arange(2), np.array([y, 1.0]), np.full((2, 1), -1))
    squares = (Squares("", np.array([[x, -x * y]]), (table,)),)
    zero = Polynomials.from_terms([{}])
    assert certify(replace(EMPTY, energy=2.0**-80, squares=squares), zero).lower_bound <= 0


@pytest.mark.parametrize("kind", [int, np.int64, np.int32, np.uint16])
def test_words_stay_distinct_with_any_type_of_norb(kind):
    rest = tuple((mode, 0) for mode in range(3, 8))
    ham = Polynomials.from_terms([{((0, 1), *rest): 2.0, ((1, 1), *rest): -2.0}])
    assert certify(replace(EMPTY, norb=kind(32768)), ham).lower_bound == pytest.approx(-4)


def test_ladders_do_not_wrap_around():
    ham = Polynomials(1, np.zeros(2, int), np.array([1.0, -1.0]), np.array([[0], [2**32]]))
    assert Polynomials.concatenate([ham]).ladders[1, 0] == 2**32
    with pytest.raises(VerificationError, match="norb"):
        certify(replace(EMPTY, norb=2**31), ham)
    for ladder in ((np.int32(2**30), 1), (-1, 1), (0, 2)):
        with pytest.raises(ValueError, match="no ladder operator"):
            Polynomials.from_terms([{(ladder,): 1.0}])


def test_narrow_scalars_are_widened():
    ham = Polynomials.from_terms([{(): 1.0, ((0, 1), (0, 0)): -1e-9}])
    bound = certify(replace(EMPTY, energy=np.float32(1)), ham).lower_bound
    assert bound == pytest.approx(1 - 1e-9, abs=1e-14)

    # With 200 electrons, −N is −200. In eight bits there are −56.
    density = DensitySquares(np.zeros((0, 5050)), np.zeros(0), np.zeros(5050), np.float32(-1))
    draft = Certificate("", "n", (np.int8(100),) * 2, np.int8(100), -200.0, 0.0, (), (), density)
    with warnings.catch_warnings(action="error"):
        ham = Hamiltonian.from_cderi(-np.eye(100), np.zeros((0, 5050)), nelec=200)
        assert certify(draft, ham).lower_bound == pytest.approx(-200)
