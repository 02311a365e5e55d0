"""Brackets for any symmetry and scale of the integrals, against matrices on Fock space."""

import subprocess
import sys

import numpy as np
import pytest
from oracles import SECTORS, WATER, chain, exact_energy, hubbard_integrals, mean_field

from pyscf_sos import Certificate, ContradictionError, Hamiltonian
from pyscf_sos.variational import truncated
from pyscf_sos.variational.bracket import ordered
from pyscf_sos.variational.dmrg import limits as dmrg
from pyscf_sos.variational.upper import UpperBounds, upper_bound


def fourfold(nelec, seed, spin_dependent, scale=1.0, norb=3):
    rng = np.random.default_rng(seed)
    h1, eri = rng.standard_normal((2, norb, norb)), 0.3 * rng.standard_normal((3, *(norb,) * 4))
    h1, eri = h1 + h1.transpose(0, 2, 1), eri + eri.transpose(0, 2, 1, 4, 3)
    eri[::2] += eri[::2].transpose(0, 3, 4, 1, 2).copy()
    h1, eri = (h1, eri) if spin_dependent else (h1[0], eri[0])
    return Hamiltonian(scale * h1, scale * eri, 0.0, nelec)


@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize("nelec", [(0, 0), (1, 1), (1, 2), (2, 0), (3, 2), (3, 3)])
def test_fci_with_fourfold_and_spin_dependent_integrals(sector, nelec):
    for spin_dependent in (False, True)[: 1 if sector == "spin" else 2]:
        ham = fourfold(nelec, sum(nelec), spin_dependent)
        exact = exact_energy(ham, sector)
        assert exact <= upper_bound(ham, sector, "fci", 0, 1000) < exact + 1e-9


@pytest.mark.parametrize(
    ("sector", "nelec", "spin_dependent", "scale"),
    [("spin", (2, 2), False, 1e-12), ("sz", (1, 2), True, 1e9)],
)
def test_dmrg_with_the_same(sector, nelec, spin_dependent, scale):
    pytest.importorskip("pyblock2")
    exact = exact_energy(fourfold(nelec, 1, spin_dependent, norb=4), sector)
    ham = fourfold(nelec, 1, spin_dependent, scale, norb=4)
    assert exact <= upper_bound(ham, sector, "dmrg", 50, 1000) / scale < exact + 1e-7


@pytest.mark.parametrize("scale", [1e-200, 1e-14, 1e-6, 1e7, 1e200])
def test_thresholds_scale(scale):
    h1, eri = hubbard_integrals(4, 4.0)
    exact = scale * exact_energy(Hamiltonian(h1, eri, nelec=4), "spin")
    ham = Hamiltonian(scale * h1, scale * eri, nelec=4)
    assert upper_bound(ham, "spin", "fci", 0, 1000) / exact == pytest.approx(1, 1e-10)
    about, lower = UpperBounds(ham, "spin"), Certificate("dqg", "spin", (2, 2), 4, exact, exact, ())
    assert ordered(about, lower, exact * (1 + 1e-15)).width == 0
    with pytest.raises(ContradictionError):
        ordered(about, lower, exact * (1 + 1e-9))


@pytest.mark.parametrize("repulsion", [1e5, 1e6, 1e7, 1e9])
def test_one_large_integral(repulsion):
    ham = Hamiltonian(*hubbard_integrals(4, repulsion), nelec=4)
    heisenberg = -12 / repulsion
    assert 0 <= upper_bound(ham, "spin", "fci", 0, 1000) - heisenberg < 1e-14 * repulsion


@pytest.mark.parametrize("method", ["fci", "dmrg"])
def test_no_integrals(method):
    if method == "dmrg":
        pytest.importorskip("pyblock2")
    empty = Hamiltonian(np.zeros((4, 4)), np.zeros((4,) * 4), 0.5, nelec=4)
    assert upper_bound(empty, "spin", method, 10, 1000) == pytest.approx(0.5, abs=1e-12)


@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize("nelec", [(0, 0), (2, 2), (1, 2), (3, 0), (4, 4)])
@pytest.mark.parametrize("most", [1, 9, 100])
@pytest.mark.slow
def test_truncated_ci_is_variational(sector, nelec, most, monkeypatch):
    monkeypatch.setattr(truncated, "_MOST_DETERMINANTS", most)
    ham = fourfold(nelec, most, spin_dependent=sector == "sz", norb=4)
    exact, found = exact_energy(ham, sector), upper_bound(ham, sector, "ci", 0, 1000)
    assert exact <= found < (exact + 1e-8 if most == 100 and sector != "fock" else np.inf)


def test_truncated_ci_is_as_good_as_cisd(monkeypatch):
    monkeypatch.setattr(truncated, "_MOST_DETERMINANTS", 100)
    mf = mean_field(WATER, "6-31g")
    found = upper_bound(mf.SOS().get_hamiltonian(), "spin", "ci", 0, 1000)
    assert found == pytest.approx(mf.CISD().run().e_tot, abs=1e-6)


def test_auto_takes_what_can_run(monkeypatch):
    small, middling, large = (
        Hamiltonian(*hubbard_integrals(n, 4.0), nelec=n) for n in (10, 13, 16)
    )
    assert UpperBounds(middling, "spin", 50, 4000).first_method("auto") == "fci"
    assert UpperBounds(small, "spin", 250, 1000).first_method("auto") == "fci"
    for installed, method in ((True, "dmrg"), (False, "ci")):
        monkeypatch.setattr(dmrg, "installed", lambda answer=installed: answer)
        assert UpperBounds(small, "spin", 250, 1).first_method("auto") == "ci"
        assert UpperBounds(middling, "spin", 50, 300).first_method("auto") == method
        assert UpperBounds(large, "spin", 250, 1e6).first_method("auto") == method


@pytest.mark.slow
def test_dmrg_localises_and_orders_the_orbitals():
    pytest.importorskip("pyblock2")
    ham = mean_field(chain(10, 1.8)).SOS().get_hamiltonian()
    exact = upper_bound(ham, "spin", "fci", 0, 1000)
    assert exact - 1e-9 < upper_bound(ham, "spin", "dmrg", 20, 1000) < exact + 1e-4


LIVE_DRIVER = """
import sys
from pyblock2.driver.core import DMRGDriver
from pyscf import gto
import pyscf_sos
sos = gto.M(atom=[("H", (0, 0, k)) for k in range(4)], verbose=0).RHF().SOS().run()
ham = sos.get_hamiltonian()
driver = DMRGDriver(scratch=sys.argv[1], n_threads=1)
driver.initialize_system(n_sites=4, n_elec=4)
mpo, mps = driver.get_qc_mpo(ham.h1, ham.eri, ham.ecore, iprint=0), driver.get_random_mps("own")
before = driver.dmrg(mpo, mps, iprint=0)
print(before, sos.bracket("dmrg").upper, driver.expectation(mps, mpo, mps))
"""


@pytest.mark.slow
def test_the_callers_block2_driver_survives(tmp_path):
    pytest.importorskip("pyblock2")
    printed = subprocess.check_output([sys.executable, "-c", LIVE_DRIVER, tmp_path], text=True)
    assert list(map(float, printed.split())) == pytest.approx([-2.16638745] * 3, abs=1e-7)
