"""The group ``molecule`` of a file: what it keeps, and what a reader refuses."""

import builtins
import shutil
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from pyscf import gto, scf

from pyscf_sos import Certificate
from pyscf_sos.errors import VerificationError
from pyscf_sos.molecules.rebuild import rebuilt_hamiltonian


@pytest.fixture(scope="module")
def solved():
    """A molecule that has every part."""
    atom, ecp = "Na 0 0 0; H 0 0 1.9", {"Na": "lanl2dz"}
    mol = gto.M(atom=atom, basis="lanl2dz", ecp=ecp, symmetry=True, verbose=0)
    return scf.RHF(mol).density_fit("weigend").run().SOS(3, 2, wfnsym="A1").run()


@pytest.fixture(scope="module")
def original(solved, tmp_path_factory):
    path = tmp_path_factory.mktemp("molecule") / "original.h5"
    solved.certificate.save(path, solved.get_hamiltonian())
    return path


@pytest.fixture
def path(original, tmp_path):
    return shutil.copy(original, tmp_path / "copy.h5")


def rebuilt(certificate):
    return rebuilt_hamiltonian(certificate.molecule, certificate.nelec, certificate.target)


def rewrite(path, name, change):
    with h5py.File(path, "r+") as file:
        group = file["molecule"]
        values = change(group[name][()])
        del group[name]
        group[name] = values


def test_round_trip(solved, path):
    loaded, own = Certificate.load(path), solved.certificate.molecule
    assert loaded.molecule.fields() == own.fields() == loaded.hamiltonian.molecule.fields()
    assert np.array_equal(loaded.molecule.active, own.active)
    assert np.array_equal(rebuilt(loaded).cderi, rebuilt(solved.certificate).cderi)
    assert loaded.verify(rebuilt(loaded)) == pytest.approx(solved.e_sos, rel=0, abs=1e-11)


def test_the_molecule_is_the_certificates_or_else_the_hamiltonians(solved, path):
    plain = replace(solved.certificate, target=None, inequalities=None)
    bare, ham = replace(plain, molecule=None), solved.get_hamiltonian()
    for certificate, stored, version in ((plain, None, 3), (bare, ham, 3), (bare, None, 1)):
        certificate.save(path, stored)
        with h5py.File(path) as file:
            assert file.attrs["version"] == version
        assert (Certificate.load(path).molecule is not None) == (version == 3)


def test_obstacles_are_kept(path):
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = 2, True
    mf = scf.RHF(mol).set(_eri=np.ones(6), init_guess="1e")
    mf.get_hcore, mf.get_ovlp = lambda *args: -np.eye(2)[::-1], lambda *args: np.eye(2)
    mf.run().SOS().run().certificate.save(path)
    molecule = Certificate.load(path).molecule
    assert molecule.obstacles == ("a model without atoms",) and molecule.formula == "unspecified"
    with h5py.File(path, "r+") as file:
        del file["molecule/obstacles/0"]
    with pytest.raises(ValueError, match="there is no basis"):
        Certificate.load(path)


def test_the_documented_layout_gives_the_orbitals(solved, path):
    points = np.random.default_rng(0).normal(size=(5, 3))
    with h5py.File(path) as file:
        basis = {name: array[()] for name, array in file["molecule/basis"].items()}
        centres, active = file["molecule/coordinates"][()], file["molecule/active"][()]
    exponents, coefficients, functions = list(basis["exponents"]), list(basis["coefficients"]), []
    columns = (basis[name] for name in ("atoms", "momenta", "primitives", "contractions"))
    for atom, momentum, primitives, contractions in zip(*columns):
        r, own = points - centres[atom], [exponents.pop(0) for _ in range(primitives)]
        angular = np.sqrt((2 * momentum + 1) / (4 * np.pi)) * [np.ones((1, 5)), r.T][momentum]
        for _ in range(contractions):
            radial = sum(coefficients.pop(0) * np.exp(-a * np.square(r).sum(axis=1)) for a in own)
            functions.extend(angular * radial)
    expected = solved.mol.eval_gto("GTOval", points) @ solved.mo_coeff[:, :3]
    np.testing.assert_allclose(np.transpose(functions) @ active, expected, rtol=0, atol=1e-13)


