"""The low-rank method: sound at every step, as tight as the full program, and usable anywhere."""

import json
import signal
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import file_checker
import h5py
import numpy as np
import pytest
from operator_oracles import check_identity
from oracles import (
    CUBIC_ALGEBRAS,
    SECTORS,
    certificate_matrices,
    chain,
    exact_energy,
    hamiltonian_matrix,
    hubbard_integrals,
    mean_field,
    molecular_hamiltonian,
    random_hamiltonian,
)
from pyscf import fci, gto, mcscf

import openfermion_sos as ofs
from pyscf_sos import (
    Certificate,
    Hamiltonian,
    MemoryLimitError,
    SOSSolver,
    VerificationError,
    solve,
)
from pyscf_sos.cli import main
from pyscf_sos.solvers.lowrank.penalty import PenaltyControl

FULL = "dqg+t1+t2'"


def low_rank(ham, algebra=FULL, sector="spin", **options):
    return solve(ham, algebra, sector, solver="lowrank", **options)


def cubic_blocks(result):
    return [block for block in result.certificate.squares if block.with_adjoints]


@pytest.fixture(scope="module")
def h6():
    """The Hamiltonian, its FCI energy, and its converged ``dqg`` bound."""
    ham = molecular_hamiltonian(chain(6, 1.2))
    return ham, fci.direct_spin0.kernel(ham.h1, ham.eri, 6, 6, ecore=ham.ecore)[0], solve(ham).e_sos


@pytest.fixture(scope="module")
def small():
    ham = random_hamiltonian(3, (2, 1), 4)
    return ham, low_rank(ham, sector="n", conv_tol=1e-12, max_cycle=200)


@pytest.mark.slow
@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize("algebra", CUBIC_ALGEBRAS)
def test_every_stop_gives_an_identity_and_a_bound(algebra, sector, monkeypatch):
    def keep_the_latest(best, dual, primal):
        """Here ``dqg`` is often exact, and its certificate would hide all that follow."""
        best.dual, best.primal = dual or best.dual, primal or best.primal
        best.latest = best.primal

    monkeypatch.setattr("pyscf_sos.solvers.best.BestPoints.offer", keep_the_latest)
    seed = CUBIC_ALGEBRAS.index(algebra) + 4 * SECTORS.index(sector)
    rng, seen = np.random.default_rng(seed), []
    for max_cycle, nelec in (
        (rng.integers(1, 110), (1, 2)),
        (rng.integers(130, 220), [(2, 2), (2, 1)][seed % 2]),
    ):
        ham = random_hamiltonian(3, nelec, seed, spin_dependent=sector != "spin" and seed % 3 == 0)
        rank, lines = [1, 2, 50, None][rng.integers(4)], []
        result = low_rank(
            ham,
            algebra,
            sector,
            conv_tol=1e-16,
            max_cycle=int(max_cycle),
            rank=rank,
            callback=lines.append,
        )
        squares, shift = certificate_matrices(result.certificate)
        identity = result.certificate.energy * np.eye(64) + squares + shift
        np.testing.assert_allclose(identity, hamiltonian_matrix(ham), atol=1e-8, rtol=0)
        assert max(result.e_sos, *(line.bound for line in lines)) <= exact_energy(ham, sector)
        assert result.iterations <= max_cycle and np.isfinite(result.violation)
        assert all(len(block.factor) <= (rank or 100) for block in cubic_blocks(result))
        seen += cubic_blocks(result)
    assert seen


@pytest.mark.slow
@pytest.mark.parametrize(
    ("norb", "nelec", "algebra", "sector"),
    [(5, (2, 2), "dqg+t2", "spin"), (4, (2, 1), FULL, "spin"), (4, (2, 2), "dqg+t1", "fock")],
)
def test_it_reaches_the_optimum_of_the_full_program(norb, nelec, algebra, sector):
    ham = random_hamiltonian(norb, nelec, 2)
    full = solve(ham, algebra, sector, 1e-7, solver="ipm")
    result = low_rank(ham, algebra, sector, conv_tol=3e-5)
    assert full.e_sos - 1e-4 < result.e_sos < full.e_sos + 1e-6
    assert result.converged and result.solver == "lowrank"
    assert abs(result.e_v2rdm - full.e_sos) < 3e-5 and result.violation < 3e-5
    # The two-index blocks alone would not come this far.
    dqg = solve(ham, "dqg", sector, 1e-7).e_sos
    assert cubic_blocks(result) and dqg + 0.5 * (full.e_sos - dqg) < result.e_sos
    assert result.certificate.verify(ham) <= exact_energy(ham, sector)


@pytest.mark.slow
def test_it_reaches_a_published_optimum(data):
    ham = Hamiltonian.from_fcidump(data / "t1t2" / "ESC_BH.fcidump")
    assert low_rank(ham, "dqg+t1+t2", max_cycle=2200).e_sos == pytest.approx(-25.0594, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["lowrank", "ipm"])
