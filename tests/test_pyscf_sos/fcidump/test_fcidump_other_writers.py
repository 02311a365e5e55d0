"""Flags that the integrals overrule, ``fort.55``, legends, and β indices of their own."""

import gzip
import io
import itertools
import json
import sys

import numpy as np
import pytest
from fcidump_text import assert_same, body, fcidump_text, one_body, two_body
from fcidump_text import read_text as read
from oracles import chain, hubbard_integrals, mean_field, molecular_hamiltonian
from pyscf import ao2mo, fci, scf

from pyscf_sos import Hamiltonian
from pyscf_sos.cli import main
from pyscf_sos.fcidump import FcidumpError, FcidumpWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CORE, SEPARATOR = [(0.7, 0, 0, 0, 0)], [(0.0, 0, 0, 0, 0)]
ORDERS = {
    "shared": lambda i, spin, norb: i,
    "stacked": lambda i, spin, norb: i + spin * norb,
    "interleaved": lambda i, spin, norb: 2 * i - 1 + spin,
}


def hydrogens(count, spin, method):
    mf = mean_field(
        [("H", (0, 0, k + 0.1 * k * k)) for k in range(count)], method=method, spin=spin
    )
    a, b = mf.mo_coeff if method is scf.UHF else [mf.mo_coeff] * 2
    h1 = [c.T @ mf.get_hcore() @ c for c in (a, b)]
    eri = [ao2mo.general(mf.mol, cs) for cs in ((a, a, a, a), (a, a, b, b), (b, b, b, b))]
    return Hamiltonian(h1, eri if method is scf.UHF else eri[0], 0.7, mf.mol.nelec)


@pytest.fixture(scope="module")
def rohf():
    return hydrogens(3, 1, scf.ROHF)


@pytest.fixture(scope="module")
def uhf():
    return hydrogens(3, 1, scf.UHF)


def restricted(ham):
    return body(two_body(ham.eri) + one_body(ham.h1) + CORE)


def unrestricted(ham, order="shared", separator=SEPARATOR):
    aa, ab, bb = ham.eris
    mixed = two_body(ab, lambda i, j, k, m: i >= j and k >= m)
    blocks, rows = [two_body(aa), two_body(bb), mixed, *map(one_body, ham.h1s)], []
    for block, (left, right) in zip(blocks, [(0, 0), (1, 1), (0, 1), (0, 0), (1, 1)]):
        for value, *indices in block:
            spins = zip(indices, (left, left, right, right))
            rows.append((value, *(i and ORDERS[order](i, spin, ham.norb) for i, spin in spins)))
        rows += separator
    return body(rows + CORE)


@pytest.mark.parametrize("choice", [None, False])
@pytest.mark.parametrize(("count", "spin"), [(2, 2), (3, 1), (4, 2), (6, 2)])
def test_a_uhf_flag_over_spatial_orbitals(count, spin, choice):
    ham = hydrogens(count, spin, scf.ROHF)
    text = fcidump_text(ham.h1, ham.eri, f"NELEC={count},MS2={spin},UHF=.TRUE.")
    assert_same(read(text, spin_orbitals=choice), ham)
    with pytest.raises(FcidumpError, match=r"odd|mixed spin"):
        read(text, spin_orbitals=True)


def test_a_uhf_flag_over_orbitals_whose_zeros_look_like_spin():
    molecules = [molecular_hamiltonian(chain(n), symmetry=True) for n in (2, 4, 6)]
    models = [(ham.h1.round(12), ham.eri.round(12)) for ham in molecules]
    for h1, eri in [*models, *(hubbard_integrals(n, 4.0) for n in (2, 4, 6))]:
        ham = read(fcidump_text(h1, eri, "NELEC=2,MS2=2,UHF=T"))
        assert_same(ham, Hamiltonian(h1, eri, 0.7, (2, 0)))


def test_a_uhf_flag_over_distant_fragments_is_ambiguous():
    dimer = molecular_hamiltonian(chain(2))
    far = np.einsum("pq,rs->pqrs", np.eye(2), np.eye(2)) / 20
    halves = Hamiltonian(dimer.h1, (dimer.eri, far, dimer.eri), 0.7, (2, 0))
    text = "&FCI NORB=4,NELEC=2,MS2=2,UHF=T/\n" + unrestricted(halves, "stacked", [])
    with pytest.raises(FcidumpError, match=r"distant fragments.*--no-spin-orbitals"):
        read(text)
    assert_same(read(text, spin_orbitals=True), halves)
    assert np.array_equal(read(text, spin_orbitals=False).eri[:2, :2, 2:, 2:], far)


