"""Orbitals that are only nearly orthonormal must not raise a bound above the exact energy."""

import numpy as np
import pytest
from oracles import WATER, chain, mean_field
from pyscf import fci, mcscf, scf
from pyscf.tools import molden
from scipy import linalg

from pyscf_sos import SOSSolver, scan

DAMAGE = {
    "7 decimals": lambda mo: mo.round(7),
    "5 decimals": lambda mo: mo.round(5),
    "shrunk": lambda mo: mo * (1 - 4.9e-7),
    "single precision": lambda mo: mo.astype(np.float32),
}


@pytest.fixture(scope="module")
def fluoride():
    mf = mean_field("H 0 0 0; F 0 0 0.92")
    return mf, fci.FCI(mf).kernel()[0]  # with two holes, dqg is exact


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_every_way_in(fluoride, damage):
    mf, exact = fluoride
    mo = damage(mf.mo_coeff)
    given, read = mo.copy(), mf.copy().set(mo_coeff=mo)
    sos = mf.SOS(conv_tol=1e-7).run(mo)
    mc = mcscf.CASCI(mf, 6, 10).set(fcisolver=SOSSolver(mf.mol)).run(mo)
    bounds = [sos.e_sos, scan([read], conv_tol=1e-7)[0].e_sos, mc.fcisolver.e_sos]
    bounds.append(sos.certificate.verify(read.SOS().get_hamiltonian()))
    bounds.append(sos.as_scanner()(mf.mol, mo_coeff=mo))
    assert all(exact - 2e-7 < bound <= exact + 1e-11 for bound in bounds)
    np.testing.assert_array_equal(mo, given)


@pytest.mark.parametrize("seed", range(3))
def test_the_spaces_are_kept(seed):
    mf = mean_field(WATER, "6-31g")
    mo = mf.mo_coeff + 1e-5 * np.random.default_rng(seed).standard_normal((13, 13))
    settled = mf.SOS(4, 4).prepare(mo).mo_coeff
    np.testing.assert_allclose(settled.T @ mf.get_ovlp() @ settled, np.eye(13), atol=1e-14)
    np.testing.assert_allclose(settled, mo, atol=1e-3)
    for count in (3, 7):
        assert linalg.subspace_angles(settled[:, :count], mo[:, :count]).max() < 1e-13
    assert mf.SOS(4, 4).prepare(settled).mo_coeff is settled


def test_casscf_from_rounded_orbitals():
    mf = mean_field("Li 0 0 0; H 0 0 1.6", symmetry=True)
    exact = mf.CASSCF(2, 2).run(conv_tol=1e-10).e_tot
    mc = mf.CASSCF(2, 2).set(fcisolver=SOSSolver(mf.mol), conv_tol=1e-9)
    assert mc.kernel(mf.mo_coeff.round(5))[0] == pytest.approx(exact, abs=3e-7)
    with pytest.raises(ValueError, match="not orthonormal"):
        mc.kernel(np.hstack([mf.mo_coeff[:, :-1], mf.mo_coeff[:, :1]]))


def test_unrestricted_casci():
    mf = mean_field(chain(3), method=scf.UHF, spin=1)
    mc = mcscf.UCASCI(mf, 3, 3).set(fcisolver=SOSSolver(mf.mol, sector="sz"))
    exact = mc.kernel()[0]
    assert mc.kernel(mf.mo_coeff * (1 - 1e-5))[0] == pytest.approx(exact, abs=2e-7)


def test_molden_file_and_checkpoint(tmp_path):
    mf = mean_field(WATER, "6-31g")
    molden.from_mo(mf.mol, tmp_path / "water.molden", mf.mo_coeff.round(6))
    mo = molden.load(tmp_path / "water.molden")[2]
    sos = mf.SOS(4, 6, conv_tol=1e-7, checkpoint=tmp_path / "state.h5")
    assert not sos.run(mo, max_cycle=3).converged
    flipped = mo * np.where(np.arange(13) % 2, -1, 1)
    assert sos.run(flipped, max_cycle=None).converged
    assert sos.e_sos == pytest.approx(mf.CASCI(4, 6).kernel()[0], abs=2e-7)
    assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(sos.e_sos, abs=1e-11)


@pytest.mark.parametrize(
    ("basis", "spacing", "fitted"), [("aug-cc-pvdz", 0.74, False), ("6-311++g", 0.4, True)]
)
def test_nearly_dependent_bases(basis, spacing, fitted, tmp_path):
    mf = mean_field(chain(4, spacing), basis)
    mf = mf.density_fit("def2-svp-jkfit").run() if fitted else mf
    exact = mf.CASCI(6, 2).kernel()[0]
    sos = mf.SOS(6, 2, conv_tol=1e-7, checkpoint=tmp_path / "state.h5").run().run()
    mc = mf.CASCI(6, 2).set(fcisolver=SOSSolver(mf.mol)).run()
    assert [sos.e_sos, mc.fcisolver.e_sos] == pytest.approx([exact] * 2, abs=3e-7)
    assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(sos.e_sos, abs=1e-10)
