"""Lattices with flux, with a twist, or without an inversion."""

import numpy as np
import pytest
from complex_models import hofstadter, hubbard, lowest_energy, rdm_energy, ring, turned
from oracles import certificate_matrices, hamiltonian_matrix

from pyscf_sos import Certificate, Hamiltonian, solve
from pyscf_sos.certificate import as_stored, symmetry_of
from pyscf_sos.relaxation.momentum.frame import momentum_frame


def chain_without_inversion(cells, nelec, phase=0.0):
    """Three different sites to a cell, with three different bonds."""
    bonds = np.tile([-1.0, -0.6, -1.4 * np.exp(1j * phase)], cells)
    levels = np.diag(np.tile([0.0, 0.15, -0.2], cells))
    return hubbard(bonds * np.roll(np.eye(3 * cells), 1, axis=0) + levels, 3.0, nelec)


def regauged(ham, seed=0):
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, ham.norb)
    return turned(ham, np.diag(np.exp(1j * angles)))


#: Each with its number of momenta, and whether its waves stay complex.
MODELS = {
    "flux": (lambda: ring(9, 4.0, (2, 2), 0.9), 9, False),
    "twist on one bond": (lambda: ring(9, 4.0, (2, 1), 0.9, on_one_bond=True), 9, False),
    "any gauge": (lambda: regauged(ring(10, 4.0, (2, 2), 0.0)), 10, False),
    "no inversion": (lambda: chain_without_inversion(3, (2, 2)), 3, True),
    "no inversion, with flux": (lambda: chain_without_inversion(3, (2, 1), 0.4), 3, True),
}


@pytest.mark.parametrize("name", MODELS)
def test_momenta_give_the_same_optimum(name, without_momenta, tmp_path):
    build, cells, stays_complex = MODELS[name]
    ham = build()
    result = solve(ham, sector="sz", conv_tol=1e-3)
    assert len(symmetry_of(result.certificate).lattice.bands) == cells
    assert as_stored(result.certificate).squares[0].is_complex == stays_complex
    plain = without_momenta(solve, ham, sector="sz", conv_tol=1e-3)
    assert result.converged and result.e_sos == pytest.approx(plain.e_sos, abs=1e-3)
    assert result.e_sos <= lowest_energy(ham)
    assert rdm_energy(ham, result) == pytest.approx(result.e_v2rdm, abs=1e-9)
    rdm1, rdm2 = result.make_rdm12()
    expected = np.einsum("ppqq->pq", rdm2) + np.diag(rdm1.diagonal())
    np.testing.assert_allclose(result.density_correlations(), expected, atol=1e-12)
    result.certificate.save(tmp_path / "proof.h5", ham)
    assert Certificate.load(tmp_path / "proof.h5").verify() == pytest.approx(result.e_sos, abs=1e-9)
    assert result.certificate.expanded().verify(ham) == pytest.approx(result.e_sos, abs=1e-6)


def test_the_waves_of_a_ring_with_flux_are_filled_unevenly():
    ham = ring(9, 0.5, (1, 1), 2 * np.pi * 2.1)
    levels = np.fft.fft(ham.h1[:, 0]).real
    assert solve(ham).momentum_distribution(9).argmax() == levels.argmin()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["admm", "lowrank"])
def test_the_identity_holds_as_matrices(solver, any_size):
    ham = ring(4, 3.0, (2, 1), 1.1, on_one_bond=True)
    proof = solve(ham, "dqg+t1+t2'", solver=solver, max_cycle=500).certificate
    assert symmetry_of(proof).lattice is not None
    squares, shift = certificate_matrices(proof)
    residual = hamiltonian_matrix(ham) - squares - shift - proof.energy * np.eye(len(shift))
    assert np.abs(np.linalg.eigvalsh(residual)).max() <= proof.energy - proof.lower_bound + 1e-9


@pytest.mark.slow
def test_low_rank_works_in_complex_waves():
    ham = chain_without_inversion(3, (2, 2), 0.4)
    exact, result = lowest_energy(ham), solve(ham, "dqg+t2", "sz", solver="lowrank", max_cycle=900)
    assert (
        exact - 0.2 * (exact - solve(ham, sector="sz", conv_tol=1e-3).e_sos) < result.e_sos <= exact
    )


def test_a_mirror_with_time_reversal_makes_hofstadters_waves_real():
    frame = momentum_frame([hofstadter(8, 4.0, (8, 8))], 1e-6)
    assert len(frame.symmetry.lattice.bands) >= 16 and not frame.ham.is_complex


def test_waves_with_any_phases_are_made_real_and_resume(tmp_path):
    momenta, angles = np.arange(10), np.random.default_rng(1).uniform(0, 7, 10)
    first, second, third = np.indices((10,) * 3)
    net = angles[second] - angles[first] + angles[(first - second + third) % 10] - angles[third]
    about = -2 * np.cos(2 * np.pi * momenta / 10), 0.4 * np.exp(1j * net), momenta, 0.0, 6
    ham = Hamiltonian.from_momenta(*about, mesh=10)
    options = {"conv_tol": 1e-4, "solver": "admm", "checkpoint": tmp_path / "state.h5"}
    assert not solve(ham, max_cycle=40, **options).converged
    result = solve(ham, **options)
    assert len(symmetry_of(result.certificate)) > 1
    assert not as_stored(result.certificate).squares[0].is_complex
    real = solve(ring(10, 4.0, (3, 3), 0.0), conv_tol=1e-4)
    assert result.e_sos == pytest.approx(real.e_sos, abs=1e-4)
    assert rdm_energy(ham, result) == pytest.approx(result.e_v2rdm, abs=1e-9)
