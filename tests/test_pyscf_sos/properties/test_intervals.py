"""Intervals hold the exact expectation values, which come from matrices on Fock space."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import (
    CUBIC_ALGEBRAS,
    QUADRATIC_ALGEBRAS,
    SECTORS,
    certificate_matrices,
    exact_energy,
    exact_range,
    hamiltonian_matrix,
    hubbard_integrals,
    random_hamiltonian,
    random_operator,
)

from pyscf_sos import (
    ContradictionError,
    Hamiltonian,
    MemoryLimitError,
    VerificationError,
    bound_expectation,
    occupation,
    solve,
    spin_correlation,
)
from pyscf_sos.relaxation import stationarity

HAM, OPERATOR = random_hamiltonian(4, (2, 2), seed=1), random_operator(4, seed=2)


def check(ham, operator, above, algebra="dqg", sector="spin", **options):
    """Returns the interval and the exact range."""
    ceiling = exact_energy(ham, sector) + above
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cannot reach two-body")
        found = bound_expectation(ham, operator, ceiling, algebra, sector, **options)
    covered = found.ends[0].certificate.sector
    low, high = exact_range(ham, hamiltonian_matrix(operator), covered, ceiling)
    assert found.lower <= low + 1e-12 and high - 1e-12 <= found.upper
    # No run is so short that it may be worse than the sum of the operator's coefficients.
    size = np.abs(operator.h1s).sum() + np.abs(operator.eris).sum(axis=(1, 2, 3, 4)) @ [0.5, 1, 0.5]
    assert found.width <= 2 * size + 1e-9
    assert found.verify(ham, operator) == pytest.approx((found.lower, found.upper), abs=1e-12)
    return found, (low, high)


@pytest.mark.slow
@settings(max_examples=80)
@given(
    seed=st.integers(0, 10_000),
    nelec=st.sampled_from([(1, 1), (2, 1), (1, 2), (2, 2), (2, 0), (3, 2)]),
    algebra=st.sampled_from(QUADRATIC_ALGEBRAS + CUBIC_ALGEBRAS),
    sector=st.sampled_from(SECTORS),
    solver=st.sampled_from(["auto", "admm"]),
    max_cycle=st.sampled_from([1, 2, 3, 7, 20, 60, 250]),
    above=st.sampled_from([1e-12, 1e-3, 0.5, 100.0]),
    two_body=st.booleans(),
    spin_dependent=st.sampled_from(["", "", "operator", "hamiltonian"]),
)
def test_random_problems(
    seed, nelec, algebra, sector, solver, max_cycle, above, two_body, spin_dependent
):
    unrestricted = spin_dependent == "hamiltonian" and sector != "spin"
    unrestricted &= algebra not in ("spin-free", "d", "dq")
    ham = random_hamiltonian(3, nelec, seed, unrestricted)
    operator = random_operator(3, seed + 1, two_body, spin_dependent == "operator")
    found, _ = check(ham, operator, above, algebra, sector, solver=solver, max_cycle=max_cycle)
    assert found.iterations <= max_cycle


@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize("spin_dependent", [False, True])
@pytest.mark.slow
def test_degenerate_ground_states(sector, spin_dependent):
    h1, eri = hubbard_integrals(3, 2.0)  # the third electron has two orbitals to choose from
    ham = Hamiltonian(h1 - 1.8 * np.eye(3), eri, nelec=(2, 1))
    operator = random_operator(3, 5, spin_dependent=spin_dependent)
    found, (low, high) = check(ham, operator, 1e-9, "dqg+t1+t2'", sector)
    assert high - low > 0.1
    assert found.width < 1.1 * (high - low)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipm", "admm", "picos"])
def test_solvers_agree(solver):
    reference, _ = check(HAM, OPERATOR, 0.01, conv_tol=1e-7)
    found, _ = check(HAM, OPERATOR, 0.01, solver=solver)
    assert reference.converged and found.converged
    assert reference.width - 1e-4 < found.width < 1.02 * reference.width


@pytest.mark.slow
@pytest.mark.parametrize(("nelec", "sector"), [((2, 2), "spin"), ((2, 1), "spin"), ((2, 2), "sz")])
def test_conditions_as_products(nelec, sector, monkeypatch):
    ham = random_hamiltonian(4, nelec, seed=3)
    stored, _ = check(ham, OPERATOR, 0.01, sector=sector)
    monkeypatch.setattr(stationarity, "_LARGEST_STORED", 0)
    found, _ = check(ham, OPERATOR, 0.01, sector=sector, solver="admm")
    assert found.width == pytest.approx(stored.width, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("nelec", [(2, 2), (2, 1)])
def test_low_rank(nelec):
    ham = random_hamiltonian(4, nelec, seed=1)
    full, _ = check(ham, OPERATOR, 0.02, "dqg+t2")
    found, _ = check(ham, OPERATOR, 0.02, "dqg+t2", solver="lowrank", max_cycle=6000)
    assert any(block.with_adjoints for block in found.ends[0].certificate.squares)
    assert found.width == pytest.approx(full.width, rel=0.05)


@pytest.mark.parametrize("max_cycle", [1, 30, 400])
def test_low_rank_stopped_early(max_cycle):
    found, _ = check(HAM, OPERATOR, 1e-3, "dqg+t1+t2'", rank=2, max_cycle=max_cycle)
    assert found.status == "max_cycle"


@pytest.mark.slow
@pytest.mark.parametrize("algebra", ["spin-free", "d"])
@pytest.mark.parametrize("solver", ["auto", "ipm"])
def test_algebras_without_room_for_two_body_terms(algebra, solver):
    operator = random_operator(4, 2, two_body=False)
    found, _ = check(HAM, operator, 1e-3, algebra, "fock", solver=solver)
    # The bound of "d" on the energy is too weak to exclude anything.
    spectrum = np.ptp(np.linalg.eigvalsh(hamiltonian_matrix(operator)))
    assert found.converged and found.width < (1 + 1e-9 if algebra == "d" else 0.5) * spectrum
    with pytest.warns(RuntimeWarning, match="cannot reach two-body operators"):
        wide = bound_expectation(HAM, OPERATOR, "fci", algebra, "fock")
    low, high = exact_range(HAM, hamiltonian_matrix(OPERATOR), "fock", wide.ceiling)
    assert wide.lower <= low and high <= wide.upper


@pytest.mark.parametrize("nelec", [(2, 2), (2, 1)])
def test_the_identity_as_matrices(nelec):
    ham = random_hamiltonian(3, nelec, seed=6)
    operator = random_operator(3, 7)
    found, _ = check(ham, operator, 0.05)
    h, a, unit = hamiltonian_matrix(ham), hamiltonian_matrix(operator), np.eye(64)
    for sign, end in zip((1, -1), found.ends):
        k = hamiltonian_matrix(replace_one_body(ham, end.rotation))
        assert np.abs(k).max() > 1e-3
        left = sign * a + end.multiplier * (h - found.ceiling * unit) + h @ k - k @ h
        right = end.certificate.energy * unit + sum(certificate_matrices(end.certificate))
        assert (
            np.linalg.norm(left - right, 2) <= end.certificate.energy - end.certificate.lower_bound
        )


def replace_one_body(ham, matrices):
    """The one-body operator of matrices that need not be symmetric."""
    operator = Hamiltonian(np.zeros_like(ham.h1), np.zeros_like(ham.eri))
    operator.h1 = np.broadcast_to(matrices, (2, ham.norb, ham.norb))
    return operator


def test_a_ceiling_that_excludes_nothing():
    ham, operator = random_hamiltonian(3, (1, 1), seed=2), occupation(3, 0)
    found, _ = check(ham, operator, 1e6)
    assert found.converged and found.lower > -0.01 and found.upper < 2.01


@pytest.mark.slow
@pytest.mark.parametrize("sector", ["fock", "n"])
@pytest.mark.parametrize("spin_dependent", [False, True])
def test_one_step_gives_the_spectrum_of_a_one_body_operator(sector, spin_dependent):
    operator = random_operator(4, 2, two_body=False, spin_dependent=spin_dependent)
    found, _ = check(HAM, operator, 1e3, sector=sector, max_cycle=1)
    signed = (Hamiltonian(s * operator.h1, operator.eri, s * operator.ecore, 4) for s in (1, -1))
    lowest = [exact_energy(one, sector) for one in signed]
    assert [found.lower, -found.upper] == pytest.approx(lowest, abs=1e-10)


@pytest.mark.slow
def test_a_tight_limit_and_a_tilt_that_crosses_a_level(data):
    """The ceiling is a DMRG energy, and -5.359 is the value in that state."""
    ham = Hamiltonian.from_fcidump(data / "fe2s2.fcidump")
    irons = spin_correlation(20, range(2, 7), range(13, 18))
    found = bound_expectation(ham, irons, -116.605022, max_cycle=450)
    assert -6.5 < found.lower < -5.359 < found.upper < -0.3


def test_conserved_operators():
    ham = random_hamiltonian(4, (3, 1), seed=2)
    for operator, value in (occupation(4, range(4)), 4), (spin_correlation(4, *[range(4)] * 2), 2):
        found, _ = check(ham, operator, 0.1)
        assert (found.lower, found.upper) == pytest.approx((value, value), abs=5e-3)
    found = bound_expectation(ham, np.zeros((4, 4)), "fci")
    assert -1e-300 < found.lower <= 0 <= found.upper < 1e-300


@pytest.mark.slow
@pytest.mark.parametrize(("energy", "size"), [(1e-9, 1e7), (1e8, 1e-12)])
def test_any_units(energy, size):
    plain, _ = check(HAM, OPERATOR, 0.01)
    ham = Hamiltonian(energy * HAM.h1, energy * HAM.eri, energy * HAM.ecore, HAM.nelec)
    operator = Hamiltonian(size * OPERATOR.h1, size * OPERATOR.eri, size * OPERATOR.ecore)
    found = bound_expectation(ham, operator, energy * plain.ceiling)
    scaled = found.lower / size, found.upper / size
    assert scaled == pytest.approx((plain.lower, plain.upper), abs=0.01 * plain.width)


@pytest.mark.parametrize("solver", ["ipm", "admm"])
@pytest.mark.parametrize("at", ["energy", "lower", "upper"])
@pytest.mark.slow
def test_ctrl_c(solver, at):
    seen = []

    def interrupt(progress):
        seen.append(progress)
        if sum(one.solver.startswith(at) for one in seen) == 3:
            raise KeyboardInterrupt

    found, _ = check(HAM, OPERATOR, 0.01, solver=solver, callback=interrupt)
    assert found.status == "interrupted"
    shown = [one.bound for one in seen if one.solver.startswith("lower")]
    assert bool(shown) == (at != "energy")
    assert max(shown, default=-np.inf) <= found.lower + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algebra", "solver", "steps"),
    [
        ("dqg", "ipm", 20),
        ("dqg", "admm", 300),
        ("spin-free", "auto", 10),
        ("dqg+t2", "lowrank", 900),
    ],
)
def test_checkpoints(algebra, solver, steps, tmp_path):
    operator = random_operator(4, 2, two_body=False)
    job = {"algebra": algebra, "solver": solver, "checkpoint": tmp_path / "run.h5"}
    first, _ = check(HAM, operator, 0.1, max_cycle=steps, **job)
    kept, _ = check(HAM, operator, 0.1, max_cycle=1, **job)
    rest, _ = check(HAM, operator, 0.1, max_cycle=10 * steps, **job)
    lower_ceiling, _ = check(HAM, operator, 0.01, max_cycle=10 * steps, **job)
    assert first.width + 1e-9 >= kept.width > rest.width > lower_ceiling.width
    with pytest.raises(ValueError, match="another operator"):
        check(HAM, random_operator(4, 3, two_body=False), 0.1, **job)


@pytest.mark.parametrize("algebra", ["spin-free", "dqg", "dqg+t2"])
@pytest.mark.parametrize("below", [1e-5, 1.0])
def test_contradiction(algebra, below):
    lower = solve(HAM, algebra, conv_tol=1e-7).e_sos
    with pytest.raises(ContradictionError, match="contradiction"):
        bound_expectation(HAM, OPERATOR.h1, lower - below, algebra)


def test_false_claims_are_refused():
    found, _ = check(HAM, OPERATOR, 0.01)
    low, high = found.ends
    narrower = replace(high.certificate, lower_bound=high.certificate.lower_bound + 1e-6)
    wider_sector = replace(high.certificate, sector="sz", ideal=())
    forgeries = [
        (replace(found, ceiling=found.ceiling + 1e-3), "lower end claims"),
        (replace(found, ends=(high, low)), "lower end claims"),
        (replace(found, ends=(low, replace(high, certificate=narrower))), "upper end claims"),
        (replace(found, ends=(low, replace(high, certificate=wider_sector))), "different states"),
        (replace(found, ends=(replace(low, multiplier=-1.0), high)), "multiplier"),
        (replace(found, ends=(replace(low, rotation=abs(low.rotation)), high)), "antisymmetric"),
        (replace(found, ends=(replace(low, rotation=0 * low.rotation), high)), "lower end claims"),
        (replace(found, operator=random_operator(4, 3)), "another Hamiltonian, operator"),
        (replace(found, hamiltonian=random_hamiltonian(4, (2, 2), 9)), "another Hamiltonian"),
        (replace(found, hamiltonian=random_hamiltonian(4, (2, 1), 1)), "nelec"),
    ]
    for forged, complaint in forgeries:
        with pytest.raises(VerificationError, match=complaint):
            forged.verify()


@pytest.mark.parametrize(
    ("change", "error", "complaint"),
    [
        ({"operator": np.eye(3)}, ValueError, r"shape \(3, 3\); on 4 orbitals"),
        ({"operator": np.triu(np.ones((4, 4)))}, ValueError, "operator, h1 is not Hermitian"),
        ({"operator": 1j * np.eye(4)}, ValueError, "operator, h1 is not Hermitian"),
        ({"operator": random_operator(3, 0)}, ValueError, "acts on 3 orbitals"),
        ({"operator": "dipole"}, TypeError, "must hold numbers"),
        ({"upper": "ccsd"}, ValueError, "upper bound must be"),
        ({"upper": np.nan}, ValueError, "upper bound must be"),
        ({"max_cycles": 3}, TypeError, "unknown options"),
        ({"conv_tol": 0}, ValueError, "conv_tol must be"),
        ({"max_memory": 1}, MemoryLimitError, "max_memory"),
        ({"ham": OPERATOR}, ValueError, "needs nelec"),
    ],
)
def test_bad_input(change, error, complaint):
    with pytest.raises(error, match=complaint):
        bound_expectation(**{"ham": HAM, "operator": OPERATOR, "upper": "fci"} | change)
