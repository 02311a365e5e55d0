"""Progress, limits, interruption, checkpoints and export."""

import pickle
import shutil
import signal
import subprocess
import sys

import cvxopt
import numpy as np
import pytest
from oracles import (
    FIXTURES,
    chain,
    hubbard_integrals,
    mean_field,
    molecular_hamiltonian,
    random_hamiltonian,
)
from pyscf import fci, lib

from openfermion_sos import decompose, lattice
from pyscf_sos import Hamiltonian, solve, write_sdpa
from pyscf_sos.control.budget import Step

H6_OPTIMUM = -3.24407932
METHODS = [("dqg", "admm"), ("dqg", "ipm"), ("spin-free", "admm")]


@pytest.fixture(scope="module")
def h6():
    return molecular_hamiltonian(chain(6))


@pytest.mark.parametrize(("algebra", "solver"), METHODS)
def test_progress_shows_only_true_bounds(h6, algebra, solver):
    lines = []
    result = solve(h6, algebra, conv_tol=1e-7, solver=solver, callback=lines.append)
    bounds = [line.bound for line in lines]
    assert len(bounds) > 2
    assert bounds == sorted(bounds)
    assert bounds[-1] <= fci.direct_spin1.kernel(h6.h1, h6.eri, 6, 6, ecore=h6.ecore)[0]
    assert bounds[-1] == pytest.approx(H6_OPTIMUM, abs=2e-7 if algebra == "dqg" else 0.7)
    assert bounds[-1] == pytest.approx(result.e_sos, abs=1e-8)
    assert all(word in str(lines[-1]) for word in ("cycle", "bound", "gap", " s"))


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize(("algebra", "solver"), METHODS)
def test_ctrl_c_keeps_the_best_certificate(h6, algebra, solver):
    lines = []

    def interrupt(progress):
        lines.append(progress)
        if sum(line.bound > -np.inf for line in lines) == 2:
            signal.raise_signal(signal.SIGINT)

    result = solve(h6, algebra, conv_tol=1e-10, solver=solver, callback=interrupt)
    assert result.status == "interrupted"
    assert -np.inf < lines[-1].bound - 1e-8 <= result.certificate.verify(h6) <= H6_OPTIMUM


@pytest.mark.parametrize(("algebra", "solver"), METHODS)
def test_max_time(h6, algebra, solver):
    result = solve(h6, algebra, solver=solver, max_time=1e-6)
    assert (result.status, result.iterations) == ("max_time", 1)
    assert result.certificate.verify(h6) == pytest.approx(result.e_sos, abs=1e-9)
    termwise = h6.ecore - 2 * np.abs(h6.h1).sum() - 2 * np.abs(h6.eri).sum()
    assert termwise < result.e_sos <= H6_OPTIMUM


def test_a_short_run_still_gives_a_useful_bound(h6):
    result = solve(h6, solver="admm", max_cycle=50)
    assert H6_OPTIMUM - 0.02 < result.e_sos <= H6_OPTIMUM


@pytest.mark.parametrize("solver", ["auto", "admm"])
def test_a_tolerance_out_of_reach_ends(solver):
    result = solve(random_hamiltonian(3, (2, 1), 0), conv_tol=1e-16, solver=solver)
    assert result.status == "stalled"
    assert abs(result.e_v2rdm - result.e_sos) < 1e-8


