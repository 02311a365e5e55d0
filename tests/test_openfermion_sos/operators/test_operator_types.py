"""Each of OpenFermion's types is read as the operator that it stands for."""

import warnings
from functools import reduce

import numpy as np
import openfermion as of
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openfermion.chem.molecular_data import spinorb_from_spatial
from operator_oracles import dense, lowest_with, with_terms
from oracles import chain, molecular_hamiltonian

from openfermion_sos import decompose, to_fermion_operator, to_hamiltonian
from openfermion_sos.operators.reading import hamiltonian_terms

pytestmark = pytest.mark.filterwarnings("error")

PAULIS = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
HUBBARD = of.fermi_hubbard(2, 1, 1.0, 4.0)


def read(operator):
    terms, n_modes = hamiltonian_terms(operator)
    return dense(with_terms(terms), n_modes)


@settings(max_examples=100)
@given(st.text("IXYZ", min_size=1, max_size=5).filter(lambda s: s[-1] != "I"))
def test_pauli_strings(letters):
    term = tuple((qubit, letter) for qubit, letter in enumerate(letters) if letter != "I")
    operator = with_terms({term: 3e-12}, of.QubitOperator)
    expected = 3e-12 * reduce(np.kron, [np.array(PAULIS[letter]) for letter in letters])
    assert np.abs(read(operator) - expected).max() < 1e-26


@pytest.mark.parametrize(
    "convert", [of.jordan_wigner, of.get_majorana_operator, of.get_quadratic_hamiltonian]
)
def test_other_forms_of_one_operator(convert):
    operator = of.mean_field_dwave(2, 1, 1.0, 0.5, 0.2) + of.FermionOperator((), 0.7)
    if convert is not of.get_quadratic_hamiltonian:
        operator += of.get_fermion_operator(of.random_interaction_operator(4, real=True, seed=2))
    form = convert(operator)
    assert np.abs(read(form) - dense(operator, 4)).max() < 1e-12
    dec = decompose(form)
    assert dec.verify(form) <= lowest_with(operator, 4)
    assert dec.lower_bound == pytest.approx(decompose(operator).lower_bound, abs=2e-5)


def test_polynomial_tensors_and_ising_operators():
    hopping = np.array([[1.0, 2.0], [2.0, -1.0]])
    tensor = of.PolynomialTensor({(): 0.5, (0, 1): hopping, (0,): hopping[0], (1,): hopping[0]})
    assert np.abs(read(tensor) - dense(of.get_fermion_operator(tensor), 2)).max() < 1e-15
    assert np.array_equal(read(of.IsingOperator("Z0 Z1", 2.0)), np.diag([2, -2, -2, 2]))
    with pytest.raises(TypeError, match="not InteractionRDM"):
        decompose(of.InteractionRDM(np.eye(2), np.zeros((2,) * 4)))


@pytest.mark.parametrize("scale", [1.0, 1e-12])
def test_a_doci_hamiltonian_keeps_its_energies_among_the_paired_states(scale):
    hopping, coupling = np.array([[0, 0.3], [0.3, 0]]), np.array([[0.5, 0.2], [0.2, 0.7]])
    unit = of.DOCIHamiltonian(0.4, np.array([1, -3]), hopping, coupling)
    doci = (
        unit
        if scale == 1
        else of.DOCIHamiltonian(0.4 * scale, *(scale * x for x in (unit.hc, hopping, coupling)))
    )
    paired = np.ix_(*[[0b0000, 0b0011, 0b1100, 0b1111]] * 2)
    expected = of.get_sparse_operator(unit.qubit_operator).toarray()
    assert np.abs(read(doci)[paired] / scale - expected).max() < 1e-14


@pytest.mark.parametrize("scale", [1.0, 1e-12])
def test_a_hubbard_model_keeps_small_parameters(scale):
    def model(size):
        return of.FermiHubbardModel(
            of.HubbardSquareLattice(2, 1, periodic=False),
            tunneling_parameters=[("neighbor", (0, 0), size)],
            interaction_parameters=[("onsite", (0, 0), 4 * size), ("neighbor", (0, 0), size)],
            potential_parameters=[(0, 0.5 * size)],
            magnetic_field=0.2 * size,
            particle_hole_symmetry=scale == 1,
        )

    assert np.abs(read(model(scale)) / scale - dense(model(1.0).hamiltonian(), 4)).max() < 1e-14


def test_a_molecule_as_qubits_takes_the_spin_adapted_program():
    ham = molecular_hamiltonian(chain(4))
    qubits = of.jordan_wigner(to_fermion_operator(ham))
    for algebra in ("spin-free", "dqg"):
        dec, direct = (decompose(form, algebra, (2, 2), "spin") for form in (qubits, ham))
        assert dec.verify(qubits) == pytest.approx(direct.lower_bound, abs=2e-5)
    assert not to_hamiltonian(qubits).spin_dependent


@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (0, 2, 1, 3)], ids=["chemists", "physicists"])
def test_the_wrong_index_order_gives_one_warning(axes):
    ham = molecular_hamiltonian(chain(2), basis="6-31g")
    one, wrong = spinorb_from_spatial(ham.h1, ham.eri.transpose(axes))
    _, right = spinorb_from_spatial(ham.h1, ham.eri.transpose(0, 2, 3, 1))
    tensors = [wrong, right.transpose(0, 3, 1, 2).transpose(axes)]
    forms = [of.InteractionOperator(0.0, one, tensor / 2) for tensor in tensors]
    for operator in (*forms, of.get_fermion_operator(forms[0])):
        for call in (to_hamiltonian, lambda form: decompose(form, "g", conv_tol=1.0)):
            with warnings.catch_warnings(record=True, action="always") as caught:
                call(operator)
            assert ["wrong index order" in str(w.message) for w in caught] == [True]


def test_correct_operators_raise_no_alarm():
    lih = of.MolecularData(filename=f"{of.config.DATA_DIRECTORY}/H1-Li1_sto-3g_singlet_1.45")
    molecule = lih.get_molecular_hamiltonian(occupied_indices=[0], active_indices=[1, 2, 5])
    pairing = of.hamiltonians.RichardsonGaudin(0.5, 3)
    operators = [
        molecule,
        of.normal_ordered(molecule),
        of.InteractionOperator(0.0, *pairing.get_antisymmetrized_tensors()),
        of.random_interaction_operator(3, expand_spin=True, real=True, seed=1),
        *map(
            of.get_interaction_operator,
            [HUBBARD, of.s_squared_operator(3), of.jellium_model(of.Grid(1, 3, 2.0))],
        ),
    ]
    for operator in operators:
        expected = of.get_sparse_operator(operator).toarray()
        assert np.abs(read(to_hamiltonian(operator)) - expected).max() < 1e-7
