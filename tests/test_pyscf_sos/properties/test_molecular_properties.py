"""Properties and gaps of molecules, against PySCF's FCI."""

import numpy as np
import pytest
from oracles import chain, exact_energy, mean_field, random_hamiltonian
from pyscf import ao2mo, fci, lib, lo, mcscf, scf

import pyscf_sos
from pyscf_sos import Bracket, ContradictionError, bound_gap
from pyscf_sos.sdp.affine import Affine


def holds(found, value):
    return found.lower - 1e-7 <= value <= found.upper + 1e-7  # FCI's vector has that error


def casci(mf, ncas, nelecas):
    solver = mcscf.CASCI(mf, ncas, nelecas)
    solver.fcisolver.conv_tol = 1e-13
    return solver.run()


@pytest.fixture(scope="module")
def water():
    return mean_field("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587")


@pytest.mark.slow
@pytest.mark.parametrize(("algebra", "width"), [("dqg", 0.04), ("dqg+t1+t2", 0.005)])
def test_waters_dipole(water, algebra, width):
    exact = water.dip_moment(dm=casci(water, 7, 10).make_rdm1(), unit="AU", verbose=0)
    axes = "xyz" if algebra == "dqg" else "z"
    found = water.SOS(algebra=algebra).bound_dipole(upper="fci", axes=axes)
    assert all(map(holds, found, exact[-len(axes) :])) and all(one.converged for one in found)
    assert found[-1].width <= width


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: mean_field("O 0.3 0.2 0.1; H 0.9 0.8 0.6", "6-31g", scf.ROHF, spin=1),
        lambda: mean_field("O 0 0 1; H 0 0 1.97", "aug-cc-pvdz", charge=-1).density_fit().run(),
        lambda: mean_field("Li 0 0 0; H 0 0 1.6", "cc-pvdz").PCM().run(),
    ],
    ids=["radical", "fitted anion", "solvent"],
)
def test_dipoles_with_a_core(make):
    mf = make()
    sos = mf.SOS(5, mf.mol.nelectron - 2 * min(2, mf.mol.nelectron // 2 - 1))
    found = sos.bound_dipole()
    ham = sos.get_hamiltonian()
    vectors = fci.direct_spin1.FCI().kernel(ham.h1, ham.eri, 5, ham.nelec, tol=1e-13, nroots=2)[1]
    core, active = np.hsplit(sos.mo_coeff[:, : sos.ncore + 5], [sos.ncore])
    rdm1 = fci.direct_spin1.make_rdm1(vectors[0], 5, ham.nelec)
    density = 2 * core @ core.T + active @ rdm1 @ active.T
    assert all(map(holds, found, scf.hf.dip_moment(mf.mol, density, unit="AU", verbose=0)))
    assert max(one.width for one in found) < 0.1


@pytest.mark.slow
def test_a_program_large_enough_for_threads(threaded_jobs):
    mf = mean_field("H 0 0 0; H 0 0.1 0.9; He 1.5 0.3 0.2", "cc-pvdz")
    exact = mf.dip_moment(dm=casci(mf, 15, 4).make_rdm1(), unit="AU", verbose=0)[2]
    with lib.with_omp_threads(2):
        (found,) = mf.SOS().bound_dipole(upper="fci", axes="z", max_cycle=100)
    assert threaded_jobs
    assert holds(found, exact) and found.width < 0.5  # one step leaves 14


@pytest.mark.slow
def test_a_short_budget_is_spent_well(monkeypatch):
    mf = mean_field("F 0 0 0; H 0 0 1.3", "6-31g")
    exact, sos = casci(mf, 10, 8), mf.SOS(10, 8, solver="admm")
    (converged,) = sos.bound_dipole(exact.e_tot + 1e-3, axes="z")
    builds, invert = [], Affine._invert_conditions
    monkeypatch.setattr(Affine, "_invert_conditions", lambda self: builds.append(1) or invert(self))
    (short,) = sos.bound_dipole(exact.e_tot + 1e-3, axes="z", max_cycle=450)
    assert holds(short, mf.dip_moment(dm=exact.make_rdm1(), unit="AU", verbose=0)[2])
    assert converged.converged and short.width < 1.2 * converged.width
    assert len(builds) == 1


def test_the_multiplier_vanishes_under_a_far_ceiling():
    sos = mean_field("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", "6-31g").SOS(algebra="spin-free")
    (found,) = sos.bound_dipole(0.0, axes="z")
    assert found.converged and max(end.multiplier for end in found.ends) < 1e-2


def test_operators_over_atomic_orbitals(water):
    exact, sos = casci(water, 4, 4), water.SOS(4, 4)
    dm1, dm2 = mcscf.addons.make_rdm12(exact)
    kinetic, eri = water.mol.intor("int1e_kin"), water.mol.intor("int2e")
    repulsion = 0.5 * np.vdot(eri, dm2)
    cases = [
        (kinetic, np.vdot(kinetic, dm1)),
        (np.array([kinetic, -kinetic]), 0.0),
        (eri, repulsion),
        (ao2mo.restore(8, eri, 7), repulsion),
    ]
    for operator, value in cases:
        found = sos.bound_expectation(operator, "fci")
        assert holds(found, value) and found.width < 0.05
    with pytest.raises(ValueError, match="over the active orbitals as a Hamiltonian"):
        sos.bound_expectation(np.eye(4))


def test_occupations(water):
    exact, sos = casci(water, 4, 4), water.SOS(4, 4)
    overlap, density = water.get_ovlp(), exact.make_rdm1()
    local = lo.orth_ao(water.mol, "meta_lowdin")
    mo = water.mo_coeff
    groups = [(4, mo[:, [4]]), ([0, 5], mo[:, [0, 5]]), ("H 1s", local[:, 5:])]
    for group, columns in [*groups, (local[:, 3], local[:, [3]])]:
        found = sos.bound_occupation(group)
        assert holds(found, np.trace(columns.T @ overlap @ density @ overlap @ columns))
        assert found.width < 0.02
    for bad, complaint in ([7], "from 0 to 6"), ("Fe 3d", "no atomic"), (2 * mo, "orthonormal"):
        with pytest.raises(ValueError, match=complaint):
            sos.bound_occupation(bad)


@pytest.mark.slow
@pytest.mark.parametrize(("ncas", "nelecas"), [(6, 6), (4, 4), (3, 2)])
@pytest.mark.parametrize("groups", [([0, 1], [2]), ([0, 1], [1, 5])])
def test_spin_correlations(ncas, nelecas, groups):
    mf = mean_field(chain(6, 1.8))
    exact, local = casci(mf, ncas, nelecas), lo.orth_ao(mf.mol)
    # From the RDMs in local orbitals: S_p·S_q = −½ e_pqqp − ¼ e_ppqq + ¾ δ_pq n_p.
    back = local.T @ mf.get_ovlp()
    dm1, dm2 = mcscf.addons.make_rdm12(exact)
    dm1, dm2 = (
        back @ dm1 @ back.T,
        np.einsum("pqrs,ap,bq,cr,ds->abcd", dm2, *[back] * 4, optimize=True),
    )
    pairs = -0.5 * np.einsum("pqqp->pq", dm2) - 0.25 * np.einsum("ppqq->pq", dm2)
    pairs += 0.75 * np.diag(dm1.diagonal())
    sos = mf.SOS(ncas, nelecas, algebra="dqg+t2" if ncas < 6 else "dqg")
    found = sos.bound_spin_correlation(*(local[:, group] for group in groups), "fci")
    assert holds(found, pairs[np.ix_(*groups)].sum())
    assert found.width < (0.01 if ncas < 6 else 0.6)


def test_ctrl_c_ends_all_axes(water):
    def interrupt(progress):
        raise KeyboardInterrupt

    found = water.SOS().bound_dipole(callback=interrupt)
    assert [one.status for one in found] == ["interrupted"] * 3
    assert holds(found[2], 0.6358)


def test_a_spin_gap():
    mf = mean_field("O 0 0 0; O 0 0 1.21", method=scf.ROHF, spin=2)
    triplet, singlet = mf.SOS(6, (5, 3)), mf.SOS(6, (4, 4))
    exact = [casci(mf, 6, (5, 3)).e_tot, mcscf.CASCI(mf, 6, (4, 4)).fix_spin_(ss=0).run().e_tot]
    gap = bound_gap(triplet, singlet)
    assert holds(gap, exact[1] - exact[0]) and gap.proven and gap.sign == 1
    assert "proven: a lies below b" in str(gap)
    mirrored = bound_gap(singlet, triplet, "fci")
    assert (mirrored.lower, mirrored.upper) == pytest.approx((-gap.upper, -gap.lower))
    assert mirrored.sign == -1 and "b lies below a" in str(mirrored)
    rough = bound_gap(triplet.get_hamiltonian(), singlet.get_hamiltonian(), algebra="spin-free")
    assert holds(rough, exact[1] - exact[0]) and rough.sign is None and not rough.proven
    assert "not proven" in str(rough)
    with pytest.raises(ContradictionError):
        bound_gap(triplet, singlet, (exact[0], exact[0]))


def test_a_reaction():
    atom = mean_field("H 0 0 0", "6-31g", scf.ROHF, spin=1)
    molecule, one = mean_field(chain(2, 0.74), "6-31g"), atom.SOS()
    gap = bound_gap(molecule.SOS(), [one, one])
    assert holds(gap, 2 * atom.e_tot - fci.FCI(molecule).kernel()[0]) and gap.width < 1e-4


def test_gaps_round_outwards_and_check_their_input():
    gap = bound_gap(Bracket(-1e-20, 1e-20), Bracket(1.0, 1.0))
    assert gap.lower < 1 < gap.upper
    with pytest.raises(TypeError, match="not float"):
        bound_gap(1.0, Bracket(0, 1))
    with pytest.raises(ValueError, match="no interval"):
        bound_gap(Bracket(1, 0), Bracket(0, 1))
    with pytest.raises(ValueError, match="a pair for a and b"):
        bound_gap(Bracket(0, 1), Bracket(0, 1), upper=-3.0)


def test_brackets_of_a_bare_hamiltonian():
    ham = random_hamiltonian(4, (2, 2), seed=3)
    found, exact = pyscf_sos.bracket(ham, sector="sz"), exact_energy(ham, "sz")
    assert found.lower <= exact <= found.upper < exact + 1e-9
    certificate = pyscf_sos.solve(ham, "g", "n").certificate
    found = pyscf_sos.bracket(ham, certificate=certificate)
    assert found == pytest.approx((certificate.lower_bound, exact_energy(ham, "n")))
    with pytest.raises(ContradictionError):
        pyscf_sos.bracket(ham, exact - 10)
