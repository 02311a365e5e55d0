"""Scanners keep the chosen orbitals, and any mean field reaches another process."""

import gc
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from oracles import chain, hubbard_integrals, mean_field
from pyscf import ao2mo, gto, mcscf, scf

from pyscf_sos import scan


def water(stretch=1.0, **options):
    y, z = 0.757 * stretch, 0.587 * stretch
    return mean_field(f"O 0 0 0; H 0 {y} {z}; H 0 {-y} {z}", "6-31g", **options)


@pytest.mark.parametrize("symmetry", [False, True])
def test_scanner_follows_sort_mo(symmetry):
    sos = water(symmetry=symmetry).SOS(4, 6)
    scanner = sos.set(mo_coeff=sos.sort_mo([2, 3, 4, 7])).as_scanner()
    for stretch in (1.0, 1.05, 1.1):
        casci = water(stretch, symmetry=symmetry).CASCI(4, 6)
        exact = casci.kernel(casci.sort_mo([2, 3, 4, 7]))[0]
        assert scanner(casci.mol) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("symmetry", [False, "D2h"])
def test_scanner_follows_half_a_degenerate_level_through_a_crossing(symmetry):
    def nitrogen(bond, symmetry="D2h"):
        return mean_field(f"N 0 0 0; N 0 0 {bond}", "6-31g", symmetry=symmetry)

    def chosen(mc):
        core = {"Ag": 3, "B1u": 2, "B2u": 1}
        return mcscf.sort_mo_by_irrep(mc, mc.mo_coeff, {"B3u": 1, "B2g": 1}, core)

    scanner = nitrogen(1.0, symmetry).SOS(2, 2).run(chosen(nitrogen(1.0).SOS(2, 2))).as_scanner()
    for bond in (1.2, 1.4):
        casci = nitrogen(bond).CASCI(2, 2)
        exact = casci.kernel(chosen(casci))[0]
        assert scanner(casci.mol.atom) == pytest.approx(exact, abs=1e-5)


def test_scanner_carries_optimised_orbitals():
    mf, stretched = (mean_field(f"Li 0 0 0; H 0 0 {bond}", "6-31g") for bond in (1.6, 1.65))
    optimised = mf.CASSCF(2, 2).run()
    scanner = mf.SOS(2, 2).run(optimised.mo_coeff).as_scanner()
    assert scanner(mf.mol) == pytest.approx(optimised.e_tot, abs=1e-5)
    best = optimised.as_scanner()(stretched.mol)
    assert best - 1e-5 < scanner(stretched.mol) < best + 1e-3 < stretched.CASCI(2, 2).kernel()[0]
    with pytest.raises(ValueError, match="another basis"):
        scanner(mf.mol.copy().build(basis="sto-3g"))


def references():
    def plain():
        return gto.M(atom=chain(2, 0.7), basis="6-31g", verbose=0).RHF()

    h1, eri = hubbard_integrals(4, 4.0)
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = 2, True
    model = scf.RHF(mol).set(get_hcore=lambda *_: h1, get_ovlp=lambda *_: np.eye(4))
    model._eri = ao2mo.restore(8, eri, 4)
    screened = plain().set(_eri=0.5 * plain().mol.intor("int2e", aosym="s8"))
    fresh = [plain().density_fit(), plain().x2c().newton(), plain().density_fit().PCM()]
    return [model, screened, *fresh, plain().density_fit().newton().run(), plain().PCM().run()]


@pytest.mark.slow
def test_process_pool():
    gc.collect()  # or the forked worker would, and delete the temporary files of earlier tests
    with ProcessPoolExecutor(1) as pool:
        found = [result.e_sos for result in scan(references(), pool, conv_tol=5e-8)]
    here = [result.e_sos for result in scan(references(), conv_tol=5e-8)]
    assert found == pytest.approx(here, abs=1e-7)
    exact = [mf.run().CASCI(4, 2).kernel()[0] for mf in references()]
    assert found == pytest.approx(exact, abs=1e-6)


RANKS = """
from mpi4py.futures import MPICommExecutor
from pyscf import gto
from pyscf_sos import scan
with MPICommExecutor() as pool:
    if pool is not None:
        mol = gto.M(atom="H 0 0 0; H 0 0 0.7", basis="6-31g", verbose=0)
        for executor in (pool, None):
            points = [mol.RHF().density_fit().run(), mol.RHF().x2c(), mol.RHF().newton()]
            print(*(result.e_sos for result in scan(points, executor, conv_tol=5e-8)))
"""


@pytest.mark.slow
def test_two_mpi_ranks():
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent)
    if launcher is None:
        pytest.skip("needs the mpiexec of the mpich wheel")
    command = [launcher, "-n", "2", sys.executable, "-c", RANKS]
    printed = subprocess.check_output(command, text=True, timeout=300)
    remote, local = np.loadtxt(printed.splitlines())
    np.testing.assert_allclose(remote, local, atol=1e-7)
