"""``ORBSYM`` and ``ISYM``, checked with PySCF's reader and its symmetry-adapted FCI."""

import pickle

import numpy as np
import pytest
from fcidump_text import assert_same, fcidump_text, momentum_hubbard
from fcidump_text import read_text as read
from oracles import WATER, hubbard_integrals, mean_field
from pyscf import ao2mo, fci, mcscf, scf
from pyscf.tools import fcidump

from pyscf_sos import Hamiltonian
from pyscf_sos.hamiltonian import assembled

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

SQUARE = "H 0.8 0 0; H -0.8 0 0; H 0 0.8 0; H 0 -0.8 0"
#: Geometry, options, active space, and the group that labels the orbitals.
MOLECULES = {
    "water": (WATER, {}, (), "C2v"),
    "cation": (WATER, {"charge": 1, "spin": 1}, (), "C2v"),
    "OH": ("O 0 0 0; H 0 0 0.97", {"spin": 1}, (), "C2v"),
    "O2": ("O 0 0 0; O 0 0 1.2", {"spin": 2}, (8, 12), "D2h"),
    "N2": ("N 0 0 0; N 0 0 2", {}, (6, 6), "D2h"),
    "carbon": ("C 0 0 0", {"spin": 2}, (), "D2h"),
    "D2": ("N 0 0 0; N 0 0 1.1", {"symmetry": "D2"}, (6, 6), "D2"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "FCIDUMP"


@pytest.fixture(scope="module")
def water():
    return mean_field(WATER, symmetry=True)


def written(ham, path):
    """What PySCF reads, after a check that the labels are true and the integrals unchanged."""
    ham.to_fcidump(path)
    assert_same(Hamiltonian.from_fcidump(path), ham, 0)
    file = fcidump.read(str(path), molpro_orbsym=False, verbose=False)
    labels = np.subtract(file["ORBSYM"], 1)
    assert 0 <= labels.min() <= labels.max() < 8
    pairs = labels[:, None] ^ labels
    assert np.abs(ham.h1s[:, pairs != 0]).max(initial=0) < 1e-9
    assert np.abs(np.array(ham.eris)[:, pairs[:, :, None, None] != pairs]).max(initial=0) < 1e-9
    return file


def assert_names_the_ground_state(file, nelec):
    spin, norb = (nelec[0] - nelec[1]) / 2, file["NORB"]
    problem = file["H1"], ao2mo.restore(1, file["H2"], norb), norb, nelec
    whole = fci.direct_spin1.FCI().set(pspace_size=1000)
    energies, states = whole.kernel(*problem, nroots=6)
    spins = [fci.spin_op.spin_square0(state, norb, nelec)[0] for state in states]
    exact = energies[np.isclose(spins, spin * (spin + 1), atol=1e-3).argmax()]
    adapted = fci.direct_spin1_symm.FCI().set(pspace_size=1000)
    labels = {"orbsym": np.subtract(file["ORBSYM"], 1), "wfnsym": file["ISYM"] - 1}
    assert np.abs(adapted.kernel(*problem, nroots=3, **labels)[0] - exact).min() < 1e-8


@pytest.mark.parametrize("name", MOLECULES)
def test_molecules(path, name):
    atom, options, active, group = MOLECULES[name]
    mf = mean_field(atom, **{"symmetry": True, **options})
    sos = mf.SOS(*active)
    ham, ids = sos.get_hamiltonian(), mf.mo_coeff.orbsym[sos.ncore :][: sos.ncas] % 10
    assert list(ham.orbsym) == list(ids)
    file = written(ham, path)
    assert file["ORBSYM"] == [fcidump.ORBSYM_MAP[group][k] for k in ids]
    assert_names_the_ground_state(file, ham.nelec)
    again = written(Hamiltonian.from_fcidump(path), path)
    assert (again["ORBSYM"], again["ISYM"]) == (file["ORBSYM"], file["ISYM"])

    # As other programs order them, so that the first orbitals are not the occupied ones.
    ordered = ham.active_space(0, np.argsort(ids, kind="stable"))
    bare = written(Hamiltonian(ordered.h1, ordered.eri, ham.ecore, ham.nelec), path)
    assert len(set(bare["ORBSYM"])) >= len(set(ids))
    assert_names_the_ground_state(bare, ham.nelec)


def test_a_singlet_that_is_not_totally_symmetric(path):
    ham = mean_field(SQUARE, symmetry=True).SOS().get_hamiltonian()
    file = written(ham, path)
    assert file["ISYM"] != 1
    assert_names_the_ground_state(file, ham.nelec)


def test_labels_follow_the_coefficients(water, path):
    sos = water.SOS(4, 4)
    sos.mo_coeff = mcscf.sort_mo(sos, water.mo_coeff, [3, 5, 6, 7])
    assert list(sos.get_hamiltonian().orbsym) == list(water.mo_coeff.orbsym[[2, 4, 5, 6]])
    sos = water.SOS()
    sos.mo_coeff = scf.hf.lib.tag_array(water.mo_coeff[:, ::-1], orbsym=water.mo_coeff.orbsym)
    assert list(sos.get_hamiltonian().orbsym) == list(water.mo_coeff.orbsym[::-1])
    for angle in (0.5, 1e-6):
        turn = np.eye(7)
        turn[1:3, 1:3] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        sos.mo_coeff = scf.hf.lib.tag_array(water.mo_coeff @ turn, orbsym=water.mo_coeff.orbsym)
        assert sos.get_hamiltonian().orbsym is None
        assert len(set(written(sos.get_hamiltonian(), path)["ORBSYM"])) == 2  # the plane remains


def test_labels_that_the_integrals_break_are_not_written(water, path):
    ham = water.SOS().get_hamiltonian()
    for size, count in [(1e-10, 3), (1e-8, 2)]:
        eri = ham.eri
        eri[2, 0, 0, 0] = eri[0, 2, 0, 0] = eri[0, 0, 2, 0] = eri[0, 0, 0, 2] = size
        changed = Hamiltonian(ham.h1, eri, ham.ecore, ham.nelec)
        changed.orbsym = ham.orbsym
        assert len(set(written(changed, path)["ORBSYM"])) == count
    changed.orbsym = [0, 1]
    with pytest.raises(ValueError, match="orbsym must be"):
        changed.to_fcidump(path)


@pytest.mark.parametrize("scale", [1e-19, 1, 1e8])
def test_no_hopping_is_noise_beside_a_large_u(path, scale):
    h1, eri = hubbard_integrals(4, 1e12)
    assert written(Hamiltonian(scale * h1, scale * eri, nelec=4), path)["ORBSYM"] == [1] * 4


def test_factors_pickles_and_models(water, path):
    fitted = pickle.loads(pickle.dumps(water.density_fit().SOS().get_hamiltonian()))
    assert fitted.cderi is not None
    assert written(fitted, path)["ORBSYM"] == [1, 1, 3, 1, 2, 1, 3]
    bare = Hamiltonian.from_cderi(fitted.h1, fitted.cderi)
    assert bare.orbsym is assembled(fitted.h1, cderi=fitted.cderi).orbsym is None
    assert len(set(written(bare, path)["ORBSYM"])) == 3
    momenta = written(Hamiltonian(*momentum_hubbard(4), nelec=4), path)
    assert momenta["ORBSYM"] == [1, 2, 1, 2]


@pytest.mark.parametrize("molpro", [True, False])
def test_labels_of_a_file_are_kept(path, molpro):
    mf = mean_field("O 0 0 0; O 0 0 1.2", spin=2, symmetry="D2h")
    fcidump.from_scf(mf, str(path), molpro_orbsym=molpro)
    ham, ids = Hamiltonian.from_fcidump(path), mf.mo_coeff.orbsym
    assert list(ham.orbsym) == list(ids)
    active = ham.active_space(4, [9, 4, 5, 6, 7, 8])
    expected = [fcidump.ORBSYM_MAP["D2h"][k] for k in ids[[9, 4, 5, 6, 7, 8]]]
    assert written(active, path)["ORBSYM"] == expected


def test_isym_of_a_file_holds_for_its_electrons(water, path):
    ham = water.SOS().get_hamiltonian()
    text = fcidump_text(ham.h1, ham.eri, "NELEC=10,MS2=0,ORBSYM=2*1,3,1,2,1,3,ISYM=4")
    assert written(read(text), path)["ISYM"] == 4
    assert written(read(text).active_space(1), path)["ISYM"] == 4
    assert written(read(text).active_space([0, 1, 2, 4], [3, 5]), path)["ISYM"] == 1
    changed = read(text)
    changed.nelec = (5, 4)
    for cation in (read(text, 9), changed):
        assert written(cation, path)["ISYM"] == 2


def test_other_numberings(water):
    ham = water.SOS().get_hamiltonian()
    lines = fcidump_text(ham.h1, ham.eri).partition("\n")[2]
    for start in ("7 10\n1 1 4 1 3 1 4\n150000\n", "&FCI NORB=7,ORBSYM=0,10,3,0,12,0,3/\n"):
        assert list(read(start + lines).orbsym) == [0, 0, 3, 0, 2, 0, 3]
    in_d2 = read("&FCI NORB=7,ORBSYM=1,1,3,1,2,1,3,PNTGRP=D2/\n" + lines)
    assert list(in_d2.orbsym) == [0, 0, 2, 0, 3, 0, 2]
    for labels in ("7*1", "1,2,3,1,2,1,3", "1,1,3", "A1,A1,B2,A1,B1,A1,B2", "1,1,9,1,2,1,9"):
        assert read(f"&FCI NORB=7,ORBSYM={labels}/\n" + lines).orbsym is None


def test_only_a_stated_group_names_the_irreps(water, path):
    ham = water.SOS().get_hamiltonian()
    lines = fcidump_text(ham.h1, ham.eri).partition("\n")[2]
    for keys, group in [
        ("ORBSYM=1,1,3,1,2,1,3,PNTGRP=c2v", "C2V"),
        ("ORBSYM=1,1,3,1,2,1,3,PNTGRP='D2 '", "D2"),
        ("ORBSYM=1,1,3,1,2,1,3", None),
        ("ORBSYM=1,1,3,1,2,1,3,PNTGRP=CS", None),
        ("ORBSYM=1,1,3,1,2,1,3,PNTGRP=C3V", None),
        ("ORBSYM=0,0,3,0,2,0,3,PNTGRP=C2V", None),
    ]:
        file = written(read(f"&FCI NORB=7,NELEC=10,{keys}/\n" + lines).active_space(1), path)
        assert file.get("PNTGRP", "").strip(",") == (group or "")


@pytest.mark.parametrize("name", ["N2", "D2"])
def test_the_group_keeps_the_ids_through_a_file(path, name):
    atom, options, active, _ = MOLECULES[name]
    ham = mean_field(atom, **{"symmetry": True, **options}).SOS(*active).get_hamiltonian()
    # These labels alone would pass for those of C2v.
    part = ham.active_space(0, np.flatnonzero(np.isin(ham.orbsym, [0, 2, 3, 6, 7])))
    part = part.active_space(0, np.flatnonzero(np.less(written(part, path)["ORBSYM"], 5)))
    part.to_fcidump(path)
    assert list(Hamiltonian.from_fcidump(path).orbsym) == list(part.orbsym)


def test_block2_reads_a_file_with_its_group(water, path):
    block2 = pytest.importorskip("block2")
    ham = water.SOS().get_hamiltonian()
    ham.to_fcidump(path)
    assert "PNTGRP=C2V," in path.read_text()
    file = block2.FCIDUMP()
    file.read(str(path))
    assert (list(file.orb_sym), file.isym, file.n_elec) == ([1, 1, 3, 1, 2, 1, 3], 1, 10)
    assert file.v(0, 1, 2, 2) == ham.eri[0, 1, 2, 2]
