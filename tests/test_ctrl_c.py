"""A first Ctrl-C returns what is finished, at any stage."""

import math
import signal
import threading
from functools import wraps

import h5py
import numpy as np
import pytest
from oracles import chain, exact_energy, mean_field, molecular_hamiltonian, random_hamiltonian

import openfermion_sos
import pyscf_sos
from pyscf_sos import bound_expectation, bound_gap, bracket, occupation, scan, solve

pytestmark = [pytest.mark.usefixtures("ctrl_c"), pytest.mark.filterwarnings("ignore:not converged")]


@pytest.fixture
def press_in(monkeypatch):
    """Send Ctrl-C as a function is entered for the given time."""

    def arrange(target, call=1, presses=1):
        module, name = target.rsplit(".", 1)
        original, calls = getattr(__import__(module, fromlist=[name]), name), []

        @wraps(original)
        def pressing(*arguments, **options):
            calls.append(None)
            for _ in range(presses if len(calls) == call else 0):
                signal.raise_signal(signal.SIGINT)
            return original(*arguments, **options)

        monkeypatch.setattr(target, pressing)
        return calls

    return arrange


@pytest.fixture(scope="module")
def ham():
    return random_hamiltonian(3, (2, 1), 0)


@pytest.mark.parametrize("algebra", ["dqg", "spin-free"])
def test_during_the_last_proof(ham, press_in, algebra):
    expected = solve(ham, algebra).e_sos
    calls = press_in("pyscf_sos.verifier.proof._prove")
    assert solve(ham, algebra).e_sos == pytest.approx(expected, abs=1e-9)
    assert calls
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_one_aborts(ham, press_in):
    press_in("pyscf_sos.verifier.proof._prove", presses=2)
    with pytest.raises(KeyboardInterrupt):
        solve(ham)


@pytest.mark.parametrize("call", [1, 2, 3])
def test_during_the_proofs_of_an_interval(ham, press_in, call):
    expected = bound_expectation(ham, occupation(3, [0]), "fci")
    press_in("pyscf_sos.verifier.proof._prove", call)
    found = bound_expectation(ham, occupation(3, [0]), "fci")
    assert found.verify() == pytest.approx((expected.lower, expected.upper), abs=1e-6)


def test_between_the_axes_of_a_dipole(press_in):
    sos = mean_field("Li 0 0 0; H 0.9 1.0 0.8").SOS(3, 2)
    expected = sos.bound_dipole("fci")
    press_in("pyscf_sos.methods.properties.bound_by_average", call=2)
    found = sos.bound_dipole("fci")
    assert [one.status for one in found] == ["converged", "interrupted", "interrupted"]
    assert found[0].lower == pytest.approx(expected[0].lower, abs=1e-6)
    for wide, tight in zip(found[1:], expected[1:]):
        assert wide.verify().lower <= tight.lower <= tight.upper <= wide.verify().upper


def test_during_an_upper_bound(ham, press_in):
    press_in("pyscf_sos.variational.fci.lowest_state")
    with pytest.warns(RuntimeWarning, match="no upper bound") as caught:
        found = bracket(ham, "fci")
    assert caught.pop(RuntimeWarning).filename == __file__
    assert found == (pytest.approx(solve(ham).e_sos), math.inf)


def test_between_the_species_of_a_gap(ham, press_in):
    other = random_hamiltonian(3, (1, 1), 0)
    press_in("pyscf_sos.methods.gap.bracket", call=2)
    with pytest.warns(RuntimeWarning, match="interrupted") as caught:
        gap = bound_gap(ham, other)
    assert caught.pop(RuntimeWarning).filename == __file__
    assert gap.a.lower <= exact_energy(ham, "spin") <= gap.a.upper < math.inf
    assert not gap.proven


def test_between_the_points_of_a_scan(press_in):
    points = [random_hamiltonian(2, (1, 1), seed) for seed in range(3)]
    press_in("pyscf_sos.verifier.proof._prove")
    with pytest.warns(RuntimeWarning, match="2 of its points"):
        first, *others = scan(points)
    assert first.e_sos == pytest.approx(exact_energy(points[0], "spin"), abs=2e-5)
    assert all(isinstance(other, InterruptedError) for other in others)


def test_while_a_solvent_responds(press_in):
    sos = mean_field(chain(2), "6-31g", charge=-1, spin=1).PCM().run().SOS()
    press_in("pyscf_sos.methods.solvent._response")
    sos.run()
    assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(sos.e_sos, abs=1e-9)


@pytest.mark.parametrize("stage", ["restored", "recentred", "certificate_for"])
def test_while_a_fit_concludes(press_in, stage):
    calls = press_in(f"openfermion_sos.costs.fitting.fit.{stage}")
    ham = molecular_hamiltonian(chain(4))
    fit = openfermion_sos.fit_dfthc(ham, None, 0.05, max_cycle=60, verbose=False)
    assert calls
    assert fit.within_limit
    assert fit.decomposition.certificate.verify(fit.hamiltonian) > -np.inf


def test_a_gap_keeps_a_checkpoint_for_each_species(ham, tmp_path):
    other, path, lines = random_hamiltonian(3, (1, 1), 0), tmp_path / "gap.h5", []
    first = bound_gap(ham, other, checkpoint=path, solver="ipm", max_cycle=3)
    assert {file.name for file in tmp_path.iterdir()} == {"gap.h5.a", "gap.h5.b"}
    second = bound_gap(ham, other, checkpoint=path, solver="ipm", callback=lines.append)
    assert min(line.iteration for line in lines) > 3
    exact = exact_energy(other, "spin") - exact_energy(ham, "spin")
    assert first.lower < second.lower <= exact <= second.upper < first.upper


def test_two_writers_of_one_job_leave_a_whole_file(ham, tmp_path):
    path, results = tmp_path / "shared.h5", []

    def run():
        results.extend(solve(ham, checkpoint=path, max_cycle=1) for _ in range(6))

    threads = [threading.Thread(target=run) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(results) == 18
    assert list(tmp_path.iterdir()) == [path]
    assert solve(ham, checkpoint=path).converged


def test_a_writer_leaves_the_file_of_another_job_alone(ham, tmp_path):
    other, path = random_hamiltonian(3, (1, 1), 5), tmp_path / "shared.h5"

    def take_the_path(_):
        if not taken:
            path.unlink(missing_ok=True)
            taken.append(pyscf_sos.solve(other, checkpoint=path))

    taken = []
    with pytest.warns(RuntimeWarning, match="was not written"):
        assert solve(ham, checkpoint=path, callback=take_the_path).converged
    with h5py.File(path) as file:
        assert file["bound"][()] == pytest.approx(taken[0].e_sos, abs=1e-8)
