"""Without ``max_time`` nothing depends on the clock, and more work gives no worse result."""

import shutil
from itertools import pairwise

import numpy as np
import pytest
from oracles import FIXTURES, chain, molecular_hamiltonian
from stored_jobs import JOBS

from pyscf_sos import bound_expectation, solve, spin_correlation

pytestmark = pytest.mark.filterwarnings("ignore:not converged")
FULL = "dqg+t1+t2'"


@pytest.fixture(scope="module")
def h8():
    return molecular_hamiltonian(chain(8, 1.4))


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.slow
def test_the_same_bits_whatever_the_clock_callback_and_checkpoint_do(name, fake_clock, tmp_path):
    job, steps = JOBS[name]
    plain = job(max_cycle=steps)
    rng, lines = np.random.default_rng(0), []
    fake_clock.tick = lambda: rng.choice([0.0, 0.2, 1000.0], p=[0.7, 0.29, 0.01])
    endless = {"max_time": None} if name == "fit" else {}
    watched = job(max_cycle=steps, callback=lines.append, checkpoint=tmp_path / "run.h5", **endless)
    assert watched == plain
    assert lines


@pytest.mark.slow
def test_a_large_program_keeps_its_history_through_a_checkpoint(
    h8, fake_clock, tmp_path, monkeypatch
):
    from pyscf_sos.solvers.splitting.settings import SETTINGS

    monkeypatch.setitem(vars(SETTINGS), "large", 0)
    plain = solve(h8, solver="admm", max_cycle=200)
    fake_clock.tick = lambda: 1.0
    watched = solve(h8, solver="admm", max_cycle=200, checkpoint=tmp_path / "run.h5")
    assert (watched.e_sos, watched.e_v2rdm) == (plain.e_sos, plain.e_v2rdm)


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.slow
def test_checkpoints_of_version_2_resume(name, tmp_path):
    (job, steps), lines = JOBS[name], []
    path = shutil.copy(FIXTURES / f"checkpoint_v2_{name}.h5", tmp_path)
    kept = job(max_cycle=1, checkpoint=path, callback=lines.append)
    assert "interval" in name or lines[0].iteration == steps + 1
    assert kept >= STORED[name] - 1e-7
    assert job(max_cycle=steps, checkpoint=path) >= kept - 1e-9


#: What the runs that wrote those checkpoints returned.
STORED = {
    "splitting": -3.429696781,
    "interior_point": -3.513434537,
    "spin_free": -5.373459891,
    "low_rank_start": -3.429701039,
    "low_rank": -3.428906756,
    "clusters": -4.944271910,
    "pairing": -2.862542107,
    "interval": -0.010925781,
    "low_rank_interval": -0.000595032,
    "fit": -0.001562515,
}


@pytest.mark.parametrize("algebra", ["dqg+t1", FULL])
@pytest.mark.slow
def test_a_three_index_run_is_no_worse_than_dqg_with_a_little_more_work(h8, algebra):
    for memory in (None, 45):  # the latter leaves no room for the interior-point method
        dqg = solve(h8, max_memory=memory)
        steps = int(1.3 * dqg.iterations)
        found = solve(h8, algebra, solver="lowrank", max_cycle=steps, max_memory=memory)
        assert found.e_sos >= dqg.e_sos - 1e-5


@pytest.mark.slow
def test_doubling_the_steps_loses_nothing(h8):
    dqg = solve(h8).e_sos
    bounds = [solve(h8, FULL, solver="lowrank", max_cycle=75 << k).e_sos for k in range(6)]
    assert all(b >= a - 0.02 * abs(a - dqg) - 1e-5 for a, b in pairwise(bounds))
    assert bounds[-1] > dqg + 5e-3


@pytest.mark.slow
@pytest.mark.parametrize(("algebra", "solver"), [("dqg", "admm"), (FULL, "lowrank")])
def test_doubling_the_steps_widens_no_interval(algebra, solver):
    about = molecular_hamiltonian(chain(6, 1.4)), spin_correlation(6, [2], [3]), "fci"
    found = [bound_expectation(*about, algebra, solver=solver, max_cycle=75 << k) for k in range(7)]
    assert all(b.width <= 1.02 * a.width for a, b in pairwise(found))
    dqg = bound_expectation(*about)
    enough = bound_expectation(*about, algebra, solver=solver, max_cycle=13 * dqg.iterations // 10)
    assert algebra == "dqg" or found[-1].width < enough.width <= dqg.width + 1e-9


@pytest.mark.slow
def test_a_resumed_run_ends_as_well_as_an_unbroken_one(h8, tmp_path):
    options = {"algebra": FULL, "solver": "lowrank", "conv_tol": 1e-7}
    whole, dqg = solve(h8, max_cycle=2400, **options).e_sos, solve(h8).e_sos
    for steps in (900, 1500):
        resumed = solve(h8, max_cycle=steps, checkpoint=tmp_path / "run.h5", **options).e_sos
    assert resumed > whole - 0.01 * (whole - dqg)


@pytest.mark.parametrize("seconds", [3.0, 8.0])
@pytest.mark.slow
def test_a_time_limit_is_turned_into_whole_rounds(h8, fake_clock, seconds):
    fake_clock.tick = lambda: 0.002
    found = solve(h8, "dqg+t2", solver="lowrank", max_time=seconds, conv_tol=1e-8)
    assert found.status == "max_time"
    assert seconds <= found.seconds < 1.02 * seconds
    assert found.e_sos > solve(h8).e_sos + 5e-3


def test_progress_shows_a_finite_violation_from_its_first_line(h8):
    lines = []
    found = solve(h8, FULL, solver="lowrank", max_cycle=250, max_memory=45, callback=lines.append)
    assert lines[0].iteration == 1
    assert all(line.solver == "lowrank" and 0 < line.violation < np.inf for line in lines)
    assert max(line.bound for line in lines if line.iteration < 130) > found.e_sos - 0.1