def test_the_periodic_hubbard_model(solver):
    """Anderson et al., arXiv:1207.4847, give −8.76192."""
    ring = hubbard_integrals(4, 0.0)[0]
    h1, eri = np.kron(ring, np.eye(4)) + np.kron(np.eye(4), ring), hubbard_integrals(16, 8.0)[1]
    result = solve(Hamiltonian(h1, eri, nelec=16), FULL, solver=solver, max_cycle=800)
    assert result.solver == solver
    assert -8.78 < result.e_sos < -8.76191


@pytest.mark.parametrize("unit", [1e-19, 1.0, 1e8])
@pytest.mark.slow
def test_more_steps_give_more_in_any_unit(h6, unit):
    given, exact, dqg = h6
    ham, lines = Hamiltonian(unit * given.h1, unit * given.eri, unit * given.ecore, 6), []
    result = low_rank(ham, conv_tol=1e-7 * unit, max_cycle=600, callback=lines.append)
    bounds = [line.bound / unit for line in lines]
    assert bounds == sorted(bounds)
    assert bounds[-1] == pytest.approx(result.e_sos / unit, abs=1e-8)
    assert dqg + 0.9 * (exact - dqg) < result.e_sos / unit <= exact
    dm1, dm2 = result.make_rdm12()
    energy = given.ecore + np.vdot(given.h1, dm1) + 0.5 * np.vdot(given.eri, dm2)
    assert energy == pytest.approx(result.e_v2rdm / unit, abs=1e-9)


@pytest.mark.parametrize("nelec", [(0, 0), (1, 0), (1, 1), (4, 4)])
def test_where_dqg_is_exact(nelec):
    ham = random_hamiltonian(4, nelec, 3)
    result = low_rank(ham)
    assert result.converged
    assert 0 <= exact_energy(ham, "spin") - result.e_sos < 2e-5


@pytest.mark.slow
@pytest.mark.parametrize("norb", [1, 2, 3])
def test_the_smallest_systems_and_no_terms(norb):
    for ham in (
        random_hamiltonian(norb, (1, 1), 0),
        Hamiltonian(np.zeros((norb,) * 2), np.zeros((norb,) * 4), 1.0, 2),
    ):
        result = low_rank(ham, conv_tol=1e-14, max_cycle=400)
        assert 0 <= exact_energy(ham, "spin") - result.e_sos < 1e-3


@pytest.mark.parametrize(("power", "highest"), [(0.3, 20.0), (1.0, 2.0)])
def test_near_the_end_only_a_stubborn_residual_raises_the_penalty(power, highest):
    control, penalties = PenaltyControl(size=1.0), [1.0]
    for update in range(8):
        residual = 1e-3 * penalties[-1] ** -power
        rising = SimpleNamespace(penalty=penalties[-1], residual=residual, value=float(update))
        penalties.append(control.next_penalty(rising, ending=True))
    assert max(penalties) == highest


def test_moments_that_meet_dqg_alone_have_not_converged(h6):
    result = low_rank(h6[0], conv_tol=1e-3, max_cycle=50)
    assert result.violation > 5e-3 and not result.converged


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("step", [40, 300, 900])
@pytest.mark.slow
def test_ctrl_c_keeps_the_best_certificate(h6, step):
    (ham, exact, _), lines = h6, []

    def interrupt(progress):
        lines.append(progress)
        if progress.iteration > step:
            signal.raise_signal(signal.SIGINT)

    result = low_rank(ham, conv_tol=1e-9, callback=interrupt)
    assert result.status == "interrupted" and np.isfinite(result.violation)
    assert -np.inf < lines[-1].bound - 1e-8 <= result.certificate.verify(ham) <= exact


@pytest.mark.slow
def test_resuming(h6, tmp_path):
    (ham, exact, dqg), path = h6, tmp_path / "run.h5"
    results = [low_rank(ham, checkpoint=path, max_cycle=steps) for steps in (50, 400, 1)]
    # Left to itself, auto would take the full program here.
    results.append(solve(ham, FULL, checkpoint=path, max_cycle=400))
    assert [result.iterations for result in results] == [50, 450, 451, 851]
    assert results[0].e_sos < dqg < results[1].e_sos < results[3].e_sos <= exact
    assert results[2].e_sos >= results[1].e_sos - 1e-10
    with pytest.raises(ValueError, match="another algebra"):
        low_rank(ham, "dqg+t2", checkpoint=path)


