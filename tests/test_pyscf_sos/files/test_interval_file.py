"""Intervals go to a file and come back, and the command line checks them."""

import json
import shutil

import h5py
import numpy as np
import pytest
from oracles import random_hamiltonian, random_operator

from pyscf_sos import Certificate, Interval, bound_expectation
from pyscf_sos.cli import main

HAM = random_hamiltonian(3, (2, 1), seed=4)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("interval") / "found.h5"
    found = bound_expectation(HAM, random_operator(3, 1), "fci")
    found.save(path)
    return found, path


@pytest.mark.parametrize(
    ("operator", "options"),
    [
        (random_operator(3, 1, spin_dependent=True), {}),
        (random_operator(3, 1).h1, {"algebra": "spin-free"}),
        pytest.param(
            random_operator(3, 1).eri,
            {"algebra": "dqg+t2", "rank": 2, "max_cycle": 1500},
            marks=pytest.mark.slow,
        ),
        (np.eye(3), {"max_cycle": 1, "sector": "fock"}),
    ],
)
def test_round_trip(operator, options, tmp_path):
    found = bound_expectation(HAM, operator, "fci", **options)
    found.save(tmp_path / "whole.h5")
    loaded = Interval.load(tmp_path / "whole.h5")
    assert (loaded.lower, loaded.upper, loaded.ceiling) == (found.lower, found.upper, found.ceiling)
    assert loaded.verify() == loaded.verify(HAM, operator) == pytest.approx(found.verify())
    found.save(tmp_path / "bare.h5", integrals=False)
    with pytest.raises(ValueError, match="stores no integrals"):
        Interval.load(tmp_path / "bare.h5").verify()


def test_verify_command(saved, tmp_path, capsys):
    found, path = saved
    assert main(["verify", str(path), "--json", "--export-integrals", f"{tmp_path}/own"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["lower"], result["upper"]) == pytest.approx((found.lower, found.upper))
    assert result["ceiling"] == found.ceiling and "eigenstates" in result["states"]
    assert main(["verify", str(path), f"{tmp_path}/own"]) == 0
    lower, upper = capsys.readouterr().out.splitlines()[1].split()[1::4]
    assert found.lower - 1e-9 < float(lower) <= found.lower
    assert found.upper <= float(upper) < found.upper + 1e-9
    random_hamiltonian(3, (2, 1), seed=5).to_fcidump(tmp_path / "other")
    assert main(["verify", str(path), f"{tmp_path}/other"]) == 1
    assert "another Hamiltonian" in capsys.readouterr().err
    assert main(["verify", str(path), "--max-work", "10"]) == 2


@pytest.mark.parametrize(
    ("group", "name", "value", "code", "complaint"),
    [
        ("/", "ceiling", 50.0, 1, "lower end claims"),
        ("/upper/certificate", "lower_bound", 50.0, 1, "upper end claims"),
        ("/operator", "ecore", 50.0, 1, "end claims"),
        ("/lower", "multiplier", -1.0, 2, "multiplier is -1"),
        ("/", "ceiling", np.nan, 2, "not finite"),
        ("/", "version", 3, 2, "upgrade"),
    ],
)
def test_altered_files(saved, group, name, value, code, complaint, tmp_path, capsys):
    path = shutil.copy(saved[1], tmp_path)
    with h5py.File(path, "r+") as file:
        file[group].attrs[name] = value
    assert main(["verify", path]) == code
    assert complaint in capsys.readouterr().err


def test_the_two_kinds_of_file_are_told_apart(saved, tmp_path):
    found, path = saved
    with pytest.raises(ValueError, match="but 'pyscf-sos interval'"):
        Certificate.load(path)
    found.ends[0].certificate.save(tmp_path / "end.h5")
    with pytest.raises(ValueError, match="but 'pyscf-sos certificate'"):
        Interval.load(tmp_path / "end.h5")
