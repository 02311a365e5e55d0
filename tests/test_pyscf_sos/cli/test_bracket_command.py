"""``pyscf-sos bracket``, active spaces and saved RDMs."""

import json

import numpy as np
import pytest
from oracles import WATER, excitation, hamiltonian_matrix, mean_field, random_hamiltonian
from pyscf import mcscf
from pyscf.tools import fcidump

from pyscf_sos import Certificate, Hamiltonian
from pyscf_sos.cli import main
from pyscf_sos.variational.upper import UpperBounds

MF = mean_field(WATER)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fcidump.from_scf(MF, "FCIDUMP")

    def run(line, code=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == code, err
        return json.loads(out) if "--json" in line and out else out, err

    return run


@pytest.mark.parametrize(
    ("flags", "active", "electrons"),
    [
        ("", range(1, 8), 10),
        ("--frozen-core 1", range(2, 8), 8),
        ("--frozen-core 2 --active 4", range(3, 7), 6),
        ("--ncore 1-2,5 --ncas 3,4,6-7", [3, 4, 6, 7], 4),
    ],
)
def test_active_spaces(run, flags, active, electrons):
    reference = mcscf.CASCI(MF, len(active), electrons)
    exact = reference.kernel(reference.sort_mo(list(active)))[0]
    result, log = run(f"bracket FCIDUMP --json --save cert.h5 --save-rdms rdms.npz {flags}")
    assert result["lower"] <= exact < result["lower"] + 3e-3
    assert result["upper"] == pytest.approx(exact, abs=1e-8) and result["upper_method"] == "fci"
    assert "read FCIDUMP: 7 orbitals, 5 alpha and 5 beta electrons" in log.splitlines()[0]
    assert run(f"verify cert.h5 FCIDUMP --json {flags}")[0]["lower_bound"] == result["lower"]
    ham, rdms = Certificate.load("cert.h5").hamiltonian, np.load("rdms.npz")
    energy = ham.ecore + np.vdot(ham.h1, rdms["rdm1"]) + 0.5 * np.vdot(ham.eri, rdms["rdm2"])
    assert energy == pytest.approx(result["e_v2rdm"], abs=1e-9)


def test_plain_output_and_a_given_energy(run):
    out, log = run("bracket FCIDUMP -q --upper -75.01 --algebra spin-free --save-rdms rdms")
    assert "upper bound   -75.0100000000 (given" in out and not log
    assert list(np.load("rdms")) == ["rdm1"]


def test_the_lower_bound_outlives_the_upper(run, monkeypatch):
    result, log = run("bracket FCIDUMP --json --upper -76 --save cert.h5", code=2)
    assert "contradiction" in log and result["upper"] is None
    assert Certificate.load("cert.h5").verify() == result["lower"]

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(UpperBounds, "find", interrupt)
    result, log = run("bracket FCIDUMP --json", code=3)
    assert "no upper bound" in log and result["converged"]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--upper ccsd", "neither an energy nor one of"),
        ("--upper dmrg --bond-dim 0", "bond_dim|block2"),
        ("--frozen-core 6", "cannot hold"),
        ("--active 3", "cannot hold"),
        ("--active 9", "cannot be 9 active"),
        ("--active 1-8", "from 1 to 7"),
        ("--frozen-core 1 --active 1-7", "both in the core and active"),
        ("--frozen-core 0,1", "neither a count nor a list"),
        ("--save-rdms FCIDUMP", "would overwrite the input"),
    ],
)
def test_bad_flags(run, flags, complaint):
    out, log = run(f"bracket FCIDUMP {flags}", code=2)
    assert any(part in log for part in complaint.split("|")) and not out


def test_a_core_that_is_not_the_lowest(run):
    Hamiltonian.from_fcidump("FCIDUMP").active_space(0, [1, 0, 2, 3, 4, 5, 6]).to_fcidump("mixed")
    assert "orbital 2 lies far below" in run("bound mixed --frozen-core 1")[1]


@pytest.mark.parametrize("spin_dependent", [False, True])
def test_folding_the_core_is_a_projection(spin_dependent):
    ham = random_hamiltonian(4, (2, 2), 3, spin_dependent)
    counts = [sum(excitation(4, p, p, s) for s in (0, 1)).diagonal() for p in (1, 2)]
    kept = np.flatnonzero((counts[0] == 2) & (counts[1] == 0))
    projected = hamiltonian_matrix(ham)[np.ix_(kept, kept)]
    folded = hamiltonian_matrix(ham.active_space([1], [3, 0]))
    assert np.linalg.eigvalsh(folded) == pytest.approx(np.linalg.eigvalsh(projected))
