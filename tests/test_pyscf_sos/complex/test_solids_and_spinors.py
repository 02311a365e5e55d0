"""``mf.SOS()`` for periodic cells, GHF, and complex molecular orbitals."""

import numpy as np
import pytest
from oracles import WATER, chain, mean_field
from pyscf import ao2mo, fci, gto, mcscf, scf
from pyscf.fci import fci_dhf_slow
from pyscf.pbc import dft as periodic_dft
from pyscf.pbc import gto as periodic_gto
from pyscf.pbc import scf as periodic_scf
from pyscf.pbc import tools
from scipy.linalg import block_diag
from scipy.stats import unitary_group

import pyscf_sos


def hydrogen_cell(basis="gth-szv"):
    return periodic_gto.M(
        atom="H 0 0 0; H 0.3 0.1 0.9",
        a=np.diag([2.6, 2.6, 2.2]),
        basis=basis,
        pseudo="gth-pade",
        mesh=[13, 13, 11],
        verbose=0,
    )


def supercell_fci(cell, cells):
    """By PySCF alone, at the supercell's Γ point, for one cell."""
    mf = periodic_scf.RHF(tools.super_cell(cell, [1, 1, cells]), exxdiv=None).run()
    mo = mf.mo_coeff
    eri = ao2mo.restore(1, mf.with_df.ao2mo(mo), len(mo))
    about = mo.T @ mf.get_hcore() @ mo, eri, len(mo), mf.cell.nelec
    return fci.direct_spin0.kernel(*about, ecore=mf.energy_nuc())[0] / cells


@pytest.fixture(scope="module")
def three_points():
    cell = hydrogen_cell()
    return periodic_scf.KRHF(cell, cell.make_kpts([1, 1, 3]), exxdiv=None).run(conv_tol=1e-10)


@pytest.fixture(scope="module")
def fitted():
    cell = hydrogen_cell("gth-dzv")
    points = cell.make_kpts([1, 1, 3], scaled_center=[0.1, 0.0, 0.05])
    return periodic_scf.KRHF(cell, points).density_fit().run(conv_tol=1e-10)


def test_a_mesh_brackets_the_fci_energy_of_its_supercell(three_points):
    sos = three_points.SOS(algebra="dqg+t2", conv_tol=1e-4).run()
    exact = supercell_fci(three_points.cell, 3)
    assert isinstance(sos, pyscf_sos.SOS) and exact - 1e-3 < sos.e_sos <= exact
    assert sos.bracket("fci").upper == pytest.approx(exact, abs=1e-6)
    assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(sos.e_sos, abs=1e-9)
    electrons = np.einsum("kpq,kqp->", sos.make_rdm1(), three_points.get_ovlp()) / 3
    assert electrons == pytest.approx(2.0, abs=1e-6)


@pytest.mark.parametrize("method", ["RHF", "UHF"])
def test_a_gamma_point_cell_is_real(method):
    cell = hydrogen_cell()
    sos = getattr(periodic_scf, method)(cell).run().SOS().run()
    exact = supercell_fci(cell, 1) - tools.madelung(cell, np.zeros((1, 3)))
    assert not sos.get_hamiltonian().is_complex and sos.make_rdm1().shape == (2, 2)
    assert sos.e_sos == pytest.approx(exact, abs=2e-5)


def test_the_occupied_bands_alone_have_the_mean_fields_energy(fitted):
    assert fitted.SOS(1, 2).run().e_sos == pytest.approx(fitted.e_tot, abs=2e-5)


def test_core_bands_are_folded_in():
    cell = hydrogen_cell()
    cell.set(atom="He 0 0 0; H 1.3 1.3 0.2; H 1.4 1.2 1.1").build()
    mf = periodic_scf.KRHF(cell, cell.make_kpts([1, 1, 2]), exxdiv=None).run(conv_tol=1e-10)
    frozen, whole = mf.SOS(2, 2).get_hamiltonian(), mf.SOS().get_hamiltonian()
    expected = whole.active_space([0, 3])
    assert frozen.nelec == (2, 2) and frozen.ecore == pytest.approx(expected.ecore, abs=1e-8)
    np.testing.assert_allclose(frozen.h1, expected.h1, atol=1e-8)
    assert mf.SOS(1, 2).run().e_sos == pytest.approx(mf.e_tot, abs=2e-5)


