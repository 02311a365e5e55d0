"""One time limit for both sides, on a fake clock, and the jobs of a proof on an executor."""

import math
import multiprocessing
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from oracles import chain, exact_energy, mean_field, molecular_hamiltonian, random_hamiltonian
from pyscf import fci

from pyscf_sos import bound_expectation, bound_gap, bracket, occupation
from pyscf_sos.control.budget import Meter
from pyscf_sos.variational import determinants

HAM = molecular_hamiltonian(chain(6, 1.5))
EXACT = fci.direct_spin1.kernel(HAM.h1, HAM.eri, 6, 6, ecore=HAM.ecore, tol=1e-13)[0]


@pytest.fixture
def costs(fake_clock, monkeypatch):
    """Sets the seconds of a solver's step and of one of FCI, and counts what each side spends."""
    spent, measure, operator = {"lower": 0.0, "upper": 0.0}, Meter.measure, determinants.operator

    def arrange(lower, upper):
        def spend(side, seconds):
            fake_clock.advance(seconds)
            spent[side] += seconds

        def stepping(meter, step, seconds):
            spend("lower", lower)
            measure(meter, step, lower)

        def slow(*arguments):
            apply = operator(*arguments)
            return lambda vector: (spend("upper", upper), apply(vector))[1]

        monkeypatch.setattr(Meter, "measure", stepping)
        monkeypatch.setattr(determinants, "operator", slow)
        return spent

    return arrange


def test_a_slow_upper_bound_stops_in_time(costs, fake_clock):
    spent = costs(lower=0.001, upper=1.0)
    found = bracket(HAM, "fci", max_time=12)
    assert fake_clock.seconds <= 12 and spent["upper"] > 6
    assert found.lower < EXACT < EXACT + 1e-8 < found.upper < EXACT + 0.1 and not found.assumed


def test_a_quick_upper_bound_leaves_its_time_to_the_lower(costs, fake_clock):
    spent = costs(lower=0.1, upper=0.001)
    found = bracket(HAM, "fci", solver="admm", conv_tol=1e-9, max_time=20)
    assert fake_clock.seconds < 21 and spent["lower"] > 16
    assert found.lower < EXACT <= found.upper < EXACT + 1e-5


def test_an_sos_object_keeps_its_better_bound(costs, fake_clock):
    costs(lower=0.1, upper=0.001)
    sos = mean_field(chain(6, 1.5)).SOS(solver="admm", conv_tol=1e-9)
    found = sos.bracket(max_time=20)
    assert 16 < fake_clock.seconds < 21 and found.lower == sos.e_sos and sos.max_time is None


def test_a_gap_has_one_limit_for_all_species(costs, fake_clock):
    costs(lower=0.1, upper=0.3)
    mf = mean_field(chain(6, 1.5))
    options = {"solver": "admm", "conv_tol": 1e-9}
    gap = bound_gap(mf.SOS(**options), mf.SOS(6, (4, 2), **options), max_time=40)
    assert 30 < fake_clock.seconds < 42 and gap.width < 0.2 and not gap.assumed


def test_an_interval_counts_its_upper_bound(costs, fake_clock):
    spent = costs(lower=0.02, upper=1.0)
    found = bound_expectation(HAM, occupation(6, [0]), "fci", solver="admm", max_time=30)
    assert fake_clock.seconds < 32 and 0 < spent["upper"] <= 12
    assert found.witness is not None and found.verify().lower < found.upper < 2.001


def test_no_time_still_gives_a_whole_proof():
    for method in ("fci", "ci", "auto"):
        found = bracket(HAM, method, max_time=1e-6)
        assert found.verify().lower < EXACT <= found.upper < math.inf and not found.assumed


@pytest.mark.slow
def test_dmrg_without_time_gives_way():
    pytest.importorskip("pyblock2")
    with pytest.warns(RuntimeWarning, match="too little for DMRG"):
        found = bracket(HAM, "dmrg", max_time=1e-6)
    assert EXACT < found.upper < math.inf and found.witness.method == "ci"


@pytest.mark.slow
def test_dmrg_shows_progress_and_keeps_its_state_on_ctrl_c(ctrl_c):
    pytest.importorskip("pyblock2")
    lines = []

    def press(line):
        if line.solver.startswith("dmrg"):
            lines.append(line)
            signal.raise_signal(signal.SIGINT)

    found = bracket(HAM, "dmrg", bond_dim=8, callback=press)
    (line,) = lines
    assert line.bound == found.lower and found.upper == pytest.approx(line.primal, abs=1e-6)
    assert found.verify().upper > EXACT and found.witness.method == "dmrg"


class Counting(ThreadPoolExecutor):
    jobs = 0

    def submit(self, *arguments):
        self.jobs += 1
        return super().submit(*arguments)


def test_species_axes_and_ends_run_on_an_executor(tmp_path):
    mf = mean_field("Li 0 0 0; H 0.9 1.0 0.8")
    sides = mf.CASCI(3, 2).run().SOS(), [mf.SOS(3, (2, 0)).run(), random_hamiltonian(2, (1, 1), 0)]
    with Counting(2) as executor:
        gap = bound_gap(*sides, executor=executor, max_time=600)
        assert executor.jobs == 3
        axes = sides[0].bound_dipole(executor=executor)
        assert executor.jobs == 6
        ends = sides[0].bound_occupation([1], executor=executor, checkpoint=tmp_path / "ends")
        assert executor.jobs == 8
    assert gap.verify() == pytest.approx(tuple(bound_gap(*sides)), abs=1e-4)
    assert gap.a.witness.method == "state"
    for found, plain in zip(
        (*axes, ends), (*sides[0].bound_dipole(), sides[0].bound_occupation([1]))
    ):
        assert found.converged and found.witness is not None
        assert found.verify() == pytest.approx((plain.lower, plain.upper), abs=1e-3)
    assert {path.name for path in tmp_path.iterdir()} == {"ends.lower", "ends.upper"}


@pytest.mark.slow
def test_jobs_go_to_other_processes():
    sos, other = mean_field(chain(4)).SOS(), random_hamiltonian(3, (2, 1), 0)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        gap = bound_gap(sos, other, executor=executor)
        found = sos.bound_occupation([0], executor=executor)
        (dipole,) = sos.bound_dipole(axes="z", executor=executor)
    exact = exact_energy(other, "spin") - exact_energy(sos.get_hamiltonian(), "spin")
    assert gap.verify().lower <= exact <= gap.upper and gap.a.certificate.molecule.formula == "H4"
    assert 1.9 < found.verify().lower < found.upper < 2 and dipole.lower < 0 < dipole.upper


def test_a_failure_on_the_executor_is_raised():
    ham = random_hamiltonian(2, (1, 1), 0)
    with ThreadPoolExecutor(1) as executor, pytest.raises(ValueError, match="contradiction"):
        bound_gap(ham, ham, (-100.0, np.float64(100)), executor=executor)
    with pytest.raises(TypeError, match="must have a method submit"):
        bound_gap(ham, ham, executor=2)
