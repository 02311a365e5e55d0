"""``mc.SOS()``: from a CASCI or CASSCF object to a proof."""

import numpy as np
import pytest
from oracles import WATER, chain, mean_field
from pyscf import fci, mcscf

import pyscf_sos
from pyscf_sos import SOSSolver, bound_gap
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.variational import fci as own_fci


@pytest.fixture(scope="module")
def mf():
    return mean_field(WATER, "6-31g", symmetry=True)


@pytest.fixture
def no_fci(monkeypatch):
    monkeypatch.setattr(own_fci, "lowest_state", lambda *_: pytest.fail("FCI ran"))


def holds(found, exact, width):
    return found.lower - 1e-9 <= exact <= found.upper + 1e-9 and found.width < width


@pytest.mark.filterwarnings("error")
def test_casscf_gives_its_orbitals_irrep_and_vector(mf, no_fci):
    singlet, triplet = mf.CASSCF(4, 4).run(), mf.CASSCF(4, (3, 1)).run(wfnsym="B1")
    gap = bound_gap(singlet.SOS(), triplet.SOS())
    assert holds(gap, triplet.e_tot - singlet.e_tot, 1e-3) and gap.proven and not gap.assumed
    assert (gap.a.upper, gap.b.upper) == pytest.approx((singlet.e_tot, triplet.e_tot), abs=1e-8)
    assert "irrep B1 of C2v" in str(gap) and "kcal/mol" in str(gap) and " eV" in str(gap)
    assert tuple(bound_gap(singlet, triplet)) == pytest.approx(tuple(gap), abs=1e-6)


def test_the_vector_follows_new_orbitals_and_serves_intervals(mf, no_fci):
    mc = mf.CASCI(4, 4).run()
    sos = mc.SOS().run(natorb=True)
    assert not np.allclose(sos.mo_coeff, mc.mo_coeff)
    assert sos.bracket().upper == pytest.approx(mc.e_tot, abs=1e-8)
    found = sos.bound_occupation([4])
    assert found.witness.method == "state" and found.ceiling == pytest.approx(mc.e_tot, abs=1e-8)


def test_other_orbitals_afterwards_leave_the_vector_behind(mf):
    sos = mf.CASCI(2, 2).run().SOS()
    sos.mo_coeff = sos.sort_mo([4, 7])
    with pytest.warns(UserWarning, match="goes without the CASCI vector"):
        found = sos.bracket()
    assert found.upper == pytest.approx(mf.CASCI(2, 2).kernel(sos.mo_coeff)[0], abs=1e-8)


def test_a_solve_of_sossolver_is_reused(mf, monkeypatch):
    mc = mf.CASSCF(4, 4)
    mc.fcisolver = SOSSolver(mf.mol)
    mc.run()
    with monkeypatch.context() as patch:
        patch.setattr(WarmSolver, "solve", lambda *_: pytest.fail("solved again"))
        found = (sos := mc.SOS()).bracket()
    assert sos.converged and found.lower == pytest.approx(mc.fcisolver.e_sos, abs=1e-9)
    assert found.verify(rebuild=True) == pytest.approx(found, abs=1e-9)
    assert holds(found, mf.CASCI(4, 4).kernel(mc.mo_coeff)[0], 1e-3)
    with pytest.raises(AttributeError, match=r"call mc.SOS\(\).bracket\(\)"):
        mc.fcisolver.bracket()
    assert mc.SOS(algebra="dqg+t2").e_sos is None
    mc.mo_coeff = mf.mo_coeff
    assert mc.SOS().e_sos is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("route", ["argument", "count", "attribute", "mean field"])
def test_an_ion_shares_the_active_space(route):
    mf = mean_field(WATER)
    mc = mf.CASSCF(4, 4).run()
    ion = {
        "argument": lambda: mc.SOS(nelecas=(2, 1)),
        "count": lambda: mc.SOS(nelecas=3),
        "attribute": lambda: mc.SOS().set(nelecas=(2, 1)),
        "mean field": lambda: mf.SOS(4, (2, 1), ncore=3).run(mc.mo_coeff),
    }[route]()
    h1, ecore = mc.get_h1eff()
    exact = fci.direct_spin1.kernel(h1, mc.get_h2eff(), 4, (2, 1), ecore=ecore)[0]
    gap = bound_gap(mc.SOS(), ion)
    assert holds(gap, exact - mc.e_tot, 1e-3) and "doublet of H2O+" in str(gap)
    assert gap.verify(rebuild=True) == pytest.approx(tuple(gap), abs=1e-9)


def test_an_ion_needs_its_core_to_be_named(mf):
    with pytest.raises(ValueError, match="For an ion in these orbitals, give ncore"):
        mf.SOS(4, (2, 1)).run()


def fitted(mf):
    return mcscf.CASCI(mf, 4, 4).density_fit()


def in_a_field(mf):
    mc = mcscf.CASCI(mf, 4, 4)
    mc.get_hcore = lambda *_: mf.get_hcore() + 0.02 * mf.mol.intor("int1e_r")[2]
    return mc


VARIANTS = {
    "fitted": fitted,
    "fitted steps": lambda mf: mf.CASSCF(2, 2).approx_hessian(),
    "its own hcore": in_a_field,
    "x2c": lambda mf: mcscf.CASCI(mf, 4, 4).sfx2c1e(),
    "second state": lambda mf: mf.CASCI(3, 2).fix_spin_(ss=0).state_specific_(1),
    "state average": lambda mf: mf.CASSCF(2, 2).fix_spin_(ss=0).state_average_([0.5, 0.5]),
    "triplet by a penalty": lambda mf: mf.CASCI(4, 4).fix_spin_(ss=2).set(wfnsym="B1"),
    "solvent": lambda mf: mcscf.CASCI(mf, 2, 2).PCM(),
}


@pytest.mark.filterwarnings("ignore:the upper bound goes without the CASCI vector")
@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.slow
def test_the_hamiltonian_and_the_state_are_the_objects(name):
    mc = VARIANTS[name](mean_field(WATER, "6-31g", symmetry=True)).run()
    exact = getattr(mc, "e_states", [mc.e_tot])[0]
    found = mc.SOS().bracket()
    assert found.upper == pytest.approx(exact, abs=2e-6) and found.lower < exact + 2e-6


def test_what_has_no_single_state_is_refused(mf):
    solvers = [fci.direct_spin1_symm.FCI(mf.mol).set(wfnsym=name) for name in ("A1", "B1")]
    for mc, cause in (
        (mcscf.state_average_mix(mf.CASSCF(2, 2), solvers, (0.5, 0.5)), "mixes spins or irreps"),
        (mf.CASCI(4, 4).state_specific_(2), "not state 2"),
        (mcscf.UCASCI(mean_field(chain(2)).to_uhf(), 2, 2), "other orbitals for each spin"),
    ):
        with pytest.raises(NotImplementedError, match=cause):
            pyscf_sos.SOS(mc)
