"""Identities, bounds and prices at every scale and zero of energy, and after stopped runs."""

import math
import warnings

import numpy as np
import openfermion as of
import pytest
from openfermion import FermionOperator as Op
from operator_oracles import identity_error, lowest_with, scaled, with_terms

import pyscf_sos
from openfermion_sos import (
    compare_costs,
    decompose,
    dfthc_toffolis,
    estimate_cost,
    export_dfthc,
    from_certificate,
    lattice,
    minimize_normalization,
    to_fermion_operator,
    to_hamiltonian,
    truncate,
)
from pyscf_sos import RepresentationError

CHAIN = of.fermi_hubbard(3, 1, 1.0, 4.0, periodic=False)
DIMER = of.fermi_hubbard(2, 1, 1.0, 4.0)
SPINLESS = of.fermi_hubbard(5, 1, 1.0, 2.0, spinless=True)
SCALES = [1e-19, 1e-8, 1.0, 1e8]


def stopped(*arguments, **settings):
    with pytest.warns(RuntimeWarning, match="not converged"):
        return decompose(*arguments, max_cycle=1, **settings)


@pytest.mark.parametrize(
    "algebra, scale", [("dq", 1.0), ("g", 1e-19), *(("d", scale) for scale in SCALES)]
)
@pytest.mark.slow
def test_a_stopped_run_keeps_its_identity(algebra, scale):
    for unit, n_modes in ((CHAIN, 6), (SPINLESS, 5)):
        operator = scaled(unit, scale)
        dec = stopped(operator, algebra, conv_tol=1e-7 * scale)
        assert identity_error(operator, dec, n_modes) < 1e-8 * scale
        exact = lowest_with(operator, n_modes)
        assert dec.verify(operator) <= exact
        cost = estimate_cost(dec, exact, 1e-3 * scale)
        assert cost.gap / scale == pytest.approx((exact - dec.lower_bound) / scale)
        highest = -lowest_with(scaled(operator, -1.0), n_modes)
        assert highest <= dec.lower_bound + 2 * cost.normalization


@pytest.mark.parametrize("scale", SCALES)
def test_an_incomplete_certificate_is_completed_or_not_priced(scale):
    operator = scaled(CHAIN, scale)
    ham, exact = to_hamiltonian(operator), lowest_with(operator, 6)
    certificate = pyscf_sos.solve(ham, "dq", "fock", 1e-7 * scale, max_cycle=1).certificate
    with pytest.warns(RuntimeWarning, match="may miss its Hamiltonian"):
        dec = from_certificate(certificate)
    assert identity_error(operator, dec, 6) > 1e-3 * scale
    for precision in (1e-3, 1e-3 * scale):
        with pytest.raises(ValueError, match="cannot price"):
            estimate_cost(dec, exact, precision)
    for form in (ham, operator):
        completed = from_certificate(certificate, form)
        assert identity_error(operator, completed, 6) < 1e-8 * scale
        assert certificate.lower_bound - 1e-10 * scale <= completed.verify(form) <= exact
    with pytest.raises(pyscf_sos.VerificationError, match="proves only"):
        from_certificate(certificate, scaled(operator, 2.0))


def test_a_comparison_prices_only_true_identities():
    table = compare_costs(CHAIN, -2.0, "d/fock", max_time=1e-9)
    assert identity_error(CHAIN, table.decompositions["d/fock"], 6) < 1e-8


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("algebra", ["spin-free", "g"])
@pytest.mark.slow
def test_cheaper_generators_verify_at_any_zero_of_energy(algebra, scale):
    ham = to_hamiltonian(scaled(CHAIN, scale), 3)
    bound = pyscf_sos.solve(ham, algebra, "n", 1e-5 * scale).e_sos
    for ham.ecore in (0.0, -bound, 1e6 * scale):
        dec = from_certificate(pyscf_sos.solve(ham, algebra, "n", 1e-5 * scale).certificate)
        cheaper = dec
        for _ in range(2):
            cheaper = minimize_normalization(cheaper, max_cycle=4, max_time=None)
            assert cheaper.certificate.verify(ham) == pytest.approx(
                dec.lower_bound, abs=1e-6 * scale
            )


@pytest.mark.parametrize("scale", SCALES)
def test_what_is_refused_does_not_depend_on_the_scale(scale):
    for term, arguments, message in [
        (Op("2^ 0", 0.01), {}, "not Hermitian"),
        (Op("2^ 0", 0.01j) + Op("0^ 2", 0.01j) + Op((), 1e14), {}, "not Hermitian"),
        (Op("2^ 2", 0.01), {"n_electrons": (1, 1), "sector": "spin"}, "spin-free Hamiltonian"),
        (Op("2 0", 0.01) + Op("0^ 2^", 0.01), {"n_electrons": 2}, "number of electrons"),
    ]:
        with pytest.raises(ValueError, match=message):
            decompose(scaled(DIMER + term, scale), **arguments)
    with pytest.raises(RepresentationError, match="cannot reach"):
        decompose(with_terms({((0, 1), (0, 0)): scale}), [[Op("0") + Op("1")]])
    dec = decompose(scaled(DIMER, scale), "spin-free", conv_tol=1e-5 * scale)
    top = dec.lower_bound + 2 * estimate_cost(dec, 0.0).normalization
    with pytest.raises(ValueError, match="above the whole spectrum"):
        estimate_cost(dec, top + 1e-6 * scale)


