"""Real Hamiltonians in complex orbitals, against the spectra of their matrices."""

from functools import cache

import numpy as np
import openfermion as of
import pytest
from fcidump_text import momentum_hubbard
from operator_oracles import identity_error, lowest_with
from oracles import hamiltonian_matrix

import openfermion_sos as ofs
from openfermion_sos.solving.real_orbitals import priced_form, to_real_orbitals
from pyscf_sos import Certificate, Hamiltonian, RepresentationError

pytestmark = pytest.mark.filterwarnings("ignore:these bits")


@cache
def jellium(dimensions, points, waves=True):
    return of.jellium_model(of.Grid(dimensions, points, 5.0), plane_wave=waves)


def spectrum(ham, electrons=2):
    operator = ofs.to_fermion_operator(ham) if isinstance(ham, Hamiltonian) else ham
    size = of.count_qubits(operator)
    matrix = of.get_number_preserving_sparse_operator(of.normal_ordered(operator), size, electrons)
    return np.linalg.eigvalsh(matrix.toarray())


def rotated(h1, eri, orbitals):
    factors = (orbitals.conj(), orbitals) * 2
    two_body = np.einsum("pqrs,pi,qj,rk,sl->ijkl", eri, *factors, optimize=True)
    return orbitals.conj().T @ h1 @ orbitals, two_body


