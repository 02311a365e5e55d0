import io
import json
import os
import shutil
import signal
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from full_disk import room_for
from oracles import FIXTURES, exact_energy, random_hamiltonian
from pyscf.tools import fcidump

from pyscf_sos import Certificate, Hamiltonian, solve
from pyscf_sos.certificate import IdealTerm, Squares
from pyscf_sos.cli import main
from pyscf_sos.cli.report import Report
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify

HAM = random_hamiltonian(3, (2, 1), seed=4)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command beside ``FCIDUMP``, ``dimer`` and the latter's certificate ``dimer.h5``."""
    monkeypatch.chdir(tmp_path)
    fcidump.from_integrals("FCIDUMP", HAM.h1, HAM.eri, 3, HAM.nelec, HAM.ecore)
    shutil.copy(FIXTURES / "dimer.fcidump", "dimer")
    shutil.copy(FIXTURES / "dimer-v1.h5", "dimer.h5")

    def run(line, code=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == code, err
        return json.loads(out) if "--json" in line else out, err

    return run


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


@pytest.mark.parametrize(
    ("flags", "sector", "states"),
    [
        ("", "spin", "all states with 2 alpha and 1 beta electrons and total spin S = 0.5"),
        ("--sector sz", "sz", "all states with 2 alpha and 1 beta electrons"),
        ("--algebra spin-free", "n", "all states with 3 electrons"),
        ("--algebra g --sector fock", "fock", "all states, with any number of electrons"),
    ],
)
def test_bound_then_verify(run, flags, sector, states):
    result, progress = run(f"bound FCIDUMP --save cert.h5 --json {flags}")
    assert "cycle" in progress and "bound =" in progress
    assert result["converged"] is True
    assert result["e_v2rdm"] == pytest.approx(result["e_sos"], abs=1e-5)
    assert result["e_sos"] <= exact_energy(HAM, sector)
    checked, _ = run("verify cert.h5 FCIDUMP --json")
    assert checked["lower_bound"] == pytest.approx(result["e_sos"], abs=1e-12)
    assert (checked["sector"], checked["states"]) == (sector, states)
    text, _ = run("verify cert.h5 FCIDUMP")
    assert states in text
    assert 0 <= checked["lower_bound"] - float(text.split("lower bound")[1].split()[0]) < 1.1e-10


def test_other_electrons_must_be_named(run):
    assert run("bound dimer --spin 2 --save cert.h5 --json")[0]["nelec"] == [2, 0]
    result, err = run("verify cert.h5 dimer --json", code=1)
    assert result["verified"] is False
    assert "lower_bound" not in result
    assert "--nelec" in err
    assert "S = 1" in run("verify cert.h5 dimer --nelec 2,0")[0]


def test_verify_fails_for_other_integrals(run):
    assert "orbitals" in run("verify dimer.h5 FCIDUMP", code=1)[1]
    edit("dimer", "-1.0", "-1.1")
    assert "fingerprints differ" in run("verify dimer.h5 dimer", code=1)[1]


def test_spin_dependent_integrals_get_sector_sz(run):
    blocks = ["", "", "4.0 1 1 1 1\n", "-1.0 1 1 0 0\n", "-2.0 1 1 0 0\n", ""]
    lines = "".join(block + "0.0 0 0 0 0\n" for block in blocks)
    Path("uhf").write_text("&FCI NORB=1,NELEC=1,MS2=1,IUHF=1/\n" + lines)
    result, err = run("bound uhf --json")
    assert (result["sector"], result["e_sos"]) == ("sz", pytest.approx(-1, abs=1e-5))
    assert "'sz'" in err
    assert "same for both spins" in run("bound uhf --sector spin", code=2)[1]


def test_unconverged_run_is_valid_and_resumes(run):
    command = "bound FCIDUMP --solver admm --checkpoint state.h5 --json -q"
    first, err = run(f"{command} --max-cycle 10 --save cert.h5", code=3)
    assert (first["converged"], first["status"]) == (False, "max_cycle")
    assert "bound =" not in err
    run("verify cert.h5 FCIDUMP")
    second, err = run(command)
    assert "resuming" in err
    assert first["e_sos"] <= second["e_sos"] <= exact_energy(HAM, "spin")
    assert run("bound FCIDUMP --max-time 1e-9 --json", code=3)[0]["status"] == "max_time"


@pytest.fixture
def send(monkeypatch, ctrl_c, fake_clock):
    """Send a signal to a run at its third step."""
    previous, pending = signal.signal(signal.SIGHUP, signal.SIG_DFL), []
    fake_clock.tick = lambda: 1.0  # so that every step has its line

    def interrupt(self, progress):
        if progress.iteration >= 3 and pending:
            signal.raise_signal(pending.pop())

    monkeypatch.setattr(Report, "progress", interrupt)
    yield pending.append
    signal.signal(signal.SIGHUP, previous)
    assert not pending, "the signal was never sent"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_interrupted_run_saves_its_bound(run, send, number):
    send(number)
    result, _ = run("bound FCIDUMP --solver ipm --save cert.h5 --json", code=3)
    assert result["status"] == "interrupted"
    assert Certificate.load("cert.h5").verify(HAM) == pytest.approx(result["e_sos"], abs=1e-12)
    assert solve(HAM, solver="ipm", max_cycle=3).e_sos - 1e-6 < result["e_sos"]
    assert result["e_sos"] <= exact_energy(HAM, "spin")


def test_a_hang_up_is_no_second_request(run, send, monkeypatch):
    proofs = []

    def hang_up_again(*arguments):
        proofs.append(arguments)
        signal.raise_signal(signal.SIGHUP)
        return certify(*arguments)

    monkeypatch.setattr("pyscf_sos.pipeline.certification.certify", hang_up_again)
    send(signal.SIGHUP)
    assert run("bound FCIDUMP --solver ipm --json", code=3)[0]["status"] == "interrupted"
    assert proofs


def test_a_signal_between_two_reports_keeps_the_bound(run, monkeypatch):
    def terminate_at_the_third_step(meter, *_):
        if meter.steps == 3:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("pyscf_sos.control.budget.Meter.measure", terminate_at_the_third_step)
    result, _ = run("bound FCIDUMP --solver ipm --json", code=3)
    assert result["status"] == "interrupted"
    assert result["e_sos"] <= exact_energy(HAM, "spin")


def test_signals_while_saving_skip_only_the_upper_bound(run, monkeypatch):
    save = Certificate.save

    def terminate_twice(*arguments):
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
        save(*arguments)

    monkeypatch.setattr(Certificate, "save", terminate_twice)
    result, _ = run("bracket dimer --save cert.h5 --json", code=3)
    assert result["converged"] and result["upper"] is None
    assert Certificate.load("cert.h5").lower_bound == result["lower"]


def test_nohup_is_respected(run, send):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    send(signal.SIGHUP)
    assert run("bound FCIDUMP --solver ipm --json")[0]["converged"]


def test_warnings_reach_both_streams(run):
    Path("cut").write_text("".join(Path("FCIDUMP").read_text().splitlines(True)[:-1]))
    result, err = run("bound cut --json")
    assert "warning: cut: the file may be cut short" in err
    assert "cut short" in result["warnings"][0]


@pytest.mark.parametrize("category", [UserWarning, RuntimeWarning, DeprecationWarning])
def test_warnings_of_any_class_are_listed_once(run, monkeypatch, category):
    monkeypatch.setattr(Report, "progress", lambda *_: warnings.warn("mind", category, 1))
    with warnings.catch_warnings(action="ignore"):
        assert run("bound dimer --json")[0]["warnings"] == ["mind"]


def test_a_certificate_is_checked_alone(run):
    bound = run("bound FCIDUMP --save cert.h5 --json")[0]["e_sos"]
    alone, _ = run("verify cert.h5 --json --export-integrals stored")
    assert (alone["integrals"], alone["lower_bound"]) == ("certificate", pytest.approx(bound))
    assert "the certificate's own" in run("verify cert.h5")[0]
    assert np.array_equal(*(Hamiltonian.from_fcidump(name).eri for name in ("stored", "FCIDUMP")))
    given, _ = run("verify cert.h5 --json stored")
    assert (given["integrals"], given["stored_difference"]) == ("fcidump", 0)
    assert "from stored; those stored in the certificate agree" in run("verify cert.h5 stored")[0]
    assert "FCIDUMP file" in run("verify cert.h5 --nelec 2", code=2)[1]
    run("bound FCIDUMP --save cert.h5 --no-integrals")
    assert Certificate.load("cert.h5").hamiltonian is None


def test_a_failed_check_gives_the_bound_that_it_proved(run):
    claimed = run("bound FCIDUMP --save cert.h5 --json")[0]["e_sos"]
    fcidump.from_integrals("short", HAM.h1, HAM.eri, 3, HAM.nelec, HAM.ecore, float_format=" %.8f")
    result, err = run("verify cert.h5 short --json", code=1)
    assert (result["cause"], result["claimed_bound"]) == ("rounded", claimed)
    assert claimed - 1e-5 < result["proven_bound"] < claimed
    assert 1e-10 < result["stored_difference"] < 1e-7
    assert "rounded" in err
    text, _ = run("verify cert.h5 short", code=1)
    assert 0 <= result["proven_bound"] - float(text.split("proves only")[1].split()[0]) < 1.1e-10
    with h5py.File("cert.h5", "r+") as file:
        file.attrs["lower_bound"] += 1e-7
    assert run("verify cert.h5 --json", code=1)[0]["cause"] == "altered"


def test_small_bounds_keep_their_digits(run):
    Path("joules").write_text("&FCI NORB=1,NELEC=1,MS2=1/\n-2e-19 1 1 0 0\n0 0 0 0 0\n")
    text, _ = run("bound joules --algebra spin-free --conv-tol 1e-25")
    assert -2.00001e-19 < float(text.split()[2]) <= -2e-19


def test_constraints_that_no_state_meets_get_a_warning(run):
    one = Polynomials.from_terms([{(): 1.0}])
    Certificate("custom", "custom", None, 2, 0.0, -1e3, (), (IdealTerm(one, one),)).save("c.h5")
    assert "no such state" in run("verify c.h5 dimer --json")[0]["warnings"][0]


@pytest.mark.parametrize("command", ["verify c.h5 dimer", "cost c.h5 --energy 0"])
def test_one_long_word_is_refused(run, command):
    word = Polynomials.from_terms([{((0, 0), (0, 1)) * 15: 1.0}])
    replace(Certificate.load("dimer.h5"), squares=(Squares("", np.ones((1, 1)), (word,)),)).save(
        "c.h5"
    )
    assert "max_memory is 200 MB" in run(f"{command} --max-memory 200", code=2)[1]


def test_standard_input(run, monkeypatch):
    def feed(name):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(name).read_bytes())))

    feed("dimer")
    run("bound - --save cert.h5")
    feed("dimer")
    assert "from standard input" in run("verify cert.h5 -")[0]
    feed("cert.h5")
    assert run("verify - --json")[0]["lower_bound"] == pytest.approx(2.5 - 8**0.5, abs=1e-5)
    feed("dimer")
    assert "standard input is not a pyscf-sos certificate" in run("verify - dimer", code=2)[1]