@pytest.mark.parametrize("order", ["stacked", "interleaved"])
def test_damaged_spin_orbitals_do_not_pass_for_spatial_ones(uhf, order):
    text = "&FCI NORB=6,NELEC=3,MS2=1,UHF=T/\n" + unrestricted(uhf, order, [])
    noise = body((1e-9, i, j, 0, 0) for i in (1, 3) for j in (4, 6))
    for lines in ("0.3 4 1 0 0\n", "0.1 6 1 4 3\n", noise):
        with pytest.raises(FcidumpError, match=r"changes a spin.*--no-spin-orbitals"):
            read(text + lines)
    with pytest.warns(FcidumpWarning, match="left out as rounding"):
        assert_same(read(text + "1e-15 4 1 0 0\n"), uhf)


def test_spin_orbitals_with_no_one_body_term_and_no_core_energy(uhf):
    ham = Hamiltonian(np.zeros((3, 3)), uhf.eri, 0.0, uhf.nelec)
    lines = unrestricted(ham, "interleaved", []).removesuffix(body(CORE)) + body(SEPARATOR)
    assert_same(read("&FCI NORB=6,NELEC=3,MS2=1,UHF=T/\n" + lines), ham)


@pytest.mark.parametrize("separator", [[], SEPARATOR], ids=["joined", "separated"])
@pytest.mark.parametrize("order", ["stacked", "interleaved"])
@pytest.mark.parametrize("norb", [3, 6])
@pytest.mark.parametrize("flag", ["IUHF=1", "IUHF=.TRUE.", "UHF=.TRUE.", "UHF=1"])
def test_beta_indices_of_their_own(uhf, flag, norb, order, separator):
    text = f"&FCI NORB={norb},NELEC=3,MS2=1,{flag}/\n" + unrestricted(uhf, order, separator)
    assert_same(read(text), uhf)


def test_iuhf_over_one_set_of_orbitals_needs_the_option(rohf):
    text = fcidump_text(rohf.h1, rohf.eri, "NELEC=3,MS2=1,IUHF=1")
    with pytest.raises(FcidumpError, match="--no-spin-orbitals"):
        read(text)
    assert_same(read(text, spin_orbitals=False), rohf)


def test_a_stray_index_is_no_beta_orbital(rohf):
    text = "&FCI NORB=3,NELEC=3,MS2=1,IUHF=1/\n" + unrestricted(rohf)
    for line in ("0.1 4 4 1 1", "0.1 4 4 4 4", "0.1 4 4 0 0", "0.1 7 7 1 1"):
        with pytest.raises(FcidumpError, match="above NORB=3"):
            read(text.replace("/\n", f"/\n{line}\n"))


@pytest.mark.parametrize(
    ("start", "order"),
    [
        ("2 2\n1 1\n150000\n", "shared"),
        ("&FCI NORB=2,NELEC=2,UHF=T/\n", "shared"),
        ("&FCI NORB=2,NELEC=2,IUHF=1/\n", "stacked"),
        ("&FCI NORB=4,NELEC=2,IUHF=1/\n", "interleaved"),
    ],
)
def test_no_cut_between_blocks_goes_unnoticed(start, order):
    # The spins have the same integrals here, so no contradiction gives the cut away.
    lines = (start + unrestricted(hydrogens(2, 2, scf.ROHF), order)).splitlines(keepends=True)
    assert read("".join(lines), spin=2).ecore == 0.7
    for count in range(len(lines)):
        with pytest.raises((FcidumpError, FcidumpWarning)):
            read("".join(lines[:count]), spin=2)


@pytest.mark.parametrize(
    "start",
    [
        "3 3\n1 1 1\n150000\n",
        "         3         3\n     1     1\n     1\n 150000\n",
        "3 3\n1\n1\n1\n150000\n",
        "3 3\n1 2 4\n150000\n",
        "3 3\n0 0 0 150000\n",
        "3,3\n3*1\n150000\n",
        "3 3\n1 1 1\n1 1 1\n150000\n",
        "3 3\n\n150000\n",
        "3 3\n1 1 1\n0\n",
        "! from MRCC\n\n3 3 ! counts\n\n1 1 1\n150000\n\n",
    ],
)
def test_fort55(rohf, uhf, start):
    assert_same(read(start + restricted(rohf)), rohf)
    assert_same(read(start + unrestricted(uhf)), uhf)


