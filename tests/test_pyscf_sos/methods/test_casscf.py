import json

import numpy as np
import pytest
from oracles import WATER, chain, mean_field
from pyscf import fci, gto, mcscf, mrpt
from pyscf.geomopt.geometric_solver import optimize

from pyscf_sos import Hamiltonian, NotDeterminedError, SOSSolver

ALGEBRAS = {"DQG": "dqg", "DQG+T2": "dqg+t2", "DQ": "dq"}


def with_sos(mc, **options):
    mc.fcisolver = SOSSolver(mc.mol, **options)
    return mc


@pytest.fixture(scope="module")
def lih():
    return mean_field("Li 0 0 0; H 0 0 1.6", "6-31g")


@pytest.mark.slow
@pytest.mark.parametrize("index", range(5))
def test_published_energies(data, index):
    case = json.loads((data / "casscf.json").read_text())[index]
    mol = gto.M(verbose=0, **{key: case[key] for key in ("atom", "unit", "basis", "symmetry")})
    mf = mol.RHF().density_fit("cc-pvdz-jkfit") if case["density_fitting"] else mol.RHF()
    mf.run(irrep_nelec=case["scf_irrep_nelec"])
    space = case["active_space"]
    mc = mcscf.CASSCF(mf, space["ncas"], tuple(space["nelecas"]))
    with_sos(mc, algebra=ALGEBRAS[case["conditions"].split()[0]])
    mc.kernel(mcscf.sort_mo_by_irrep(mc, mf.mo_coeff, space["active"], space["core"]))
    assert mc.converged
    assert mc.fcisolver.converged
    assert mc.e_tot == pytest.approx(case["energy"], abs=case["suggested_tolerance"])