def test_spin_orbital_flags(run):
    Path("two").write_text(
        "&FCI NORB=2,NELEC=2 /\n4.0 1 1 2 2\n-1 1 1 0 0\n-1 2 2 0 0\n0 0 0 0 0\n"
    )
    assert run("bound two --spin-orbitals --json")[0]["e_sos"] == pytest.approx(2, abs=1e-5)
    assert run("bound two --no-spin-orbitals --json")[0]["e_sos"] == pytest.approx(-2, abs=1e-5)


def test_a_full_disk_does_not_cost_the_bound(run):
    before = set(Path().iterdir())
    with room_for(3000):
        saved, err = run("bound FCIDUMP --save cert.h5 --json", code=2)
        checkpointed, _ = run("bound FCIDUMP --checkpoint state.h5 --json")
    assert "error: the certificate was not saved: cert.h5: File too large" in err
    assert "not saved" in saved["warnings"][0]
    assert "not written" in checkpointed["warnings"][0]
    assert saved["converged"] and checkpointed["converged"]
    assert saved["e_sos"] == checkpointed["e_sos"] <= exact_energy(HAM, "spin")
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize("lost", ["stdout", "stderr"])
@pytest.mark.parametrize("closed", [False, True], ids=["broken", "closed"])
def test_a_lost_stream_does_not_cost_the_bound(run, monkeypatch, lost, closed):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as broken, monkeypatch.context() as patch:
        patch.setattr(sys, lost, None if closed else broken)
        out, err = run("bound dimer --save cert.h5", code=2 if lost == "stdout" else 0)
    assert "lower bound   -0.3284" in (err if lost == "stdout" else out)
    assert "bound =" not in out
    assert 0 <= 2.5 - 8**0.5 - Certificate.load("cert.h5").verify() < 1e-5


