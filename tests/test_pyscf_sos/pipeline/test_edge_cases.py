import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import (
    QUADRATIC_ALGEBRAS,
    SECTORS,
    WATER,
    chain,
    exact_energy,
    hubbard_integrals,
    molecular_hamiltonian,
    random_hamiltonian,
    random_integrals,
)
from pyscf import ao2mo, fci
from scipy.stats import ortho_group

from pyscf_sos import Hamiltonian, NotDeterminedError, solve
from pyscf_sos.relaxation.frame import best_frame
from pyscf_sos.relaxation.symmetry import sign_charges


@pytest.mark.parametrize("solver", ["auto", "admm", "picos"])
@pytest.mark.parametrize("nelec", [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_one_orbital(nelec, solver):
    ham = Hamiltonian([[-1.2]], [[[[0.7]]]], 0.3, nelec)
    levels = {0: 0.3, 1: -0.9, 2: -1.4}
    for sector in SECTORS:
        exact = -1.4 if sector == "fock" else levels[sum(nelec)]
        result = solve(ham, "dqg", sector, solver=solver)
        assert result.converged
        assert exact - 1e-5 <= result.e_sos <= exact
        weak = solve(ham, "spin-free", sector, solver=solver)
        assert weak.converged
        assert exact - 1e-5 <= weak.e_sos <= exact


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipm", "admm"])
@pytest.mark.parametrize(
    "nelec", [(0, 0), (1, 0), (1, 1), (2, 0), (0, 2), (4, 4), (4, 3), (3, 3), (4, 2), (4, 0)]
)
def test_up_to_two_electrons_or_holes_are_exact(nelec, solver):
    ham = random_hamiltonian(4, nelec, 3)
    exact, result = exact_energy(ham, "spin"), solve(ham, conv_tol=1e-7, solver=solver)
    assert result.converged
    assert exact - 2e-7 <= result.e_sos <= exact


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 12, 14])
def test_infeasible_moments_do_not_end_a_run_early(seed):
    ham = random_hamiltonian(4, (2, 1), seed)
    optimum = solve(ham, conv_tol=1e-8, solver="ipm").e_sos
    result = solve(ham, conv_tol=1e-5, solver="admm")
    assert result.converged
    assert result.e_sos >= optimum - 1e-5


def test_two_electrons_in_a_real_basis():
    ham = molecular_hamiltonian(chain(2, 0.9), basis="cc-pvdz", symmetry=True)
    exact = fci.direct_spin1.kernel(ham.h1, ham.eri, ham.norb, ham.nelec)[0] + ham.ecore
    assert exact - 1e-7 <= solve(ham, conv_tol=1e-7).e_sos <= exact + 1e-10


@pytest.mark.parametrize("algebra", QUADRATIC_ALGEBRAS)
def test_fully_polarised(algebra):
    ham = random_hamiltonian(5, (3, 0), 8)
    result = solve(ham, algebra)
    assert result.converged
    exact = fci.direct_spin1.kernel(ham.h1, ham.eri, 5, (3, 0))[0] + ham.ecore
    assert result.e_sos <= exact + 1e-10
    if "q" in algebra:  # two holes
        assert result.e_sos >= exact - 1e-5


@pytest.mark.parametrize("solver", ["auto", "admm"])
@pytest.mark.parametrize("algebra", QUADRATIC_ALGEBRAS)
def test_no_interaction(algebra, solver):
    h1 = random_integrals(4, 2)[0]
    levels, ham = np.linalg.eigvalsh(h1), Hamiltonian(h1, np.zeros((4,) * 4), nelec=(2, 2))
    for sector, exact in [("fock", 2 * levels[levels < 0].sum()), ("spin", 2 * levels[:2].sum())]:
        result = solve(ham, algebra, sector, solver=solver)
        assert result.converged
        assert exact - 1e-5 <= result.e_sos <= exact


