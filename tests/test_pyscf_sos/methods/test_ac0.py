"""Dynamic correlation by pyscf-ac0, which reads the RDMs of a solver."""

import pytest
from oracles import WATER, mean_field
from pyscf import mcscf

from pyscf_sos import SOSSolver

accas = pytest.importorskip("pyscf.cas_ac0.accas", reason="needs the extra 'ac0'")


def with_ac0(mf, ncas, nelecas, algebra=None, conv_tol=1e-12):
    """AC0 is not stationary in the orbitals, so they need a tight tolerance."""
    mc = mcscf.CASSCF(mf, ncas, nelecas)
    if algebra is not None:
        mc.fcisolver = SOSSolver(mf.mol, algebra=algebra, conv_tol=100 * conv_tol)
    mc.run(natorb=True, conv_tol=conv_tol)
    return accas.get_cas_ac0_energy(mf, mc), mc


def test_two_active_electrons_give_the_ac0_energy_of_casscf():
    mf = mean_field("Li 0 0 0; H 0 0 2.5", "6-31g", symmetry=True)
    (ours, mc), (theirs, _) = with_ac0(mf, 2, 2, "dqg"), with_ac0(mf, 2, 2)
    assert ours == pytest.approx(theirs, abs=1e-6)
    assert ours == pytest.approx(mc.e_tot + accas.get_cas_ac0_correction(mf, mc), abs=1e-6)
    assert ours < mc.e_tot - 1e-4


@pytest.mark.slow
def test_three_index_conditions_give_the_ac0_energy_of_casscf():
    mf = mean_field(WATER, "6-31g", symmetry=True)
    assert with_ac0(mf, 4, 4, "dqg+t2", 1e-9)[0] == pytest.approx(with_ac0(mf, 4, 4)[0], abs=1e-5)


def test_an_sos_object_in_natural_orbitals():
    mf = mean_field("Li 0 0 0; H 0 0 2.5", "6-31g", symmetry=True)
    theirs, mc = with_ac0(mf, 2, 2)
    sos = mf.SOS(2, 2, conv_tol=1e-8).run(mc.mo_coeff, natorb=True)
    assert accas.get_cas_ac0_energy(mf, sos) == pytest.approx(theirs, abs=1e-6)
