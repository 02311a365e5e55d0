"""``--wfnsym`` and ``--root``, checked with PySCF's symmetry-adapted FCI."""

import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from oracles import WATER, mean_field
from pyscf import fci, mcscf
from pyscf.tools import fcidump

from pyscf_sos import Certificate, Hamiltonian, bound_expectation
from pyscf_sos.cli import main

#: The four active orbitals of water are A1, B1, A1 and B2.
IDS, MOLPRO = [0, 2, 0, 3], [1, 2, 1, 3]
SPACE = mcscf.CASCI(mean_field(WATER, symmetry=True), 4, 4)
H1, ECORE = SPACE.get_h1eff()
ERI = SPACE.get_h2eff()


@cache
def singlets(irrep):
    solver = fci.direct_spin0_symm.FCI()
    labels = {"orbsym": np.array(IDS), "wfnsym": irrep}
    return solver.kernel(H1, ERI, 4, (2, 2), ecore=ECORE, nroots=2, **labels)[0]


def write(name, orbsym, keys="ISYM=1,"):
    fcidump.from_integrals(name, H1, ERI, 4, 4, ECORE, orbsym=orbsym)
    Path(name).write_text(Path(name).read_text().replace("ISYM=1,", keys))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write("molpro", MOLPRO)
    write("named", MOLPRO, "ISYM=1,PNTGRP=C2V,")

    def run(line, code=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == code, err
        if "--json" in line and out:
            return json.loads(out), err
        return dict(re.split(r"  +", row, maxsplit=1) for row in out.splitlines()), err

    return run


def test_an_id_is_shown_beside_the_label_of_the_file(run):
    write("pyscf", IDS)
    for name, irrep, label in [("molpro", 3, 3), ("molpro", 1, 4), ("pyscf", 1, 1)]:
        result, log = run(f"bracket {name} --wfnsym {irrep} --json")
        assert singlets(irrep)[0] - 0.1 < result["lower"] <= singlets(irrep)[0]
        assert result["upper"] == pytest.approx(singlets(irrep)[0], abs=1e-8)
        assert (result["wfnsym"], result["isym"], result["orbsym"]) == (irrep, label, IDS)
        assert f"id {irrep}, which the file's ORBSYM numbers {label}" in log
        assert f"irrep {irrep} " in result["states"] and "C2v" not in result["states"]


@pytest.mark.slow
def test_a_name_and_its_proof(run):
    lines, _ = run("bound named --wfnsym b1 --save cert.h5")
    assert singlets(2)[0] - 0.02 < float(lines["lower bound"]) <= singlets(2)[0]
    assert lines["holds for"].endswith("in irrep B1 of C2v")

    alone, _ = run("verify cert.h5 --export-integrals exported")
    assert (alone["lower bound"], alone["holds for"]) == (lines["lower bound"], lines["holds for"])
    assert "the certificate's own" in alone["irrep"] and str(IDS) in alone["irrep"]
    assert "ORBSYM=1,2,1,3,\n  ISYM=2,\n  PNTGRP=C2V," in Path("exported").read_text()
    for name in ("named", "exported"):
        assert run(f"verify cert.h5 {name}")[0]["irrep"].endswith("agrees, and numbers it 2")
    assert run("verify cert.h5 molpro")[0]["irrep"].endswith("name is the certificate's own")

    write("renumbered", [1, 4, 1, 3])
    result, _ = run("verify cert.h5 renumbered --json")
    assert (result["wfnsym"], result["isym"], result["warnings"]) == (2, 4, [])
    write("coarser", [1, 2, 1, 1])
    result, log = run("verify cert.h5 coarser --json")
    assert result["isym"] is None and "other irreps than the certificate" in log

    proof = Certificate.load("cert.h5")
    replace(proof, target=replace(proof.target, group="C2h")).save("renamed.h5")
    assert "calls Au of C2h is B1 of C2v in the file" in run("verify renamed.h5 named")[1]
    replace(proof, lower_bound=proof.lower_bound + 0.1).save("false.h5")
    refused, _ = run("verify false.h5 named", code=1)
    assert refused["holds for"] == lines["holds for"] and "irrep" in refused

    for flags in ("", "--energy -74", "--max-work 1"):
        assert "has inequalities" in run(f"cost cert.h5 {flags}", code=2)[1]


@pytest.mark.parametrize("irrep", [None, 0])
def test_the_second_state(run, irrep):
    exact = np.sort(np.ravel([singlets(k) for k in (range(4) if irrep is None else [irrep])]))
    flag = "" if irrep is None else f"--wfnsym {irrep}"
    lines, _ = run(f"bracket molpro --root 1 {flag} --save cert.h5")
    assert exact[0] + 0.1 < float(lines["lower bound"]) <= exact[1]
    assert float(lines["upper bound"].split()[0]) == pytest.approx(exact[1], abs=1e-8)
    assert "second state" in lines["encloses"] and "second eigenvalue" in lines["holds for"]
    result, _ = run("verify cert.h5 molpro --json")
    assert (result["root"], result["wfnsym"], result["states"]) == (1, irrep, lines["holds for"])


def test_a_mixture_is_reported(run):
    mean_field("N 0 0 0; N 0 0 2", symmetry=True).SOS(4, 4).get_hamiltonian().to_fcidump("N2")
    result, log = run("bound N2 --root 1 --json")
    assert result["mixed"] and result["mixture"] > 0.3 and "mixture with a lower state" in log
    assert not run("bound molpro --json")[0]["mixed"]


def test_isym_selects_nothing_but_a_mismatch_warns(run):
    write("excited", MOLPRO, "ISYM=4,")
    result, _ = run("bound excited --json")
    assert result["e_sos"] <= singlets(0)[0] and result["wfnsym"] is None
    (warning,) = result["warnings"]
    assert "ISYM=4" in warning and "--wfnsym 1 " in warning
    for line in (
        "molpro",
        "excited --nelec 2",
        "excited --algebra spin-free",
        "excited --wfnsym 0",
    ):
        assert run(f"bound {line} --json")[0]["warnings"] == []


def test_an_interval_is_not_said_to_be_about_the_ground_state(run):
    ham = Hamiltonian.from_fcidump("named")
    bound_expectation(ham, np.diag([0, 1.0, 0, 0]), wfnsym="B1", max_cycle=30).save("interval.h5")
    lines, _ = run("verify interval.h5 named")
    assert "irrep B1 of C2v" in lines["holds for"] and "agrees" in lines["irrep"]
    assert lines["includes"].startswith("the lowest state of the irrep, as a CI state")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("bound molpro --wfnsym B1", "The ids 0, 1, 2, 3 are 1, 4, 2, 3 in the ORBSYM of molpro"),
        ("bound molpro --wfnsym 4", "no state of irrep 4"),
        ("bound named --wfnsym B1u", "is no irrep of C2v"),
        ("bound named --wfnsym -1", "is no irrep of C2v"),
        ("bracket named --wfnsym B2 --active 3", "no state of irrep B2"),
        ("bound plain --wfnsym 0", "ORBSYM of plain is missing, all 1, or broken"),
        ("bound molpro --root 2", "invalid choice"),
        ("bound molpro --root 1 --algebra spin-free", "cannot select a state"),
        ("fit molpro --wfnsym 2", "unrecognized arguments"),
    ],
)
def test_bad_input(run, line, cause):
    write("plain", [1] * 4)
    assert cause in run(line, code=2)[1]
