"""``SOSSolver`` finds the state that PySCF's own solver finds for the same request."""

import numpy as np
import pytest
from oracles import WATER, mean_field
from pyscf import fci, gto, mcscf

from pyscf_sos import SOSSolver

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def water():
    return mean_field(WATER, "6-31g", symmetry=True)


@pytest.fixture(scope="module")
def cation():
    mol = gto.M(atom=WATER, basis="6-31g", symmetry=True, charge=1, spin=1, verbose=0)
    return mol.ROHF().run(irrep_nelec={"A1": (3, 2), "B1": (1, 1), "B2": (1, 1)})


def with_sos(mc, **options):
    return mc.set(fcisolver=SOSSolver(**options))


def singlet(mc):
    return mc.fix_spin_(shift=1.0, ss=0)


def test_each_way_to_name_an_irrep(water):
    level = singlet(water.CASCI(2, 2)).run(wfnsym="B1").e_tot
    for mc in (
        with_sos(water.CASCI(2, 2), wfnsym="B1"),
        with_sos(water.CASCI(2, 2)).set(wfnsym=2),
        mcscf.state_specific_(with_sos(water.CASCI(2, 2)), 0, wfnsym="B1"),
    ):
        assert mc.run().e_tot == pytest.approx(level, abs=1e-6)
    h1, ecore = mc.get_h1eff()
    solver = SOSSolver()
    found = solver.kernel(h1, mc.get_h2eff(), 2, 2, ecore=ecore, orbsym=[2, 0], wfnsym=2)[0]
    assert found == pytest.approx(level, abs=1e-6)
    assert solver.set(wfnsym=0).result is None


def test_labels_follow_a_new_choice_of_orbitals(water):
    mc = with_sos(water.CASCI(2, 2), wfnsym="B1").run()
    mo = mc.sort_mo([5, 7], water.mo_coeff)
    expected = singlet(water.CASCI(2, 2)).run(mo, wfnsym="A2").e_tot
    assert mc.run(mo, wfnsym="A2").e_tot == pytest.approx(expected, abs=1e-6)


def test_second_state(water):
    expected = singlet(water.CASCI(2, 2)).set(wfnsym="A1").state_specific_(1).run().e_tot
    for mc in (
        with_sos(water.CASCI(2, 2), wfnsym="A1", root=1),
        with_sos(water.CASCI(2, 2), wfnsym="A1").state_specific_(1),
    ):
        assert expected - 5e-3 < mc.run().fcisolver.e_sos <= expected
    with pytest.warns(RuntimeWarning, match="own solver would take a state of irrep A1"):
        with_sos(water.CASCI(2, 2)).state_specific_(1).run()


def test_refusals(water):
    with pytest.raises(ValueError, match="symmetry=True"):
        with_sos(mean_field(WATER).CASCI(2, 2), wfnsym="B1").run()
    with pytest.raises(ValueError, match="no state of irrep B2"):
        with_sos(water.CASCI(2, 2), wfnsym="B2").run()
    assert with_sos(mean_field(WATER).CASCI(2, 2), wfnsym="A").run().converged


def test_irrep_nelec_selects_the_state(cation):
    mc = with_sos(cation.CASCI(4, 5)).run()
    assert mc.e_tot == pytest.approx(cation.CASCI(4, 5).run().e_tot, abs=1e-3)
    assert mc.fcisolver.wfnsym is None
    other = cation.CASCI(4, 5).run(wfnsym="B1").e_tot
    assert mc.run(wfnsym="B1").e_tot == pytest.approx(other, abs=1e-3)


def test_a_closed_shell_selects_its_irrep_only_if_another_lies_lower():
    mol = gto.M(atom=WATER, basis="6-31g", symmetry=True, verbose=0)
    ground = mol.RHF().run(irrep_nelec={"A1": 6, "B1": 2, "B2": 2})
    assert with_sos(ground.CASCI(2, 2)).run().fcisolver.certificate.target is None
    # Twisted ethene's lowest singlet has one electron in each of its two degenerate orbitals.
    twisted = "C 0 0 .73; C 0 0 -.73; H .93 0 1.29; H -.93 0 1.29; H 0 .93 -1.29; H 0 -.93 -1.29"
    mf = gto.M(atom=twisted, symmetry="C2v", verbose=0).RHF().run(irrep_nelec={"B1": 4, "B2": 2})
    levels = [singlet(mf.CASCI(2, 2)).run(wfnsym=irrep).e_tot for irrep in ("A2", "A1")]
    assert levels[0] < levels[1] - 1e-3
    assert with_sos(mf.CASCI(2, 2)).run().e_tot == pytest.approx(levels[1], abs=1e-5)


