import bz2
import gzip
import lzma
import tracemalloc
import warnings
from itertools import product

import numpy as np
import pytest
from fcidump_text import assert_same, body, momentum_hubbard, one_body, two_body
from fcidump_text import read_text as read
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import exact_energy, random_hamiltonian, random_integrals
from pyscf import ao2mo, fci, gto, scf
from pyscf.tools import fcidump

from pyscf_sos import Hamiltonian, MemoryLimitError
from pyscf_sos.fcidump import FcidumpError, FcidumpWarning

pytestmark = pytest.mark.filterwarnings("error::pyscf_sos.fcidump.FcidumpWarning")

HEADER = " &FCI NORB=3,NELEC=4,MS2=2,\n  ORBSYM=1,1,1,\n  ISYM=1,\n &END\n"
H1, ERI = random_integrals(3, seed=0)
CORE, SEPARATOR = [(0.7, 0, 0, 0, 0)], [(0.0, 0, 0, 0, 0)]


ROWS = two_body(ERI) + one_body(H1) + CORE
CLEAN = HEADER + body(ROWS)


def assert_clean(ham):
    assert_same(ham, Hamiltonian(H1, ERI, 0.7, (3, 1)))


@pytest.mark.parametrize("packing", [1, 4, 8])
def test_reads_what_pyscf_writes(tmp_path, packing):
    path = str(tmp_path / "FCIDUMP")
    fcidump.from_integrals(path, H1, ao2mo.restore(packing, ERI, 3), 3, (3, 1), 0.7)
    assert_clean(Hamiltonian.from_fcidump(path))


@pytest.mark.parametrize(
    "header",
    [
        "&FCI NORBS=3, NELEC=4, MS2=2\nKSYM\nORBSYM= 1,2,1\n&END\n",
        "&FCI NORB=3,NELEC=4,MS2=2,SYML=3*-20,SYMLZ=-20,-20,-20,\n&END\n",
        "&fci norb=3 nelec=4 ms2=2 /\n",
        "$FCI\nNORB =\n 3,\nMS2= +2,NELEC=4,\nORBSYM=3*1\n$END\n",
        "! made by a/b\n\nA title\n&FCI NORB=3, ! or NORB=4 &END\nNELEC=4,MS2=2,UHF=F\n/END\n",
        "&FCI NORB=3,NELEC=4,MS2=2,IUHF=0,PNTGRP='C1/x!',SYMLZ=3*0,FOCK=-0.5,\n0.25,\n&END\n",
        "&FCI NORB=3,NELEC=4,MS2=2,ORBSYM(1)=0,ORBSYM(2)=1,NORB=3,TREL=.FALSE.,&END\n",
    ],
)
def test_header_dialects(header):
    assert_clean(read(header + body(ROWS)))


