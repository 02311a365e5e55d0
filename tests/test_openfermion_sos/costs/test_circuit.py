"""Qubits, table errors and default energies, against published values and simulated rounding."""

from functools import cache

import numpy as np
import pytest
from openfermion.resource_estimates.surface_code_compilation.physical_costing import cost_estimator
from oracles import (
    WATER,
    chain,
    hubbard_integrals,
    integrals_of,
    mean_field,
    molecular_hamiltonian,
    random_hamiltonian,
)
from pyscf import fci
from scipy import optimize

from openfermion_sos import dfthc_toffolis, estimate_cost, export_dfthc, from_certificate
from openfermion_sos.costs.circuit.counts import Bits, Shape, logical_qubits
from openfermion_sos.costs.circuit.surface_code import machine_for
from openfermion_sos.costs.circuit.table_error import failure_probability
from pyscf_sos import Hamiltonian, solve
from pyscf_sos.backend import Bracket


def decomposed(ham, algebra="spin-free", sector="n"):
    return from_certificate(solve(ham, algebra, sector).certificate)


@cache
def water():
    return decomposed(molecular_hamiltonian(WATER))


def test_published_qubit_counts():
    # Low et al. give 1132 and 1454 for their two fits of FeMoco.
    assert logical_qubits(54, Shape(10, 27, 27), Bits(rotation=16, coefficient=9)) == 1133
    assert logical_qubits(76, Shape(15, 57, 19), Bits(rotation=15, coefficient=9)) == 1455


def test_the_machine_is_openfermions():
    cost = estimate_cost(water(), physical_error_rate=1e-4)
    machine, _ = cost_estimator(cost.logical_qubits, cost.toffolis, physical_error_rate=1e-4)
    assert cost.physical_qubits == machine.physical_qubit_count
    assert cost.run_time == machine.duration.total_seconds()
    assert estimate_cost(water(), physical_error_rate=0.5).physical_qubits is None


def test_a_run_of_months_keeps_its_layout():
    # OpenFermion's own layouts, ranked by qubits times seconds.
    machine = machine_for(1133, 3 * 10**11, 1e-3)
    assert (machine.physical_qubits, machine.seconds) == (5_118_400, pytest.approx(1.0875e7))
    assert machine_for(1133, 10**30, 1e-3) is None


def test_the_qubits_include_the_phase_register():
    coarse, fine = (estimate_cost(water(), None, precision) for precision in (0.016, 0.001))
    assert fine.walk_steps.bit_length() == coarse.walk_steps.bit_length() + 4
    assert fine.logical_qubits == coarse.logical_qubits + 8


def test_a_precision_beyond_the_bits_warns(recwarn):
    assert estimate_cost(water(), precision=1e-6, max_table_error=1e-7).table_error <= 1e-7
    assert not [warning for warning in recwarn if warning.category is RuntimeWarning]
    with pytest.warns(RuntimeWarning, match="cannot reach a precision of 1e-06"):
        estimate_cost(water(), precision=1e-6)


def amplified(count, bits):
    """The state after one round of amplitude amplification, with a truncated phase."""
    size = 1 << (count - 1).bit_length()
    equal, step = np.full(size, size**-0.5), 2 * np.pi / 2**bits
    phase = np.exp(1j * step * np.floor(np.arccos(1 - 0.5 * size / count) / step))
    marked = np.where(np.arange(size) < count, phase, 1) * equal
    return marked + (phase - 1) * (equal @ marked) * equal


@pytest.mark.parametrize("count", [2, 3, 7, 12, 16, 28, 55])
@pytest.mark.parametrize("bits", [7, 10])
def test_the_failure_of_an_equal_superposition(count, bits):
    failure = np.linalg.norm(amplified(count, bits)[count:]) ** 2
    assert failure_probability(count, bits) == pytest.approx(failure, rel=1e-6, abs=1e-20)


def test_the_table_error_covers_a_failing_superposition(tmp_path):
    ham = molecular_hamiltonian(chain(6, 1.2))
    export_dfthc(dec := decomposed(ham), tmp_path / "f.npz")
    with np.load(tmp_path / "f.npz") as file:
        f = dict(file)

    def energy(failure, sign):
        weights, sizes = (1 - failure) * f["W"], np.abs(f["W"]).sum(axis=1) + np.abs(f["w_B"])
        identity = (1 - failure) * f["w_B"] + sign * failure * sizes
        h1, eri, constant = integrals_of(f | {"W": weights, "w_B": identity})
        return fci.direct_spin1.kernel(h1, eri, 6, 6, ecore=constant, conv_tol=1e-12)[0]

    failure = np.linalg.norm(amplified(7, 7)[7:]) ** 2
    worst = max(abs(energy(failure, sign) - energy(0, 0)) for sign in (-1, 0, 1))
    many = {"rotation_bits": 50, "coefficient_bits": 50}
    assert worst <= estimate_cost(dec, None, 1.0, **many).table_error <= 3 * worst
    chosen = estimate_cost(dec, max_table_error=worst / 10)
    bits = chosen.rotation_bits, chosen.coefficient_bits
    assert chosen.superposition_bits > 7
    assert chosen.toffolis_per_step > dfthc_toffolis(6, *chosen.shape, *bits)


