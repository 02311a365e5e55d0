"""Converters and decompositions in the built-in algebras, against matrices on Fock space."""

import numpy as np
import openfermion as of
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openfermion import FermionOperator as Op
from oracles import (
    CUBIC_ALGEBRAS,
    QUADRATIC_ALGEBRAS,
    SECTORS,
    chain,
    exact_energy,
    hamiltonian_matrix,
    mean_field,
    random_hamiltonian,
    sector_basis,
    word_matrix,
)
from pyscf import fci
from scipy.linalg import expm

import pyscf_sos
from openfermion_sos import (
    decompose,
    from_certificate,
    to_fermion_operator,
    to_hamiltonian,
    to_interaction_operator,
)
from openfermion_sos.operators.terms import normal_sum
from pyscf_sos import RepresentationError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

seeds = st.integers(0, 2**32 - 1)


def matrix(operator, norb):
    total = np.zeros((4**norb, 4**norb))
    for word, value in operator.terms.items():
        entries = word_matrix(norb, word).tocoo()
        total[entries.row, entries.col] += value * entries.data
    return total


def check_identity(target, dec, norb):
    stacked = np.vstack([matrix(generator, norb) for generator in dec.generators])
    total = dec.lower_bound * np.eye(4**norb) + stacked.T @ stacked + matrix(dec.shift, norb)
    assert np.abs(total - target).max() < 1e-8


def openfermion_matrix(operator):
    return of.get_sparse_operator(operator).toarray()


@pytest.fixture(scope="module")
def lithium_hydride():
    path = f"{of.config.DATA_DIRECTORY}/H1-Li1_sto-3g_singlet_1.45"
    return of.MolecularData(filename=path)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 1)), max_size=8).map(tuple))
def test_normal_order_is_openfermions(word):
    assert normal_sum([(word, 1.0)]) == of.normal_ordered(Op(word)).terms


@pytest.mark.parametrize("nelec", [(1, 1), (2, 1)])
@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize("algebra", QUADRATIC_ALGEBRAS + CUBIC_ALGEBRAS)
def test_identity_in_every_algebra_and_sector(algebra, sector, nelec):
    norb = 3 if algebra in ("spin-free", "dqg") or sector == "spin" else 2
    ham = random_hamiltonian(norb, nelec, seed=5)
    dec = decompose(to_fermion_operator(ham), algebra, nelec, sector, conv_tol=1e-4)
    check_identity(hamiltonian_matrix(ham), dec, norb)
    assert dec.lower_bound <= exact_energy(ham, sector)
    basis = sector_basis(norb, nelec, sector)
    assert np.abs(basis.T @ matrix(dec.shift, norb) @ basis).max() < 1e-8


@pytest.mark.parametrize("count, sector", [(None, "fock"), (2, "n"), ((2, 0), "sz")])
def test_the_count_chooses_the_sector(count, sector):
    operator = of.fermi_hubbard(3, 1, 1.0, 4.0, 0.5, magnetic_field=0.3)
    dec = decompose(operator, n_electrons=count)
    assert dec.sector == sector and dec.result.converged
    assert bool(dec.shift.terms) == (count is not None)
    check_identity(openfermion_matrix(operator), dec, 3)


@settings(max_examples=10)
@given(seeds, st.booleans())
def test_converters_keep_the_operator(seed, spin_dependent):
    ham = random_hamiltonian(2, None, seed, spin_dependent)
    target = hamiltonian_matrix(ham)
    for operator in (to_fermion_operator(ham), to_interaction_operator(ham)):
        assert np.abs(openfermion_matrix(operator) - target).max() < 1e-7
        back = to_hamiltonian(operator, (2, 1))
        assert (back.spin_dependent, back.nelec) == (spin_dependent, (2, 1))
        assert np.abs(hamiltonian_matrix(back) - target).max() < 1e-12


@settings(max_examples=3)
@given(seeds)
def test_every_gauge_of_a_spin_free_operator_is_recognised(seed):
    """These have only the four-fold symmetry of complex orbitals."""
    tensors = of.random_interaction_operator(3, expand_spin=True, real=True, seed=seed)
    terms = of.get_fermion_operator(tensors)
    target = openfermion_matrix(tensors)
    for operator in (tensors, terms, of.normal_ordered(terms), of.get_interaction_operator(terms)):
        ham = to_hamiltonian(operator)
        assert np.abs(hamiltonian_matrix(ham) - target).max() < 1e-10
        assert not ham.spin_dependent


def test_diagonal_coulomb_hamiltonian():
    terms = of.fermi_hubbard(3, 1, 1.0, 4.0, 0.2) + Op("0^ 0 2^ 2", 0.5) + Op((), 1.5)
    dec = decompose(of.get_diagonal_coulomb_hamiltonian(terms), n_electrons=3)
    check_identity(openfermion_matrix(terms), dec, 3)


def test_small_terms_survive():
    operator = of.fermi_hubbard(2, 1, 1.0, 4.0)
    operator.terms[(0, 1), (0, 0)] = 3e-11
    ham = to_hamiltonian(operator)
    assert to_fermion_operator(ham).terms[(0, 1), (0, 0)] == 3e-11
    assert to_interaction_operator(ham).one_body_tensor[0, 0] == 3e-11
    # In sector 'spin' the term is charged to the bound, and does not stop the solve.
    dec = decompose(operator, "dqg", (1, 1), "spin")
    assert dec.certificate.verify(ham) == pytest.approx(dec.lower_bound, abs=1e-13)


