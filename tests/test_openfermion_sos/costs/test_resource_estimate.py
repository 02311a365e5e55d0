"""From an accuracy to a count, against FCI and against the pricing of the returned fit."""

import json
import math
import os
import signal
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openfermion import Grid, fermi_hubbard, jellium_model
from oracles import (
    WATER,
    chain,
    exact_energy,
    mean_field,
    molecular_hamiltonian,
    random_hamiltonian,
)
from pyscf import cc, fci, gto
from pyscf.tools import fcidump

from openfermion_sos import estimate_cost, estimate_resources, fit_dfthc
from openfermion_sos.costs.fitting import energy_error
from openfermion_sos.costs.fitting import reference as fit_reference
from openfermion_sos.costs.resources import accuracy_fit, references
from pyscf_sos import Certificate, Hamiltonian
from pyscf_sos.cli import main

SMALL = random_hamiltonian(3, (2, 1), seed=1)


def changed(monkeypatch, module, name, **values):
    monkeypatch.setattr(module, name, replace(getattr(module, name), **values))


@pytest.fixture
def no_three_index(monkeypatch):
    changed(monkeypatch, references, "SETTINGS", three_index=())


@pytest.fixture
def no_fci(monkeypatch):
    changed(monkeypatch, references, "FIT", most_determinants=0)


def estimate(ham, *arguments, **options):
    limits = {"max_cycle": 400, "max_time": None, "verbose": False}
    return estimate_resources(ham, *arguments, **limits | options)


@cache
def hydrogen():
    return molecular_hamiltonian(chain(6, 1.2))


def lowest(ham):
    spin = abs(ham.nelec[0] - ham.nelec[1]) / 2
    solver = fci.addons.fix_spin_(fci.direct_spin1.FCI(), ss=spin * (spin + 1))
    solver.set(conv_tol=1e-10, max_cycle=500, max_space=30)
    return solver.kernel(ham.h1, ham.eri, ham.norb, ham.nelec, ecore=ham.ecore)[0]


def check_budget(found, accuracy):
    errors, cost = found.errors, found.cost
    assert 0.999 * accuracy < errors.total <= accuracy
    assert errors.total == errors.fit + math.hypot(errors.tables, errors.phase_estimation)
    bits = {f"{name}_bits": 0 for name in ("rotation", "coefficient", "superposition")}
    bits = {name: getattr(cost, name) for name in bits}
    repriced = estimate_cost(found.fit.decomposition, cost.energy, errors.phase_estimation, **bits)
    assert repriced.toffolis == cost.toffolis and repriced.logical_qubits == cost.logical_qubits
    assert repriced.table_error == pytest.approx(errors.tables)
    return bits


def test_the_division_is_the_cheapest_and_the_table_is_whole(no_three_index):
    found = estimate(hydrogen(), max_cycle=1500)
    bits, errors, cost = check_budget(found, 1.6e-3), found.errors, found.cost
    true = lowest(found.fit.hamiltonian) - lowest(hydrogen())
    assert errors.held_out["fci"] == pytest.approx(true, abs=1e-8)
    assert abs(true) <= errors.fit and "fci" not in errors.seen
    assert found.fit.decomposition.verify(found.fit.hamiltonian) < lowest(hydrogen())
    for name, change in [(name, change) for name in list(bits)[:2] for change in (-1, 1)]:
        other = bits | {name: bits[name] + change}
        tables = estimate_cost(found.fit.decomposition, cost.energy, 1.0, **other).table_error
        precision = math.sqrt((1.6e-3 - errors.fit) ** 2 - tables**2)
        assert (
            estimate_cost(found.fit.decomposition, None, precision, **other).toffolis
            >= cost.toffolis
        )
    text = " ".join(str(found).split())
    for part in (f"{cost.toffolis:.3e}", f"{errors.fit:.2e}", "gate error 0.001", "not counted"):
        assert part in text


def test_spacetime_spends_toffolis_on_fewer_qubits(no_three_index):
    plain, other = (estimate(hydrogen(), objective=name).cost for name in ("toffolis", "spacetime"))
    assert other.toffolis * other.logical_qubits <= 1.01 * plain.toffolis * plain.logical_qubits
    assert other.logical_qubits <= plain.logical_qubits


