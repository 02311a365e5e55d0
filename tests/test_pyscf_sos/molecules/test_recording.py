"""What is recorded of a PySCF object, where it goes, and what cannot be rebuilt."""

import json
import pickle

import numpy as np
import pytest
from pyscf import ao2mo, gto, lib, qmmm, scf, sgx

from pyscf_sos import Hamiltonian, solve
from pyscf_sos.errors import VerificationError
from pyscf_sos.integrals.molecule import SYMBOLS
from pyscf_sos.molecules.rebuild import rebuilt_hamiltonian
from pyscf_sos.verifier import certify

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


def mean_field(atom=WATER, basis="sto-3g", **options):
    return scf.RHF(gto.M(atom=atom, basis=basis, verbose=0, **options))


def molecule_of(mf, *space):
    return mf.run(max_cycle=1, init_guess="1e").SOS(*space).get_hamiltonian().molecule


def scaled(name):
    mf = mean_field()
    value = getattr(mf, name)() * (1 + 1e-7)
    setattr(mf, name, lambda *args: value)
    return mf


def own_eri(atom=WATER):
    mf = mean_field(atom)
    mf._eri = 1.000001 * mf.mol.intor("int2e", aosym="s8")
    return mf


def own_factors():
    mf = mean_field().density_fit("weigend")
    mf.with_df.build()._cderi *= 1.000001
    return mf


def atomic_x2c():
    mf = mean_field().x2c()
    mf.with_x2c.approx = "atom1e"
    return mf


def range_separated():
    mf = mean_field()
    mf.mol.omega = 0.4
    return mf


def solvated():
    mf = mean_field().PCM()
    mf.with_solvent.lebedev_order = 11
    return mf


def hubbard(atom=()):
    mol = gto.M(atom=list(atom), verbose=0)
    mol.nelectron, mol.incore_anyway = 4, True
    mf, eri = scf.RHF(mol), np.zeros((4,) * 4)
    eri[(range(4),) * 4] = 2.0
    mf.get_hcore = lambda *args: -np.eye(4, k=1) - np.eye(4, k=-1)
    mf.get_ovlp, mf._eri = lambda *args: np.eye(4), ao2mo.restore(8, eri, 4)
    return mf


OBSTACLES = {
    "get_hcore": lambda: scaled("get_hcore"),
    "get_ovlp": lambda: scaled("get_ovlp"),
    "energy_nuc": lambda: scaled("energy_nuc"),
    "_eri": own_eri,
    "get_jk": lambda: sgx.sgx_fit(mean_field()),
    "_cderi": own_factors,
    "variant of X2C": atomic_x2c,
    "range-separated": range_separated,
    "reaction field": solvated,
    "QM/MM": lambda: qmmm.mm_charge(mean_field(), [(3.0, 0.0, 0.0)], [0.5]),
    "pseudopotential": lambda: mean_field(basis="gth-szv", pseudo="gth-pade"),
    "without atoms": hubbard,
    "not in the molecule's basis": lambda: hubbard([("He", (0, 0, 0))]),
    "could not be recorded": lambda: mean_field(WATER + "; He 0 0 1e7"),
}


@pytest.mark.parametrize("words", OBSTACLES)
def test_obstacles_are_named(words):
    molecule = molecule_of(OBSTACLES[words](), 2, 2)
    (obstacle,) = molecule.obstacles
    assert words in obstacle and molecule.lines()["cannot be rebuilt"] == obstacle
    assert json.loads(json.dumps(molecule.fields()))["obstacles"] == [obstacle]
    with pytest.raises(VerificationError, match=words) as caught:
        rebuilt_hamiltonian(molecule, (1, 1), None)
    assert caught.value.cause == "unrebuildable"


def test_hand_made_integrals_without_a_core():
    assert "_eri" in molecule_of(own_eri("H 0 0 0; H 0 0 1")).obstacles[0]


def test_another_speed_of_light():
    with lib.temporary_env(lib.param, LIGHT_SPEED=100.0):
        assert "variant of X2C" in molecule_of(mean_field().x2c(), 2, 2).obstacles[0]


def test_factors_from_a_file_are_rebuilt_if_their_basis_is_named(tmp_path):
    path = str(tmp_path / "factors.h5")
    mean_field().density_fit("weigend").with_df.set(_cderi_to_save=path).build()
    for auxbasis, count in (("weigend", 0), ("cc-pvdz-jkfit", 1)):
        mf = mean_field().density_fit(auxbasis)
        mf.with_df._cderi = path
        assert len(molecule_of(mf, 2, 2).obstacles) == count


