"""Solves by momentum, against exact diagonalisation and against those with signs alone."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lattice_models import electron_gas, hopping, hubbard, lowest_state, plane_waves, shuffled
from oracles import CUBIC_ALGEBRAS, QUADRATIC_ALGEBRAS, SECTORS, exact_energy

from pyscf_sos import Hamiltonian, MemoryLimitError, bound_expectation, solve, spin_correlation
from pyscf_sos.certificate import symmetry_of

MODELS = {
    "odd square": lambda: hubbard(hopping("square", (3, 3)), 4.0, (3, 3), v=0.5),
    "antiperiodic ring": lambda: hubbard(hopping("chain", (10,), True), 6.0, (2, 2)),
    "open shell": lambda: shuffled(hubbard(hopping("triangular", (3, 3)), 8.0, (3, 2)), 0),
    "two bands": lambda: hubbard(hopping("sawtooth", (5,)), 3.0, (2, 2)),
    "attractive": lambda: hubbard(hopping("square", (3, 4), (False, True)), -3.0, (2, 2)),
    "gas": lambda: electron_gas(4, 3.0, 2, dimension=2),
}


@pytest.mark.filterwarnings("ignore:direct_nosym.kernel")
@pytest.mark.parametrize("name", MODELS)
def test_the_optimum_is_that_without_momenta(name, without_momenta):
    ham = MODELS[name]()
    found, plain = solve(ham, "dqg", "sz"), without_momenta(solve, ham, "dqg", "sz", 1e-3)
    assert symmetry_of(found.certificate) and symmetry_of(plain.certificate) is None
    assert found.converged and plain.e_sos - 1e-5 < found.e_sos < plain.e_sos + 2e-3
    assert found.certificate.verify(ham) == found.e_sos <= lowest_state(ham)[0] + 1e-9
    rdm1, rdm2 = found.make_rdm12()
    energy = np.vdot(ham.h1, rdm1) + 0.5 * np.vdot(ham.eri, rdm2)
    assert energy == pytest.approx(found.e_v2rdm, abs=1e-9)


@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize("algebra", [*QUADRATIC_ALGEBRAS[1:], *CUBIC_ALGEBRAS])
def test_every_algebra_and_sector(algebra, sector, any_size, without_momenta):
    h1 = hopping("chain", (4,), True) - 1.5 * np.eye(4)
    ham = hubbard(h1, 4.0, (2, 2) if len(algebra) % 2 else (2, 1))
    found, plain = solve(ham, algebra, sector), without_momenta(solve, ham, algebra, sector)
    assert symmetry_of(found.certificate) and found.converged == plain.converged
    # Pairs alone have no strictly feasible certificate in Fock space, and may stall there.
    assert found.e_sos == pytest.approx(plain.e_sos, abs=3e-5) or (algebra, sector) == (
        "dq",
        "fock",
    )
    assert found.e_sos <= exact_energy(ham, sector) + 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("nelec", [(3, 3), (3, 2)])
@pytest.mark.parametrize("algebra", ["dqg+t1", "dqg+t1+t2'"])
def test_low_rank_reaches_the_full_program(algebra, nelec, any_size):
    ham = hubbard(hopping("chain", (7,)), 6.0, nelec, v=1.0)
    full = solve(ham, algebra, conv_tol=1e-4, solver="ipm")
    found = solve(ham, algebra, conv_tol=1e-3, solver="lowrank", max_cycle=2500)
    assert found.certificate.verify(ham) == pytest.approx(full.e_sos, abs=3e-3)
    assert full.e_sos > solve(ham, conv_tol=1e-3).e_sos + 0.01


@pytest.mark.parametrize("solver", ["admm", "ipm", "picos"])
def test_every_solver(solver, any_size):
    ham = hubbard(hopping("chain", (5,)), 4.0, (1, 1))
    assert solve(ham, solver=solver).e_sos == pytest.approx(lowest_state(ham)[0], abs=3e-5)


@pytest.mark.slow
def test_the_published_bound_for_four_by_four():
    """Anderson et al., arXiv:1207.4847, with T1 and T2′. The exact energy is −8.468875."""
    ham = hubbard(hopping("square", (4, 4)), 8.0, 16)
    found = solve(ham, "dqg+t1+t2'", conv_tol=1e-3, solver="lowrank", max_cycle=2500)
    assert found.e_sos == pytest.approx(-8.76192, abs=3e-3)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(3, 5), st.sampled_from(SECTORS), st.integers(1, 40), st.integers(0, 999))
def test_any_ring_at_any_effort(sites, sector, cycles, seed):
    rng = np.random.default_rng(seed)
    h1 = hopping("chain", (sites,), rng.integers(2)) + rng.normal() * np.eye(sites)
    nelec = tuple(rng.integers(1, sites, 2))
    ham = shuffled(hubbard(h1, rng.normal(2, 4), nelec, rng.normal()), seed)
    algebra, solver = [("dqg", "admm"), ("dqg", "ipm"), ("dqg+t1+t2'", "lowrank")][seed % 3]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyscf_sos.relaxation.momentum.frame.FEWEST_ORBITALS", 3)
        lines = []
        found = solve(ham, algebra, sector, solver=solver, max_cycle=cycles, callback=lines.append)
    assert symmetry_of(found.certificate)
    assert max([found.e_sos, *(line.bound for line in lines)]) <= exact_energy(ham, sector) + 1e-9
    assert found.certificate.expanded().verify(ham) == pytest.approx(found.e_sos, abs=1e-7)


def test_integrals_that_depend_on_spin(any_size, without_momenta):
    ring = hubbard(hopping("chain", (5,)), 4.0, (2, 2), v=1.0)
    ham = Hamiltonian([ring.h1, 0.4 * ring.h1], (0.5 * ring.eri, ring.eri, -ring.eri), 0.0, (2, 2))
    found = solve(ham, sector="sz")
    assert symmetry_of(found.certificate)
    assert found.e_sos == pytest.approx(without_momenta(solve, ham, sector="sz").e_sos, abs=3e-5)


@pytest.mark.parametrize("u", [0.0, 4.0])
def test_correlations_are_those_of_the_exact_state(u):
    """``dqg`` is exact for two electrons, and for none that interact."""
    ham = shuffled(hubbard(hopping("honeycomb", (3, 2)), u, (1, 1)), 3)
    found, (_, state) = pickle.loads(pickle.dumps(solve(ham, conv_tol=1e-7))), lowest_state(ham)
    pairs, rdm1 = 2 * state**2, 2 * state @ state.T
    np.testing.assert_allclose(found.make_rdm1(), rdm1, atol=2e-4)
    np.testing.assert_allclose(
        found.density_correlations(), pairs + np.diag(rdm1.diagonal()), atol=2e-4
    )
    spins = 0.75 * (np.diag(rdm1.diagonal()) - pairs)
    np.testing.assert_allclose(found.spin_correlations(), spins, atol=2e-4)


@pytest.mark.parametrize("name", ["odd square", "open shell", "gas"])
def test_correlations_agree_with_the_dense_rdms(name):
    ham = MODELS[name]()
    found = solve(ham, conv_tol=1e-3)
    (rdm1, rdm2), spins = found.make_rdm12(), found.spin_correlations()
    for p, q in ((0, 0), (0, 1), (2, 7)):
        operator = spin_correlation(ham.norb, p, q)
        value = np.vdot(operator.h1, rdm1) + 0.5 * np.vdot(operator.eri, rdm2)
        assert spins[p, q] == pytest.approx(value, abs=1e-12)
    spin = abs(ham.nelec[0] - ham.nelec[1]) / 2
    assert spins.sum() == pytest.approx(spin * (spin + 1), abs=1e-8)
    assert found.density_correlations().sum() == pytest.approx(sum(ham.nelec) ** 2, abs=1e-8)


def test_the_momentum_distribution_of_free_electrons():
    found = solve(hubbard(hopping("square", (3, 4), (False, True)), 0.0, 4))
    expected = np.zeros((3, 4))
    expected[0, [0, 3]] = 2.0
    np.testing.assert_allclose(found.momentum_distribution((3, 4), (0, 1)), expected, atol=1e-4)
    with pytest.raises(ValueError, match="does not divide the 12 orbitals"):
        found.momentum_distribution((5, 2))


def by_momentum(electrons, rs, cutoff):
    momenta, kinetic, coulomb = plane_waves(electrons, rs, cutoff)
    eri = np.broadcast_to(coulomb[:, :, None], (len(momenta),) * 3)
    return Hamiltonian.from_momenta(kinetic, eri, momenta, nelec=electrons)


def test_integrals_by_momentum():
    ham = by_momentum(14, 2.0, 2)
    assert np.array_equal(ham.eri, electron_gas(14, 2.0, 2).eri)
    found = solve(ham)
    assert found.e_sos == pytest.approx(2.55150, abs=3e-5)
    assert found.momentum_distribution().sum() == pytest.approx(14)


def test_bands_on_a_mesh():
    """Two Hubbard rings that do not touch."""
    levels = -2 * np.cos(2 * np.pi * np.arange(5) / 5)
    eri = np.zeros((5, 5, 5, 2, 2, 2, 2))
    eri[..., 0, 0, 0, 0] = eri[..., 1, 1, 1, 1] = 4.0 / 5
    h1 = levels[:, None, None] * np.eye(2)
    ham = Hamiltonian.from_momenta(h1, eri, np.arange(5), 0.5, 2, mesh=5)
    assert solve(ham, sector="n").e_sos == pytest.approx(0.5 - 4.0, abs=2e-5)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"momenta": [0, 1, 1.5]}, "whole numbers"),
        ({"momenta": [0, 1, 3]}, "one momentum twice"),
        ({"mesh": (3, 3)}, "a period for each of the 1 axes"),
        ({"h1": np.zeros((3, 3))}, "h1 has shape"),
        ({"eri": np.zeros((3,) * 4)}, "eri has shape"),
        ({"eri": np.arange(27.0).reshape(3, 3, 3)}, "not Hermitian"),
        ({"eri": np.full((3,) * 3, np.nan)}, "not finite"),
        ({"nelec": 7}, "impossible"),
    ],
)
def test_bad_integrals_by_momentum(change, complaint):
    good = {"h1": np.zeros(3), "eri": np.ones((3, 3, 3)), "momenta": [0, 1, 2], "mesh": 3}
    with pytest.raises(ValueError, match=complaint):
        Hamiltonian.from_momenta(**good | change)


@pytest.mark.slow
def test_no_four_index_array(tmp_path):
    tracemalloc.start()
    ham = by_momentum(14, 2.0, 6)
    found = solve(ham, max_cycle=5)
    found.certificate.save(tmp_path / "gas.h5", ham)
    assert type(found.certificate).load(tmp_path / "gas.h5").verify() == found.e_sos
    assert found.spin_correlations().shape == (81, 81)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 81**4
    with pytest.raises(MemoryLimitError, match="What would fit"):
        solve(ham, max_memory=20)


@pytest.mark.parametrize("name", ["two bands", "gas"])
@pytest.mark.parametrize(("algebra", "solver"), [("dqg", "admm"), ("dqg+t2", "lowrank")])
def test_a_checkpoint_goes_on(name, algebra, solver, tmp_path):
    ham, options = MODELS[name](), {"solver": solver, "checkpoint": tmp_path / "state.h5"}
    first = solve(ham, algebra, max_cycle=400, **options)
    second = solve(ham, algebra, max_cycle=1, **options)
    assert symmetry_of(second.certificate) and second.e_sos >= first.e_sos - 1e-9
    with pytest.raises(ValueError, match="another Hamiltonian"):
        solve(Hamiltonian(ham.h1, 2 * ham.eri, 0.0, ham.nelec), algebra, **options)


def test_a_run_that_began_with_signs_goes_on_with_them(without_momenta, tmp_path):
    ham, options = MODELS["odd square"](), {"solver": "admm", "checkpoint": tmp_path / "state.h5"}
    first = without_momenta(solve, ham, max_cycle=100, **options)
    second = solve(ham, max_cycle=1, **options)
    assert symmetry_of(second.certificate) is None and second.e_sos >= first.e_sos - 1e-9


def test_an_interval_is_that_without_momenta(without_momenta, any_size):
    ham = hubbard(hopping("chain", (6,)), 4.0, 6)
    (energy, _), double = lowest_state(ham), hubbard(np.zeros((6, 6)), 1 / 6, None)
    about = ham, double, energy + 1e-6
    found, plain = bound_expectation(*about), without_momenta(bound_expectation, *about)
    assert all(symmetry_of(end.certificate) for end in found.ends)
    assert tuple(found.verify()) == pytest.approx((plain.lower, plain.upper), abs=5e-4)
    stronger = lowest_state(hubbard(ham.h1, 4.001, 6))[0]
    assert found.lower < (stronger - energy) / 6e-3 < found.upper
