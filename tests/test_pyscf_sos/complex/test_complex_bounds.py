"""Complex Hamiltonians and spinors, against their matrices on Fock space."""

import numpy as np
import pytest
from complex_models import (
    complex_hamiltonian,
    lowest_energy,
    randomly_turned,
    rdm_energy,
    spinor_hamiltonian,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import (
    CUBIC_ALGEBRAS,
    QUADRATIC_ALGEBRAS,
    SECTORS,
    WATER,
    certificate_matrices,
    exact_energy,
    hamiltonian_matrix,
    molecular_hamiltonian,
)

from pyscf_sos import Certificate, Hamiltonian, RepresentationError, solve, write_sdpa
from pyscf_sos.certificate import as_stored
from pyscf_sos.relaxation import frame

ALGEBRAS = (*QUADRATIC_ALGEBRAS[1:], *CUBIC_ALGEBRAS)
STRONGEST = "dqg+t1+t2'"


def check_identity(ham, certificate, tolerance=1e-9):
    squares, shift = certificate_matrices(certificate)
    residual = hamiltonian_matrix(ham) - squares - shift - certificate.energy * np.eye(len(shift))
    slack = certificate.energy - certificate.lower_bound
    assert np.abs(np.linalg.eigvalsh(residual)).max() <= slack + tolerance


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    algebra=st.sampled_from(ALGEBRAS),
    sector=st.sampled_from(SECTORS),
    nelec=st.sampled_from([(1, 1), (2, 1), (2, 2), (1, 2), (2, 0)]),
    spin_dependent=st.booleans(),
    solver=st.sampled_from(["auto", "admm", "ipm", "lowrank"]),
    max_cycle=st.sampled_from([1, 3, 10, 40, 200]),
)
def test_the_identity_and_the_bound_hold_at_any_cycle(
    seed, algebra, sector, nelec, spin_dependent, solver, max_cycle
):
    ham = complex_hamiltonian(3, nelec, seed, spin_dependent and sector != "spin")
    solver = "admm" if solver == "lowrank" and algebra not in CUBIC_ALGEBRAS else solver
    result = solve(ham, algebra, sector, solver=solver, max_cycle=max_cycle)
    assert result.e_sos <= exact_energy(ham, sector)
    check_identity(ham, result.certificate)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    algebra=st.sampled_from(ALGEBRAS[1:]),
    sector=st.sampled_from(["n", "fock"]),
    electrons=st.integers(1, 5),
    low_rank=st.booleans(),
    max_cycle=st.sampled_from([1, 10, 300]),
)
def test_they_hold_for_spinors(seed, algebra, sector, electrons, low_rank, max_cycle):
    ham = spinor_hamiltonian(6, electrons, seed)
    solver = "lowrank" if low_rank and algebra in CUBIC_ALGEBRAS else "auto"
    result = solve(ham, algebra, sector, solver=solver, max_cycle=max_cycle)
    assert result.sector == sector and result.e_sos <= exact_energy(ham, sector)
    check_identity(ham, result.certificate)


@pytest.mark.parametrize("algebra", ALGEBRAS)
def test_every_algebra_converges_in_every_sector(algebra):
    for sector in SECTORS:
        ham = complex_hamiltonian(3, (2, 1), 7, spin_dependent=sector == "n")
        result = solve(ham, algebra, sector, 1e-4)
        assert result.converged and result.e_sos <= exact_energy(ham, sector)


@pytest.mark.parametrize("solver", ["admm", "ipm", "picos"])
@pytest.mark.parametrize(("nelec", "sector"), [((1, 1), "spin"), ((1, 1), "sz"), ((2, 0), "spin")])
def test_two_electrons_are_exact_with_every_solver(solver, nelec, sector):
    ham = complex_hamiltonian(3, nelec, 4)
    result = solve(ham, "dqg", sector, solver=solver)
    assert result.converged and result.e_sos == pytest.approx(exact_energy(ham, sector), abs=2e-5)
    assert rdm_energy(ham, result) == pytest.approx(result.e_v2rdm, abs=1e-9)


@pytest.mark.parametrize(
    ("algebra", "sector"),
    [
        ("dqg+t1", "spin"),
        pytest.param(STRONGEST, "spin", marks=pytest.mark.slow),
        pytest.param(STRONGEST, "sz", marks=pytest.mark.slow),
    ],
)
def test_low_rank_reaches_the_optimum_of_the_full_program(algebra, sector):
    ham = complex_hamiltonian(4, (2, 2), 11)
    full, weak = solve(ham, algebra, sector, solver="ipm"), solve(ham, "dqg", sector)
    low_rank = solve(ham, algebra, sector, 1e-4, solver="lowrank", max_cycle=1500)
    assert full.converged and full.e_sos > weak.e_sos + 1e-3
    assert low_rank.e_sos == pytest.approx(full.e_sos, abs=3e-4)


@pytest.mark.slow
def test_low_rank_reaches_that_for_spinors():
    ham = spinor_hamiltonian(8, 4, 2)
    result = solve(ham, STRONGEST, "n", conv_tol=1e-4, solver="lowrank")
    assert solve(ham, "dqg", "n").e_sos + 1e-2 < result.e_sos <= lowest_energy(ham)
    assert result.e_sos > lowest_energy(ham) - 1e-2
    assert rdm_energy(ham, result) == pytest.approx(result.e_v2rdm, abs=1e-9)


@pytest.fixture(scope="module")
def water():
    ham = molecular_hamiltonian(WATER)
    return ham, solve(ham).e_sos