@pytest.mark.slow
def test_optimised_nitrogen_bond():
    mf = mean_field("N 0 0 0; N 0 0 1.1", "cc-pvdz", symmetry="D2h")
    mol = optimize(with_sos(mcscf.CASSCF(mf, 6, 6)), convergence_set="GAU_TIGHT")
    bond = np.linalg.norm(np.subtract(*mol.atom_coords("Angstrom")))
    assert bond == pytest.approx(1.11781, abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "fitted"), [(mcscf.CASSCF, False), (mcscf.CASSCF, True), (mcscf.CASCI, False)]
)
def test_gradient_against_finite_differences(method, fitted):
    def calculation(shift):
        mf = mean_field(f"H 0 0 {shift}; H 0 0 1; H 0 0.3 2.1; H 0 0 3", "6-31g")
        mf = mf.density_fit().run() if fitted else mf
        mc = with_sos(method(mf, 4, 4), conv_tol=1e-8)
        return mc.run(conv_tol=1e-9) if method is mcscf.CASSCF else mc.run()

    slope = (calculation(0.002).e_tot - calculation(-0.002).e_tot) / 0.004 * 0.52917721092
    assert calculation(0).nuc_grad_method().kernel()[0, 2] == pytest.approx(slope, abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("natorb", [False, True])
def test_certificate_belongs_to_the_final_orbitals(natorb):
    mc = with_sos(mcscf.CASSCF(mean_field(WATER, "6-31g", symmetry=True), 4, 4)).run(natorb=natorb)
    h1, ecore = mc.get_h1eff()
    ham = Hamiltonian(h1, mc.get_h2eff(), ecore, mc.nelecas)
    assert mc.fcisolver.certificate.verify(ham) == pytest.approx(mc.e_tot, abs=1e-6)
    dm1, dm2 = mc.fcisolver.make_rdm12(mc.ci, 4, 4)
    assert ecore + np.vdot(h1, dm1) + 0.5 * np.vdot(ham.eri, dm2) == pytest.approx(
        mc.e_tot, abs=1e-6
    )
    if natorb:
        np.testing.assert_allclose(dm1, np.diag(dm1.diagonal()), atol=1e-4)
    mc.analyze()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipm", "admm"])
def test_warm_and_cold_starts_agree(solver):
    warm = SOSSolver(solver=solver, conv_tol=1e-6)
    steps = []
    mc = mcscf.CASCI(mean_field(chain(6)), 6, 6)
    for strength in (1.0, 1.001):
        arguments = (mc.get_h1eff()[0], strength * mc.get_h2eff(), 6, 6)
        results = [s.kernel(*arguments)[1] for s in (warm, SOSSolver(solver=solver, conv_tol=1e-6))]
        assert results[0].e_v2rdm == pytest.approx(results[1].e_v2rdm, abs=2e-6)
        steps = [result.iterations for result in results]
    assert steps[0] < steps[1]


def test_fix_spin(lih):
    ours = with_sos(mcscf.CASSCF(lih, 2, 2)).fix_spin_(ss=2).run()
    assert ours.e_tot == pytest.approx(mcscf.CASSCF(lih, 2, (2, 0)).run().e_tot, abs=1e-6)
    assert ours.fcisolver.spin_square(ours.ci, 2, 2) == pytest.approx((2, 3), abs=1e-6)
    singlet = with_sos(mcscf.CASCI(lih, 2, 2)).fix_spin_().run()
    assert singlet.e_tot == pytest.approx(mcscf.CASCI(lih, 2, 2).run().e_tot, abs=1e-6)
    with pytest.raises(ValueError, match="no state"):
        with_sos(mcscf.CASCI(lih, 2, 2)).fix_spin_(ss=1).run()


@pytest.mark.slow
@pytest.mark.parametrize("symmetry", [False, True])
def test_state_average_over_spins(symmetry):
    mf = mean_field("Li 0 0 0; H 0 0 1.6", "6-31g", symmetry=symmetry)
    energies = []
    for make in (SOSSolver, fci.direct_spin1.FCI):
        solvers = [make(mf.mol).set(spin=spin) for spin in (0, 2)]
        mc = mcscf.state_average_mix(mcscf.CASSCF(mf, 2, 2), solvers, (0.5, 0.5))
        energies.append(mc.run(conv_tol=1e-9).e_states)
    np.testing.assert_allclose(*energies, atol=1e-5)


@pytest.mark.parametrize("nelecas", [(1, 1), (2, 0)])
def test_mcpdft(lih, nelecas):
    mcpdft = pytest.importorskip("pyscf.mcpdft")  # older releases lack it
    ours = with_sos(mcpdft.CASSCF(lih, "tPBE", 2, nelecas, grids_level=1)).run()
    exact = mcpdft.CASSCF(lih, "tPBE", 2, nelecas, grids_level=1).run()
    assert ours.e_tot == pytest.approx(exact.e_tot, abs=1e-5)


def test_unconverged_solves_are_loud(lih):
    mc = with_sos(mcscf.CASCI(lih, 4, 4))
    mc.fcisolver.max_cycle = 2
    with pytest.warns(RuntimeWarning, match="did not converge: max_cycle"):
        mc.run()
    assert not mc.converged


def test_refusals(lih):
    def casscf():
        return with_sos(mcscf.CASSCF(lih, 2, 2))

    for cause, action in [
        ("state_average_", lambda: casscf().state_average_([0.5, 0.5]).run()),
        ("excited states", lambda: casscf().state_specific_(2).run()),
        ("newton", lambda: casscf().newton().run()),
        ("NEVPT2", lambda: mrpt.NEVPT(casscf().run()).kernel()),
        ("chk_ci", lambda: casscf().run(chk_ci=True)),
    ]:
        with pytest.raises(NotImplementedError, match=cause):
            action()
    with pytest.raises(NotDeterminedError, match="spin-free"):
        SOSSolver(lih.mol, algebra="spin-free")
    with pytest.raises(ValueError, match="fock"):
        SOSSolver(lih.mol, sector="fock")
