"""The fit, against operator matrices and against integrals rebuilt from its exported file."""

import os
import signal
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openfermion import FermionOperator, fermi_hubbard
from oracles import (
    certificate_matrices,
    chain,
    exact_energy,
    hamiltonian_matrix,
    hubbard_integrals,
    integrals_of,
    mean_field,
    molecular_hamiltonian,
    random_hamiltonian,
    sector_basis,
)
from pyscf import ao2mo, cc, fci

from openfermion_sos import (
    compare_costs,
    dfthc_toffolis,
    estimate_cost,
    export_dfthc,
    fit_dfthc,
    from_certificate,
    minimize_normalization,
    truncate,
)
from openfermion_sos.costs.circuit.counts import Shape
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Objective
from openfermion_sos.costs.fitting.target import Target
from openfermion_sos.costs.fitting.walk import Walk, Widths
from pyscf_sos import Certificate, Hamiltonian, VerificationError, solve
from pyscf_sos.backend import MeanField, hartree_fock
from pyscf_sos.certificate import SharedBases

seeds = st.integers(0, 2**32 - 1)
SMALL = random_hamiltonian(3, (2, 1), seed=1)


def quick_fit(ham, *arguments, **options):
    return fit_dfthc(ham, *arguments, **{"max_cycle": 150, "verbose": False, **options})


@cache
def hydrogen():
    return molecular_hamiltonian(chain(6, 1.2))


@cache
def hydrogen_fit():
    return quick_fit(hydrogen(), frobenius_error=0.02, max_cycle=2000)


def lowest(h1, eri, ecore, nelec):
    return fci.direct_spin1.kernel(h1, eri, len(h1), nelec, ecore=ecore, conv_tol=1e-12)[0]


def test_the_fit_keeps_its_limit_and_beats_the_exact_generators():
    ham, fit = hydrogen(), hydrogen_fit()
    assert np.linalg.norm(fit.hamiltonian.eri - ham.eri) == pytest.approx(fit.frobenius_error)
    assert fit.frobenius_error <= 0.02
    assert fit.energy == pytest.approx(mean_field(chain(6, 1.2)).e_tot, abs=1e-7)
    table = compare_costs(ham, algebras=["spin-free/n"], max_cycle=30, fit=fit)
    cost = table.costs["fit"]
    assert cost.toffolis < 0.75 * table.costs["spin-free/n"].toffolis
    assert cost.toffolis_per_step == dfthc_toffolis(6, *fit.shape)
    assert str(table).splitlines()[2].split()[::8] == ["fit", str(cost.logical_qubits)]


def test_the_exported_file_rebuilds_the_hamiltonian(tmp_path):
    fit = quick_fit(hydrogen(), shape=(4, 5, 3), max_cycle=400)
    export_dfthc(fit.decomposition, tmp_path / "factors.npz")
    with np.load(tmp_path / "factors.npz") as file:
        f = dict(file)
    assert f["W"].shape == (4, 5, 3)
    h1, eri, ecore = integrals_of(f)
    assert np.abs(eri - fit.hamiltonian.eri).max() < 1e-12
    assert np.abs(h1 - fit.hamiltonian.h1).max() < 1e-10
    assert ecore == pytest.approx(fit.hamiltonian.ecore, abs=1e-10)
    true = lowest(hydrogen().h1, hydrogen().eri, hydrogen().ecore, 6)
    assert lowest(h1, eri, ecore, 6) - true == pytest.approx(fit.energy_error, abs=1e-8)
    assert abs(fit.energy_error) < 1e-3
    sums = np.abs(f["W"]).sum(axis=1) + np.abs(f["w_B"])
    normalization = np.square(sums).sum() / 4 + f["w_plus"].sum() + f["w_minus"].sum()
    assert estimate_cost(fit.decomposition).normalization == pytest.approx(normalization)


