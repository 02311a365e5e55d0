"""Brackets, gaps and intervals with their witnesses, saved and checked as a stranger would."""

import json
import pickle
import subprocess
import sys
from fractions import Fraction

import h5py
import numpy as np
import pytest
from file_checker import check, witness_energy
from oracles import FIXTURES, WATER, chain, exact_energy, mean_field, random_hamiltonian
from pyscf import scf
from state_oracles import exact_levels, symmetric_hamiltonian

import pyscf_sos
from pyscf_sos import (
    Bracket,
    ContradictionError,
    MemoryLimitError,
    VerificationError,
    WorkLimitError,
    bound_expectation,
    bound_gap,
    bracket,
    load,
    occupation,
)
from pyscf_sos.cli import main
from pyscf_sos.proofs.wording import outwards
from pyscf_sos.verifier import effort

SINGLET, TRIPLET = (random_hamiltonian(3, nelec, 0) for nelec in ((2, 2), (3, 1)))


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        capsys.readouterr()
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == code, err
        return json.loads(out) if "--json" in line and out else out + err

    return run


@pytest.fixture(scope="module")
def gap():
    return bound_gap(SINGLET, TRIPLET)


@pytest.fixture(scope="module")
def water():
    mf = mean_field(WATER, symmetry=True)
    return mf.CASCI(4, 4).run(), mf.CASCI(4, (3, 1)).run()


@pytest.mark.filterwarnings("error")
def test_a_gap_comes_back_whole(gap, run):
    gap.save("gap.h5")
    lower, upper = (loaded := load("gap.h5")).verify()
    assert lower <= exact_energy(TRIPLET, "spin") - exact_energy(SINGLET, "spin") <= upper
    assert (lower, upper) == (gap.lower, gap.upper) == tuple(loaded)
    assert str(loaded) == str(gap) and not loaded.assumed and "assumed" not in str(gap)
    assert loaded.verify([SINGLET, TRIPLET]) == (lower, upper)
    result = run("verify gap.h5 --json")
    assert (result["verified"], result["lower"], result["upper"]) == (True, lower, upper)
    assert result["assumed"] == [] and result["b"]["species"][0]["nelec"] == [3, 1]
    assert "b: state        the lowest triplet of 4 electrons" in run("verify gap.h5")
    with pytest.raises(ValueError, match="2 species need as many"):
        loaded.verify([SINGLET])


def test_a_bracket_is_still_a_pair_of_numbers(gap):
    lower, upper = found = gap.a
    assert found == (lower, upper) == Bracket(lower, upper) and hash(found) == hash((lower, upper))
    assert repr(found) == f"Bracket(lower={lower!r}, upper={upper!r})"
    assert pickle.loads(pickle.dumps(found)).verify() == found
    changed = found._replace(upper=lower)
    assert changed.witness is None and changed.assumed == ("lower", "upper")


@pytest.mark.parametrize(
    ("method", "sector", "root"),
    [
        ("fci", "spin", 0),
        ("fci", "sz", 1),
        ("ci", "spin", 0),
        ("dmrg", "spin", 0),
        ("dmrg", "sz", 1),
    ],
)
@pytest.mark.slow
def test_a_strangers_checker_reads_both_sides(method, sector, root):
    if method == "dmrg":
        pytest.importorskip("pyblock2")
    ham = symmetric_hamiltonian((0, 1, 0, 0), (2, 1), 0)
    (found := bracket(ham, method, sector=sector, wfnsym=1, root=root)).save("bracket.h5")
    exact = exact_levels(ham, sector, 1)[root]
    assert found.witness.method == method and found.lower <= exact <= found.upper < exact + 1e-6
    claimed, energy = witness_energy("bracket.h5", "species/0", ham.h1, ham.eri, ham.ecore)
    assert exact - 1e-12 <= energy <= claimed == found.upper
    claimed, proven, _ = check("bracket.h5", ham.h1, ham.eri, ham.ecore, "species/0/certificate")
    assert found.lower == claimed <= proven + 1e-12