def axial(seed, levels=(0.0, 0.0)):
    """Two σ orbitals and a π pair whose densities do not commute, mixed by a real rotation."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((5, 4, 4))
    factors += factors.swapaxes(1, 2)
    mirror = np.diag([1.0, 1, 1, -1])
    factors = np.concatenate([factors, mirror @ factors @ mirror]) / 5
    orbitals = np.diag([1, 1, 1, 1j]) @ np.linalg.qr(rng.standard_normal((4, 4)))[0]
    h1, eri = rotated(np.diag([-1.0, 0, 2, 1]), np.tensordot(factors, factors, (0, 0)), orbitals)
    return Hamiltonian([h1.real + level * np.eye(4) for level in levels], eri.real, 0.3)


@pytest.mark.parametrize(
    "grid", [(1, 4), (1, 5), (2, 3), pytest.param((2, 4), marks=pytest.mark.slow)], ids=str
)
def test_jellium_costs_what_its_dual_basis_does(grid):
    waves, dual = (ofs.decompose(jellium(*grid, w), "spin-free", 2) for w in (True, False))
    assert waves.verify(jellium(*grid)) >= waves.lower_bound - 1e-12
    assert waves.lower_bound == pytest.approx(dual.lower_bound, abs=1e-5)
    assert ofs.estimate_cost(waves).toffolis == pytest.approx(
        ofs.estimate_cost(dual).toffolis, rel=0.05
    )


@pytest.mark.slow
def test_jellium_in_three_dimensions():
    waves, dual = (ofs.decompose(jellium(3, 3, w), "spin-free", 2) for w in (True, False))
    assert ofs.estimate_cost(waves).toffolis < 1.05 * ofs.estimate_cost(dual).toffolis


@pytest.mark.parametrize("electrons", [None, 3])
@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: jellium(1, 4), marks=pytest.mark.slow),
        lambda: of.reorder(jellium(1, 3), of.up_then_down),
        lambda: of.get_interaction_operator(jellium(1, 3)),
        lambda: Hamiltonian(*momentum_hubbard(3)),
        pytest.param(lambda: axial(0), marks=pytest.mark.slow),
        pytest.param(lambda: axial(1, levels=(0.2, -0.2)), marks=pytest.mark.slow),
    ],
)
def test_the_proof_is_on_the_given_modes(make, electrons, tmp_path):
    given = make()
    dec = ofs.decompose(given, "spin-free", electrons)
    operator, size = given, 2 * dec.certificate.norb
    if not isinstance(given, of.FermionOperator):
        operator = ofs.to_fermion_operator(ofs.to_hamiltonian(given))
    assert dec.result.converged
    assert dec.lower_bound <= lowest_with(operator, size, electrons)
    if size <= 6:
        assert identity_error(operator, dec, size) < 1e-10
    dec.certificate.save(tmp_path / "proof.h5")
    loaded = ofs.from_certificate(Certificate.load(tmp_path / "proof.h5"))
    assert loaded.verify(given) == pytest.approx(dec.lower_bound, abs=1e-10)
    assert ofs.estimate_cost(dec, dec.lower_bound).gap < 1e-9


@pytest.mark.parametrize("make", [lambda: axial(2), lambda: Hamiltonian(*momentum_hubbard(4))])
def test_the_real_orbitals_give_the_same_operator(make):
    ham = make()
    real, orbitals = to_real_orbitals(ham)
    h1, eri = rotated(ham.h1, ham.eri, orbitals)
    assert real.pair_matrix is not None
    assert np.abs(real.h1 - h1).max() + np.abs(real.eri - eri).max() < 1e-11
    before, after = (np.linalg.eigvalsh(hamiltonian_matrix(h)) for h in (ham, real))
    assert np.abs(before - after).max() <= priced_form(ham, None, None).error < 1e-8
    assert np.array_equal(to_real_orbitals(real)[1], np.eye(4))


def test_the_density_matrix_is_in_the_given_orbitals():
    ham = axial(0)
    real, orbitals = to_real_orbitals(ham)
    given, turned = (ofs.decompose(h, "spin-free", 2).result.make_rdm1() for h in (ham, real))
    assert np.vdot(given, ham.h1) == pytest.approx(np.vdot(turned, real.h1))
    assert np.abs(orbitals.conj().T @ given @ orbitals - turned).max() < 1e-4


def test_everything_that_is_priced(tmp_path):
    operator = jellium(1, 5)
    real, _ = to_real_orbitals(operator, 2)
    exact = spectrum(operator)
    assert spectrum(real) == pytest.approx(exact, abs=1e-7)
    dec = ofs.decompose(operator, "spin-free", 2)
    cheaper = ofs.minimize_normalization(dec, max_cycle=5)
    assert cheaper.verify(real) == pytest.approx(dec.lower_bound, abs=1e-9)
    assert ofs.estimate_cost(cheaper).toffolis < ofs.estimate_cost(dec).toffolis
    assert ofs.estimate_cost(ofs.truncate(dec, 0.0).decomposition) == ofs.estimate_cost(dec)
    ofs.export_dfthc(dec, tmp_path / "factors.npz")
    with np.load(tmp_path / "factors.npz") as file:
        assert file["W"].shape == ofs.estimate_cost(dec).shape

    fit = ofs.fit_dfthc(operator, None, 1e-3, n_electrons=2, max_cycle=200, verbose=False)
    assert np.linalg.norm(fit.hamiltonian.eri - real.eri) == pytest.approx(fit.frobenius_error)
    assert np.abs(spectrum(fit.hamiltonian) - exact).max() <= fit.energy_error_bound + 1e-7
    table = ofs.compare_costs(operator, n_electrons=2, max_cycle=0, fit=fit)
    assert all(cost.toffolis for cost in table.costs.values())
    assert table.double_factorization is not None


def test_a_hubbard_model_in_momentum_space_finds_its_sites():
    dec = ofs.decompose(Hamiltonian(*momentum_hubbard(6)), "spin-free", 6)
    assert ofs.estimate_cost(dec).shape == (6, 1, 1)


def test_a_current_has_no_real_orbitals():
    h1, eri = momentum_hubbard(5)
    ham = Hamiltonian(h1 + np.diag(np.sin(2 * np.pi * np.arange(5) / 5) ** 3), eri, nelec=2)
    for call in (lambda: ofs.decompose(ham, "spin-free"), lambda: ofs.fit_dfthc(ham)):
        with pytest.raises(RepresentationError, match="no pairing of the orbitals"):
            call()
    assert ofs.compare_costs(ham, 0.0, []).double_factorization is None


@pytest.mark.parametrize("name", ["neci_hubbard_kspace", "neci_ne_lz"])
def test_files_of_neci(name, data):
    ham = Hamiltonian.from_fcidump(data / "fcidump" / f"{name}.fcidump", symmetry=4)
    dec = ofs.decompose(ham, "spin-free", sum(ham.nelec))
    assert dec.certificate.verify(ham) == pytest.approx(dec.lower_bound, abs=1e-10)
    assert ofs.estimate_cost(dec).toffolis
