"""Qubits, table errors and default energies, against published values and simulated rounding."""

from functools import cache

import numpy as np
import pytest
from openfermion.resource_estimates.surface_code_compilation.physical_costing import cost_estimator
from oracles import (
    WATER,
    chain,
    hubbard_integrals,
    mean_field,
    molecular_hamiltonian,
    random_hamiltonian,
)
from scipy import optimize

from openfermion_sos import estimate_cost, export_dfthc, from_certificate
from openfermion_sos.costs.circuit.counts import Bits, Shape, logical_qubits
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