def test_a_number_is_assumed_in_every_output(gap, run):
    mixed = bound_gap(SINGLET, TRIPLET, (gap.a.upper + 1e-3, "fci"))
    assert (mixed.a.assumed, mixed.b.assumed, mixed.assumed) == (("upper",), (), ("lower",))
    assert "assumed" in repr(mixed.a) and "upper bound is assumed" in str(mixed)
    assert ("given what is assumed" in str(mixed)) == (mixed.sign == 1)
    for proof, side in ((mixed, "lower"), (mixed.a, "upper")):
        proof.save("proof.h5")
        with pytest.warns(UserWarning, match="upper bound is assumed"):
            proven = load("proof.h5").verify()
        assert proven == tuple(proof) and f"assumed=('{side}',)" in repr(proven)
        assert run("verify proof.h5 --json")["assumed"] == [side]
        assert f"yes, but the {side} end rests on a number that is assumed" in run(
            "verify proof.h5"
        )


def test_brackets_made_by_hand_prove_nothing(run):
    bound_gap(Bracket(0.0, 1.0), [Bracket(2.0, 3.0), Bracket(1.0, 1.5)]).save("gap.h5")
    assert "given what is assumed, proven" in str(loaded := load("gap.h5"))
    assert tuple(loaded) == (2.0, 4.5) and loaded.assumed == ("lower", "upper")
    assert run("verify gap.h5 --json")["assumed"] == ["lower", "upper"]


def test_an_assumed_number_below_the_lower_bound_is_a_contradiction(gap, run):
    bracket(SINGLET, gap.a.upper).save("bracket.h5")
    with h5py.File("bracket.h5", "r+") as file:
        file["species/0"].attrs["assumed_upper"] = gap.a.lower - 1e-3
    with pytest.raises(ContradictionError):
        load("bracket.h5").verify()
    assert run("verify bracket.h5 --json", 1)["cause"] == "crossed"


def lower_claim(file):
    file["a/0/witness"].attrs["upper_bound"] -= 1e-6


def other_state(file):
    file["a/0/witness/states/0/coefficients"][0, 0] += 0.1


def other_integrals(file):
    file["b/0/hamiltonian"].attrs["ecore"] -= 1.0


@pytest.mark.parametrize("tamper", [lower_claim, other_state, other_integrals])
def test_tampering_is_found(gap, run, tamper):
    gap.save("gap.h5")
    with h5py.File("gap.h5", "r+") as file:
        tamper(file)
    with pytest.raises(VerificationError, match="proves only"):
        load("gap.h5").verify()
    result = run("verify gap.h5 --json", 1)
    assert not result["verified"] and "lower" not in result and "proven_lower" in result


def test_the_two_sides_must_be_about_one_state(gap):
    gap.save("gap.h5")
    with h5py.File("gap.h5", "r+") as file:
        del file["b/0/witness"]
        file["b/0/witness"] = file["a/0/witness"]
    with pytest.raises(
        ValueError, match=r"it is about .* S = 0 .* and the certificate about .* S = 1"
    ):
        load("gap.h5")


def test_limits_hold_for_the_whole_file(gap, run):
    with pytest.raises(WorkLimitError):
        gap.verify(max_work=1e3)
    with pytest.raises(MemoryLimitError):
        gap.verify(max_memory=1e-3)
    gap.save("gap.h5")
    assert "max_work" in run("verify gap.h5 --max-work 1e4", 2)


def test_a_small_species_shares_the_default_work_of_a_large_one(gap, monkeypatch):
    monkeypatch.setattr(effort, "_LEAST_WORK", 1.0)
    monkeypatch.setattr(effort, "_WORK_PER_CUBED_ORBITAL", 1e5)
    atom = bracket(pyscf_sos.Hamiltonian([[-0.5]], [[[[0.6]]]], nelec=1))
    reaction = bound_gap(gap.a, [gap.b, atom])
    assert (
        reaction.verify()
        == tuple(reaction)
        == pytest.approx(np.subtract(tuple(gap), 0.5), abs=1e-4)
    )


