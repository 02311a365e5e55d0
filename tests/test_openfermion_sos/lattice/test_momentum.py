"""Periodic operators are solved in waves, and answered on the user's modes."""

import tracemalloc
from itertools import islice, product

import numpy as np
import openfermion as of
import pytest
from lattice_models import hopping, hubbard, lowest_state
from pyscf import fci

import openfermion_sos as ofs
import pyscf_sos
from openfermion_sos import decomposition
from pyscf_sos.certificate import symmetry_of
from pyscf_sos.cli import main
from pyscf_sos.hamiltonian import is_sparse

pytestmark = pytest.mark.filterwarnings("ignore:not converged")


@pytest.mark.parametrize("lazy", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.parametrize(
    ("algebra", "solver"),
    [("dqg", "auto"), pytest.param("dqg+t1+t2'", "lowrank", marks=pytest.mark.slow)],
)
def test_the_identity_as_matrices(algebra, solver, lazy, any_size, monkeypatch):
    if lazy:
        monkeypatch.setattr(decomposition, "CHEAP_TO_EXPAND", 0)
    operator = of.fermi_hubbard(4, 1, 1.0, 8.0)
    found = ofs.decompose(operator, algebra, (2, 2), "spin", solver=solver, max_cycle=700)
    assert symmetry_of(found.certificate)
    rest = of.get_sparse_operator(operator - found.shift - found.lower_bound, 8).toarray()
    for generator in found.iter_generators():
        assert all(isinstance(value, float) for value in generator.terms.values())
        matrix = ladder_products(generator)
        rest -= matrix.T @ matrix
    assert np.abs(rest).max() < 1e-7
    assert found.verify(operator) == pytest.approx(found.lower_bound, abs=1e-9)


_WORDS = {}


def ladder_products(operator):
    """OpenFermion's own conversion would drop small terms."""
    for word in operator.terms.keys() - _WORDS.keys():
        _WORDS[word] = of.get_sparse_operator(of.FermionOperator(word), 8).real.tocoo()
    matrix = np.zeros((256, 256))
    for word, value in operator.terms.items():
        matrix[_WORDS[word].row, _WORDS[word].col] += value * _WORDS[word].data
    return matrix


@pytest.mark.slow
def test_a_large_lattice_has_no_four_index_array(tmp_path):
    operator, path = of.fermi_hubbard(9, 9, 1.0, 4.0), tmp_path / "lattice.h5"
    tracemalloc.start()
    found = ofs.decompose(operator, "dqg", (35, 35), "spin", max_cycle=5)
    found.certificate.save(path, ofs.to_hamiltonian(operator))
    assert pyscf_sos.load(path).verify() == found.lower_bound
    assert found.verify(operator) == pytest.approx(found.lower_bound, abs=1e-7)
    assert found.result.momentum_distribution((9, 9)).sum() == pytest.approx(70)
    assert found.result.spin_correlations().sum() == pytest.approx(0, abs=1e-7)
    assert all(of.count_qubits(one) <= 162 for one in islice(found.iter_generators(), 3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 81**4
    assert main(["verify", str(path)]) == 0


@pytest.mark.slow
def test_sparse_integrals_serve_every_other_use(tmp_path):
    ham = ofs.to_hamiltonian(of.fermi_hubbard(6, 3, 1.0, 4.0), 4)
    dense = hubbard(hopping("square", (3, 6)), 4.0, 4)
    assert is_sparse(ham) and not ham.spin_dependent
    assert np.array_equal(ham.eri, dense.eri) and np.array_equal(ham.h1, dense.h1)
    assert np.array_equal(ham.pair_matrix, dense.pair_matrix)
    assert ofs.to_fermion_operator(ham) == ofs.to_fermion_operator(dense)
    ham.to_fcidump(tmp_path / "FCIDUMP")
    assert np.array_equal(pyscf_sos.Hamiltonian.from_fcidump(tmp_path / "FCIDUMP").eri, dense.eri)
    for own in (ham, dense):
        assert pyscf_sos.solve(own, "spin-free").certificate.verify(ham) < lowest_state(dense)[0]
    both = [pyscf_sos.bracket(own, "ci", conv_tol=1e-3) for own in (ham, dense)]
    assert tuple(both[0].verify(dense)) == pytest.approx(tuple(both[1]), abs=2e-3)


def test_a_field_on_a_large_lattice(without_momenta):
    operator = of.fermi_hubbard(6, 3, 1.0, 4.0, magnetic_field=0.3)
    found = ofs.decompose(operator, "g", (2, 1), conv_tol=1e-3)
    plain = without_momenta(ofs.decompose, operator, "g", (2, 1), conv_tol=1e-3, max_cycle=600)
    assert symmetry_of(found.certificate)
    assert found.lower_bound == pytest.approx(plain.lower_bound, abs=5e-3)
    with pytest.raises(pyscf_sos.RepresentationError, match=r"term \[0\^ 0\] is 0.3 away"):
        ofs.decompose(operator, "g", (2, 2), "spin")


def test_generators_in_waves_are_priced(tmp_path):
    operator = of.fermi_hubbard(3, 3, 1.0, 4.0)
    found = ofs.decompose(operator, "g", 6, conv_tol=1e-3)
    cost = ofs.estimate_cost(found, found.lower_bound + 2)
    cheaper = ofs.minimize_normalization(found, max_cycle=3)
    assert ofs.estimate_cost(cheaper, found.lower_bound + 2).normalization <= cost.normalization
    assert cheaper.verify(operator) == pytest.approx(found.lower_bound, abs=1e-8)
    found.certificate.save(path := tmp_path / "lattice.h5")
    assert main(["cost", str(path), f"--energy={found.lower_bound + 2}"]) == 0


def structure_factor(shape, q):
    """``Σ_ij cos(q·(i − j)) S_i·S_j / n``."""
    sites, total = list(np.ndindex(*shape)), of.FermionOperator()
    for (i, here), (j, there) in product(enumerate(sites), repeat=2):
        weight = np.cos(np.dot(q, np.subtract(here, there))) / len(sites)
        for s, t in product((0, 1), repeat=2):
            a, b, c, d = 2 * i + s, 2 * i + t, 2 * j + t, 2 * j + s
            total += of.FermionOperator(f"{a}^ {b} {c}^ {d}", 0.5 * weight)
            total += of.FermionOperator(f"{a}^ {a} {c}^ {c}", -0.25 * weight)
    return total


@pytest.mark.slow
@pytest.mark.parametrize("name", ["double occupancy", "structure factor"])
def test_intervals(name, tmp_path):
    ham = hubbard(hopping("square", (3, 6)), 4.0, 4 if name == "structure factor" else 2)
    energy, state = lowest_state(ham)
    if name == "double occupancy":
        operator = of.fermi_hubbard(6, 3, 0.0, 1 / 18)
    else:
        operator = structure_factor((3, 6), (0, np.pi))
    integrals, (rdm1, rdm2) = (
        ofs.to_hamiltonian(operator),
        fci.direct_spin1.make_rdm12(state, 18, ham.nelec),
    )
    exact = np.vdot(integrals.h1, rdm1) + 0.5 * np.vdot(integrals.eri, rdm2)
    lattice = of.fermi_hubbard(6, 3, 1.0, 4.0)
    found = ofs.bound_expectation(
        lattice, operator, energy + 1e-3, "dqg", ham.nelec, max_cycle=1500
    )
    assert all(symmetry_of(end.certificate) for end in found.ends)
    assert found.lower <= exact <= found.upper < found.lower + 0.2
    found.save(path := tmp_path / "interval.h5")
    assert tuple(pyscf_sos.load(path).verify()) == (found.lower, found.upper)