def test_a_crash_is_not_taken_for_a_false_certificate(run, monkeypatch):
    monkeypatch.setattr("pyscf_sos.verifier.proof._prove", lambda *_, **__: 1 / 0)
    assert "ZeroDivisionError" in run("verify dimer.h5 dimer", code=4)[1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("bound absent", "absent: No such file"),
        ("bound .", "directory"),
        ("bound dimer.h5", "no FCIDUMP"),
        ("bound FCIDUMP --algebra dqq", "dqg"),
        ("bound FCIDUMP --solver fast", "unknown solver"),
        ("bound FCIDUMP --conv-tol -1e-5", "not positive"),
        ("bound FCIDUMP --max-time nan", "finite"),
        ("bound FCIDUMP --max-cycle 0", "positive"),
        ("bound FCIDUMP --max-memory 1", "MB"),
        ("bound FCIDUMP --nelec 7", "impossible"),
        ("bound FCIDUMP --nelec two", "pair"),
        ("bound FCIDUMP --spin 0", "impossible"),
        ("bound FCIDUMP --nelec 2,1 --spin 1", "not both"),
        ("bound FCIDUMP --save absent/cert.h5", "no directory"),
        ("bound FCIDUMP --save .", "directory"),
        ("bound FCIDUMP --save ./FCIDUMP", "overwrite the input"),
        ("bound FCIDUMP --save link", "overwrite the input"),
        ("bound FCIDUMP --checkpoint FCIDUMP", "overwrite the input"),
        ("bound FCIDUMP --checkpoint new --save ./new", "overwrite --checkpoint"),
        ("bound FCIDUMP --checkpoint dimer.h5", "no checkpoint"),
        ("verify FCIDUMP dimer.h5", "not a pyscf-sos certificate"),
        ("verify absent FCIDUMP", "No such file"),
        ("verify dimer.h5", "stores no integrals"),
        ("verify - -", "only one"),
        ("verify dimer.h5 dimer --max-work 10", "max_work"),
        ("verify dimer.h5 dimer --export-integrals out", "stores no integrals"),
        ("verify dimer.h5 dimer --export-integrals dimer", "overwrite the input"),
        ("cost dimer.h5 --energy 0 --max-work 10", "max_work"),
        ("cost dimer.h5 --energy 0 --max-memory 1e-4", "max_memory"),
        ("cost dimer.h5 --rotation-bits 0", "rotation_bits"),
        ("fit FCIDUMP --shape 2,3", "three counts"),
        ("fit FCIDUMP --shape 2,0,1", "B of the shape"),
        ("fit FCIDUMP --energy -1e2", "below"),
        ("fit FCIDUMP --physical-error-rate 2", "between 0 and 1"),
        ("fit FCIDUMP --save a --export a", "overwrite --save"),
        ("cost dimer.h5 --energy -1e2", "below"),
    ],
)
def test_mistakes_are_found_before_the_solve(run, line, cause):
    os.symlink("FCIDUMP", "link")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    out, err = run(line, code=2)
    assert cause in err
    assert not out
    assert "bound =" not in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_cost(run):
    result, _ = run("cost dimer.h5 --energy -0.25 --json")
    assert result["gap"] == pytest.approx(-0.25 - (2.5 - 8**0.5), abs=1e-4)
    # For a precision far below the gap, the walk's phase is linear in the energy.
    finer, _ = run("cost dimer.h5 --energy -0.25 --precision 1e-7 --json")
    assert finer["walk_steps"] == pytest.approx(np.pi * result["lambda_eff"] / 2e-7, rel=1e-5)
    assert "walk steps" in run("cost dimer.h5 --energy -0.25")[0]


