"""What users call on a finished object gives FCI's answer, or a refusal by name."""

from math import comb

import numpy as np
import pytest
from oracles import WATER, hubbard_integrals, mean_field
from pyscf import ao2mo, fci, gto, mcscf, mrpt, scf, symm
from pyscf.tools import molden

from pyscf_sos import Hamiltonian, SOSSolver


@pytest.fixture(scope="module")
def water():
    return mean_field(WATER, "6-31g", symmetry=True)


def with_solver(mc, **settings):
    return mc.set(fcisolver=SOSSolver(mc.mol).set(**settings))


MAKERS = {
    "SOS": lambda mf: mf.SOS(4, 6, conv_tol=1e-8),
    "SOSSolver": lambda mf: with_solver(mf.CASCI(4, 6), conv_tol=1e-8),
}
each_kind = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


@each_kind
def test_densities_and_natural_orbitals(water, make, tmp_path):
    ours, exact = make(water).run(), water.CASCI(4, 6).run()
    for call in (
        mcscf.spin_square,
        mcscf.addons.make_rdm1s,
        mcscf.addons.get_fock,
        lambda mc: mcscf.addons.make_rdm12(mc)[1],
        lambda mc: mcscf.addons.make_natural_orbitals(mc)[0],
        lambda mc: mc.cas_natorb()[2],
        lambda mc: mc.canonicalize()[2],
    ):
        np.testing.assert_allclose(call(ours), call(exact), atol=2e-4)
    mo, ci, occupations = ours.cas_natorb(sort=True)
    np.testing.assert_allclose(ci.make_rdm1(), np.diag(occupations[2:6]), atol=1e-4)
    np.testing.assert_allclose(
        mcscf.addons.make_rdm12(ours, mo, ci)[1], mcscf.addons.make_rdm12(exact)[1], atol=2e-4
    )
    mol = water.mol
    assert list(mo.orbsym) == list(symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, mo))
    molden.from_mcscf(ours, tmp_path / "natural.molden", cas_natorb=True)
    np.testing.assert_allclose(molden.load(tmp_path / "natural.molden")[3], occupations, atol=1e-4)


def test_the_certificate_follows_natural_orbitals(water):
    for turn in (
        lambda sos: sos.cas_natorb_(),
        lambda sos: sos.canonicalize_(cas_natorb=True),
        lambda sos: sos.run(natorb=True),
    ):
        sos = water.SOS(4, 4, conv_tol=1e-7).run()
        bound = sos.e_sos
        turn(sos)
        assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(bound, abs=2e-7)
        np.testing.assert_allclose(sos.ci.make_rdm1(), np.diag(sos.mo_occ[3:7]), atol=1e-4)


def test_natural_orbitals_keep_the_hamiltonian():
    h1, eri = hubbard_integrals(4, 4.0)
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = 2, True
    model = scf.RHF(mol).set(get_hcore=lambda *_: h1, get_ovlp=lambda *_: np.eye(4))
    model.run(_eri=ao2mo.restore(8, eri, 4))
    oxygen = mean_field("O 0 0 0; O 0 0 1.21", spin=2)  # two active orbitals are full
    for mc in (model.CASCI(4, 2), oxygen.CASSCF(4, (4, 2)), oxygen.CASSCF(2, 2).density_fit()):
        with_solver(mc).run(natorb=True)
        h1eff, ecore = mc.get_h1eff()
        ham = Hamiltonian(h1eff, mc.get_h2eff(), ecore, mc.nelecas)
        assert mc.fcisolver.certificate.verify(ham) == pytest.approx(mc.e_tot, abs=1e-6)


@each_kind
def test_mcpdft_takes_over(water, make):
    mcpdft = pytest.importorskip("pyscf.mcpdft")
    ours, exact = (
        mcpdft.CASCI(mc.run(), "tPBE", 4, 6, grids_level=0).run()
        for mc in (make(water), water.CASCI(4, 6))
    )
    assert isinstance(ours.fcisolver, SOSSolver)
    assert ours.e_tot == pytest.approx(exact.e_tot, abs=1e-5)


