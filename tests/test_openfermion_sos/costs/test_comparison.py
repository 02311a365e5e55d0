"""The table of algebras and its baselines."""

from functools import cache
from importlib.resources import files

import h5py
import pytest
from openfermion import fermi_hubbard
from oracles import chain, exact_energy, molecular_hamiltonian

from openfermion_sos import compare_costs, estimate_cost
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
        (lambda: compare_costs(fermi_hubbard(2, 1, 1, 4), -1), "n_electrons"),
    ],
)
def test_bad_input_names_its_cause(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()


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
    assert [line.split("  ")[0] for line in lines[1:]] == [*names, "double factorisation"]
    assert str(table.costs["spin-free/n"].toffolis_per_step) in lines[2].split()


def test_double_factorization_of_the_hubbard_model():
    def compared(u, algebras=(), **options):
        return compare_costs(fermi_hubbard(4, 1, 1.0, u), -2.0, algebras, **options)

    # The one-body matrix has the eigenvalues U/2 + (−2, 0, 0, 2), and each site adds U/4.
    table = compared(2.0, "spin-free/n", n_electrons=4, max_cycle=4)
    assert table.double_factorization.normalization == pytest.approx(6 + 2)
    assert table.double_factorization.toffolis is None
    assert compared(-2.0).double_factorization is None
    assert compared(0.0).double_factorization is None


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