@pytest.mark.parametrize("algebra", ["spin-free", "dqg"])
@pytest.mark.parametrize("spin", [0, 1])
def test_the_default_energy_is_hartree_focks(algebra, spin):
    atoms = chain(4 + spin)
    dec = decomposed(molecular_hamiltonian(atoms, spin=spin), algebra)
    assert estimate_cost(dec).energy == pytest.approx(mean_field(atoms, spin=spin).e_tot, abs=1e-5)
    assert estimate_cost(dec, Bracket(-3.0, -2.0)) == estimate_cost(dec, -2.0)


def lowest_determinant(ham):
    """In three orbitals, one α electron and one β hole are each a unit vector."""
    (h_alpha, h_beta), (_, mixed, same) = ham.h1s, ham.eris

    def energy(vectors):
        alpha, hole = (np.outer(v, v) / (v @ v) for v in vectors.reshape(2, 3))
        beta = np.eye(3) - hole
        field = np.einsum("pqrs,rs", same, beta) - np.einsum("psrq,rs", same, beta)
        total = np.vdot(alpha, h_alpha + np.einsum("pqrs,rs", mixed, beta))
        return ham.ecore + total + np.vdot(beta, h_beta + field / 2)

    starts = np.random.default_rng(0).standard_normal((5, 6))
    return min(optimize.minimize(energy, start).fun for start in starts)


def test_the_default_energy_of_other_sectors():
    ham = random_hamiltonian(3, (1, 2), seed=0, spin_dependent=True)
    energy = estimate_cost(decomposed(ham, "dqg", "sz")).energy
    assert energy == pytest.approx(lowest_determinant(ham), abs=1e-5)
    with pytest.raises(ValueError, match="give an energy"):
        estimate_cost(decomposed(ham, "dqg", "fock"))


@pytest.mark.parametrize("sector", ["fock", "n"])
def test_a_hubbard_generator_has_one_basis(sector):
    dec = decomposed(Hamiltonian(*hubbard_integrals(6, 4.0), nelec=6), sector=sector)
    assert estimate_cost(dec, -3.0).shape == (6, 1, 1)


def test_bits_are_the_cheapest_within_a_budget():
    cost = estimate_cost(water(), max_table_error=1e-4)
    assert cost.table_error <= 1e-4
    for fewer in ((1, 0), (0, 1)):
        rotation, coefficient = np.subtract((cost.rotation_bits, cost.coefficient_bits), fewer)
        other = estimate_cost(water(), rotation_bits=rotation, coefficient_bits=coefficient)
        assert other.table_error > 1e-4
    with pytest.raises(ValueError, match="more than 60 bits"):
        estimate_cost(water(), max_table_error=1e-30)


def tilted(orbitals, bits, rng):
    """Unit vectors whose Givens angles are each off by up to half a step."""
    tails = np.sqrt(np.cumsum(np.square(orbitals[..., ::-1]), axis=-1)[..., ::-1])
    angles = np.arctan2(tails[..., 1:], orbitals[..., :-1])
    angles[..., -1] = np.arctan2(orbitals[..., -1], orbitals[..., -2])
    angles += 4 * np.pi / 2**bits * rng.uniform(-0.5, 0.5, angles.shape)
    ones = np.ones_like(angles[..., :1])
    sines = np.cumprod(np.concatenate([ones, np.sin(angles)], axis=-1), axis=-1)
    return sines * np.concatenate([np.cos(angles), ones], axis=-1)


def blurred(weights, bits, rng):
    """Rows of weights whose probabilities are each off by up to half a step."""
    total = np.abs(weights).sum(axis=-1, keepdims=True)
    errors = rng.uniform(-0.5, 0.5, weights.shape) / 2**bits / weights.shape[-1]
    return weights + np.sign(weights) * total * (errors - errors.mean(axis=-1, keepdims=True))


@pytest.mark.parametrize(("rotation", "coefficient"), [(14, 50), (7, 50), (50, 8)])
def test_table_error_against_simulated_rounding(rotation, coefficient, tmp_path):
    export_dfthc(water(), tmp_path / "f.npz")
    with np.load(tmp_path / "f.npz") as file:
        f, rng = dict(file), np.random.default_rng(0)
    occupied = np.diag(np.arange(7) < 5).astype(float)
    inner = np.column_stack([f["W"][:, :, 0], f["w_B"]])
    outer = np.concatenate([np.square(np.abs(inner).sum(axis=1)) / 4, f["w_plus"], f["w_minus"]])

    def energy(rotation, coefficient):
        u, plus, minus = (tilted(f[key], rotation, rng) for key in ("U", "u_plus", "u_minus"))
        weights = blurred(inner, coefficient, rng)
        matrices = np.einsum("rb,rbp,rbq->rpq", weights[:, :-1], u, u)
        means = weights[:, -1] + np.tensordot(matrices, 2 * occupied - np.eye(7))
        parts = (
            0.5 * means**2 + np.square(matrices[:, :5, 5:]).sum(axis=(1, 2)),
            2 * f["w_plus"] * np.square(plus[:, :5]).sum(axis=1),
            2 * f["w_minus"] * np.square(minus[:, 5:]).sum(axis=1),
        )
        return np.concatenate(parts) @ (blurred(outer, coefficient, rng) / outer)

    errors = np.array([energy(rotation, coefficient) for _ in range(200)]) - energy(60, 60)
    cost = estimate_cost(water(), rotation_bits=rotation, coefficient_bits=coefficient)
    assert cost.table_error == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.25)