def test_auto_keeps_the_method_of_a_checkpoint(h6, tmp_path):
    options = {"checkpoint": tmp_path / "run.h5", "max_cycle": 1}
    assert solve(h6[0], "dqg+t2", **options).solver == "ipm"
    assert solve(h6[0], "dqg+t2", max_time=1e-3, **options).solver == "ipm"
    assert solve(h6[0], "dqg+t2", max_time=1e-3).solver == "lowrank"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rank": 0}, "positive whole number"),
        ({"rank": 2.5}, "positive whole number"),
        ({"rank": 5, "solver": "ipm"}, "rank is for solver 'lowrank'"),
        ({"solver": "lowrank", "algebra": "dqg"}, "three-index algebras"),
        ({"rank": 5, "algebra": "spin-free"}, "three-index algebras"),
    ],
)
def test_bad_options(small, options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(small[0], **{"algebra": FULL, **options})


@pytest.mark.slow
def test_memory_stays_within_its_estimate_and_far_below_the_full_program():
    ham = random_hamiltonian(12, (6, 6), 0)
    with pytest.raises(MemoryLimitError, match="a lower rank"):
        solve(ham, FULL, rank=500, max_memory=100)
    tracemalloc.start()
    try:
        result = solve(ham, FULL, max_cycle=450, max_memory=100)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert cubic_blocks(result)


def test_a_stranger_can_check_the_file(small, tmp_path):
    (ham, result), path = small, tmp_path / "cert.h5"
    result.certificate.save(path)
    with h5py.File(path) as file:
        assert file.attrs["version"] == 2 and len(file["cubic"]) == len(cubic_blocks(result)) > 0
    claimed, proven, residual = file_checker.check(path, ham.h1, ham.eri, ham.ecore)
    assert claimed <= proven and residual < 1e-10
    assert Certificate.load(path).verify(ham) == pytest.approx(result.e_sos, abs=1e-12)
    for change in ({"with_adjoints": False}, {"factor": 1.01 * cubic_blocks(result)[-1].factor}):
        squares = (*result.certificate.squares[:-1], replace(cubic_blocks(result)[-1], **change))
        with pytest.raises(VerificationError, match="proves only"):
            replace(result.certificate, squares=squares).verify(ham)


def test_generators_and_their_costs(small):
    ham, result = small
    found = ofs.from_certificate(result.certificate)
    check_identity(ofs.to_fermion_operator(ham), found, 3)
    assert len(ofs.generator_normalizations(found)) == len(found.generators)
    cheaper = ofs.minimize_normalization(found, max_cycle=3, max_time=None)
    assert cheaper.certificate.verify(ham) == pytest.approx(result.e_sos, abs=1e-9)
    truncation = ofs.truncate(found, max_error=1e-2)
    assert truncation.dropped > 0 and truncation.error <= 1e-2
    assert len(truncation.decomposition.generators) == len(found.generators) - truncation.dropped


@pytest.mark.filterwarnings("ignore:not converged")
def test_decompose(small):
    operator = ofs.to_fermion_operator(small[0])
    found = ofs.decompose(operator, "dqg+t2", 3, conv_tol=1e-12, rank=2, max_cycle=200)
    assert cubic_blocks(found.result)
    check_identity(operator, found, 3)
    with pytest.raises(ValueError, match="conserves the number of electrons of each spin"):
        ofs.decompose(operator, "dqg+t2", 3, n_modes=7, solver="lowrank")


def test_the_command_line(h6, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    h6[0].to_fcidump("FCIDUMP")
    flags = "--algebra dqg+t2 --rank 4 --max-cycle 400 --checkpoint run.h5 --save cert.h5 --json -q"
    assert main(["bound", "FCIDUMP", *flags.split()]) == 3
    result = json.loads(capsys.readouterr().out)
    assert result["solver"] == "lowrank" and h6[2] < result["e_sos"] <= h6[1]
    assert main(["verify", "cert.h5"]) == 0
    assert main(["cost", "cert.h5", "--energy", str(h6[1])]) == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:SOSSolver did not converge")
def test_casci_and_casscf():
    mf = mean_field(chain(4, 1.3), "6-31g", symmetry=True)
    for method in (mcscf.CASCI, mcscf.CASSCF):
        exact, mc = method(mf, 4, 4).run(), method(mf, 4, 4)
        mc.fcisolver = SOSSolver(mf.mol, "dqg+t2", conv_tol=1e-4, solver="lowrank")
        assert mc.run(conv_tol=1e-4).converged
        assert mc.e_tot == pytest.approx(exact.e_tot, abs=2e-4)
    sos = mf.SOS(4, 4, algebra="dqg+t2", rank=3, max_cycle=300).run()
    assert sos.ci.solver == "lowrank" and sos.bracket("fci").width < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2, 32])
def test_a_core_orbital_does_not_slow_the_ascent(threads, monkeypatch):
    """With a diagonal preconditioner, 3000 steps leave 0.8 mHa. The optimum is near 0.4."""
    monkeypatch.setattr("pyscf.lib.num_threads", lambda *_: threads)
    water = "O 0 0 0; H 0 0.790689573744 0.612217280034; H 0 -0.790689573744 0.612217280034"
    ham = gto.M(atom=water, basis="6-31g", verbose=0).RHF().run().SOS().get_hamiltonian()
    first, second = (low_rank(ham, max_cycle=700).e_sos for _ in range(2))
    assert 0 < -76.1212851 - first < 6e-4
    assert first == second
