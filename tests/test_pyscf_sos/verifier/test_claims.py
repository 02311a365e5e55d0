"""How far a claim may exceed its proof, and what a failed check tells."""

import pickle
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from oracles import WATER, exact_energy, hubbard_integrals, molecular_hamiltonian

from pyscf_sos import Certificate, Hamiltonian, VerificationError, solve
from pyscf_sos.certificate import IdealTerm, Squares
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify

H1, ERI = hubbard_integrals(2, 4.0)
DIMER = Hamiltonian(H1, ERI, 0.0, 2)
water = cache(lambda: molecular_hamiltonian(WATER))


@cache
def solved(name, algebra="dqg"):
    return solve(DIMER if name == "dimer" else water(), algebra, max_cycle=30).certificate


def terms(**words):
    known = {"one": (), "up": ((0, 1), (0, 0)), "down": ((1, 1), (1, 0)), "a": ((0, 0),)}
    return Polynomials.from_terms([{known[name]: value for name, value in words.items()}])


def scaled_dimer(t, ecore=0.0):
    old, ham = solved("dimer"), Hamiltonian(t * H1, t * ERI, ecore, 2)
    squares = tuple(replace(block, factor=t**0.5 * block.factor) for block in old.squares)
    ideal = tuple(replace(i, multiplier=i.multiplier.combine(np.array([t]))) for i in old.ideal)
    draft = replace(old, energy=t * old.energy + ecore, squares=squares, ideal=ideal)
    return certify(draft, ham), ham


def failure(certificate, ham, raised_by=0.0):
    with pytest.raises(VerificationError) as caught:
        replace(certificate, lower_bound=certificate.lower_bound + raised_by).verify(ham)
    return caught.value


@pytest.mark.parametrize("t", [1e-250, 1.6e-19, 1e-8, 1.0, 1e8, 1e250])
def test_slack_and_diagnosis_scale_with_the_problem(t):
    certificate, ham = scaled_dimer(t)
    assert certificate.verify(ham) / t == pytest.approx(2 - 8**0.5, abs=1e-4)
    replace(certificate, lower_bound=certificate.lower_bound + 1e-13 * t).verify(ham)
    error = failure(certificate, ham, 1e-10 * t)
    assert (error.cause, error.proven) == ("altered", certificate.lower_bound)
    assert failure(certificate, Hamiltonian(t * H1, 0.999 * t * ERI, 0, 2)).cause == "other"
    assert failure(certificate, Hamiltonian(t * H1, (1 + 1e-8) * t * ERI, 0, 2)).cause == "rounded"


def test_a_constant_buys_only_its_last_digits():
    certificate, ham = scaled_dimer(1.0, ecore=1e8)
    assert failure(certificate, ham, 1e-6).cause == "altered"
    assert failure(certificate, Hamiltonian(H1, ERI, 1e8 + 0.1, 2)).cause == "other"


def test_a_constant_does_not_make_more_terms_dearer():
    certificate, ham = scaled_dimer(1.0, ecore=1e8)
    padding = tuple(IdealTerm("N", terms(one=value)) for value in (1.0, -1.0) * 20)
    replace(certificate, ideal=certificate.ideal + padding).verify(ham)


def test_a_claim_that_charged_nothing_for_underflow():
    zero = Hamiltonian(0 * H1, 0 * ERI, 0.0, 2)
    assert -1e-300 < Certificate("g", "fock", None, 2, 0.0, -5e-324, ()).verify(zero) <= 0


def test_cancelling_terms_buy_nothing():
    padding = tuple(IdealTerm("N", terms(one=value)) for value in (1e12, -1e12))
    padded = certify(replace(solved("dimer"), ideal=solved("dimer").ideal + padding), DIMER)
    assert padded.lower_bound < solved("dimer").lower_bound - 1e-3
    failure(padded, DIMER, 1e-9)


@pytest.mark.parametrize("algebra", ["dqg", "spin-free"])
@pytest.mark.parametrize("zero_at_bound", [False, True])
def test_another_order_of_summation_still_verifies(algebra, zero_at_bound):
    """Reordering the generators rounds as another BLAS would."""
    certificate, ham, rng = solved("water", algebra), water(), np.random.default_rng(0)
    if zero_at_bound:
        ham = Hamiltonian(ham.h1, ham.eri, ham.ecore - certificate.energy, ham.nelec)
        certificate = certify(replace(certificate, energy=0.0), ham)
    squares = [replace(s, factor=rng.permutation(s.factor)) for s in certificate.squares[::-1]]
    if (density := certificate.density) is not None:
        density = replace(density, vectors=density.vectors[::-1], centres=density.centres[::-1])
    proven = replace(certificate, squares=tuple(squares), density=density).verify(ham)
    assert proven == pytest.approx(certificate.lower_bound, abs=1e-11)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("algebra", ["dqg", "spin-free"])
def test_rounded_integrals_are_told_from_other_ones(algebra, stored):
    ham = water()
    certificate = replace(solved("water", algebra), hamiltonian=ham if stored else None)
    for digits in (6, 8, 10):
        parts = (np.round(part, digits) for part in (ham.h1, ham.eri, ham.ecore))
        rounded = Hamiltonian(*parts, ham.nelec)
        error = failure(certificate, rounded)
        assert error.cause == "rounded"
        assert "altered" not in str(error)
        assert error.proven == certify(certificate, rounded).lower_bound
    assert failure(certificate, rounded, 0.1).cause == "altered"
    signs = np.array([1, 1, 1, -1, 1, 1, 1])
    eri = np.einsum("pqrs,p,q,r,s->pqrs", ham.eri, *[signs] * 4)
    flipped = Hamiltonian(ham.h1 * np.outer(signs, signs), eri, ham.ecore, ham.nelec)
    assert failure(certificate, flipped).cause == "other"


def test_the_bound_of_a_failed_check_is_one():
    other = Hamiltonian(1.1 * H1, ERI, 0.0, 2)
    error = pickle.loads(pickle.dumps(failure(solved("dimer"), other)))
    assert -2 < error.proven <= exact_energy(other, "spin")
    assert failure(replace(solved("dimer"), fingerprint=()), other).cause == "unknown"
    error = failure(solved("dimer"), Hamiltonian(H1, ERI, 0.0, 3))
    assert (error.cause, error.proven) == ("electrons", None)


@pytest.mark.parametrize(
    ("constraints", "nelec", "empty"),
    [
        ([terms(one=1.0)], None, True),
        ([terms(up=1.0, one=-0.5)], None, True),
        ([terms(up=1.0), terms(up=1.0, one=-1.0)], None, True),
        ([terms(up=1.0, down=1e-30, one=-1.0), terms(down=1.0, one=-1.0)], None, True),
        ([terms(a=1.0)], (1, 0), True),
        ([terms(a=1.0)], (0, 1), False),
        ([terms(up=1.0, down=1.0, one=-2.0)], None, False),
    ],
)
def test_constraints_that_may_hold_for_no_state(constraints, nelec, empty):
    ideal = tuple(IdealTerm(r, terms(one=0.0)) for r in constraints)
    square = Squares("", np.ones((1, 1)), (terms(a=1.0),))
    certificate = Certificate("custom", "custom", nelec, 1, 0.0, -1e-9, (square,), ideal)
    with warnings.catch_warnings(record=True, action="always") as caught:
        certificate.verify(terms(up=1.0))
    assert ["no such state" in str(warning.message) for warning in caught] == [True] * empty
