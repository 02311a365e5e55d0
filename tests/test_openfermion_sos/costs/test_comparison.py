"""The table of algebras and its baselines."""

import warnings
from functools import cache
from importlib.resources import files

import h5py
import numpy as np
import pytest
from openfermion import fermi_hubbard
from oracles import (
    chain,
    exact_energy,
    excitation,
    hamiltonian_matrix,
    molecular_hamiltonian,
    sector_basis,
)

from openfermion_sos import compare_costs, estimate_cost, fit_dfthc
from openfermion_sos.costs.baselines.factorization import factorizations
from openfermion_sos.costs.circuit.counts import phase_qubits
from openfermion_sos.costs.circuit.tables import unpacked
from openfermion_sos.costs.double_factorization import double_factorization
from pyscf_sos import Hamiltonian


@cache
def hydrogen():
    return molecular_hamiltonian(chain(4))


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: compare_costs(hydrogen(), -2, ["dqg"]), "an algebra and a sector"),
        (lambda: compare_costs(hydrogen(), -2, ["dqg/n", "x/n"]), "unknown algebra"),
        (lambda: compare_costs(hydrogen(), -2, max_table_error=0), "max_table_error"),
        (lambda: compare_costs(fermi_hubbard(2, 1, 1, 4), -1), "n_electrons"),
    ],
)
def test_bad_input_names_its_cause(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()


@pytest.mark.filterwarnings("ignore:these bits")
def test_table_of_algebras():
    ham, names = hydrogen(), ["spin-free/fock", "spin-free/n", "dqg/n"]
    energy = exact_energy(ham, "n")
    table = compare_costs(ham, energy, names, max_cycle=12)
    assert list(table.costs) == names
    fock, number, full = (cost.lambda_eff for cost in table.costs.values())
    assert full < number < fock < table.double_factorization.normalization
    for name, cost in table.costs.items():
        assert cost == estimate_cost(table.decompositions[name], energy)
        assert table.decompositions[name].certificate.verify(ham) <= energy
    lines = str(table).splitlines()
    assert [line.split("  ")[0] for line in lines[1:-1]] == [*names, "double factorisation"]
    assert lines[-1].startswith("Errors not included: double factorisation's threshold of 0.0001")
    assert lines[2].split()[-1] == f"{table.costs['spin-free/n'].table_error:.1e}"
    assert table.qubitization is None
    assert str(table.costs["spin-free/n"].toffolis_per_step) in lines[2].split()


def test_double_factorization_of_the_hubbard_model():
    def compared(u, algebras=(), **options):
        return compare_costs(fermi_hubbard(4, 1, 1.0, u), -2.0, algebras, **options)

    # The one-body matrix has the eigenvalues U/2 + (−2, 0, 0, 2), and each site adds U/4.
    assert compared(2.0).double_factorization.normalization == pytest.approx(6 + 2)
    table = compared(2.0, "spin-free/n", n_electrons=4, max_cycle=4)
    assert table.double_factorization.normalization <= 4 + 2 + 1e-12
    assert table.double_factorization.toffolis is None
    assert compared(-2.0).double_factorization is None
    assert compared(0.0).double_factorization is None


@cache
def water():
    return molecular_hamiltonian("O 0 0 0; H 0 0.79 0.61; H 0 -0.79 0.61")


@pytest.mark.parametrize("nelec", [(1, 1), (2, 1), (3, 2)])
def test_every_factorization_is_the_hamiltonian_in_the_sector(nelec):
    rng, n = np.random.default_rng(1), 3
    h1 = rng.standard_normal((n, n))
    ham = Hamiltonian.from_cderi(h1 + h1.T, rng.standard_normal((5, 6)), nelec=nelec)
    basis, exact, unit = sector_basis(n, nelec, "n"), hamiltonian_matrix(ham), np.eye(4**n)

    def centred(matrix):
        terms = (x * excitation(n, p, q, s) for (p, q), x in np.ndenumerate(matrix) for s in (0, 1))
        return sum(terms).toarray() - np.trace(matrix) * unit

    candidates = list(factorizations(ham, sum(nelec), 1e-30))
    assert min(found.normalization for found in candidates) < candidates[0].normalization
    for found in candidates:
        encoded = centred(found.one_body)
        for factor, weights in zip(unpacked(found.factors), found.weights):
            assert np.linalg.eigvalsh(factor) == pytest.approx(weights, abs=1e-12)
            square = centred(factor) @ centred(factor)
            encoded += square / 2 - np.abs(weights).sum() ** 2 / 4 * unit
        assert np.linalg.norm(encoded, 2) <= found.normalization
        difference = basis.T @ (exact - encoded) @ basis
        assert np.abs(difference - difference[0, 0] * np.eye(len(difference))).max() < 1e-10


def test_the_shift_needs_an_electron_count_and_never_costs_more():
    ham = water()
    uncounted = Hamiltonian(ham.h1, ham.pair_matrix, ham.ecore)
    plain, shifted = (compare_costs(h, -75.0, []).double_factorization for h in (uncounted, ham))
    assert plain == double_factorization(ham, 1e-3, 1e-4)
    assert shifted.toffolis < 0.6 * plain.toffolis
    for electrons in (0, 1, 7, 14):
        assert double_factorization(ham, 1e-3, 1e-4, electrons).toffolis <= plain.toffolis


def test_one_orbital_has_a_factorization():
    ham = Hamiltonian([[-1.0]], np.ones((1, 1, 1, 1)))
    assert double_factorization(ham, 1e-3, 1e-4, 1).normalization == pytest.approx(0)


def test_the_plain_factorization_is_openfermions():
    from openfermion.resource_estimates.df.factorize_df import factorize

    _, factors, _, eigenvectors = factorize(water().eri, 1e-2)
    (found,) = factorizations(water(), None, 1e-2)
    assert found.table_sizes == (factors.shape[2], eigenvectors)


def test_double_factorization_counts_the_phase_register_and_enough_bits():
    coarse, usual, fine = (double_factorization(water(), p, 1e-4) for p in (1e-1, 1e-3, 1e-7))
    more = phase_qubits(usual.walk_steps) - phase_qubits(coarse.walk_steps)
    assert usual.logical_qubits - coarse.logical_qubits == more > 0
    assert usual.rotation_bits == 16
    assert 2**fine.coefficient_bits / fine.walk_steps >= 2**-9


def test_errors_beyond_the_precision_warn_and_show():
    ham = hydrogen()
    fit = fit_dfthc(ham, shape=(2, 2, 1), max_cycle=30, verbose=False)
    with pytest.warns(RuntimeWarning) as caught:
        table = compare_costs(ham, None, [], 1e-7, fit=fit)
    assert {"these bits", "the fit ch"} <= {str(w.message)[:10] for w in caught}
    assert f"{fit.energy_error:.1e}" in str(table).splitlines()[-1]
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        settings = {"max_cycle": 0, "max_error": 1e-2, "max_table_error": 1e-8}
        table = compare_costs(ham, None, "spin-free/n", 1e-7, **settings)
    assert table.costs["spin-free/n"].table_error <= 1e-8
    assert "truncation, up to" in str(table)


@cache
def femoco():
    path = files("openfermion") / "resource_estimates/integrals/eri_reiher.h5"
    if not path.is_file():
        pytest.skip("this release of OpenFermion does not ship FeMoco")
    with h5py.File(path) as file:
        return Hamiltonian(file["h0"][()], file["eri"][()], nelec=54)


@pytest.mark.slow
def test_femoco_double_factorization_is_openfermions():
    df = double_factorization(femoco(), precision=1e-3, threshold=1.25e-3)
    assert (round(df.normalization, 1), df.toffolis_per_step) == (294.8, 21753)
    assert df.toffolis == pytest.approx(1.007e10, rel=5e-4)


@pytest.mark.slow
def test_femoco_double_factorization_with_its_shift():
    df = compare_costs(femoco(), -269.0, [], df_threshold=1.25e-3).double_factorization
    assert df.toffolis < 5.8e9
