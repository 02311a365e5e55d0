"""Rebuilt integrals are those of PySCF's CASCI, within the limits on work and memory."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from pyscf import ao2mo, dft, gto, mcscf, scf

from pyscf_sos.certificate import Target
from pyscf_sos.errors import MemoryLimitError, VerificationError, WorkLimitError
from pyscf_sos.integrals.shells import Shells
from pyscf_sos.molecules import effort
from pyscf_sos.molecules.rebuild import rebuilt_hamiltonian
from pyscf_sos.verifier.effort import Limits

WATER = "O 0.1 0.2 0.3; H 0.1 0.957 0.887; H 0.1 -0.557 0.887"
SKEWED_WATER = "O 0 0 0; H 0.6 0.7 0.2; H 0.2 -0.6 0.7"


def mole(atom=WATER, basis="6-31g", **options):
    return gto.M(atom=atom, basis=basis, verbose=0, **options)


def rough(mf):
    """Any orthonormal orbitals will do."""
    if hasattr(mf, "grids"):
        mf.grids.level = 0
    return mf.run(max_cycle=2, init_guess="1e")


REFERENCES = {
    "plain": lambda: scf.RHF(mole()),
    "direct": lambda: scf.RHF(mole()).set(max_memory=0, _is_mem_enough=lambda: False),
    "cartesian": lambda: scf.RHF(mole(basis="6-31g*", cart=True)),
    "general contractions": lambda: scf.RHF(mole(basis="cc-pvdz")),
    "diffuse": lambda: scf.RHF(mole(basis="aug-cc-pvdz")),
    "symmetry": lambda: scf.RHF(mole(SKEWED_WATER, symmetry=True)),
    "ghosts": lambda: scf.RHF(mole(WATER + "; ghost-O 2 0 0; X-H 0 2 2")),
    "labelled atoms": lambda: scf.RHF(
        mole("O 0 0 0; H1 0 0 1; H2 0 1 0", {"O": "6-31g", "H1": "sto-3g", "H2": "6-31g"})
    ),
    "Gaussian nuclei": lambda: scf.RHF(mole("Cl 0 0 0; H 0 0 1.3", nucmod="G")),
    "ECP": lambda: scf.RHF(mole("I 0 0 0; H 0 0 1.6", "lanl2dz", ecp={"I": "lanl2dz"})),
    "spin-orbit ECP": lambda: scf.RHF(
        mole("I 0 0 0; H 0 0 1.6", {"I": "crenbl", "H": "6-31g"}, ecp={"I": "crenbl"})
    ),
    "X2C": lambda: scf.RHF(mole()).x2c(),
    "UHF": lambda: scf.UHF(mole(spin=2)),
    "ROHF anion": lambda: scf.ROHF(mole("O 0 0 0; O 0 0 1.3", charge=-1, spin=1)),
    "Kohn-Sham": lambda: dft.RKS(mole(), xc="camb3lyp"),
    "fitted": lambda: scf.RHF(mole()).density_fit(),
    "fitted cartesian": lambda: scf.RHF(mole(basis="6-31g*", cart=True)).density_fit("weigend"),
}


def assert_same_integrals(ham, h1, eri, ecore):
    np.testing.assert_allclose(ham.h1, h1, rtol=0, atol=1e-11)
    np.testing.assert_allclose(ham.eri, ao2mo.restore(1, eri, ham.norb), rtol=0, atol=1e-11)
    assert ham.ecore == pytest.approx(ecore, rel=0, abs=1e-11)


@pytest.fixture(scope="module")
def water():
    return rough(scf.RHF(mole())).SOS(4, 4).get_hamiltonian()


@pytest.mark.parametrize("name", REFERENCES)
def test_integrals_are_those_of_casci(name):
    mf = rough(REFERENCES[name]()).set(max_memory=2000)
    sos = mf.SOS(5, 4 + mf.mol.spin % 2)
    stored = sos.get_hamiltonian()
    assert stored.molecule.obstacles == ()
    ham = rebuilt_hamiltonian(stored.molecule, stored.nelec, None)
    casci = mcscf.CASCI(mf, 5, sos.nelecas)
    h1, ecore = casci.get_h1eff(sos.mo_coeff)
    assert_same_integrals(ham, h1, casci.get_h2eff(sos.mo_coeff), ecore)
    assert (ham.cderi is None) == ("fitted" not in name)
    assert ham.nelec == stored.nelec and ham.molecule.charge == mf.mol.charge


@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.parametrize("atom", ["He 0 0 0", "Li 0 0 0; H 0 0 1.6"])
def test_without_a_core(atom, fitted):
    sos = rough(scf.RHF(mole(atom, "sto-3g"))).SOS()
    stored = (sos.density_fit("weigend") if fitted else sos).get_hamiltonian()
    ham = rebuilt_hamiltonian(stored.molecule, None, None)
    assert_same_integrals(ham, stored.h1, stored.eri, stored.ecore)


def test_a_smaller_active_space_keeps_its_molecule(water):
    smaller = water.active_space([1], [3, 0])
    assert smaller.molecule.core.shape[1] == 4 and smaller.molecule.charge == 0
    ham = rebuilt_hamiltonian(smaller.molecule, smaller.nelec, None)
    assert_same_integrals(ham, smaller.h1, smaller.eri, smaller.ecore)


def test_an_ion_shares_the_orbitals(water):
    ham = rebuilt_hamiltonian(water.molecule, (2, 1), None)
    assert ham.molecule.formula == "H2O+" and ham.nelec == (2, 1)
    assert_same_integrals(ham, water.h1, water.eri, water.ecore)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: {"active": m.active * (1 + 1e-10)},
        lambda m: {"core": m.core * 1.01},
        lambda m: {"active": np.column_stack([m.core[:, 0], m.active[:, 1:]])},
        lambda m: {"coordinates": m.coordinates * (1 + 1e-7)},
        lambda m: {"basis": replace(m.basis, exponents=m.basis.exponents * 1.0001)},
    ],
)
def test_orbitals_must_be_orthonormal(water, change):
    with pytest.raises(VerificationError, match="not orthonormal") as caught:
        rebuilt_hamiltonian(replace(water.molecule, **change(water.molecule)), (2, 2), None)
    assert caught.value.cause == "orbitals"


def test_rounded_orbitals_are_made_orthonormal(water):
    """Left as it is, this core would be 1e-10 too low."""
    molecule = replace(water.molecule, core=water.molecule.core * (1 + 9e-13))
    ham = rebuilt_hamiltonian(molecule, (2, 2), None)
    assert ham.ecore == pytest.approx(water.ecore, rel=0, abs=1e-12)


def test_nearly_dependent_functions_are_refused():
    mol = mole("He 0 0 0", [[0, [1.0, 1.0]], [0, [1.004, 1.0]]])
    values, vectors = np.linalg.eigh(mol.intor("int1e_ovlp"))
    sos = scf.RHF(mol).SOS().set(mo_coeff=vectors / np.sqrt(values))
    with pytest.raises(VerificationError, match="nearly dependent") as caught:
        rebuilt_hamiltonian(sos.get_hamiltonian().molecule, (1, 1), None)
    assert caught.value.cause == "unrebuildable"


def test_a_nearly_dependent_auxiliary_basis_is_refused():
    auxiliary = [[0, [1.0, 1.0]], [0, [1.000003, 1.0]]]
    sos = rough(scf.RHF(mole("He 0 0 0"))).SOS().density_fit(auxiliary)
    with pytest.raises(VerificationError, match="auxiliary basis is too nearly dependent"):
        rebuilt_hamiltonian(sos.get_hamiltonian().molecule, (1, 1), None)


def test_data_out_of_range_never_reach_libcint(water):
    basis = replace(water.molecule.basis, atoms=water.molecule.basis.atoms + 1)
    with pytest.raises(VerificationError, match="basis/atoms must lie between 0 and 2"):
        rebuilt_hamiltonian(replace(water.molecule, basis=basis), (2, 2), None)


ETHYLENE = "C 0 0 .67; C 0 0 -.67; H 0 .92 1.23; H 0 -.92 1.23; H 0 .92 -1.23; H 0 -.92 -1.23"
SYMMETRIC = {
    "C2v": (WATER, {"basis": "6-31g*"}),
    "C2v cartesian": (WATER, {"basis": "6-31g*", "cart": True}),
    "Cs": (SKEWED_WATER + "; He 1.0 -0.5 1.6", {}),
    "D2h": (ETHYLENE, {"basis": "sto-3g"}),
    "C2h": (ETHYLENE, {"basis": "sto-3g", "symmetry_subgroup": "C2h"}),
    "Dooh": ("H 0 0 0; H 0 0 0.8", {"basis": "cc-pvtz"}),
    "Coov": ("Li 0 0 0; H 0 0 1.6", {"basis": "6-31g*"}),
    "SO3": ("Be 0 0 0", {"basis": "cc-pvdz"}),
}


def in_a_skewed_frame(atom, **options):
    """The Hamiltonian of all orbitals above the first, and a target with their irreps."""
    mol = mole(atom)
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    moved = list(zip(mol.elements, mol.atom_coords() @ turn + [0.3, -1.0, 2.0]))
    mol = mole(moved, unit="Bohr", symmetry=True, **options)
    ham = rough(scf.RHF(mol)).SOS(mol.nao - 1, mol.nelectron - 2).get_hamiltonian()
    return ham, Target(irrep=1, orbsym=tuple(ham.orbsym.tolist()), group=mol.groupname)


@pytest.mark.parametrize("name", SYMMETRIC)
def test_the_names_of_irreps_are_checked(name):
    atom, options = SYMMETRIC[name]
    stored, target = in_a_skewed_frame(atom, **options)
    assert target.group == name.split()[0]
    ham = rebuilt_hamiltonian(stored.molecule, stored.nelec, target)
    assert tuple(ham.orbsym) == target.orbsym
    # The integrals obey these labels just as well.
    renamed = replace(target, orbsym=tuple(irrep ^ 1 for irrep in target.orbsym))
    with pytest.raises(VerificationError, match="is not of the irrep") as caught:
        rebuilt_hamiltonian(stored.molecule, stored.nelec, renamed)
    assert caught.value.cause == "orbitals"


def test_false_claims_of_symmetry():
    ham, target = in_a_skewed_frame(WATER)
    molecule, group = ham.molecule, ham.molecule.point_group

    def refused(reason, group=group, target=target, **changes):
        with pytest.raises(VerificationError, match=reason) as caught:
            rebuilt_hamiltonian(replace(molecule, point_group=group, **changes), ham.nelec, target)
        assert caught.value.cause == "orbitals"

    refused("has no point group", None)
    refused("has the point group C2v", target=replace(target, group="D2"))
    refused("onto nuclei", replace(group, name="D2"), replace(target, group="D2"))
    refused("symmetry Coov", replace(group, name="Coov"), replace(target, group="Coov"))
    refused("is not of the irrep B", replace(group, axes=group.axes[[1, 0, 2]]))
    refused("an irrep of that group", target=replace(target, orbsym=(7,) * ham.norb))
    other, active = target.orbsym.index(2), molecule.active.copy()
    core = (molecule.core + active[:, [other]]) / np.sqrt(2)
    active[:, other] = (molecule.core[:, 0] - active[:, other]) / np.sqrt(2)
    refused("changes the core", core=core, active=active)


def test_limits_are_checked_before_any_integral(water, monkeypatch):
    monkeypatch.setattr(gto.moleintor, "getints", None)
    with pytest.raises(WorkLimitError, match="max_work"):
        rebuilt_hamiltonian(water.molecule, (2, 2), None, max_work=1e4)
    with pytest.raises(MemoryLimitError, match="max_memory"):
        rebuilt_hamiltonian(water.molecule, (2, 2), None, max_memory=1)
    count = 3000
    ones, exponents = np.ones(count, dtype=int), np.ones(count)
    large = Shells(
        name="large",
        atoms=0 * ones,
        momenta=ones,
        primitives=ones,
        contractions=ones,
        exponents=exponents,
        coefficients=exponents,
    )
    orbitals = {"core": np.zeros((3 * count, 3)), "active": np.zeros((3 * count, 4))}
    with pytest.raises(WorkLimitError):
        rebuilt_hamiltonian(
            replace(water.molecule, basis=large, **orbitals), (2, 2), None, max_memory=1e9
        )


def test_integrals_in_batches(water, monkeypatch):
    monkeypatch.setattr(effort, "_MOST_HELD", 0.0)
    monkeypatch.setattr(effort, "_BUFFER", 0.01)
    monkeypatch.setattr(effort, "_LEAST_ROWS", 1)
    assert effort.plan_within(water.molecule, Limits()).buffer is not None
    ham = rebuilt_hamiltonian(water.molecule, (2, 2), None)
    assert_same_integrals(ham, water.h1, water.eri, water.ecore)


@pytest.mark.slow
@pytest.mark.parametrize(("fitted", "max_memory"), [(False, None), (False, 170), (True, None)])
def test_the_estimate_covers_the_memory(fitted, max_memory):
    mf = scf.RHF(mole(WATER + "; O 3 0 0; H 3 0.76 0.6; H 3 -0.76 0.6; Ne 0 3 0", "cc-pvtz"))
    stored = rough(mf.density_fit() if fitted else mf).SOS(12, 8).get_hamiltonian()
    plan = effort.plan_within(stored.molecule, Limits.chosen(12, 1e11, max_memory))
    assert (plan.buffer is None) == (max_memory is None)
    tracemalloc.start()
    try:
        ham = rebuilt_hamiltonian(stored.molecule, stored.nelec, None, max_memory=max_memory)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= plan.nbytes
    assert_same_integrals(ham, stored.h1, stored.eri, stored.ecore)