@pytest.mark.parametrize("solver", ["ipm", "admm"])
@pytest.mark.parametrize("algebra", ["spin-free", "dqg"])
def test_zero_hamiltonian(algebra, solver):
    result = solve(Hamiltonian(np.zeros((3, 3)), np.zeros(21), 2.5, 2), algebra, solver=solver)
    assert result.converged
    assert 2.5 - 1e-5 <= result.e_sos <= 2.5


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(QUADRATIC_ALGEBRAS), st.sampled_from(SECTORS))
def test_rotating_the_orbitals_changes_nothing(seed, algebra, sector):
    ham = molecular_hamiltonian(chain(4), spin=2 * (seed % 2))
    u = ortho_group.rvs(4, random_state=seed)
    rotated = Hamiltonian(u.T @ ham.h1 @ u, ao2mo.full(ham.eri, u), ham.ecore, ham.nelec)
    bounds = [solve(h, algebra, sector, 1e-7).e_sos for h in (ham, rotated)]
    assert bounds[0] == pytest.approx(bounds[1], abs=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize("algebra", ["g-same-spin", "g", "dqg", "dqg+t1", "dqg+t2", "dqg+t1+t2'"])
@pytest.mark.parametrize("sector", ["fock", "n", "sz"])
def test_spin_adaptation_changes_nothing(algebra, sector):
    h1, eri = hubbard_integrals(4, 5.0)
    h1 = h1 + np.diag([-2.0, -3.0, -3.0, -2.0])
    adapted = solve(Hamiltonian(h1, eri, nelec=4), algebra, sector, 1e-6)
    plain = solve(Hamiltonian((h1, h1 + 1e-12 * np.eye(4)), eri, nelec=4), algebra, sector, 1e-6)
    assert adapted.e_sos == pytest.approx(plain.e_sos, abs=2e-6)


def test_point_group_is_found_and_broken_terms_are_kept():
    ham = molecular_hamiltonian(WATER)
    labels = sign_charges(ham.h1s, [ham.eri], 1e-7)[0].of_orbitals
    assert sorted(np.unique(labels, return_counts=True)[1]) == [1, 2, 4]
    broken = ham.h1s + 1e-6
    assert len(set(sign_charges(broken, [ham.eri], 1e-7)[0].of_orbitals)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("algebra", ["g-same-spin", "dqg", "dqg+t1+t2'"])
@pytest.mark.parametrize(("sector", "nelec"), [("sz", (2, 2)), ("spin", (2, 2)), ("spin", (2, 1))])
def test_lattice_symmetry_changes_nothing(algebra, sector, nelec):
    h1, eri = hubbard_integrals(4, 5.0)
    ham = Hamiltonian(h1, eri, nelec=nelec)
    assert best_frame(ham, 1e-8).irreps == 4
    broken = Hamiltonian(h1 + 1e-8 * np.diag([0, 1, 3, 7]), eri, nelec=nelec)
    assert best_frame(broken, 1e-9).irreps == 1
    adapted, plain = (solve(h, algebra, sector, 1e-6) for h in (ham, broken))
    assert adapted.converged
    assert adapted.e_sos == pytest.approx(plain.e_sos, abs=2e-6)
    dm1, dm2 = adapted.make_rdm12()
    assert np.vdot(h1, dm1) + 0.5 * np.vdot(eri, dm2) == pytest.approx(adapted.e_v2rdm, abs=1e-10)


def test_spin_free_with_a_magnetic_field():
    h1, eri = random_integrals(3, 4)
    ham = Hamiltonian((h1 + np.diag([1, 0, -1]), h1), eri, nelec=(2, 1))
    results = [solve(ham, "spin-free", "sz", 1e-7, solver=s) for s in ("admm", "ipm")]
    assert results[0].sector == "n"
    assert results[0].e_sos == pytest.approx(results[1].e_sos, abs=2e-7)
    assert results[0].e_sos <= exact_energy(ham, "n")


def test_spin_free_needs_repulsion_only_at_fixed_trace():
    h1, eri = random_integrals(3, 4)
    constant = np.einsum("pq,rs->pqrs", np.eye(3), np.eye(3))
    shifted = solve(Hamiltonian(h1, eri - 50 * constant, nelec=4), "spin-free", "n", 1e-7)
    plain = solve(Hamiltonian(h1, eri, nelec=4), "spin-free", "n", 1e-7)
    assert shifted.e_sos == pytest.approx(plain.e_sos - 50 * 4 * 3 / 2, abs=2e-7)


@pytest.mark.parametrize("nelec", [(1, 1), (2, 0)])
def test_two_electron_rdms_are_those_of_fci(nelec):
    ham = random_hamiltonian(3, nelec, 6)
    solver = fci.addons.fix_spin(fci.direct_spin1.FCI(), shift=10)
    vector = solver.kernel(ham.h1, ham.eri, 3, nelec)[1]
    result = solve(ham, conv_tol=1e-9)
    for ours, theirs in zip(result.make_rdm12(), solver.make_rdm12(vector, 3, nelec)):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
    for ours, theirs in zip(result.make_rdm12s(), solver.make_rdm12s(vector, 3, nelec)):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize("nelec", [(2, 2), (3, 1)])
def test_rdms_give_the_primal_energy(nelec, sector):
    ham = random_hamiltonian(4, nelec, 9)
    result = solve(ham, sector=sector)
    dm1, dm2 = result.make_rdm12()
    energy = ham.ecore + np.vdot(ham.h1, dm1) + 0.5 * np.vdot(ham.eri, dm2)
    assert energy == pytest.approx(result.e_v2rdm, abs=1e-10)
    assert np.linalg.eigvalsh(dm2.transpose(0, 2, 1, 3).reshape(16, 16))[0] > -1e-5
    if sector != "fock":
        np.testing.assert_allclose(np.einsum("pqrr", dm2), 3 * dm1, atol=1e-9)


def test_undetermined_rdms_are_refused():
    result = solve(random_hamiltonian(3, (2, 1), 0), "spin-free")
    assert np.trace(result.make_rdm1()) == pytest.approx(3)
    for method in (result.make_rdm12, result.make_rdm12s, result.make_rdm1s):
        with pytest.raises(NotDeterminedError, match="spin-free"):
            method()
