"""A number called a lower bound is one, however the run ended."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import (
    CUBIC_ALGEBRAS,
    QUADRATIC_ALGEBRAS,
    SECTORS,
    certificate_matrices,
    exact_energy,
    hamiltonian_matrix,
    random_hamiltonian,
    sector_basis,
)

import pyscf_sos
from pyscf_sos import Hamiltonian, VerificationError, solve
from pyscf_sos.certificate import IdealTerm, Squares
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify

seeds = st.integers(0, 10**6)
electrons = st.tuples(st.integers(0, 3), st.integers(0, 3))


def check_certificate(result, ham):
    certificate = result.certificate
    squares, shift = certificate_matrices(certificate)
    identity = certificate.energy * np.eye(len(shift)) + squares + shift
    np.testing.assert_allclose(identity, hamiltonian_matrix(ham), atol=1e-8, rtol=0)
    basis = sector_basis(ham.norb, ham.nelec, result.sector)
    np.testing.assert_allclose(basis.T @ shift @ basis, 0, atol=1e-8)
    assert certificate.energy - 1e-7 < result.e_sos <= certificate.energy
    assert certificate.verify(ham) == pytest.approx(result.e_sos, abs=1e-11)


@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize(
    "algebra",
    [
        pytest.param(algebra, marks=() if algebra == "spin-free" else pytest.mark.slow)
        for algebra in QUADRATIC_ALGEBRAS + CUBIC_ALGEBRAS
    ],
)
@settings(max_examples=3)
@given(seed=seeds, nelec=electrons, spin_dependent=st.booleans())
def test_every_iterate_is_a_bound(algebra, sector, seed, nelec, spin_dependent):
    spin_dependent = spin_dependent and sector != "spin" and algebra != "spin-free"
    nelec = (nelec[0] + 1) % 4, (nelec[1] + 1) % 4  # the simplest example is then (1, 1)
    ham = random_hamiltonian(3, nelec, seed, spin_dependent)
    best = solve(ham, algebra, sector, conv_tol=1e-7)
    assert best.converged
    assert best.e_sos <= exact_energy(ham, sector)
    check_certificate(best, ham)
    for solver, max_cycle in [("ipm", 1), ("ipm", 4), ("admm", 1), ("admm", 2), ("admm", 90)]:
        early = solve(ham, algebra, sector, solver=solver, max_cycle=max_cycle)
        assert early.iterations <= max_cycle
        assert early.e_sos <= best.e_sos + 1e-7
        assert early.converged == (max(abs(early.e_v2rdm - early.e_sos), early.violation) <= 1e-5)
        check_certificate(early, ham)


@pytest.mark.parametrize("algebra", ["spin-free", "dqg"])
@pytest.mark.parametrize("max_cycle", [1, 3])
def test_picos_stopped_early(algebra, max_cycle):
    ham = random_hamiltonian(3, (2, 1), 5)
    result = solve(ham, algebra, solver="picos", max_cycle=max_cycle)
    assert not result.converged
    assert result.e_sos <= solve(ham, algebra).e_sos
    check_certificate(result, ham)


@settings(max_examples=30)
@given(seed=seeds, degree=st.integers(1, 4))
def test_arbitrary_certificates_prove_no_falsehood(seed, degree):
    """Words in any order, of any length, and nothing to do with the Hamiltonian."""
    rng = np.random.default_rng(seed)
    ladders = rng.integers(0, 8, (6, degree)).astype(np.int32)
    table = Polynomials(3, np.arange(6) // 2, rng.standard_normal(6), ladders)
    squares = (Squares("random", rng.standard_normal((2, 3)), (table,)),)
    draft = pyscf_sos.Certificate("custom", "fock", None, 2, rng.normal(), 0.0, squares)
    ham = random_hamiltonian(2, None, seed)
    residual = hamiltonian_matrix(ham) - draft.energy * np.eye(16) - certificate_matrices(draft)[0]
    assert certify(draft, ham).lower_bound <= draft.energy - np.linalg.norm(residual, 2)


def tamperings(certificate):
    up = {"lower_bound": certificate.lower_bound + 1e-6}
    yield replace(certificate, **up)
    yield replace(certificate, energy=certificate.energy + 1e-6, **up)
    yield replace(certificate, lower_bound=np.nan)
    yield replace(certificate, norb=certificate.norb + 1)
    largest = max(certificate.squares, key=lambda block: np.abs(block.factor).sum())
    others = tuple(block for block in certificate.squares if block is not largest)
    yield replace(certificate, squares=others)
    for factor in (1.001 * largest.factor, np.nan * largest.factor, 1.001j * largest.factor):
        yield replace(certificate, squares=(*others, replace(largest, factor=factor)))
    if certificate.sector != "fock":
        yield replace(certificate, sector="fock")
        yield replace(certificate, nelec=(1, 1))
    if (density := certificate.density) is not None:
        yield replace(certificate, density=replace(density, vectors=1.001 * density.vectors))
        yield replace(certificate, density=replace(density, centres=density.centres + 0.01))


@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize("algebra", QUADRATIC_ALGEBRAS)
def test_tampering_and_other_hamiltonians_fail(algebra, sector):
    ham = random_hamiltonian(3, (2, 1), 11)
    certificate = solve(ham, algebra, sector).certificate
    for altered in tamperings(certificate):
        with pytest.raises(VerificationError):
            altered.verify(ham)
    others = [
        random_hamiltonian(3, (2, 1), 12),
        random_hamiltonian(2, (2, 1), 11),
        Hamiltonian(ham.h1, ham.eri, ham.ecore + 1e-4, ham.nelec),
        Hamiltonian(ham.h1, ham.eri * 1.0001, ham.ecore, ham.nelec),
    ]
    if sector != "fock":
        others.append(Hamiltonian(ham.h1, ham.eri, ham.ecore, (2, 2)))
    for other in others:
        with pytest.raises(VerificationError):
            certificate.verify(other)


def test_constraints_must_belong_to_the_sector():
    ham = random_hamiltonian(3, (2, 1), 1)
    certificate = solve(ham).certificate
    with pytest.raises(VerificationError, match=r"S\+ is no constraint of sector sz"):
        replace(certificate, sector="sz").verify(ham)
    zero = Polynomials.from_terms([{(): 0.0}])
    for constraint in ("S-", zero):
        with pytest.raises(VerificationError, match="constraint"):
            replace(certificate, ideal=(*certificate.ideal, IdealTerm(constraint, zero))).verify(
                ham
            )