def test_fitted_integrals_are_pyscfs(fitted):
    sos = fitted.SOS(2, 2)
    eri = sos.get_hamiltonian().eri.reshape((3, 2) * 4)
    theirs = fitted.with_df.ao2mo_7d(sos.mo_coeff[:, :, :2], factor=1 / 9)
    for a, b, c in np.ndindex(3, 3, 3):
        own = eri[a, :, b, :, c, :, (a - b + c) % 3]
        np.testing.assert_allclose(own, theirs[a, b, c], atol=1e-8)


@pytest.mark.slow
def test_a_density_functional_gives_its_orbitals():
    cell = hydrogen_cell()
    points = cell.make_kpts([1, 1, 2])
    bounds = [
        method(cell, points).density_fit().run().SOS().run().e_sos
        for method in (periodic_dft.KRKS, periodic_scf.KRHF)
    ]
    assert bounds[0] == pytest.approx(bounds[1], abs=2e-5)


@pytest.mark.slow
def test_a_spin_gap_and_a_kinetic_energy_of_a_solid(three_points):
    singlet, triplet = three_points.SOS(), three_points.SOS(2, (4 / 3, 2 / 3))
    assert triplet.get_hamiltonian().nelec == (4, 2)
    assert pyscf_sos.bound_gap(singlet, triplet).lower > 0
    kinetic = np.array(three_points.cell.pbc_intor("int1e_kin", kpts=three_points.kpts))
    found = singlet.bound_expectation(kinetic)
    mean = np.einsum("kpq,kqp->", kinetic, singlet.make_rdm1()).real / 3
    assert mean - 0.05 < found.lower <= mean <= found.upper < mean + 0.05


def test_a_solid_resumes_after_another_scf(three_points, tmp_path):
    options = {"solver": "admm", "max_cycle": 60, "checkpoint": tmp_path / "state.h5"}
    first, second = three_points.SOS(**options).run(), three_points.SOS(**options)
    second.mo_coeff = second.mo_coeff * np.exp(1j * np.arange(6)).reshape(3, 1, 2)
    assert second.run(max_cycle=None).converged and second.e_sos > first.e_sos
    np.testing.assert_allclose(second.mo_coeff, first.mo_coeff, atol=1e-12)


def test_what_has_no_supercell_hamiltonian_is_refused(three_points):
    cell = three_points.cell
    with pytest.raises(ValueError, match="no whole mesh"):
        periodic_scf.KRHF(cell, cell.make_kpts([1, 1, 4])[:3]).SOS()
    with pytest.raises(ValueError, match="belongs to no Hamiltonian"):
        periodic_scf.KRHF(cell, exxdiv="vcut_sph").SOS()
    with pytest.raises(NotImplementedError, match="periodic GHF"):
        periodic_scf.KGHF(cell).SOS()
    with pytest.raises(ValueError, match="no whole numbers"):
        three_points.SOS(2, (0.5, 1.5)).run()
    with pytest.raises(NotImplementedError, match="no dipole"):
        three_points.SOS().bound_dipole()


def spinor_fci(mf, ncas, electrons):
    """By PySCF alone, from the integrals over all spin components."""
    ncore, nao = mf.mol.nelectron - electrons, mf.mol.nao
    core, active = mf.mo_coeff[:, :ncore], mf.mo_coeff[:, ncore : ncore + ncas]
    density = core @ core.conj().T
    field = mf.get_veff(mf.mol, density)
    ecore = mf.energy_nuc() + np.einsum("pq,qp", mf.get_hcore() + 0.5 * field, density).real
    parts = active.reshape(2, nao, ncas)
    pairs = np.einsum("sap,sbq->abpq", parts.conj(), parts)
    eri = np.einsum("abpq,abcd,cdrs->pqrs", pairs, mf.mol.intor("int2e"), pairs, optimize=True)
    h1 = active.conj().T @ (mf.get_hcore() + field) @ active
    return fci_dhf_slow.kernel(h1, eri, ncas, electrons, ecore=ecore)[0]