@pytest.mark.slow
def test_a_check_needs_neither_block2_nor_pyscf(gap):
    gap.save("gap.h5")
    code = (
        "import sys, pyscf_sos; print(*pyscf_sos.load('gap.h5').verify()); "
        "assert not [m for m in sys.modules if m.split('.')[0] in ('pyscf', 'block2', 'pyblock2')]"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert list(map(float, printed.split())) == pytest.approx(list(gap), abs=1e-12)


def test_a_gap_of_a_molecule_is_rebuilt(water, run):
    (gap := bound_gap(*(mc.SOS() for mc in water))).save("gap.h5", integrals=False)
    assert "b: the lowest triplet in irrep A1 of C2v, of H2O" in str(gap)
    assert "stores no integrals" in run("verify gap.h5", 2)
    result = run("verify gap.h5 --rebuild --json")
    assert result["verified"] and result["integrals"] == "rebuilt"
    assert result["lower"] <= water[1].e_tot - water[0].e_tot <= result["upper"]
    assert (result["lower"], result["upper"]) == pytest.approx(tuple(gap), abs=1e-9)
    assert result["a"]["species"][0]["molecule"]["formula"] == "H2O"
    assert load("gap.h5").verify(rebuild=True) == (result["lower"], result["upper"])


def test_another_geometry_fails_only_on_rebuilding(water, run):
    water[0].SOS().bracket().save("bracket.h5")
    with h5py.File("bracket.h5", "r+") as file:
        file["species/0/certificate/molecule/coordinates"][...] *= 1.01
    assert "Only --rebuild checks" in run("verify bracket.h5")
    assert not run("verify bracket.h5 --rebuild --json", 1)["verified"]


@pytest.mark.slow
def test_certificates_and_intervals_are_rebuilt_too(water, run):
    sos = water[0].SOS().run()
    sos.certificate.save("cert.h5")
    assert run("verify cert.h5 --rebuild --json")["lower_bound"] == pytest.approx(
        sos.e_sos, abs=1e-9
    )
    (dipole,) = sos.bound_dipole(axes="z")
    dipole.save("dipole.h5")
    assert load("dipole.h5").verify(rebuild=True) == pytest.approx(
        (dipole.lower, dipole.upper), abs=1e-7
    )
    assert "molecule" in (out := run("verify dipole.h5 --rebuild")) and "includes" in out


def test_what_cannot_be_rebuilt_is_said(gap, run):
    mf = scf.RHF(mean_field(chain(2)).mol)
    mf.get_hcore = lambda *_: 1.1 * scf.hf.get_hcore(mf.mol)
    mf.run().SOS().bracket().save("bracket.h5")
    assert "cannot be rebuilt" in run("verify bracket.h5")
    gap.save("gap.h5")
    for name, reason in (("bracket.h5", "get_hcore"), ("gap.h5", "records no molecule")):
        result = run(f"verify {name} --rebuild --json", 1)
        assert result["cause"] == "unrebuildable" and reason in result["reason"]


def test_an_interval_proves_that_it_holds_the_ground_state(run):
    (found := bound_expectation(SINGLET, occupation(3, [0]))).save("interval.h5")
    assert "assumed" not in repr(found) and load("interval.h5").verify() == found.verify()
    assert run("verify interval.h5 --json")["assumed"] == []
    with h5py.File("interval.h5", "r+") as file:
        file["witness/states/0/coefficients"][0, 0] += 0.1
    assert run("verify interval.h5 --json", 1)["cause"] == "witness"
    (bare := bound_expectation(SINGLET, occupation(3, [0]), found.ceiling)).save("interval.h5")
    assert "assumed" in repr(bare) and "assumed" in run("verify interval.h5")


def test_released_files_load():
    interval = load(FIXTURES / "interval-v1.h5")
    assert interval.witness is None and interval.verify().lower <= 1 <= interval.verify().upper
    for version in (1, 2):
        certificate = load(FIXTURES / f"dimer-v{version}.h5")
        dimer = pyscf_sos.Hamiltonian.from_fcidump(FIXTURES / "dimer.fcidump")
        assert certificate.verify(dimer) == pytest.approx(dimer.ecore + 2 - 8**0.5, abs=1e-4)


def test_the_command_line_saves_a_bracket(run):
    SINGLET.to_fcidump("FCIDUMP")
    found = run("bracket FCIDUMP --json --save-bracket bracket.h5 --no-integrals --max-time 60")
    checked = run("verify bracket.h5 FCIDUMP --json")
    assert [checked[k] for k in ("lower", "upper", "assumed")] == [
        found["lower"],
        found["upper"],
        [],
    ]


@pytest.mark.parametrize("seed", range(3))
def test_printed_digits_enclose_the_value_and_keep_its_sign(seed):
    rng = np.random.default_rng(seed)
    factors = {"Hartree": "1", "kcal/mol": "627.5094740631", "eV": "27.211386245988"}
    for ends in np.sort(
        rng.normal(size=(100, 2)) * 10.0 ** rng.integers(-14, 5, (100, 2))
    ).tolist():
        for unit, factor in factors.items():
            lower, upper = map(Fraction, outwards(*ends, unit))
            exact = [Fraction(end) * Fraction(factor) for end in ends]
            assert lower <= exact[0] <= exact[1] <= upper
            assert lower * exact[0] > 0 and upper * exact[1] > 0
