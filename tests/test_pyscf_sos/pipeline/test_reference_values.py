import json

import numpy as np
import pytest
from oracles import WATER, chain, hubbard_integrals, mean_field, molecular_hamiltonian
from pyscf.tools import fcidump

from pyscf_sos import Hamiltonian, solve


def read_with_pyscf(path):
    dump = fcidump.read(str(path), verbose=False)
    beta = (dump["NELEC"] - dump["MS2"]) // 2
    return Hamiltonian(dump["H1"], dump["H2"], dump.get("ECORE", 0), (beta + dump["MS2"], beta))


@pytest.mark.slow
@pytest.mark.parametrize("index", range(12))
def test_molecules(data, index):
    case = json.loads((data / "molecules.json").read_text())[index]
    mf = mean_field(case["atom"], case["basis"], spin=case["spin"], symmetry=index % 2 == 1)
    for name, expected in case["bounds"].items():
        algebra, sector = name.split("/")
        sos = mf.SOS(algebra=algebra, sector=sector).run(conv_tol=1e-7)
        assert sos.converged, name
        assert sos.e_sos == pytest.approx(expected, abs=case["tolerance"]), name
        assert sos.e_sos < case["fci"]


@pytest.mark.parametrize("solver", ["auto", "admm", "ipm", "picos"])
@pytest.mark.parametrize(
    ("algebra", "sector", "expected"),
    [
        ("spin-free", "fock", -2.55064137),
        ("spin-free", "n", -2.55064137),
        ("g-same-spin", "fock", -2.18214589),
        ("g", "fock", -2.17592274),
        ("dqg", "fock", -2.16911158),
        ("dqg", "n", -2.16886711),
        ("dqg", "spin", -2.16843611),
    ],
)
def test_solvers_agree_on_h4(solver, algebra, sector, expected):
    ham = molecular_hamiltonian(chain(4))
    result = solve(ham, algebra, sector, conv_tol=1e-7, solver=solver)
    assert result.converged
    assert result.e_sos == pytest.approx(expected, abs=2e-7)
    assert result.certificate.verify(ham) == pytest.approx(result.e_sos, abs=1e-12)


@pytest.mark.parametrize(
    ("atom", "spin", "expected"), [(WATER, 0, -75.02204153), (chain(5), 1, -2.6574918)]
)
def test_splitting_with_core_orbitals_and_open_shells(atom, spin, expected):
    result = solve(molecular_hamiltonian(atom, spin=spin), solver="admm")
    assert result.converged
    assert expected - 2e-5 < result.e_sos < expected + 1e-6


def test_picos_with_core_orbitals():
    result = solve(molecular_hamiltonian(WATER, symmetry=True), conv_tol=1e-7, solver="picos")
    assert result.converged
    assert result.e_sos == pytest.approx(-75.02204153, abs=2e-7)


@pytest.mark.slow
def test_fe2s2(data):
    ham = read_with_pyscf(data / "fe2s2.fcidump")
    assert solve(ham, "spin-free", "fock", 1e-7).e_sos == pytest.approx(-117.582263, abs=1e-6)
    assert solve(ham, "spin-free", "n", 1e-7).e_sos == pytest.approx(-117.448672, abs=1e-6)
    result = solve(ham, conv_tol=5e-5)
    assert result.converged
    assert result.e_sos == pytest.approx(-116.69116, abs=1e-4)


def test_periodic_hubbard_model():
    ring, _ = hubbard_integrals(4, 0)
    h1 = np.kron(ring, np.eye(4)) + np.kron(np.eye(4), ring)
    result = solve(Hamiltonian(h1, hubbard_integrals(16, 8)[1], nelec=16))
    assert result.converged
    assert result.e_sos == pytest.approx(-10.5641, abs=5e-5)  # Anderson et al., arXiv:1207.4847


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "published", "exact"),
    [
        ("ESC_BH", -25.0594000, -25.0593941),
        ("ESC_CH", -38.1870865, -38.1870536),
        ("ESC_CH2_3B1", -38.8533457, -38.8533109),
        ("ESC_H2O", -75.7287250, -75.7286927),
    ],
)
def test_three_index_conditions(data, name, published, exact):
    """VSDP's rigorous bounds relax each equality by 1e-7, so ours lie a little higher."""
    result = solve(read_with_pyscf(data / "t1t2" / f"{name}.fcidump"), "dqg+t1+t2", conv_tol=1e-6)
    assert result.converged
    assert published - 1e-6 <= result.e_sos <= exact