MALFORMED = [
    ("elements", lambda a: a + 200, "elements must lie"),
    ("elements", lambda a: a + 1, "without an ECP lacks"),
    ("elements", lambda a: a.astype(float), "must hold integers"),
    ("elements", lambda a: np.ones(3000, dtype=int), "more than 2000 atoms"),
    ("nuclear_charges", lambda a: a + 1, "more charge than protons"),
    ("nuclear_charges", lambda a: a + np.array([2, 0]), "give 2"),
    ("nuclear_charges", lambda a: -a, "nuclear_charges must lie"),
    ("coordinates", lambda a: a[:1], "coordinates has the shape"),
    ("coordinates", lambda a: a * np.nan, "not finite"),
    ("coordinates", lambda a: a + 1e200, "coordinates must lie"),
    ("coordinates", lambda a: 0 * a, "same place"),
    ("nuclear_exponents", lambda a: a + 1, "nuclear_exponents must lie"),
    ("active", lambda a: a[:, :2], "2 active orbitals, not 3"),
    ("active", lambda a: a[1:], "active has the shape"),
    ("active", lambda a: a * 1e300, "active must lie"),
    ("core", lambda a: np.zeros((len(a), len(a))), "more orbitals than"),
    ("core", lambda a: np.zeros((len(a), 2)), "leaves -2 electrons"),
    ("basis/atoms", lambda a: a + 1, "atoms must lie"),
    ("basis/atoms", lambda a: a - 1, "atoms must lie"),
    ("basis/atoms", lambda a: a[::-1], "not in order"),
    ("basis/atoms", lambda a: a[:0], "has 0 shells"),
    ("basis/momenta", lambda a: a + 6, "momenta must lie"),
    ("basis/momenta", lambda a: a - 1, "momenta must lie"),
    ("basis/primitives", lambda a: a + 1, "exponents has the shape"),
    ("basis/primitives", lambda a: a + 64, "primitives must lie"),
    ("basis/contractions", lambda a: 0 * a, "contractions must lie"),
    ("basis/contractions", lambda a: a + 1, "coefficients has the shape"),
    ("basis/exponents", lambda a: -a, "exponents must lie"),
    ("basis/exponents", np.sort, "rise within a shell"),
    ("basis/coefficients", lambda a: a * 1e-9, "far from normalised"),
    ("basis/coefficients", lambda a: a * 1e9, "far from normalised"),
    ("fitting/momenta", lambda a: a + 8, "momenta must lie"),
    ("fitting/coefficients", lambda a: a[1:], "coefficients has the shape"),
    ("ecp/momenta", lambda a: a + 6, "momenta must lie"),
    ("ecp/powers", lambda a: a + 10**9, "powers must lie"),
    ("ecp/powers", lambda a: a[1:], "powers has the shape"),
    ("ecp/contractions", lambda a: a + 1, "contractions must lie"),
    ("point_group/axes", lambda a: 0.5 * a, "not orthonormal"),
    ("point_group/origin", lambda a: a[:2], "origin has the shape"),
]


@pytest.mark.parametrize(("name", "change", "complaint"), MALFORMED)
def test_malformed_arrays(path, name, change, complaint):
    rewrite(path, name, change)
    with pytest.raises(ValueError, match=complaint):
        Certificate.load(path)


@pytest.mark.parametrize(
    ("where", "name", "value", "complaint"),
    [
        ("molecule", "charge", 1, "the charge 1, but .* give 0"),
        ("molecule", "cartesian", 2, "not 0 or 1"),
        ("molecule", "x2c", 1, "X2C cannot be combined"),
        ("molecule/basis", "name", np.bytes_(b"a\nverified"), "no line of text"),
        ("molecule/basis", "name", np.bytes_(b"a" * 1000), "no short line"),
        ("molecule/point_group", "name", np.bytes_(b"Oh"), "is unknown"),
        ("/", "version", 2, "unknown parts"),
    ],
)
def test_malformed_attributes(path, where, name, value, complaint):
    with h5py.File(path, "r+") as file:
        file[where].attrs[name] = value
    with pytest.raises(ValueError, match=complaint):
        Certificate.load(path)


@pytest.mark.parametrize("name", ["field", "basis/powers"])
def test_unknown_parts(path, name):
    with h5py.File(path, "r+") as file:
        file["molecule"][name] = [1]
    with pytest.raises(ValueError, match="unknown parts"):
        Certificate.load(path)


def test_another_molecule_passes_only_until_it_is_rebuilt(path):
    rewrite(path, "ecp/coefficients", lambda a: 0.9 * a)
    certificate = Certificate.load(path)
    assert certificate.verify() == pytest.approx(certificate.lower_bound, rel=0, abs=1e-11)
    with pytest.raises(VerificationError):
        certificate.verify(rebuilt(certificate))


def test_text_is_neither_evaluated_nor_opened(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('evaluated', 'w').close()"
    (tmp_path / "own").write_text(f"#BASIS SET\nH S\n 1.0 {code}\nEND\n")
    with h5py.File(path, "r+") as file:
        for part, text in {"basis": code, "ecp": f"H 0 0 {code}", "fitting": "own"}.items():
            file["molecule"][part].attrs["name"] = np.bytes_(text.encode())
    opened, plain_open = [], open

    def watched(name, *args, **kwargs):
        opened.append(str(name))
        return plain_open(name, *args, **kwargs)

    monkeypatch.setattr(builtins, "open", watched)
    monkeypatch.setattr(gto.MoleBase, "build", None)
    certificate = Certificate.load(path)
    assert repr(code) in certificate.molecule.lines()["basis"]
    certificate.verify(rebuilt(certificate))
    assert "own" not in opened and not (tmp_path / "evaluated").exists()


def test_showing_a_molecule_loads_no_pyscf(path):
    code = (
        "import sys; from pyscf_sos import Certificate; "
        "assert Certificate.load(sys.argv[1]).molecule.lines(); assert 'pyscf' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 0