def test_recording_stores_no_integrals_on_the_mean_field():
    mf = mean_field().run()
    mf._eri = None
    assert mf.SOS().get_hamiltonian().molecule.obstacles == () and mf._eri is None


def test_symbols_are_those_of_pyscf():
    assert list(SYMBOLS) == list(gto.ELEMENTS[: len(SYMBOLS)]) and len(SYMBOLS) == 119


@pytest.mark.parametrize(
    ("atom", "electrons", "formula"),
    [
        (WATER, 2, "H2O"),
        (WATER, 1, "H2O+"),
        (WATER, 4, "H2O^2-"),
        ("H 0 0 0; Cl 0 0 1.3; ghost-C 0 2 0", 3, "ClH-"),
        ("B 0 0 0; C 0 0 1.4; H 0 0 2.4", 2, "CHB"),
    ],
)
def test_formulas(atom, electrons, formula):
    assert molecule_of(mean_field(atom), 2, 2).for_electrons(electrons).formula == formula


def test_description():
    basis, ecp = {"I": "lanl2dz", "H": "6-31g"}, {"I": "lanl2dz"}
    mf = mean_field("I 0 0 0; H 0 0 1.6; ghost-H 0 0 -2", basis, ecp=ecp, symmetry=True)
    molecule = molecule_of(mf, 3, 4)
    lines, fields = molecule.lines(), json.loads(json.dumps(molecule.fields()))
    assert lines.pop("point group").startswith("Coov, with the axes x = (")
    assert lines == {
        "molecule": "HI, charge 0",
        "atoms (Å)": "I 0.000000 0.000000 0.000000; H 0.000000 0.000000 1.600000; "
        "ghost-H 0.000000 0.000000 -2.000000",
        "basis": "'H: 6-31g, I: lanl2dz' (name not checked), 12 spherical functions: "
        "I 2s2p, H 2s, ghost-H 2s",
        "ECP": "'lanl2dz' (name not checked), replacing electrons: I 46",
        "active space": "4 electrons in 3 orbitals, above 2 core orbitals",
    }
    assert [atom["nuclear_charge"] for atom in fields["atoms"]] == [7, 1, 0]
    assert fields["ecp"]["electrons"] == [46] and fields["fitting"] is None


def test_the_path_of_a_basis_is_no_label(tmp_path):
    (path := tmp_path / "own.nw").write_text("#BASIS SET\nHe S\n 1.0 1.0\nEND\n")
    assert molecule_of(mean_field("He 0 0 0", str(path))).basis.name == "custom"


@pytest.mark.parametrize(
    "options",
    [
        {"algebra": "dqg"},
        {"algebra": "spin-free"},
        {"algebra": "dqg+t1+t2", "solver": "lowrank", "max_cycle": 3},
        {"sector": "fock", "max_cycle": 3},
        {"wfnsym": "B1"},
        {"root": 1, "max_cycle": 3},
    ],
    ids=str,
)
def test_certificates_have_the_molecule(options):
    sos = mean_field(symmetry=True).run().SOS(2, 2, **options).run()
    molecule = sos.certificate.molecule
    assert molecule.formula == "H2O" and molecule.obstacles == ()
    assert np.array_equal(molecule.active, sos.mo_coeff[:, 4:6])
    ham = rebuilt_hamiltonian(molecule, (1, 1), sos.certificate.target)
    assert certify(sos.certificate, ham).lower_bound == pytest.approx(sos.e_sos, rel=0, abs=1e-11)


@pytest.mark.parametrize("frozen", [False, True])
def test_certificates_in_a_solvent_say_so(frozen):
    mf = solvated().run()
    mf.with_solvent.frozen = frozen
    assert mf.SOS(2, 2).run().certificate.molecule.obstacles == ("a solvent's reaction field",)


def test_the_molecule_follows_the_hamiltonian_and_pickles():
    ham = mean_field().run().SOS(2, 2).get_hamiltonian()
    ham.nelec = (1, 0)
    certificate = solve(ham).certificate
    copies = pickle.loads(pickle.dumps((ham, certificate)))
    assert [copy.molecule.formula for copy in copies] == ["H2O", "H2O+"]
    bare = Hamiltonian(ham.h1, ham.eri, ham.ecore, ham.nelec)
    assert bare.molecule is None and certify(certificate, bare).molecule is None


def test_later_changes_do_not_reach_the_record():
    sos = mean_field().run().SOS(2, 2)
    ham = sos.get_hamiltonian()
    sos.mo_coeff[:], sos.mol._env[:] = 0, 1
    assert rebuilt_hamiltonian(ham.molecule, (1, 1), None).ecore == pytest.approx(ham.ecore, 1e-13)