def test_spin_orbit_coupling_against_complex_fci():
    mf = gto.M(atom="Cl 0 0 0", basis="6-31g", spin=1, verbose=0).GHF().x2c1e()
    guess = mf.get_init_guess() + 0j
    mf.kernel(guess)
    sos = mf.SOS(10, 7, algebra="dqg+t2", conv_tol=1e-4).run()
    exact = spinor_fci(mf, 10, 7)
    assert sos.get_hamiltonian().is_complex and sos.certificate.sector == "n"
    assert exact - 1e-3 < sos.e_sos <= exact
    assert sos.bracket().upper == pytest.approx(exact, abs=1e-6)
    assert np.einsum("pq,qp", sos.make_rdm1(), mf.get_ovlp()) == pytest.approx(17, abs=1e-6)


@pytest.mark.parametrize("fitting", [False, True])
def test_ghf_without_it_has_the_bound_of_spatial_orbitals(fitting):
    mol = gto.M(atom=chain(3), basis="sto-3g", spin=1, verbose=0)
    general, spatial = (
        (mf.density_fit() if fitting else mf).run() for mf in (mol.GHF(), mol.ROHF())
    )
    expected = spatial.SOS(sector="n").run().e_sos
    assert general.SOS().run().e_sos == pytest.approx(expected, abs=2e-5)


def test_ghf_bounds_a_dipole_and_refuses_what_needs_spatial_orbitals():
    mol = gto.M(atom="He 0 0 0; H 0 0 0.9", basis="6-31g", charge=1, verbose=0)
    sos = mol.GHF().run().SOS()
    (own,), (spatial,) = (one.bound_dipole(axes="z") for one in (sos, mol.RHF().run().SOS()))
    assert own.lower < spatial.upper and spatial.lower < own.upper < own.lower + 0.01
    with pytest.raises(ValueError, match="counts spinors, so it must be even"):
        mol.GHF().run().SOS(3, 2).run()
    with pytest.raises(ValueError, match="no sector 'spin'"):
        mol.GHF().run().SOS(sector="spin").run()
    with pytest.raises(NotImplementedError, match="spatial orbitals"):
        sos.run().cas_natorb_()


@pytest.mark.parametrize("fitting", [False, True])
def test_complex_molecular_orbitals(fitting):
    mf = mean_field(WATER)
    mf = mf.density_fit().run() if fitting else mf
    real, sos = mf.SOS(5, 6).run(), mf.SOS(5, 6)
    turns = (unitary_group.rvs(size, random_state=0) for size in (2, 5))
    sos.run(mo_coeff=mf.mo_coeff @ block_diag(*turns))
    assert sos.e_sos == pytest.approx(real.e_sos, abs=1e-5)
    np.testing.assert_allclose(sos.make_rdm1(), real.make_rdm1(), atol=2e-3)
    assert sos.bracket().upper == pytest.approx(mcscf.CASCI(mf, 5, 6).kernel()[0], abs=1e-6)


def test_a_magnetic_field_in_the_core_hamiltonian():
    mol = gto.M(atom="H 0 0 0; H 1 0 0; H 0.3 0.9 0", basis="6-31g", charge=1, verbose=0)
    mf = scf.RHF(mol)
    hcore = mf.get_hcore() - 0.2j * mol.intor("int1e_cg_irxp", comp=3)[2]
    mf.get_hcore = lambda *_: hcore
    mf.kernel(mf.get_init_guess() + 0j)
    found = mf.SOS().bracket()
    assert found.upper < mf.e_tot and found.width < 2e-5
    assert mf.SOS(1, 2).run().e_sos == pytest.approx(mf.e_tot, abs=2e-5)