@pytest.mark.parametrize("algebra", ["spin-free", "dqg"])
def test_a_small_operator_keeps_its_identity_with_the_default_tolerance(algebra):
    operator = scaled(CHAIN, 1e-19)
    dec = decompose(operator, algebra, 3)
    assert identity_error(operator, dec, 6) < 1e-27
    assert dec.verify(operator) <= lowest_with(operator, 6, 3)


@pytest.mark.parametrize(
    "small", [Op("0^ 0", 5e-7) - Op("1^ 1", 5e-7), Op("0^ 2", 5e-7j) - Op("2^ 0", 5e-7j)]
)
def test_what_is_rounding_beside_one_large_term_is_charged(small):
    operator = small + Op("4^ 4", 1e8) + Op("5^ 5", 1e8)
    exact = lowest_with(small, 4)
    # The charge is at most the sum of the small coefficients.
    assert exact - 1e-6 <= lowest_with(to_fermion_operator(to_hamiltonian(operator)), 6) <= exact
    with warnings.catch_warnings(action="ignore"):
        assert exact - 1e-5 < decompose(operator, "spin-free").lower_bound <= exact


def test_large_terms_that_cancel_take_no_small_one_with_them():
    number, hole = ((0, 1), (0, 0)), ((0, 0), (0, 1))
    operator = with_terms(
        {(): -1.0, hole: 1e17, number: 1e17, hole + hole: -1e17, number + number: -1e17}
    )
    assert decompose(operator, n_modes=2).lower_bound == pytest.approx(-1, abs=1e-5)


def test_walk_steps_follow_the_phase_over_the_whole_spectrum():
    dec, precision = decompose(DIMER, "spin-free", 2), 1e-3
    width = 2 * estimate_cost(dec, dec.lower_bound).normalization
    for gap in (0.0, 1e-7, 1e-3, 0.3, 0.4 * width):
        low, high = (math.acos(2 * x / width - 1) for x in (gap, gap + precision))
        for mirrored in (gap, width - gap):
            cost = estimate_cost(dec, dec.lower_bound + mirrored, precision)
            assert cost.walk_steps == math.ceil(math.pi / 2 / (low - high))
    assert estimate_cost(dec, dec.lower_bound + 1, 10 * width).walk_steps == 1
    fine = estimate_cost(dec, dec.lower_bound + 1, 1e-15)
    assert fine.walk_steps == pytest.approx(math.pi * fine.lambda_eff / 2e-15, rel=1e-12)


@pytest.mark.parametrize(
    "wrap", [np.array, np.complex128, np.complex64, lambda x: np.array([x + 1e-16j])]
)
def test_energies_in_the_types_of_openfermion(wrap):
    dec = decompose(DIMER, "spin-free", np.array(2), conv_tol=np.array(1e-5))
    for energy in (-0.5, 0.0):
        assert estimate_cost(dec, wrap(energy), wrap(0.125)) == estimate_cost(dec, energy, 0.125)
    table = compare_costs(DIMER, wrap(0.0), "spin-free/n", n_electrons=2, max_cycle=0)
    assert table.costs["spin-free/n"].gap == pytest.approx(-dec.lower_bound)
    assert truncate(dec, max_error=wrap(0.5)).dropped == truncate(dec, max_error=0.5).dropped
    assert lattice.hubbard_sos([(0, 1)], wrap(1.0), wrap(4.0)).lower_bound == pytest.approx(-2)
    for refused in (0.5 + 1e-3j, np.array([0.5, 0.6]), np.array(True), "0.5"):
        with pytest.raises(ValueError, match="energy must be a finite real number"):
            estimate_cost(dec, refused)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("sites, rank", [((), 2), ((0,), 2), ((0, 1, 2), 3)])
def test_on_site_generators_use_one_basis_and_at_least_two_ranks(sites, rank, scale, tmp_path):
    operator = of.fermi_hubbard(3, 1, 1.0, 0.0)
    for site in sites:
        operator += Op(f"{2 * site}^ {2 * site} {2 * site + 1}^ {2 * site + 1}", 4.0)
    dec = decompose(scaled(operator, scale), "spin-free", conv_tol=1e-5 * scale)
    export_dfthc(dec, tmp_path / "factors.npz")
    with np.load(tmp_path / "factors.npz") as file:
        assert file["U"].shape == (rank, 1, 3)
    assert estimate_cost(dec, 0.0).toffolis_per_step == dfthc_toffolis(3, rank, 1, 1)
