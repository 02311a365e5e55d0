"""The orbitals in which a program is set up change its cost, and nothing that a user sees."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import (
    WATER,
    certificate_matrices,
    chain,
    exact_energy,
    hamiltonian_matrix,
    molecular_hamiltonian,
    random_hamiltonian,
)
from pyscf import fci, gto
from scipy.stats import ortho_group

from pyscf_sos import Hamiltonian, solve
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.frame import best_frame, frame_of
from pyscf_sos.relaxation.natural import model_densities
from pyscf_sos.relaxation.problem import Problem
from pyscf_sos.relaxation.relaxation import Relaxation


def ring(count, radius, element="H", height=0.0):
    angles = 2 * np.pi * np.arange(count) / count
    return [(element, (radius * np.cos(a), radius * np.sin(a), height)) for a in angles]


CORNERS = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
MOLECULES = {
    "water": (WATER, "6-31g"),
    "nitrogen": ("N 0 0 0; N 0 0 1.1", "cc-pvdz"),
    "hydrogen fluoride": ("F 0 0 0; H 0 0 0.92", "cc-pvdz"),
    "neon": ("Ne", "cc-pvdz"),
    "ammonia": ([("N", (0, 0, 0)), *ring(3, 0.94, height=0.38)], "6-31g"),
    "methane": ([("C", (0, 0, 0)), *(("H", 0.63 * np.array(c)) for c in CORNERS)], "6-31g"),
    "octahedron": ([("H", side * axis) for axis in np.eye(3) for side in (1, -1)], "6-31g"),
    "borane": ([("B", (0, 0, 0)), *ring(3, 1.19)], "6-31g"),
    "ring of 6": (ring(6, 1.0), "cc-pvdz"),
    "ring of 14": (ring(14, 2.4), "sto-3g"),
}


def group_order(frame):
    return len(np.unique(frame.charges.of_pairs))


def rotated(ham, orbitals):
    h1 = orbitals.T @ ham.h1 @ orbitals
    eri = np.einsum("...pqrs,pa,qb,rc,sd->...abcd", ham.eri, *[orbitals] * 4, optimize=True)
    return Hamiltonian(h1, eri, ham.ecore, ham.nelec)


@pytest.mark.slow
@pytest.mark.parametrize("name", MOLECULES)
def test_the_point_group_is_found_in_any_orbitals(name):
    atom, basis = MOLECULES[name]
    adapted = frame_of(molecular_hamiltonian(atom, basis=basis, symmetry=True), None, 5e-7)
    turn = ortho_group.rvs(3, random_state=1)
    turned = [(element, turn @ place) for element, place in gto.format_atom(atom, unit="A")]
    plain = molecular_hamiltonian(turned, basis=basis, unit="Bohr")
    for ham in (plain, rotated(plain, ortho_group.rvs(plain.norb, random_state=2))):
        frame = best_frame(ham, 5e-7)
        assert group_order(frame) >= group_order(adapted) > 1
        assert frame.neglected < 1e-7


def test_a_slightly_broken_symmetry_is_not_used():
    ham = molecular_hamiltonian([*chain(5), ("H", (0, 0, 5.0001))])
    assert best_frame(ham, 5e-7).irreps == 1


@pytest.mark.slow
@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    program=st.sampled_from(["dqg/spin", "dqg/sz", "g/n", "dq/n", "dqg/fock", "dqg+t1+t2'/spin"]),
    nelec=st.sampled_from([(2, 2), (2, 1), (1, 3)]),
    steps=st.sampled_from([3, 80]),
)
def test_certificates_and_rdms_are_in_the_given_orbitals(seed, program, nelec, steps):
    full, odd = random_hamiltonian(4, nelec, seed), np.array([1, 1, -1, -1])
    pairs = np.outer(odd, odd)
    symmetric = Hamiltonian(
        full.h1 * (pairs > 0), full.eri * (np.multiply.outer(pairs, pairs) > 0), 0.3, nelec
    )
    ham = rotated(symmetric, ortho_group.rvs(4, random_state=seed))
    assert best_frame(ham, 5e-7).irreps == 2
    algebra, sector = program.split("/")
    result = solve(ham, algebra, sector, solver="admm", max_cycle=steps)
    squares, shift = certificate_matrices(result.certificate)
    identity = result.certificate.energy * np.eye(len(shift)) + squares + shift
    assert np.abs(identity - hamiltonian_matrix(ham)).max() < 1e-8
    assert result.e_sos <= exact_energy(ham, sector)
    dm1, dm2 = result.make_rdm12()
    energy = ham.ecore + np.vdot(ham.h1, dm1) + 0.5 * np.vdot(ham.eri, dm2)
    assert energy == pytest.approx(result.e_v2rdm, abs=1e-9)


def test_the_model_density_is_near_that_of_fci():
    ham = molecular_hamiltonian("O 0 0 0; H 0 0 0.97", spin=1)
    mixed = rotated(ham, ortho_group.rvs(ham.norb, random_state=0))
    vector = fci.direct_spin1.kernel(mixed.h1, mixed.eri, ham.norb, ham.nelec)[1]
    exact = fci.direct_spin1.make_rdm1s(vector, ham.norb, ham.nelec)[0]
    assert np.abs(model_densities(mixed.h1, mixed.eri, ham.nelec)[0] - exact).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("localised", [False, True])
def test_a_core_orbital_costs_the_splitting_few_steps(localised):
    ham = molecular_hamiltonian(WATER, basis="6-31g")
    if localised:
        ham = rotated(ham, ortho_group.rvs(ham.norb, random_state=0))
    assert solve(ham, solver="admm", max_cycle=1000).converged


def test_a_checkpoint_keeps_its_frame(tmp_path):
    """Rounding turns degenerate orbitals, so a frame that is found again is another one."""
    ham = molecular_hamiltonian("N 0 0 0; N 0 0 1.1")
    options = {"solver": "admm", "checkpoint": tmp_path / "state.h5"}
    first, lines = solve(ham, max_cycle=200, **options), []
    again = Hamiltonian(ham.h1 * (1 + 1e-14), ham.eri, ham.ecore, ham.nelec)
    rest = solve(again, callback=lines.append, **options)
    assert lines[0].iteration > 200
    assert rest.converged
    assert rest.e_sos > first.e_sos


@pytest.mark.parametrize("repulsion", [0.0, 5e-324, 1e-300, 1e-12, -1.0])
def test_any_repulsion_gets_a_frame(repulsion):
    usual = random_hamiltonian(3, (2, 1), 0)
    ham = Hamiltonian(usual.h1, repulsion * usual.eri, 0.0, usual.nelec)
    assert solve(ham).e_sos == pytest.approx(exact_energy(ham, "spin"), abs=1e-3)


def test_the_model_shares_the_charge_between_equal_atoms():
    """With weak hopping, an undamped mean field swings all electrons from one to the other."""
    atom = np.repeat([0, 1], 5)
    repulsion = np.where(atom[:, None] == atom, 0.9, 0.1) + 0.1 * np.eye(10)
    eri = np.einsum("pr,pq,rs->pqrs", repulsion, np.eye(10), np.eye(10))
    h1 = np.diag(1e-3 * atom) - 0.01 * np.roll(np.eye(10), 5, axis=0)
    occupations = model_densities(h1, eri, (5, 5)).sum(axis=0).diagonal()
    assert occupations[:5].sum() == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("nelec", [(2, 2), (3, 1)])
def test_the_uncorrelated_moments_of_a_determinant_are_its_rdms(nelec):
    ham, charges = random_hamiltonian(4, nelec, 0), Charges.of_signs(np.zeros((4, 1)))
    densities = Relaxation(Problem.named(ham, charges, "dqg", "spin"), 1).densities
    vector = np.zeros([fci.cistring.num_strings(4, count) for count in nelec])
    vector[0, 0] = 1.0
    vector = fci.addons.transform_ci(vector, nelec, ortho_group.rvs(4, random_state=0))
    rdm1s, rdm2s = fci.direct_spin1.make_rdm12s(vector, 4, nelec)
    found = densities.density_matrices(densities.uncorrelated_moments(np.array(rdm1s)))
    # Occupations are kept 0.002 away from zero and one.
    assert np.abs(found[0] - rdm1s).max() < 0.0021
    assert np.abs(np.array(found[1]) - rdm2s).max() < 0.0042