def test_a_molecule_in_complex_orbitals_is_solved_in_real_ones(water):
    ham = randomly_turned(water[0])
    result = solve(ham)
    assert result.converged and result.e_sos == pytest.approx(water[1], abs=1e-5)
    assert not any(block.is_complex for block in as_stored(result.certificate).squares)
    assert rdm_energy(ham, result) == pytest.approx(result.e_v2rdm, abs=1e-8)
    assert result.certificate.expanded().verify(ham) == pytest.approx(result.e_sos, abs=1e-6)


def test_the_complex_cone_gives_the_same_bound(water, monkeypatch):
    monkeypatch.setattr(frame, "real_frame", lambda ham, found, allowance: found)
    ham = randomly_turned(water[0])
    result = solve(ham, solver="admm")
    assert result.converged and result.e_sos == pytest.approx(water[1], abs=1e-5)
    assert all(block.is_complex for block in as_stored(result.certificate).squares)
    assert rdm_energy(ham, result) == pytest.approx(result.e_v2rdm, abs=1e-8)


@pytest.mark.parametrize("solver", ["admm", "ipm", "lowrank"])
def test_a_run_resumes_from_its_checkpoint(solver, tmp_path):
    ham, algebra = complex_hamiltonian(4, (2, 2), 11), "dqg+t2" if solver == "lowrank" else "dqg"
    options = {"solver": solver, "conv_tol": 1e-4, "checkpoint": tmp_path / "state.h5"}
    steps = {"admm": (70, 300), "ipm": (5, 5), "lowrank": (400, 400)}[solver]
    first, second = (solve(ham, algebra, max_cycle=count, **options) for count in steps)
    assert not first.converged and first.e_sos < second.e_sos <= lowest_energy(ham)


@pytest.mark.parametrize("kind", ["complex", "turned", "spinors"])
def test_a_file_keeps_the_proof_and_the_integrals(kind, water, tmp_path):
    ham = {
        "complex": complex_hamiltonian(3, (2, 1), 0, spin_dependent=True),
        "turned": randomly_turned(water[0]),
        "spinors": spinor_hamiltonian(6, 3, 0),
    }[kind]
    result = solve(ham, "dqg+t2", "n", solver="lowrank", max_cycle=400)
    result.certificate.save(tmp_path / "proof.h5", ham)
    loaded = Certificate.load(tmp_path / "proof.h5")
    assert loaded.verify() == pytest.approx(result.e_sos, abs=1e-10)
    own = loaded.hamiltonian
    assert (own.spinors, own.nelec) == (ham.spinors, ham.nelec)
    assert np.array_equal(own.h1, ham.h1) and np.array_equal(own.eri, ham.eri)


def test_the_exported_program_has_the_same_optimum(tmp_path):
    cvxopt = pytest.importorskip("cvxopt")
    ham, path = complex_hamiltonian(3, (1, 1), 5), tmp_path / "program.dat-s"
    constant = write_sdpa(ham, path)
    _, _, _, sides, objective, *entries = path.read_text().splitlines()
    objective = np.array(objective.split(), dtype=float)
    blocks = [np.zeros((len(objective) + 1, int(side), int(side))) for side in sides.split()]
    for *place, value in map(str.split, entries):
        k, block, i, j = map(int, place)
        blocks[block - 1][k, i - 1, j - 1] = blocks[block - 1][k, j - 1, i - 1] = float(value)
    found = cvxopt.solvers.sdp(
        cvxopt.matrix(objective),
        Gs=[cvxopt.matrix(-own[1:].reshape(len(objective), -1).T) for own in blocks],
        hs=[cvxopt.matrix(-own[0]) for own in blocks],
        options={"show_progress": False},
    )
    optimum = constant + found["primal objective"]
    assert optimum == pytest.approx(exact_energy(ham, "spin"), abs=1e-4)


def test_what_needs_real_orbitals_is_refused_by_name():
    ham, spinors = complex_hamiltonian(3, (1, 1), 0), spinor_hamiltonian(4, 2, 0)
    for options, name in (({"algebra": "spin-free"}, "'spin-free'"), ({"root": 1}, "root")):
        with pytest.raises(RepresentationError, match=f"{name} needs real.* are complex"):
            solve(ham, **options)
    with pytest.raises(ValueError, match="spinors have no sector 'spin'"):
        solve(spinors)
    with pytest.raises(ValueError, match="come in pairs"):
        Hamiltonian.from_spinors(ham.h1, ham.eri)
    with pytest.raises(ValueError, match="impossible in 4 spinors"):
        Hamiltonian.from_spinors(spinors.h1, spinors.eri, nelec=5)


def test_integrals_that_are_symmetric_but_not_hermitian_are_refused():
    ham = complex_hamiltonian(3, (1, 1), 0)
    with pytest.raises(ValueError, match="h1 is not Hermitian"):
        Hamiltonian(1j * ham.h1.real, ham.eri)
    with pytest.raises(ValueError, match="eri is not Hermitian"):
        Hamiltonian(ham.h1, 1j * ham.eri.real)
    with pytest.raises(ValueError, match="lacks the symmetry of the packed shape"):
        Hamiltonian(ham.h1, np.full((6, 6), 1j))
    with pytest.raises(ValueError, match="ecore is complex"):
        Hamiltonian(ham.h1, ham.eri, 1j)


def test_a_frozen_core_keeps_the_energy_of_its_determinants():
    ham = spinor_hamiltonian(6, 3, 1)
    inner, matrix = ham.active_space([1], [0, 2, 4, 5]), hamiltonian_matrix(ham)
    # The first mode is the highest bit.
    states = [k for k in range(64) if k.bit_count() == 3 and k >> 4 & 1 and not k >> 2 & 1]
    expected = np.linalg.eigvalsh(matrix[np.ix_(states, states)])[0]
    assert inner.nelec == (2, 0) and exact_energy(inner, "n") == pytest.approx(expected)