def test_cost_is_at_the_hartree_fock_energy_by_default(run):
    # The bonding orbital of the dimer has −2t + U/2, and the file's constant is ½.
    assert run("cost dimer.h5 --json")[0]["energy"] == pytest.approx(0.5, abs=1e-5)


def test_fit_then_verify_and_price(run):
    line = "fit FCIDUMP --frobenius-error 0.05 --max-cycle 500 --save fit.h5 --export fit.npz"
    result, _ = run(f"{line} --rotation-bits 12 --json")
    fitted = Certificate.load("fit.h5").hamiltonian
    assert np.linalg.norm(fitted.eri - HAM.eri) == pytest.approx(result["frobenius_error"])
    assert result["frobenius_error"] <= 0.05
    change = exact_energy(fitted, "spin") - exact_energy(HAM, "spin")
    assert result["energy_error"] == pytest.approx(change, abs=1e-9)
    assert result["energy_error_method"] == "fci"
    with np.load("fit.npz") as tables:
        assert list(tables["W"].shape) == result["shape"]
    assert run("verify fit.h5 --json")[0]["lower_bound"] <= exact_energy(fitted, "n")
    run("verify fit.h5 FCIDUMP", code=1)
    priced, _ = run(f"cost fit.h5 --energy {result['energy']!r} --rotation-bits 12 --json")
    for key in ("toffolis", "logical_qubits", "physical_qubits"):
        assert priced[key] == result[key] > 0


