"""The plain walk for Hubbard models."""

import numpy as np
import openfermion as of
import pytest
from fcidump_text import momentum_hubbard

from openfermion_sos import compare_costs, lattice, to_hamiltonian
from openfermion_sos.costs.baselines.hubbard import Axis, HubbardModel, hubbard_model
from openfermion_sos.costs.baselines.qubitization import qubitization, step_gates
from openfermion_sos.costs.circuit.counts import phase_qubits
from pyscf_sos import Hamiltonian

#: Qualtran 0.7.0, for get_walk_operator_for_hubbard_model(side, side, 1, 4).controlled(): by side,
#: the And and CSwap gates and the rotations of QECGatesCost, and QubitCount where it was run.
QUALTRAN = {
    4: (131, 8, None),
    6: (277, 16, 106),
    8: (397, 8, None),
    10: (635, 16, 242),
    16: (1383, 8, None),
    20: (2161, 16, None),
}


def plain(operator, **options):
    return compare_costs(operator, 0.0, [], 0.01, **options).qubitization


@pytest.mark.parametrize("side", QUALTRAN)
def test_the_counts_are_near_qualtrans(side):
    toffolis, rotations, qubits = QUALTRAN[side]
    model = HubbardModel(axes=(Axis(side, True),) * 2, tunneling=1.0, coulomb=4.0, level=0.0)
    gates, row = step_gates(model, with_field=True), qubitization(model, 0.01, False, 15)
    assert gates.toffolis == pytest.approx(toffolis, rel=0.04)
    assert gates.rotations == rotations - 2  # each controlled Hadamard gate is a Toffoli here
    assert row.toffolis_per_step == gates.toffolis + gates.rotations * (row.rotation_bits - 2)
    # Qualtran's 1-norm, 8 for each site, includes the constant U/4.
    assert row.normalization == (8 - 1) * side**2
    if qubits:
        walk = row.logical_qubits - row.rotation_bits - phase_qubits(row.walk_steps)
        assert walk == pytest.approx(qubits, rel=0.04)


@pytest.mark.parametrize("sides", [(5, 1), (3, 3), (3, 4)])
@pytest.mark.parametrize(("t", "u", "mu"), [(1.0, 4.0, 0.0), (-0.5, -3.0, 0.7)])
def test_the_one_norm_is_that_of_the_pauli_strings(sides, t, u, mu):
    operator = of.fermi_hubbard(*sides, t, u, mu)
    strings = {word: abs(value) for word, value in of.jordan_wigner(operator).terms.items()}
    assert plain(operator).normalization == pytest.approx(sum(strings.values()) - strings[()])
    # The single Z add up to a multiple of the number of electrons.
    shifted = sum(size for word, size in strings.items() if len(word) > 1)
    assert plain(operator, n_electrons=4).normalization == pytest.approx(shifted)


def test_open_ends_cost_what_the_periodic_lattice_does():
    closed, opened = (plain(of.fermi_hubbard(3, 3, 1, 4, periodic=p)) for p in (True, False))
    assert opened.normalization == closed.normalization
    assert opened.toffolis_per_step == closed.toffolis_per_step + 2


def test_the_order_and_the_signs_of_the_modes_do_not_matter():
    operator = of.fermi_hubbard(3, 4, 1.0, 4.0)
    ham, row = to_hamiltonian(operator), plain(operator)
    assert plain(of.reorder(operator, of.up_then_down)) == row
    rng = np.random.default_rng(0)
    turn = np.eye(12)[rng.permutation(12)] * rng.choice([-1, 1], 12)
    assert plain(Hamiltonian(turn.T @ ham.h1 @ turn, ham.eri)) == row
    waves, ring = plain(Hamiltonian(*momentum_hubbard(6))), plain(of.fermi_hubbard(6, 1, 1.0, 4.0))
    assert waves.toffolis == ring.toffolis


@pytest.mark.parametrize(
    "extra",
    [
        lattice.hubbard([(0, 2)], 1.0, 0.0),
        lattice.hubbard([(0, 1)], 0.1, 0.0),
        lattice.hubbard([(0, 1)], -2.0, 0.0),  # a flux of π
        of.FermionOperator("0^ 0 1^ 1"),
        of.FermionOperator("0^ 0") + of.FermionOperator("1^ 1"),
        of.FermionOperator("0^ 0"),
    ],
)
def test_other_models_have_no_row(extra):
    assert hubbard_model(to_hamiltonian(of.fermi_hubbard(6, 1, 1.0, 4.0) + extra)) is None


def test_the_row_is_printed_with_the_bits_of_the_others():
    operator = of.fermi_hubbard(4, 1, 1.0, 4.0)
    table = compare_costs(operator, None, "spin-free/n", 0.01, n_electrons=4, max_table_error=1e-9)
    assert table.qubitization.rotation_bits == table.costs["spin-free/n"].rotation_bits > 15
    assert str(table).splitlines()[-2].startswith("plain qubitization")
    fine = compare_costs(operator, 0.0, [], 1e-8).qubitization
    assert 2**fine.rotation_bits >= fine.walk_steps
