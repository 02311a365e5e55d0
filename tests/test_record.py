"""The FeMoco record, checked from its stored factors and OpenFermion's integrals."""

import importlib.util
import json
import math
from pathlib import Path

import h5py
import numpy as np
import pytest
from oracles import integrals_of

from openfermion_sos import dfthc_toffolis
from openfermion_sos.costs.fitting.energy_error import coupled_cluster_change
from pyscf_sos import Hamiltonian
from pyscf_sos.backend import MeanField, hartree_fock

RECORD = Path(__file__).parents[1] / "records" / "femoco54"
DMRG = -269.060206


@pytest.fixture(scope="module")
def claims():
    return json.loads(RECORD.with_suffix(".json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def tables():
    with np.load(RECORD.with_suffix(".npz")) as file:
        return dict(file)


@pytest.fixture(scope="module")
def exact():
    package = Path(importlib.util.find_spec("openfermion").origin).parent
    with h5py.File(package / "resource_estimates/integrals/eri_reiher.h5") as file:
        return Hamiltonian(file["h0"][()], file["eri"][()], nelec=54)


@pytest.fixture(scope="module")
def fitted(tables):
    return Hamiltonian(*integrals_of(tables), nelec=54)


def test_the_factors_multiply_out_to_the_integrals(claims, tables, exact, fitted):
    assert tables["n_electrons"] == 54
    np.testing.assert_allclose(np.linalg.norm(tables["U"], axis=2), 1.0, atol=1e-12)
    misfit = np.linalg.norm(fitted.eri - exact.eri)
    assert misfit == pytest.approx(claims["frobenius_error"], rel=1e-6)
    assert misfit < 0.01 * np.linalg.norm(exact.eri)
    determinant = hartree_fock(exact, (27, 27))
    change = MeanField(fitted).energy(determinant.rdm1s) - determinant.energy
    assert abs(change) < claims["errors"]["fit"]


def test_the_factors_have_the_claimed_price(claims, tables):
    cost, errors = claims["cost"], claims["errors"]
    ladders = np.append(tables["w_plus"], tables["w_minus"])
    assert ladders.min() >= 0
    norms = (np.abs(tables["w_B"]) + np.abs(tables["W"]).sum(axis=1)) / math.sqrt(2)
    normalization = 0.5 * (np.square(norms).sum() + 2 * ladders.sum())
    gap = DMRG - float(tables["constant"])
    assert (normalization, gap) == pytest.approx((cost["normalization"], cost["gap"]), rel=1e-9)

    steps = math.pi * math.sqrt(gap * (2 * normalization - gap)) / (2 * errors["phase_estimation"])
    bits = (cost[f"{name}_bits"] for name in ("rotation", "coefficient", "superposition"))
    toffolis = steps * dfthc_toffolis(54, *tables["W"].shape, *bits)
    assert toffolis == pytest.approx(cost["toffolis"], rel=1e-3)
    assert cost["toffolis"] < 2.5e8
    total = errors["fit"] + math.hypot(errors["tables"], errors["phase_estimation"])
    assert total <= 1.6e-3 * (1 + 1e-12)


@pytest.mark.slow
def test_the_factors_pass_the_coupled_cluster_test_of_low_et_al(exact, fitted):
    assert abs(coupled_cluster_change(exact, fitted, spin=4)) < 0.3e-3