def test_a_degenerate_partner_is_no_other_state():
    mf = mean_field("O 0 0 0; H 0 0 0.97", "6-31g", spin=1, symmetry=True)
    mc = with_sos(mf.CASCI(2, 3))
    h1, eri = mc.get_h1eff()[0], mc.get_h2eff()
    mc.fcisolver.set(mol=mf.mol, orbsym=mf.mo_coeff.orbsym[3:5])
    for hole in (0, 1):
        ci = mc.fcisolver.kernel(h1 + np.diag(np.eye(2)[hole]), eri, 2, 3)[1]
        assert ci.make_rdm1()[hole, hole] == pytest.approx(1, abs=1e-4)


def test_one_warning_if_pyscf_takes_another_state(water):
    mc = with_sos(water.CASSCF(3, (3, 1))).set(max_cycle_macro=3)
    with pytest.warns(RuntimeWarning, match="own solver would take a state of irrep A1") as caught:
        mc.run().run()
    assert len(caught) == 1
    assert mc.fcisolver.certificate.target is None
    assert (
        water.CASCI(3, (3, 1)).run().e_tot
        > with_sos(water.CASCI(3, (3, 1))).run(wfnsym="B1").e_tot + 0.05
    )
    assert with_sos(water.CASCI(3, 4)).run().fcisolver.certificate.target is None


@pytest.mark.slow
def test_casscf_of_the_water_cation(cation):
    mc = with_sos(cation.CASSCF(4, 5), algebra="dqg+t2").run()
    assert mc.converged
    assert mc.e_tot == pytest.approx(cation.CASSCF(4, 5).run().e_tot, abs=1e-3)


@pytest.mark.slow
def test_state_average_over_irreps_and_spins(water):
    states, energies = [(0, "A1"), (0, "B1"), (2, "B1")], []
    for make in (SOSSolver, fci.direct_spin1_symm.FCI):
        solvers = [make(water.mol).set(spin=spin, wfnsym=irrep) for spin, irrep in states]
        solvers[1] = fci.addons.fix_spin(solvers[1], shift=1.0, ss=0)
        mc = mcscf.state_average_mix(water.CASSCF(2, 2), solvers, np.ones(3) / 3)
        assert mc.run(conv_tol=1e-8).converged
        energies.append(mc.e_states)
    np.testing.assert_allclose(*energies, atol=1e-4)


def test_a_rounded_geometry_costs_the_bound_but_not_the_rdms():
    mf = mean_field("O 0 0 0; H 0 0.757 0.587; H 0 -0.757001 0.587", symmetry=True)
    with pytest.warns(RuntimeWarning, match="break the symmetry") as caught:
        mc = with_sos(mf.CASCI(4, 6), wfnsym="B1").run()
    assert len(caught) == 1
    assert mc.converged
    assert mc.e_tot - 1e-4 < mc.fcisolver.e_sos < mc.e_tot - mc.fcisolver.conv_tol


def displaced(method, shift, ncas, nelecas, **state):
    mf = mean_field(f"O 0 0 {shift}; H 0 0.757 0.587; H 0 -0.757 0.587", "6-31g", symmetry=True)
    return with_sos(method(mf, ncas, nelecas), **state).run(conv_tol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "ncas", "nelecas", "wfnsym"),
    [(mcscf.CASCI, 6, 8, "A1"), (mcscf.CASCI, 6, 8, "B1"), (mcscf.CASSCF, 2, 2, "B1")],
)
def test_gradient_against_finite_differences(method, ncas, nelecas, wfnsym):
    before, mc, after = (
        displaced(method, z, ncas, nelecas, wfnsym=wfnsym) for z in (-4e-3, 0, 4e-3)
    )
    slope = (after.e_tot - before.e_tot) / 8e-3 * 0.52917721092
    assert mc.nuc_grad_method().kernel()[0, 2] == pytest.approx(slope, abs=2e-5)


@pytest.mark.parametrize("fitted", [False, True])
def test_a_gradient_that_would_be_wrong_is_refused(water, fitted):
    mc = with_sos(water.CASCI(5, 6), wfnsym="A1", root=1).run()
    if fitted:  # another gradient class, and the refusal comes before its orbitals matter
        mc = water.CASSCF(5, 6).density_fit().set(fcisolver=mc.fcisolver, ci=mc.ci)
    with pytest.raises(NotImplementedError, match="rotations among the active orbitals"):
        mc.nuc_grad_method().kernel()