SPELLINGS = {
    "D": HEADER + body(ROWS).replace("e", "D"),
    "no exponent letter": HEADER + body(ROWS).replace("e-", "-0").replace("e+", "+0"),
    "commas": HEADER + body(ROWS, "{:.17e},{},{},{},{},"),
    "tabs and comments": HEADER + body(ROWS, "\t{:.17e}\t{} {} {} {} ! note\n\n# more"),
    "unicode": HEADER + body(ROWS, "{:.17e}\xa0{} {} {} {}").replace("-", "−"),
    "no last newline": CLEAN.rstrip(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "core first": HEADER + body(ROWS[::-1]),
    "orbital energies": CLEAN + body((-1.5, i, 0, 0, 0) for i in (1, 2, 3)),
    "every permutation": HEADER + body(two_body(ERI, lambda *_: True) + one_body(H1) + CORE),
    "imaginary column": HEADER + body(ROWS, "{:.17e} 0.0E+00 {} {} {} {}"),
    "imaginary column, commas": HEADER + body(ROWS, "{:.17e},-0.0,{},{},{},{}"),
    "brackets": HEADER.replace("ISYM", "ICMPLX") + body(ROWS, "( {:.17e}, 0) {} {} {} {}"),
    "brackets, commas": HEADER + body(ROWS, "({:.17e},0.D0),{},{},{},{}"),
    "latin-1": ("! Å\n" + CLEAN).encode("latin-1"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_body_dialects(name):
    assert_clean(read(SPELLINGS[name]))


@settings(max_examples=40)
@given(st.integers(1, 5), st.integers(0, 10**6))
def test_any_order_and_any_permutation(norb, seed):
    rng, (h1, eri) = np.random.default_rng(seed), random_integrals(norb, seed)
    rows = one_body(h1) + CORE
    for value, *indices in two_body(eri):
        pairs = rng.permutation(rng.permuted(np.reshape(indices, (2, 2)), axis=1))
        rows.append((value, *pairs.ravel()))
    text = f"&FCI NORB={norb},NELEC=1/\n" + body(rows[k] for k in rng.permutation(len(rows)))
    assert_same(read(text), Hamiltonian(h1, eri, 0.7, (1, 0)))


def unrestricted_text(ham, layout):
    n, (aa, ab, bb) = ham.norb, ham.eris
    mixed = two_body(ab, lambda i, j, k, m: i >= j and k >= m)
    blocks = [two_body(aa), two_body(bb), mixed, *map(one_body, ham.h1s)]
    if layout == "blocks":
        rows = [row for block in blocks for row in block + SEPARATOR]
        return f"&FCI NORB={n},NELEC=3,MS2=1,IUHF=1/\n" + body(rows + CORE)
    rows = []
    for block, spins in zip(blocks, ("0000", "1111", "0011", "0000", "1111")):
        for value, *indices in block:
            pairs = list(zip(indices, map(int, spins)))
            if layout in ("stacked", "cp2k", "flagged"):
                rows.append((value, *(i and i + n * s for i, s in pairs)))
            else:
                order = pairs[::-1] if spins == "0011" and layout == "beta first" else pairs
                rows.append((value, *(i and 2 * i - 1 + s for i, s in order)))
    spatial = {"stacked": f"NORB={n}", "cp2k": f"NORB={n},UHF=1"}
    keys = spatial.get(layout, f"NORB={2 * n},UHF=.TRUE.")
    return f"&FCI {keys},NELEC=3,MS2=1/\n" + body(rows + CORE)


@pytest.mark.parametrize(
    "layout", ["blocks", "interleaved", "beta first", "stacked", "cp2k", "flagged"]
)
@pytest.mark.parametrize("norb", [2, 3])
def test_unrestricted_layouts(layout, norb):
    ham = random_hamiltonian(norb, (2, 1), seed=norb, spin_dependent=True)
    assert_same(read(unrestricted_text(ham, layout)), ham)


@pytest.mark.parametrize("layout", ["restricted", "blocks", "interleaved", "stacked", "cp2k"])
def test_no_cut_goes_unnoticed(layout):
    ham = random_hamiltonian(2, (2, 1), seed=1, spin_dependent=True)
    text = CLEAN if layout == "restricted" else unrestricted_text(ham, layout)
    ends = [k for k, letter in enumerate(text[:-1]) if letter == "\n"]
    for end in [*ends, *range(0, len(text) - 1, 17)]:
        with pytest.raises((FcidumpError, FcidumpWarning)):
            read(text[:end])


def test_cut_after_a_leading_core_line():
    for kept in (-1, -6):
        with pytest.warns(FcidumpWarning, match="cut short"):
            read(HEADER + body(CORE + ROWS[:-1][:kept]))


@pytest.mark.parametrize("sites", [3, 4])
def test_four_fold_symmetry(sites):
    h1, eri = momentum_hubbard(sites)
    header, rest = f"&FCI NORB={sites},NELEC=2/\n", one_body(h1) + CORE
    expected = Hamiltonian(h1, eri, 0.7, 2)
    with pytest.warns(FcidumpWarning, match="four-fold"):
        assert_same(read(header + body(two_body(eri, lambda *_: True) + rest)), expected)
    partial = header + body(two_body(eri, lambda i, j, k, m: (i, j) >= (k, m)) + rest)
    assert_same(read(partial, symmetry=4), expected)
    assert_same(read(partial.replace("/", ",IGENERAL=1/", 1)), expected)
    if sites == 4:
        with pytest.raises(FcidumpError, match=r"line \d+: .*four-fold"):
            read(partial)


def test_momentum_space_has_the_energy_of_real_space():
    h1, eri = momentum_hubbard(3)
    rows = two_body(eri, lambda *_: True) + one_body(h1) + CORE
    onsite = 4.0 * np.einsum("pq,qr,rs->pqrs", *[np.eye(3)] * 3)
    expected = fci.direct_spin1.kernel(np.eye(3) - 1, onsite, 3, (2, 1), ecore=0.7)[0]
    ham = read("&FCI NORB=3,NELEC=3/\n" + body(rows), symmetry=4)
    assert exact_energy(ham, "sz") == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("NaN 1 1 1 1", "finite"),
        ("1e999 1 1 1 1", "finite"),
        ("******** 1 1 1 1", "not a number"),
        ("0,5 1 1 1 1", "decimal comma"),
        ("4,0e-1 1 1 1 1", "decimal comma"),
        ("0.5 1 1 1", "four indices"),
        ("0.5 1 1 1 1 1", "four indices"),
        ("0.5 1.5 1 1 1", "no orbital number"),
        ("0.5 4294967297 1 1 1", "no orbital number"),
        ("0.5 -1 1 1 1", "negative"),
        ("0.5 1 0 1 1", "zero index"),
        ("0.5 0 0 1 1", "zero index"),
        ("0.5 1 1 1 0", "zero index"),
        ("0.5 4 4 4 4", "above NORB=3"),
        ("0.5 70 1 0 0", "above NORB=3"),
        ("9.5 1 1 1 1", "contradicts .* line 5"),
        ("9.5 1 2 0 0", "Hermitian"),
        ("9.5 1 2 2 1", "four-fold"),
        ("9.5 0 0 0 0", "contradicts"),
        ("(0.5, 0.1) 1 1 1 1", "complex"),
        ("0.5 0.1 1 1 1 1", "complex"),
        ("0.5 1e-30 1 1 1 1", "complex"),
        ("&FCI NORB=3", "four indices"),
    ],
)
def test_damaged_line_is_named(line, cause):
    number = CLEAN.count("\n") + 2
    with pytest.raises(FcidumpError, match=f"FCIDUMP: line {number}: .*{cause}"):
        read(f"{CLEAN}\n{line}\n")


def test_line_numbers_hold_in_a_long_file():
    text = HEADER + (body(ROWS) + "\n") * 3000
    assert_clean(read(text))
    for line in ("0.5 1 x 1 1", "0.5 1 0 1 1"):
        with pytest.raises(FcidumpError, match=f"line {text.count(chr(10)) + 1}:"):
            read(text + line)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (b"\x89HDF\r\n" + bytes(range(256)), "no FCIDUMP"),
        (body(ROWS), "line 1: .*before the &FCI"),
        (HEADER, "no integrals"),
        (CLEAN.replace(" &END\n", ""), "line 4: .*&END"),
        (CLEAN.replace("&END\n", "&END "), "line 4: .*after the end"),
        (CLEAN.replace("NORB=3,", ""), "no NORB"),
        (CLEAN.replace("NORB=3", "NORB=0"), "line 1: NORB=0"),
        (CLEAN.replace("NORB=3", "NORB=3.5"), "line 1: NORB=3.5"),
        (CLEAN.replace("NORB=3", "NORB=2"), "above NORB=2"),
        (CLEAN.replace("ISYM=1", "NORB=4"), "line 3: NORB contradicts"),
        (CLEAN.replace("NELEC=4", "NELEC=8"), "line 1: NELEC=8"),
        (CLEAN.replace("MS2=2", "MS2=1"), "MS2=1 is impossible.*--spin"),
        (CLEAN.replace("ISYM=1", "UHF=maybe"), "line 3: UHF=MAYBE"),
        (CLEAN.replace("NORB=3", "NORB=2,UHF=T"), "changes a spin"),
        (CLEAN.replace("ISYM=1", "IUHF=1"), "out of place"),
        (CLEAN.replace("ISYM=1", "SYMLZ=0,-1,1"), "line 3: .*L_z"),
        (CLEAN.replace("ISYM=1", "TREL=.TRUE."), "spinors, which come in pairs"),
        (CLEAN.replace("ISYM=1", "ST=1"), "not Hermitian"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_damaged_file_is_refused(content, cause):
    with pytest.raises(FcidumpError, match=cause):
        read(content)


@pytest.mark.parametrize("norb", [5000, 10**12, 10**29])
def test_absurd_size_is_refused_without_allocating(norb):
    tracemalloc.start()
    try:
        with pytest.raises(MemoryLimitError, match="NORB"):
            read(CLEAN.replace("NORB=3", f"NORB={norb}"))
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_electron_counts():
    assert read(CLEAN, 3).nelec == (2, 1)
    assert read(CLEAN, spin=0).nelec == (2, 2)
    assert read(CLEAN, 3, spin=-3).nelec == (0, 3)
    assert read(CLEAN.replace("NELEC=4", "NELEC=99"), (1, 2)).nelec == (1, 2)
    assert read(CLEAN.replace("NELEC=4,", "")).nelec is None
    with pytest.warns(FcidumpWarning, match="MS2=1 is used"):
        assert read(CLEAN.replace("NELEC=4,MS2=2", "NELEC=3,MS2=0")).nelec == (2, 1)
    with pytest.warns(FcidumpWarning, match="NORB may be too large"):
        read(CLEAN.replace("NORB=3", "NORB=4"))
    with pytest.warns(FcidumpWarning, match="multiplicity.*--spin"):
        assert read(CLEAN.replace("MS2=2", "MS2=3").replace("ISYM=1", "ISYM=0")).nelec == (3, 1)
    with pytest.raises(ValueError, match="spin=1"):
        read(CLEAN, spin=1)


@settings(max_examples=150)
@given(
    st.integers(0, len(CLEAN) - 1), st.integers(0, 3), st.text("0189 \n,.-eD&/=*!(\0é", max_size=3)
)
def test_an_edit_never_crashes_the_reader(at, removed, inserted):
    try:
        ham = read(CLEAN[:at] + inserted + CLEAN[at + removed :], max_memory=10)
    except (FcidumpError, FcidumpWarning, MemoryLimitError):
        return
    assert ham.norb == 3


def read_quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FcidumpWarning)
        return Hamiltonian.from_fcidump(path, **options)


@pytest.mark.parametrize(
    ("name", "energy"),
    {
        "molpro_h2": -1.14781313,
        "molpro_o2_triplet": -147.74682507,
        "molpro_c_iuhf": -37.21862082,
        "psi4_ne_frozen": -128.5841651,
        "pyscf_h2": -1.00240287,
        "molcas_n2": -109.1850428,
        "hande_h2o": -72.78619619,
        "block2_hubbard6": -4.54631379,
        "qiskit_lih": -7.88247363,
    }.items(),
)
def test_fci_energies_of_real_files(data, name, energy):
    ham = Hamiltonian.from_fcidump(data / "fcidump" / f"{name}.fcidump")
    found = fci.direct_uhf.FCI().kernel(ham.h1s, ham.eris, ham.norb, ham.nelec, ecore=ham.ecore)[0]
    assert found == pytest.approx(energy, abs=1e-7)


def determinant_energy(ham, alpha, beta):
    occupied, (aa, ab, bb) = (list(alpha), list(beta)), ham.eris
    energy = ham.ecore + sum(ab[i, i, j, j] for i, j in product(*occupied))
    for h1, eri, orbitals in zip(ham.h1s, (aa, bb), occupied):
        energy += sum(h1[i, i] for i in orbitals)
        energy += sum(eri[i, i, j, j] - eri[i, j, j, i] for i, j in product(orbitals, orbitals)) / 2
    return energy


def test_real_neon_files_have_the_hartree_fock_energy(data):
    for name, basis, occupied, options in (
        ("psi4_ne_uhf", "cc-pvdz", (0, 1, 8, 10, 12), {}),
        ("neci_ne_lz", "6-31g", range(5), {"symmetry": 4}),
    ):
        ham = Hamiltonian.from_fcidump(data / "fcidump" / f"{name}.fcidump", **options)
        expected = scf.RHF(gto.M(atom="Ne", basis=basis, verbose=0)).kernel()
        assert determinant_energy(ham, occupied, occupied) == pytest.approx(expected, abs=1e-6)


def test_other_real_files(data):
    folder = data / "fcidump"
    with pytest.raises(FcidumpError, match="L_z"):
        Hamiltonian.from_fcidump(folder / "neci_ne_lz.fcidump")
    assert np.count_nonzero(read_quietly(folder / "neci_hubbard_kspace.fcidump").eri) == 8**3
    for name, nelec in (("block2_n2_uhf", (7, 7)), ("qiskit_oh_uhf", (5, 4))):
        ham = read_quietly(folder / f"{name}.fcidump")
        # Both spins' orbitals span one space, so traces over them agree.
        traces = [np.einsum("ppqq", eri) for eri in ham.eris]
        assert traces == pytest.approx([traces[0]] * 3, abs=1e-8)
        assert (ham.nelec, ham.spin_dependent) == (nelec, True)


def test_real_variants(data):
    folder = data / "fcidump" / "variants"
    base = fcidump.read(str(folder / "base.fcidump"), verbose=False)
    for path in folder.glob("*.fcidump"):
        if path.name.startswith("bad_"):
            with pytest.raises((FcidumpError, FcidumpWarning), match=r"line \d+"):
                Hamiltonian.from_fcidump(path)
        elif "no_core" in path.name:
            assert_same(read_quietly(path), Hamiltonian(base["H1"], base["H2"], 0.0, 4))
        else:
            expected = Hamiltonian(base["H1"], base["H2"], base["ECORE"], 4)
            assert_same(Hamiltonian.from_fcidump(path), expected)