def test_the_seen_references_keep_their_energies(no_three_index, no_fci):
    ham, mf = molecular_hamiltonian(WATER), mean_field(WATER)
    found = estimate(ham, max_cycle=800)
    fitted, solver = found.fit.hamiltonian, cc.CCSD(mf).run()
    assert found.fit.frobenius_error > 0.01

    def determinant(ham):
        return ham.ecore + fci.direct_spin1.make_hdiag(ham.h1, ham.eri, 7, (5, 5))[0]

    assert abs(determinant(fitted) - determinant(ham)) <= found.errors.fit
    first_order = np.vdot(fitted.h1 - ham.h1, solver.make_rdm1()) + fitted.ecore - ham.ecore
    first_order += 0.5 * np.vdot(fitted.eri - ham.eri, solver.make_rdm2())
    # The first order makes up for the second, which is negative.
    assert 0 < first_order < 1e-3
    true = lowest(fitted) - lowest(ham)
    assert abs(true) <= found.errors.fit
    assert found.errors.held_out["ccsd(t)"] == pytest.approx(true, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("three_index", [True, False])
@pytest.mark.parametrize(
    ("atom", "basis", "space", "spin"),
    [
        ("O 0 0 0; H 0 0 0.97", "6-31g", (8, 7), 1),
        ("N 0 0 0; N 0 0 1.9", "cc-pvdz", (8, 10), 0),
        ("C 0 0 0; H 0 0.86 0.7; H 0 -0.86 0.7", "aug-cc-pvdz", (9, 6), 0),
        (chain(7, 1.6), "sto-3g", (7, 7), 1),
    ],
    ids=["degenerate radical", "stretched bond", "above a triplet", "stretched radical"],
)
def test_the_error_is_honest_without_fci(atom, basis, space, spin, three_index, no_fci, request):
    if not three_index:
        request.getfixturevalue("no_three_index")
    sos = gto.M(atom=atom, basis=basis, spin=spin, verbose=0).RHF().run().SOS(*space)
    found = estimate(sos, max_cycle=2000)
    assert ("dqg+t2" in found.errors.held_out) == three_index
    assert abs(lowest(found.fit.hamiltonian) - lowest(sos.get_hamiltonian())) <= found.errors.fit
    assert found.errors.fit < 0.4 * found.accuracy


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1), st.integers(1, 3), st.integers(0, 6), st.integers(1, 120))
def test_any_hamiltonian_at_any_effort(seed, norb, count, steps):
    ham, scale = random_hamiltonian(norb, count % (2 * norb + 1), seed), 100.0 ** (seed % 3 - 1)
    ham = Hamiltonian(scale * ham.h1, scale * ham.eri, scale * ham.ecore, ham.nelec)
    with pytest.MonkeyPatch.context() as monkeypatch:
        changed(monkeypatch, references, "SETTINGS", three_index=())
        found = estimate(ham, 1e-3 * scale, max_cycle=steps)
    check_budget(found, 1e-3 * scale)
    true = exact_energy(found.fit.hamiltonian, "spin") - exact_energy(ham, "spin")
    assert abs(true) <= found.errors.fit + 1e-12 * scale


@pytest.mark.parametrize(
    "operator",
    [fermi_hubbard(4, 1, 1.0, 4.0), fermi_hubbard(3, 1, 1.0, 0.0), jellium_model(Grid(1, 3, 3.0))],
    ids=["lattice", "no interaction", "plane waves"],
)
def test_operators(operator, no_three_index):
    found = estimate(operator, 0.01, n_electrons=2, max_cycle=100)
    check_budget(found, 0.01)
    assert abs(found.fit.energy_error) <= found.errors.fit + 1e-12


def test_without_a_trusted_reference_the_error_is_bounded(no_fci, monkeypatch):
    changed(monkeypatch, references, "SETTINGS", dqg_seconds_factor=math.inf)
    ham = molecular_hamiltonian(chain(6, 2.5))
    with pytest.warns(RuntimeWarning, match="rigorous bound"):
        found = estimate(ham, max_cycle=200)
    check_budget(found, 1.6e-3)
    assert abs(found.fit.energy_error) <= found.fit.energy_error_bound <= found.errors.fit


