"""Solvents and other terms that a mean field carries. With two holes, dqg is exact."""

import io
from unittest.mock import DEFAULT, Mock

import numpy as np
import pytest
from oracles import WATER, mean_field
from pyscf import gto, qmmm, scf, solvent

from pyscf_sos import SOSSolver, scan


def solvated(model, bond=0.97, method=scf.RHF):
    mol = gto.M(atom=f"O 0 0 0; H 0 0 {bond}", basis="6-31g", charge=-1, verbose=0)
    mf = getattr(solvent, model)(method(mol))
    if model.startswith("dd"):
        mf.with_solvent.set(lebedev_order=7, lmax=3).grids.level = 0
    else:
        mf.with_solvent.set(lebedev_order=11, sasa_ng=50)
    mf.with_solvent.conv_tol = 1e-10
    return mf.run()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Module.*under testing")
@pytest.mark.parametrize(
    ("model", "frozen"), [("PCM", False), ("PCM", True), ("ddCOSMO", False), ("ddPCM", True)]
)
def test_solvents_as_in_casci(model, frozen):
    mf = solvated(model)
    mf.with_solvent.frozen, potential = frozen, mf.with_solvent.v
    sos = mf.SOS(4, 6, conv_tol=1e-7).run(verbose=3, stdout=io.StringIO())
    assert mf.with_solvent.v is potential
    assert sos.converged
    assert sos.e_sos == pytest.approx(mf.CASCI(4, 6).kernel()[0], abs=5e-7)
    assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(sos.e_sos, abs=1e-10)
    assert sos.bracket("fci").width < 2e-7
    assert ("frozen" if frozen else "self-consistent") in sos.stdout.getvalue()


@pytest.mark.parametrize(("model", "method"), [("SMD", scf.RHF), ("PCM", scf.UHF)])
def test_one_determinant_gives_the_solvated_mean_field(model, method):
    mf = solvated(model, method=method)
    assert mf.SOS(2, 4, conv_tol=1e-8).run().e_sos == pytest.approx(mf.e_tot, abs=1e-7)


def test_solvent_with_the_solver_a_scanner_and_a_scan():
    mf, stretched = solvated("PCM"), solvated("PCM", 1.1)
    sos = mf.SOS(4, 6).run()
    assert sos.as_scanner()(stretched.mol) == pytest.approx(stretched.CASCI(4, 6).kernel()[0], 1e-7)
    assert mf.with_solvent.mol is mf.mol
    exact = mf.CASCI(4, 6).kernel()[0]
    assert exact - 1e-5 < sos.e_sos < exact
    assert scan([mf], ncas=4, nelecas=6)[0].e_sos == pytest.approx(exact, abs=1e-5)
    mf.with_solvent.conv_tol = 1e-7
    assert mf.CASCI(4, 6).run(fcisolver=SOSSolver()).e_tot == pytest.approx(exact, abs=1e-6)


def test_limits_in_a_solvent(tmp_path):
    mf = solvated("PCM")
    mf.with_solvent.max_cycle = 1
    for sos in (mf.SOS(4, 6, conv_tol=1e-7), mf.SOS(4, 6, max_cycle=2)):
        assert sos.run().ci.status == "max_cycle"
        assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(sos.e_sos, abs=1e-10)
    sos = mf.SOS(4, 6, checkpoint=tmp_path / "state.h5")
    with pytest.raises(NotImplementedError, match="frozen"):
        sos.run()
    mf.with_solvent.frozen = True
    assert sos.run(max_cycle=2).run(max_cycle=None).converged


def test_ctrl_c_between_solves_keeps_the_bound():
    sos = solvated("PCM").SOS(4, 6)
    integrals = Mock(wraps=sos.get_h2eff, side_effect=[DEFAULT, KeyboardInterrupt, DEFAULT])
    sos.get_h2eff = integrals
    assert sos.run().ci.status == "interrupted"
    assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(sos.e_sos, abs=1e-10)


def in_a_field(mf):
    hcore = mf.get_hcore() + 0.02 * mf.mol.intor("int1e_r")[2]
    return mf.set(get_hcore=lambda *_: hcore)


@pytest.mark.parametrize(
    "dress",
    [in_a_field, lambda mf: mf.x2c(), lambda mf: qmmm.mm_charge(mf, [(0, 0, 3.0)], [0.8])],
    ids=["field", "x2c", "charges"],
)
def test_one_body_terms(dress):
    bare = mean_field(WATER)
    mf = dress(bare.copy()).run()
    energies = [reference.CASCI(4, 6).kernel()[0] for reference in (mf, bare)]
    assert abs(np.subtract(*energies)) > 1e-3
    assert mf.SOS(4, 6).run().e_sos == pytest.approx(energies[0], abs=1e-5)


def test_dispersion_is_said_to_be_left_out():
    mf = mean_field(WATER)
    mf.scf_summary["dispersion"] = -1e-3
    assert "dispersion" in mf.SOS(2, 2).run(verbose=2, stdout=io.StringIO()).stdout.getvalue()