def test_molecular_data_in_each_form(lithium_hydride):
    tensors = lithium_hydride.get_molecular_hamiltonian()
    forms = (lithium_hydride, tensors, of.normal_ordered(of.get_fermion_operator(tensors)))
    bounds = [decompose(form, "spin-free", 4).lower_bound for form in forms]
    assert np.ptp(bounds) < 1e-5
    dec = decompose(lithium_hydride, "dqg", (2, 2), "spin", conv_tol=1e-4)
    assert 0 <= lithium_hydride.fci_energy - dec.lower_bound < 2e-4


def test_terms_that_openfermion_has_dropped_do_not_stop_a_solve(lithium_hydride):
    """A slight rotation turns the integrals that symmetry forbids into ones near its threshold."""
    generator = 3e-7 * np.random.default_rng(0).standard_normal((6, 6))
    tensors = lithium_hydride.get_molecular_hamiltonian()
    u = np.kron(expm(generator - generator.T), np.eye(2))
    tensors.one_body_tensor = u.T @ tensors.one_body_tensor @ u
    tensors.two_body_tensor = np.einsum(
        "pqrs,pi,qj,rk,sl->ijkl", tensors.two_body_tensor, u, u, u, u, optimize=True
    )
    ordered = of.normal_ordered(of.get_fermion_operator(tensors))
    dec = decompose(ordered, "spin-free", 4, conv_tol=1e-4)
    assert dec.lower_bound == pytest.approx(
        decompose(tensors, "spin-free", 4).lower_bound, abs=1e-4
    )


def test_a_pyscf_certificate():
    mf = mean_field(chain(2))
    sos = pyscf_sos.SOS(mf, algebra="spin-free").run()
    dec = from_certificate(sos.certificate)
    assert (dec.lower_bound, dec.sector, dec.result) == (sos.e_sos, "n", None)
    assert [g.terms for g in dec.iter_generators()] == [g.terms for g in dec.generators]
    squares = sum(matrix(g, 2).T @ matrix(g, 2) for g in dec.generators)
    basis = sector_basis(2, (1, 1), "n")
    energy = dec.lower_bound + np.linalg.eigvalsh(basis.T @ squares @ basis)[0]
    assert energy == pytest.approx(fci.FCI(mf).kernel()[0], abs=1e-8)


def test_untouched_modes_count():
    operator = of.number_operator(2)
    assert decompose(operator, n_electrons=2).lower_bound == pytest.approx(2, abs=1e-5)
    assert decompose(operator, n_electrons=2, n_modes=4).lower_bound == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("algebra", ["spin-free", "d", "dqg"])
@pytest.mark.parametrize("count", [None, 3])
@pytest.mark.parametrize("solver", ["admm", "ipm"])
def test_a_stopped_run_warns_and_keeps_its_identity(algebra, count, solver):
    ham = random_hamiltonian(3, count, seed=1)
    with pytest.warns(RuntimeWarning, match="not converged: max_cycle"):
        dec = decompose(ham, algebra, count, conv_tol=1e-9, solver=solver, max_cycle=1)
    assert dec.lower_bound <= exact_energy(ham, dec.sector)
    check_identity(hamiltonian_matrix(ham), dec, 3)


def hermitian(word, value=1.0):
    return Op(word, value) + of.hermitian_conjugated(Op(word, value))


DIMER = of.fermi_hubbard(2, 1, 1.0, 4.0)


@pytest.mark.parametrize(
    "operator, error, message",
    [
        (Op("2^ 0", 1j) + Op("0^ 2", 1j), ValueError, r"not Hermitian.*j \[\d\^ \d\]"),
        (Op("2^ 0"), ValueError, r"not Hermitian.*\[2\^ 0\]"),
        (Op("2^ 0 0^ 0") + Op("3^ 2^ 1 0"), ValueError, r"not Hermitian.*\[\d\^ "),
        (Op("0^ 0", float("nan")), ValueError, r"not finite: .*nan.* \[0\^ 0\]"),
    ],
)
def test_bad_terms_are_named(operator, error, message):
    tensors = of.InteractionOperator.zero(4)
    for word, value in of.normal_ordered(operator).terms.items() or operator.terms.items():
        tensors[word] = value
    for form in (operator, tensors):
        with pytest.raises(error, match=message):
            decompose(form)


@pytest.mark.parametrize(
    "operator, arguments, error, message",
    [
        (hermitian("1 0"), {"algebra": "g", "n_electrons": 1}, RepresentationError, "sector 'n'"),
        (Op("2^ 1^ 0^ 2 1 0"), {}, RepresentationError, r"\[2\^ 1\^ 0\^ 2 1 0\]"),
        (
            DIMER + Op("2^ 0^ 2 0"),
            {"algebra": "spin-free"},
            RepresentationError,
            r"\[2\^ 0\^ 2 0\]",
        ),
        (
            DIMER + Op("2^ 0^ 2 0"),
            {"n_electrons": (1, 1), "sector": "spin"},
            RepresentationError,
            r"sector 'spin' needs .* \[2\^ 0\^ 2 0\]",
        ),
        (of.BosonOperator("0^ 0"), {}, TypeError, "not BosonOperator"),
        (DIMER, {"algebra": "dgq"}, ValueError, "unknown algebra"),
        (DIMER, {"sector": "n"}, ValueError, "needs n_electrons"),
        (DIMER, {"n_electrons": 5}, ValueError, "impossible"),
        (DIMER, {"n_modes": 2}, ValueError, "acts on 4 modes"),
        (DIMER, {"conv_tol": 0}, ValueError, "conv_tol"),
        (DIMER, {"max_cycles": 3}, TypeError, "max_cycles"),
    ],
)
def test_bad_input(operator, arguments, error, message):
    with pytest.raises(error, match=message):
        decompose(operator, **arguments)


def test_from_certificate_needs_a_certificate():
    with pytest.raises(TypeError, match="not NoneType"):
        from_certificate(None)