def test_a_fit_that_takes_too_much_is_made_tighter(no_three_index, monkeypatch):
    usual = estimate(hydrogen(), max_cycle=200)
    changed(monkeypatch, accuracy_fit, "SETTINGS", largest_share=0.1 * usual.errors.fit / 1.6e-3)
    assert estimate(hydrogen(), max_cycle=200).errors.fit <= 0.11 * usual.errors.fit


def test_ctrl_c_keeps_an_estimate_and_a_checkpoint_goes_on(tmp_path, ctrl_c, no_three_index):
    def interrupt(progress):
        if progress.iteration >= 900:
            os.kill(os.getpid(), signal.SIGINT)

    options = {"checkpoint": tmp_path / "fit.h5"}
    stopped = estimate(SMALL, max_cycle=None, callback=interrupt, **options)
    assert stopped.fit.status == "interrupted"
    assert abs(stopped.fit.energy_error) <= stopped.errors.fit
    check_budget(stopped, 1.6e-3)
    resumed = estimate(SMALL, max_cycle=50, **options)
    assert resumed.fit.iterations == stopped.fit.iterations + 50
    assert resumed.cost.lambda_eff <= 1.01 * stopped.cost.lambda_eff
    for other in ({"accuracy": 1e-3}, {"objective": "spacetime"}):
        with pytest.raises(ValueError, match="checkpoint of another"):
            estimate(SMALL, **options, **other)


def test_the_command(tmp_path, monkeypatch, capsys, no_three_index):
    monkeypatch.chdir(tmp_path)
    fcidump.from_integrals("FCIDUMP", SMALL.h1, SMALL.eri, 3, SMALL.nelec, SMALL.ecore)
    line = "fit FCIDUMP --accuracy 1.6e-3 --max-cycle 100 --quiet"
    assert main(f"{line} --json --save fit.h5 --export fit.npz".split()) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["errors"]["total"] <= found["accuracy"] == 1.6e-3
    assert Certificate.load("fit.h5").verify() < found["energy"]
    with np.load("fit.npz") as tables:
        assert list(tables["W"].shape) == found["shape"]
    assert main(f"{line} --objective spacetime".split()) == 0
    assert "Toffolis times logical qubits" in " ".join(capsys.readouterr().out.split())
    for refused in (f"{line} --precision 1e-3", "fit FCIDUMP --objective spacetime"):
        assert main(refused.split()) == 2
        assert "--accuracy" in capsys.readouterr().err


def test_a_large_fit_reports_the_error_of_its_own_spin(monkeypatch):
    """The lowest determinant of methylene is a triplet."""
    for module in (energy_error, fit_reference):
        changed(monkeypatch, module, "SETTINGS", most_determinants=0, most_orbitals_for_dqg=0)
    ham = molecular_hamiltonian(atom := "C 0 0 0; H 0 0.86 0.7; H 0 -0.86 0.7")
    fit = fit_dfthc(ham, shape=(5, 5, 2), max_cycle=300, verbose=False)
    assert (fit.reference, fit.energy_error_method) == ("hartree-fock", "ccsd(t)")

    def singlet(ham):
        mf = mean_field(atom)
        mf.get_hcore, mf.get_ovlp, mf._eri = lambda *_: ham.h1, lambda *_: np.eye(7), ham.eri
        mf.kernel(np.diag(2.0 * (np.arange(7) < 4)))
        solver = cc.CCSD(mf).run()
        return ham.ecore + solver.e_tot + solver.ccsd_t()

    assert fit.energy_error == pytest.approx(singlet(fit.hamiltonian) - singlet(ham), abs=2e-5)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: estimate(SMALL, 0), "accuracy"),
        (lambda: estimate(SMALL, 1e-16), "out of reach"),
        (lambda: estimate(SMALL, objective="qubits"), "spacetime"),
        (lambda: estimate(SMALL, energy=-100.0), "below the lower bound"),
        (lambda: estimate(SMALL, physical_error_rate=2), "physical_error_rate"),
        (lambda: estimate(fermi_hubbard(2, 1, 1.0, 4.0)), "n_electrons"),
        (lambda: estimate(mean_field(WATER).SOS(root=1)), "lowest state of a spin"),
    ],
)
def test_bad_input_names_its_cause(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()