def test_fort55_keeps_integrals_that_are_whole_numbers():
    ham = Hamiltonian(*hubbard_integrals(5, 4.0), 0.0, 5)
    lines = body(two_body(ham.eri) + one_body(ham.h1) + SEPARATOR, "{:g} {} {} {} {}")
    assert_same(read("5 5\n1 1 1 1 1\n150000\n" + lines), ham)
    for start in ("5 5\n1 1 1 1 1\n", "5 5\n"):
        with pytest.raises(FcidumpError, match="150000"):
            read(start + lines)


def test_fort55_takes_its_spin_from_the_caller(rohf):
    text = "3 3\n1 1 1\n150000\n" + restricted(rohf)
    assert read(text, spin=3).nelec == (3, 0)
    assert read(text, 4, spin=2).nelec == (3, 1)
    assert read(text, (1, 1)).nelec == (1, 1)
    triplet = hydrogens(4, 2, scf.UHF)
    text = "4 4\n1 1 1 1\n150000\n" + unrestricted(triplet)
    assert_same(read(text, spin=2), triplet)
    with pytest.warns(FcidumpWarning, match=r"holds no spin.*--spin"):
        assert read(text).nelec == (2, 2)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ("3 3\n1 1\n150000\n", "line 3: .*2 irreps for 3 orbitals"),
        ("3 3\n1 1 1\n", "line 3: .*150000"),
        ("3 3\n1 1 1\n-3\n2\n1 2\n2 1\n", "line 3: .*spinors"),
        ("3 9\n1 1 1\n150000\n", "NELEC=9"),
        ("2 2\n1 1\n150000\n", "above NORB=2"),
    ],
)
def test_damaged_fort55(rohf, start, cause):
    with pytest.raises(FcidumpError, match=cause):
        read(start + restricted(rohf))


def test_a_title_of_numbers_is_no_fort55(rohf):
    assert_same(read("2024 12\n7\n&FCI NORB=3,NELEC=3/\n" + restricted(rohf)), rohf)


def test_any_legend_after_any_end(rohf):
    ends = ["/", "&END", "$END", "/END", "&end", "$", "&", "END"]
    legends = [" p q r s", " (ij|kl) i j k l", " h1/h2, it's i j", "\n value i j k l\n -----"]
    for end, legend in itertools.product(ends, legends):
        assert_same(read(f"&FCI NORB=3,NELEC=3,\n{end}{legend}\n" + restricted(rohf)), rohf)


@pytest.mark.parametrize(
    "rest",
    [
        "0.5 1 1 1 1",
        "4,1,1,1,1",
        "value (0.5,0) 1 1 0 0",
        "NaN 1 1 1 1",
        "MS2=3",
        "\nUHF=T",
        "\n\0\0",
    ],
)
def test_a_legend_hides_no_integral_and_no_key(rohf, rest):
    with pytest.raises(FcidumpError, match=r"line [12]: "):
        read(f"&FCI NORB=3,NELEC=3 / {rest}\n" + restricted(rohf))


def test_the_command_line_reads_them_from_a_compressed_pipe(rohf, uhf, monkeypatch, capsys):
    exact = fci.direct_spin1.kernel(rohf.h1, rohf.eri, 3, (2, 1), ecore=0.7)[0]
    start = "&FCI NORB=3,NELEC=3,MS2=1,"
    for text in [
        start + "UHF=.TRUE.,\n\n&END\n" + restricted(rohf),
        start + "\n/  p q r s\n" + restricted(rohf),
        start + "IUHF=.TRUE./\n" + unrestricted(uhf, "stacked", []),
        "3 3\n1 1 1\n150000\n" + unrestricted(uhf),
    ]:
        pipe = io.TextIOWrapper(io.BytesIO(gzip.compress(text.encode())))
        monkeypatch.setattr(sys, "stdin", pipe)
        assert main(["bound", "-", "--json", "--sector", "sz"]) == 0
        assert exact - 1e-4 < json.loads(capsys.readouterr().out)["e_sos"] <= exact