@pytest.mark.parametrize(("algebra", "solver"), METHODS)
def test_resuming(h6, algebra, solver, tmp_path):
    options = {"solver": solver, "conv_tol": 1e-7}
    whole = solve(h6, algebra, **options)
    options["checkpoint"] = tmp_path / "state.h5"
    first = solve(h6, algebra, max_cycle=whole.iterations // 2, **options)
    lines = []
    rest = solve(h6, algebra, callback=lines.append, **options)
    assert lines[0].iteration > first.iterations
    assert lines[0].bound >= first.e_sos - 1e-8
    assert rest.converged
    assert rest.iterations <= 1.5 * whole.iterations + 5
    assert solve(h6, algebra, **options).converged
    with pytest.raises(ValueError, match="another Hamiltonian"):
        solve(molecular_hamiltonian(chain(6, 1.01)), algebra, **options)


def test_resuming_when_the_orbitals_come_out_differently(tmp_path):
    mf, path = mean_field(chain(6)), tmp_path / "state.h5"
    mf.SOS(checkpoint=path, max_cycle=8).run()
    mf.mo_coeff[:, 1] *= -1
    resumed = mf.SOS(checkpoint=path, max_cycle=8).run()
    assert resumed.converged
    assert resumed.certificate.verify(resumed.get_hamiltonian()) == pytest.approx(
        H6_OPTIMUM, abs=1e-5
    )


KILLED = """
import os, pickle, signal, sys
from pyscf_sos import solve
from pyscf_sos.control import driver

def die(progress):
    if progress.iteration > 170:
        os.kill(os.getpid(), signal.SIGKILL)

driver._SHORTEST_INTERVAL = driver._WORK_PER_WRITE = 0
solve(pickle.load(sys.stdin.buffer), solver="admm", checkpoint=sys.argv[1], callback=die)
"""


@pytest.mark.slow
def test_resuming_after_kill(h6, tmp_path):
    path = tmp_path / "state.h5"
    child = subprocess.run([sys.executable, "-c", KILLED, path], input=pickle.dumps(h6))
    assert child.returncode == -signal.SIGKILL
    lines = []
    result = solve(h6, solver="admm", checkpoint=path, callback=lines.append)
    assert lines[0].iteration > 170
    assert result.converged
    assert result.e_sos == pytest.approx(H6_OPTIMUM, abs=1e-5)


def test_bad_checkpoints_are_refused_and_left_alone(h6, tmp_path):
    with pytest.raises(FileNotFoundError, match="no directory"):
        solve(h6, checkpoint=tmp_path / "missing" / "state.h5")
    (path := tmp_path / "notes.txt").write_text("keep me")
    with pytest.raises(ValueError, match="no checkpoint"):
        solve(h6, checkpoint=path)
    assert path.read_text() == "keep me"


@pytest.mark.slow
def test_threads_give_the_same_bound(monkeypatch, threaded_jobs):
    monkeypatch.setattr("pyscf_sos.sdp.workers._SHORTEST_PIECE", 100)  # split vectors too
    # A program as quick as this one would stay on one thread.
    monkeypatch.setattr("pyscf_sos.solvers.splitting.step.splitting_step", lambda _: Step(""))
    ham, bounds = molecular_hamiltonian(chain(11), spin=1), []
    for threads in (1, 3):
        with lib.with_omp_threads(threads):
            bounds.append(solve(ham, "g", solver="admm", conv_tol=1e-3).e_sos)
        assert bool(threaded_jobs) == (threads > 1)
    assert bounds[0] == pytest.approx(bounds[1], abs=1e-3)


def sdpa_optimum(path):
    """Read the file afresh, and solve it with CVXOPT."""
    comment, count, blocks, sizes, objective, *entries = path.read_text().splitlines()
    matrices = [np.zeros((int(count) + 1, n, n)) for n in map(int, sizes.split())]
    assert len(matrices) == int(blocks)
    for entry in entries:
        k, block, i, j = map(int, entry.split()[:4])
        matrices[block - 1][k, [i - 1, j - 1], [j - 1, i - 1]] = float(entry.split()[4])
    solution = cvxopt.solvers.sdp(
        cvxopt.matrix(list(map(float, objective.split()))),
        Gs=[cvxopt.matrix(-m[1:].reshape(int(count), -1).T) for m in matrices],
        hs=[cvxopt.matrix(-m[0]) for m in matrices],
        options={"show_progress": False},
    )
    return float(comment.split()[-1]) + solution["primal objective"]


@pytest.mark.parametrize("program", ["dqg/spin", "g/fock", "spin-free/n"])
def test_sdpa_export(program, tmp_path):
    ham, path = molecular_hamiltonian(chain(4)), tmp_path / "h4.dat-s"
    constant = write_sdpa(ham, path, *program.split("/"))
    assert repr(constant) in path.read_text().splitlines()[0]
    assert sdpa_optimum(path) == pytest.approx(solve(ham, *program.split("/")).e_sos, abs=2e-5)


def test_sdpa_export_of_a_custom_algebra(tmp_path):
    bonds, path = lattice.ring_clusters(4), tmp_path / "ring.dat-s"
    decompose(lattice.hubbard(bonds, 1.0, 4.0), lattice.cluster_algebra(bonds), sdpa=path)
    assert sdpa_optimum(path) == pytest.approx(4 * (1 - 5**0.5), abs=1e-5)


@pytest.mark.parametrize(("algebra", "solver"), METHODS)
def test_checkpoints_of_version_1_resume(algebra, solver, tmp_path):
    """The fixtures were written after three cycles of this very job."""
    name = f"checkpoint_v1_{algebra}_{solver}.h5"
    path, lines = shutil.copy(FIXTURES / name, tmp_path), []
    h1, eri = hubbard_integrals(3, 4.0)
    ham = Hamiltonian(h1 - np.diag([1, 2, 4]), eri)
    result = solve(ham, algebra, "fock", solver=solver, checkpoint=path, callback=lines.append)
    assert lines[0].iteration == 4
    assert result.e_sos == pytest.approx(solve(ham, algebra, "fock").e_sos, abs=1e-5)


@pytest.mark.parametrize("name", ["ring", "tilted"])
def test_checkpoints_of_version_1_resume_with_their_own_generators(name, tmp_path):
    """Written after 100 steps. A new run would drop other generators, and turn the orbitals."""
    path, lines = shutil.copy(FIXTURES / f"checkpoint_v1_{name}.h5", tmp_path), []
    h1, eri = hubbard_integrals(6, 2.0)
    ham = Hamiltonian(h1 - (name == "tilted") * np.diag([8, 0, 1, 0, 2, 3]), eri, nelec=4)
    first = solve(ham, solver="admm", checkpoint=path, max_cycle=70, callback=lines.append)
    rest = solve(ham, solver="admm", checkpoint=path)
    assert lines[0].iteration == 101
    assert rest.e_sos - 0.02 < first.e_sos <= rest.e_sos + 1e-9
    assert rest.e_sos == pytest.approx(solve(ham).e_sos, abs=2e-5)
