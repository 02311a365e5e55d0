import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from oracles import FIXTURES, exact_energy, random_hamiltonian
from pyscf.tools import fcidump

from pyscf_sos import Certificate
from pyscf_sos.cli import main
from pyscf_sos.cli.report import Report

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
    assert "cycle" in progress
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


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_interrupted_run_saves_its_bound(run, monkeypatch, number):
    pending = [number]

    def interrupt(self, progress):
        if progress.iteration >= 3 and pending:
            signal.raise_signal(pending.pop())

    monkeypatch.setattr(Report, "progress", interrupt)
    result, _ = run("bound FCIDUMP --solver ipm --save cert.h5 --json", code=3)
    assert result["status"] == "interrupted"
    assert Certificate.load("cert.h5").verify(HAM) <= exact_energy(HAM, "spin")


def test_warnings_reach_both_streams(run):
    edit("dimer", "  0.5  0  0  0  0\n", "")
    result, err = run("bound dimer --json")
    assert "warning: dimer: the file may be cut short" in err
    assert "cut short" in result["warnings"][0]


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
        ("cost dimer.h5", "--energy"),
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
    finer, _ = run("cost dimer.h5 --energy -0.25 --precision 1e-4 --json")
    assert finer["walk_steps"] == pytest.approx(10 * result["walk_steps"], abs=10)
    assert "walk steps" in run("cost dimer.h5 --energy -0.25")[0]


@pytest.mark.parametrize("command", ["", "bound", "verify", "cost"])
def test_help(run, command):
    assert f"usage: pyscf-sos {command}" in run(f"{command} --help")[0]


def test_as_a_process_that_reads_a_pipe():
    command = [sys.executable, "-m", "pyscf_sos", "bound", "/dev/stdin", "--max-cycle=2", "--json"]
    text = (FIXTURES / "dimer.fcidump").read_text()
    process = subprocess.run(command, input=text, capture_output=True, text=True, timeout=120)
    assert process.returncode == 3
    assert json.loads(process.stdout)["e_sos"] <= 2.5 - 8**0.5