@settings(max_examples=12)
@given(seeds, st.integers(1, 3), st.integers(0, 6), st.booleans())
def test_any_fit_is_an_exact_certificate_within_its_error_bound(seed, norb, count, factored):
    rng, electrons = np.random.default_rng(seed), count % (2 * norb + 1)
    ham = random_hamiltonian(norb, electrons, seed)
    if factored:
        factors = 0.4 * rng.standard_normal((4, norb * (norb + 1) // 2))
        ham = Hamiltonian.from_cderi(ham.h1, factors, 0.3, electrons)
    shape = tuple(rng.integers(1, 4, size=3).tolist())
    fit = quick_fit(ham, shape=shape, seed=seed, max_cycle=int(rng.integers(1, 80)))
    certificate, basis = fit.decomposition.certificate, sector_basis(norb, ham.nelec, "n")
    assert fit.shape == shape
    fitted = hamiltonian_matrix(fit.hamiltonian)
    squares, shift = certificate_matrices(certificate)
    assert np.abs(certificate.energy * np.eye(4**norb) + squares + shift - fitted).max() < 1e-10
    assert certificate.energy - 1e-8 < certificate.verify(fit.hamiltonian)
    change = basis.T @ (fitted - hamiltonian_matrix(ham)) @ basis
    assert np.linalg.norm(change, 2) <= fit.energy_error_bound
    cost = estimate_cost(fit.decomposition)
    assert np.linalg.eigvalsh(squares)[-1] <= 2 * cost.normalization + 1e-10


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_gradient(dtype):
    target, rng, shape = Target.of(hydrogen()), np.random.default_rng(0), Shape(2, 4, 3)
    walk, widths = Walk(target, -3.0, 1e-3), Widths(weight=0.05, level=0.02)
    start = Factors.random(shape, 6, 0.5, rng).flat()
    step = rng.standard_normal(start.shape)
    up, down = (
        Objective(target, walk, float)(Factors.from_flat(start + h * step, shape), 3.0, widths)
        for h in (1e-6, -1e-6)
    )
    gradient = Objective(target, walk, dtype)(Factors.from_flat(start, shape), 3.0, widths).gradient
    assert gradient @ step == pytest.approx((up.value - down.value) / 2e-6, rel=1e-4)


def test_shared_bases_are_saved_and_kept(tmp_path):
    fit = hydrogen_fit()
    fit.decomposition.certificate.save(tmp_path / "fit.h5", fit.hamiltonian)
    loaded = Certificate.load(tmp_path / "fit.h5")
    assert loaded.verify() == pytest.approx(fit.decomposition.lower_bound, abs=1e-12)
    cost = estimate_cost(fit.decomposition, fit.energy)
    assert estimate_cost(from_certificate(loaded), fit.energy) == cost
    for other in (minimize_normalization(fit.decomposition), truncate(fit.decomposition, 0.05)):
        changed = estimate_cost(getattr(other, "decomposition", other), fit.energy)
        assert changed.shape == fit.shape and changed.normalization <= cost.normalization + 1e-9
    with pytest.raises(VerificationError, match="another Hamiltonian"):
        loaded.verify(hydrogen())

    bases = loaded.density.bases
    forged = replace(loaded.density, bases=SharedBases(bases.orbitals, 0.5 * bases.weights))
    with pytest.raises(ValueError, match="another Hamiltonian"):
        estimate_cost(from_certificate(replace(loaded, density=forged)), fit.energy)


@pytest.mark.slow
def test_estimates_of_the_error():
    fit, mf = hydrogen_fit(), mean_field(chain(6, 1.2))
    assert fit.energy_error_method == "fci"
    before, after = (solve(ham, solver="picos").e_sos for ham in (hydrogen(), fit.hamiltonian))
    assert fit.estimate_error("dqg") == pytest.approx(after - before, abs=2e-5)
    assert fit.estimate_error("dqg+t2") == pytest.approx(fit.energy_error, rel=0.3)
    solver = cc.CCSD(mf).run()
    exact = solver.e_corr + solver.ccsd_t()
    mf.get_hcore, mf.get_ovlp = lambda *_: fit.hamiltonian.h1, lambda *_: np.eye(6)
    mf._eri = fit.hamiltonian.eri
    mf.mo_energy, mf.mo_coeff = mf.canonicalize(np.eye(6), mf.mo_occ)
    solver = cc.CCSD(mf).run()
    change = solver.e_corr + solver.ccsd_t() - exact
    assert fit.estimate_error("ccsd(t)") == pytest.approx(change, abs=2e-6)


@pytest.mark.parametrize("spin", [2, 4, 6])
def test_coupled_cluster_at_any_spin(spin):
    """Against the change in FCI's correlation energy, on PySCF's ROHF determinant."""
    fit, nelec = hydrogen_fit(), (3 + spin // 2, 3 - spin // 2)
    mf = mean_field(chain(6, 1.2), spin=spin)
    turn = mean_field(chain(6, 1.2)).mo_coeff.T @ mf.get_ovlp() @ mf.mo_coeff

    def correlation(ham):
        h1, eri = turn.T @ ham.h1 @ turn, ao2mo.full(ham.eri, turn)
        return lowest(h1, eri, 0.0, nelec) - fci.direct_spin1.make_hdiag(h1, eri, 6, nelec)[0]

    change = correlation(fit.hamiltonian) - correlation(hydrogen())
    assert fit.estimate_error("CCSD(T)", spin=spin) == pytest.approx(change, rel=0.1, abs=1e-10)


@pytest.mark.parametrize("nelec", [(3, 1), (2, 0)], ids=["no empty α orbital", "no β electron"])
def test_coupled_cluster_with_a_trivial_spin(nelec):
    fit = quick_fit(random_hamiltonian(3, nelec, seed=2), shape=(3, 3, 2))
    # With two electrons or two holes, CCSD is exact.
    ham, fitted = random_hamiltonian(3, nelec, seed=2), fit.hamiltonian
    field = hartree_fock(ham, nelec).rdm1s
    mean_change = MeanField(fitted).energy(field) - MeanField(ham).energy(field)
    change = exact_energy(fitted, "sz") - exact_energy(ham, "sz")
    assert fit.estimate_error("ccsd(t)", spin=2) == pytest.approx(change - mean_change, abs=1e-6)


def test_the_misfit_has_no_energy_in_the_reference():
    ham = hydrogen()
    reference = solve(ham, "dqg", "spin", 1e-4)
    fit = quick_fit(ham, shape=(2, 3, 2), reference=reference)
    rdm1, rdm2 = reference.make_rdm12()
    misfit = 0.5 * np.vdot(fit.hamiltonian.eri - ham.eri, rdm2)
    restored = np.vdot(fit.hamiltonian.h1 - ham.h1, rdm1) + fit.hamiltonian.ecore - ham.ecore
    assert abs(misfit) > 0.01
    assert restored == pytest.approx(-misfit, abs=1e-9)


def test_a_seed_repeats_the_fit():
    first, again, other = (quick_fit(SMALL, shape=(2, 2, 2), seed=seed) for seed in (3, 3, 4))
    assert first.hamiltonian.eri == pytest.approx(again.hamiltonian.eri, abs=1e-12)
    assert np.abs(first.hamiltonian.eri - other.hamiltonian.eri).max() > 1e-8


def test_ctrl_c_keeps_the_best_fit_and_a_checkpoint_goes_on(tmp_path, ctrl_c):
    seen, options = [], {"frobenius_error": 0.03, "checkpoint": tmp_path / "fit.h5"}

    def interrupt(progress):
        seen.append(progress)
        if progress.iteration == 500:
            os.kill(os.getpid(), signal.SIGINT)

    stopped = quick_fit(hydrogen(), max_cycle=None, callback=interrupt, **options)
    assert (stopped.status, stopped.iterations) == ("interrupted", 500)
    assert stopped.within_limit and stopped.shape == seen[-1].shape
    assert stopped.decomposition.certificate.verify(stopped.hamiltonian) < stopped.energy
    resumed = quick_fit(hydrogen(), max_cycle=100, callback=seen.append, **options)
    assert resumed.iterations == 600
    assert seen[-1].toffolis <= seen[-3].toffolis
    with pytest.raises(ValueError, match="another energy, limit"):
        quick_fit(hydrogen(), **options | {"frobenius_error": 0.04})


def test_a_limit_out_of_reach_is_reported():
    with pytest.warns(RuntimeWarning, match="out of reach"):
        assert not quick_fit(SMALL, frobenius_error=1e-3, shape=(1, 2, 2)).within_limit
    with pytest.warns(RuntimeWarning, match="did not reach"):
        quick_fit(SMALL, frobenius_error=1e-3, shape=(3, 3, 3), max_cycle=3)


@pytest.mark.parametrize("limit", [None, 1e-11, 1e3])
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_a_search_keeps_any_limit_at_any_scale(limit, scale):
    ham = Hamiltonian(scale * SMALL.h1, scale * SMALL.eri, nelec=3)
    fit = quick_fit(ham, frobenius_error=limit and scale * limit, precision=1e-3 * scale)
    assert fit.within_limit
    if limit is not None:
        assert np.linalg.norm(fit.hamiltonian.eri - ham.eri) <= scale * limit
    assert fit.decomposition.lower_bound <= exact_energy(fit.hamiltonian, "n")


@pytest.mark.parametrize("u", [0.0, 4.0])
def test_an_operator_on_a_lattice_needs_one_basis(u):
    fit = quick_fit(fermi_hubbard(4, 1, 1.0, u), n_electrons=4, max_cycle=50)
    assert fit.shape[1] == 1 and fit.within_limit
    exact = lowest(*hubbard_integrals(4, u), 0.0, 4)
    assert exact_energy(fit.hamiltonian, "n") == pytest.approx(exact, abs=1e-8)


def test_the_table_makes_a_fit_of_its_own():
    table = compare_costs(SMALL, algebras=[], frobenius_error=0.1, max_time=0.5)
    assert np.linalg.norm(table.fit.hamiltonian.eri - SMALL.eri) <= 0.1
    assert table.costs["fit"].energy == table.fit.energy


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: quick_fit(SMALL, frobenius_error=0), "frobenius_error"),
        (lambda: quick_fit(SMALL, shape=(2, 3)), "three counts"),
        (lambda: quick_fit(SMALL, shape=(10**6, 10**3, 10**3)), "MB"),
        (lambda: quick_fit(SMALL, -100.0), "below the lower bound"),
        (lambda: quick_fit(SMALL, seed=-1), "seed"),
        (lambda: quick_fit(SMALL, checkpoint="no such directory/fit.h5"), "no directory"),
        (lambda: quick_fit(SMALL, reference=solve(hydrogen(), max_cycle=3)), "6 orbitals"),
        (lambda: quick_fit(random_hamiltonian(2, 2, 0, spin_dependent=True)), "spin-free value"),
        (lambda: quick_fit(fermi_hubbard(2, 1, 1.0, 4.0)), "n_electrons"),
        (
            lambda: quick_fit(fermi_hubbard(2, 1, 1.0, -4.0), n_electrons=2),
            "not positive semidefinite",
        ),
        (
            lambda: quick_fit(FermionOperator("0^ 1^") + FermionOperator("1 0"), n_electrons=1),
            "cannot reach the term",
        ),
        (lambda: hydrogen_fit().estimate_error("mp2"), "the choices are"),
        (lambda: hydrogen_fit().estimate_error("ccsd(t)", spin=1), "no spin"),
        (lambda: compare_costs(SMALL, fit=hydrogen_fit()), "another Hamiltonian"),
    ],
)
def test_bad_input_names_its_cause(call, complaint):
    with pytest.raises((ValueError, OSError, MemoryError), match=complaint):
        call()