def test_another_solver_takes_over(water):
    mc = with_solver(water.CASCI(4, 6)).run()
    bound = mc.fcisolver.e_sos
    assert mc.run(fcisolver=water.CASCI(4, 6).fcisolver).e_tot == pytest.approx(bound, abs=2e-7)


@pytest.mark.slow
@each_kind
def test_refusals_name_their_cause(water, make):
    for cause, call in [
        ("NEVPT2", lambda mc: mrpt.NEVPT(mc).kernel()),
        ("CI vector", lambda mc: fci.addons.large_ci(mc.ci, 4, 6)),
        ("CI vector", lambda mc: mc.ci.reshape(-1)),
        ("large_ci", lambda mc: mc.fcisolver.large_ci(mc.ci, 4, 6)),
        ("nroots=2", lambda mc: mc.run(fcisolver=mc.fcisolver.set(nroots=2))),
        ("state_average_", lambda mc: mcscf.state_average(mc).run()),
    ]:
        with pytest.raises(NotImplementedError, match=cause):
            call(make(water).run())


def test_settings_that_would_be_ignored_are_named(water):
    sos = water.SOS(2, 2)
    sos.fcisolver.spin = 2
    with pytest.raises(NotImplementedError, match="nelecas"):
        sos.run()
    sos.fcisolver.set(spin=0, conv_tol=1e-10)
    with pytest.warns(RuntimeWarning, match="ignores conv_tol"):
        assert sos.run().converged
    with pytest.raises(NotImplementedError, match="state_average_"):
        with_solver(water.CASSCF(2, 2).state_average_([0.5, 0.5])).run()


@pytest.mark.parametrize(
    ("norb", "nelec", "spin"),
    [(4, (1, 1), 1), (4, (3, 3), 1), (4, (2, 1), 1.5), (4, (1, 2), 1.5), (5, (3, 1), 2)],
)
def test_spin_rdms_after_fix_spin(norb, nelec, spin):
    mc = mean_field([("H", (0, 0.1 * k * k, k)) for k in range(6)]).CASCI(norb, 6)
    arguments = mc.get_h1eff()[0], mc.get_h2eff(), norb, nelec
    reference, size = fci.direct_spin1.FCI(), comb(norb, nelec[0]) * comb(norb, nelec[1])
    energy, vector = next(
        state
        for state in zip(*reference.kernel(*arguments, nroots=size))
        if fci.spin_square(state[1], norb, nelec)[1] == pytest.approx(2 * spin + 1)
    )
    solver = fci.addons.fix_spin(SOSSolver(conv_tol=1e-9), ss=spin * (spin + 1))
    found, ci = solver.kernel(*arguments)
    assert found == pytest.approx(energy, abs=1e-7)
    exact = reference.make_rdm12s(vector, norb, nelec)
    for ours, theirs in zip(solver.make_rdm12s(ci, norb, nelec), exact):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:SOSSolver")
@pytest.mark.parametrize(
    ("atom", "spin", "nelecas", "energy"),
    [
        ("F 0 0 0; H 0 0 0.92", 0, 8, -100.010014),
        ("O 0 0 0; H 0 0 0.97", 1, 7, -75.388226),
    ],
)
def test_casscf_neither_runs_away_nor_stalls(atom, spin, nelecas, energy):
    """The energies are those of PySCF's CASSCF."""
    mc = with_solver(mean_field(atom, "6-31g", spin=spin, symmetry=True).CASSCF(5, nelecas))
    assert mc.run(max_cycle_macro=15).converged
    assert mc.e_tot == pytest.approx(energy, abs=2e-6)


def test_interior_point_reaches_a_degenerate_optimum():
    mc = with_solver(mean_field("F", "6-31g", spin=1).CASCI(5, 7), solver="ipm", conv_tol=1e-9)
    assert mc.run().converged
    assert mc.e_tot == pytest.approx(mc._scf.CASCI(5, 7).kernel()[0], abs=1e-7)