def test_a_fit_that_misses_its_limit(run):
    line = "fit FCIDUMP --frobenius-error 1e-3 --shape 1,1,1 --max-cycle 60 --error-method none"
    out, err = run(line, code=3)
    assert "out of reach" in err
    assert "not estimated" in out and "logical qubits" in out


def test_cost_of_numbers_that_overflow(run):
    with h5py.File("dimer.h5", "r+") as file:
        file["squares/0/factor"][0, 0] = 1e200
    assert "range of doubles" in run("cost dimer.h5 --energy 0", code=2)[1]


@pytest.mark.parametrize("command", ["", "bound", "bracket", "verify", "cost", "fit"])
def test_help(run, command):
    assert f"usage: pyscf-sos {command}" in run(f"{command} --help")[0]


def test_as_a_process_that_reads_a_pipe():
    command = [sys.executable, "-m", "pyscf_sos", "bound", "/dev/stdin", "--max-cycle=2", "--json"]
    text = (FIXTURES / "dimer.fcidump").read_text()
    process = subprocess.run(command, input=text, capture_output=True, text=True, timeout=120)
    assert process.returncode == 3
    from_file = solve(Hamiltonian.from_fcidump(FIXTURES / "dimer.fcidump"), max_cycle=2).e_sos
    assert json.loads(process.stdout)["e_sos"] == pytest.approx(from_file, abs=1e-8)
    assert from_file <= 2.5 - 8**0.5
