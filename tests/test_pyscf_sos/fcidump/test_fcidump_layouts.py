"""Files whose meaning only the integrals can tell, and standard input."""

import gzip
import io
import sys
import warnings

import numpy as np
import pytest
from fcidump_text import assert_same, every, fcidump_text, momentum_hubbard, unique
from fcidump_text import read_text as read
from oracles import WATER, chain, hubbard_integrals, mean_field, molecular_hamiltonian
from pyscf import ao2mo, scf

from pyscf_sos import Hamiltonian
from pyscf_sos.fcidump import FcidumpError, FcidumpWarning
from pyscf_sos.integrals.index_order import IndexOrderWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPINS = {
    "interleaved": [0, 1, 0, 1, 0, 1],
    "blocked": [0, 0, 0, 1, 1, 1],
    "by energy": [0, 1, 0, 0, 1, 1],
}


@pytest.fixture(scope="module")
def h4():
    ham = molecular_hamiltonian(chain(4))
    return Hamiltonian(ham.h1, ham.eri, 0.7, 2)


def three_atoms(method):
    mf = mean_field([("H", (0, 0, z)) for z in (0, 0.9, 2.1)], method=method, spin=1)
    a, b = mf.mo_coeff if method is scf.UHF else [mf.mo_coeff] * 2
    h1 = [c.T @ mf.get_hcore() @ c for c in (a, b)]
    eri = [ao2mo.general(mf.mol, cs) for cs in ((a, a, a, a), (a, a, b, b), (b, b, b, b))]
    return Hamiltonian(h1, eri if method is scf.UHF else eri[0], 0.7, (2, 1))


def in_spin_orbitals(ham, spins):
    alpha, beta = (np.flatnonzero(np.equal(spins, s)) for s in (0, 1))
    h1, eri, (aa, ab, bb) = np.zeros((len(spins),) * 2), np.zeros((len(spins),) * 4), ham.eris
    h1[np.ix_(alpha, alpha)], h1[np.ix_(beta, beta)] = ham.h1s
    eri[np.ix_(alpha, alpha, alpha, alpha)], eri[np.ix_(beta, beta, beta, beta)] = aa, bb
    eri[np.ix_(alpha, alpha, beta, beta)] = ab
    eri[np.ix_(beta, beta, alpha, alpha)] = ab.transpose(2, 3, 0, 1)
    return h1, eri


@pytest.mark.parametrize("order", SPINS)
@pytest.mark.parametrize("method", [scf.ROHF, scf.UHF])
def test_spin_orbitals_of_a_molecule(order, method):
    ham = three_atoms(method)
    h1, eri = in_spin_orbitals(ham, SPINS[order])
    for keys, keep in (("", unique), ("", every), (",IGENERAL=1", every)):
        text = fcidump_text(h1, eri, "NELEC=3,MS2=1" + keys, keep)
        with pytest.warns(FcidumpWarning, match="those of spin orbitals"):
            assert_same(read(text), ham, 0)
        assert read(text, spin_orbitals=True).spin_dependent == (method is scf.UHF)
        assert read(text, spin_orbitals=False).norb == 6


def test_spin_orbitals_that_mix_the_spins(h4, tmp_path):
    h1, eri = in_spin_orbitals(three_atoms(scf.ROHF), SPINS["blocked"])
    u = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    text = fcidump_text(u.T @ h1 @ u, ao2mo.full(eri, u))
    with pytest.warns(FcidumpWarning, match="mix α and β"):
        read(text)
    read(text, spin_orbitals=False).to_fcidump(tmp_path / "FCIDUMP")
    assert Hamiltonian.from_fcidump(tmp_path / "FCIDUMP").norb == 6
    assert read(fcidump_text(np.diag([1.0, 1, 2, 2]), h4.eri)).norb == 4


def test_rounding_between_spins_is_stated():
    ham = three_atoms(scf.ROHF)
    h1, eri = in_spin_orbitals(ham, SPINS["interleaved"])
    h1[1, 0] = 3e-15
    with pytest.warns(FcidumpWarning, match="3.0e-15 that change a spin"):
        assert_same(read(fcidump_text(h1, eri, "NELEC=3"), spin_orbitals=True), ham)
    h1[1, 0] = 1e-3
    with pytest.warns(FcidumpWarning, match="spinors of mixed spin"):
        assert read(fcidump_text(h1, eri), spin_orbitals=True).spinors
    with pytest.raises(FcidumpError, match="odd"):
        read(fcidump_text(ham.h1, ham.eri), spin_orbitals=True)


@pytest.mark.parametrize("order", ["interleaved", "blocked"])
def test_a_lattice_in_spin_orbitals_could_be_one_with_two_bands(order):
    ham = Hamiltonian(*hubbard_integrals(3, 4.0), 0.7, 2)
    text = fcidump_text(*in_spin_orbitals(ham, SPINS[order]))
    with pytest.warns(FcidumpWarning, match="may count spin orbitals"):
        assert read(text).norb == 6
    assert_same(read(text, spin_orbitals=True), ham)


def test_spatial_files_are_not_taken_for_spin_orbitals():
    h1, eri = hubbard_integrals(3, 4.0)
    ladder = in_spin_orbitals(Hamiltonian(h1, (eri, 0.25 * eri, eri)), SPINS["interleaved"])
    apart = in_spin_orbitals(Hamiltonian(h1, (eri, 0 * eri, eri)), SPINS["blocked"])
    dimer = molecular_hamiltonian(chain(2))
    far = np.einsum("pq,rs->pqrs", np.eye(2), np.eye(2)) / 20 + 1e-4
    dimers = in_spin_orbitals(Hamiltonian(dimer.h1, (dimer.eri, far, dimer.eri)), [0, 0, 1, 1])
    atomic = np.diag([1.0, 1, 2, 2]), hubbard_integrals(4, 4.0)[1]
    symmetric = [molecular_hamiltonian(chain(n), symmetry=True) for n in (2, 4)]
    molecules = [(ham.h1, np.round(ham.eri, 12)) for ham in symmetric]
    for h1, eri in [ladder, apart, dimers, atomic, hubbard_integrals(2, 4.0), *molecules]:
        assert_same(read(fcidump_text(h1, eri)), Hamiltonian(h1, eri, 0.7, 2))


def test_lattices_need_no_core_line():
    h1, eri = hubbard_integrals(4, 4.0)
    extended = eri + np.einsum("pr,pq,rs->pqrs", -h1, np.eye(4), np.eye(4))
    exchange = np.einsum("pq,ps,qr->pqrs", h1, np.eye(4), np.eye(4))
    exchange += exchange.transpose(1, 0, 2, 3).copy()
    impurity = h1 + np.diag([-2.0, 0, 0, 0])
    for model in [(h1, eri), (impurity, extended), (h1, extended + exchange), (0 * h1, exchange)]:
        assert_same(read(fcidump_text(*model, core=None)), Hamiltonian(*model, 0, 2))


def test_other_files_without_a_core_line_look_cut(h4):
    h1, eri = hubbard_integrals(4, 4.0)
    h2, part = molecular_hamiltonian(chain(2)), h1.copy()
    part[3] = 0
    for model in [(0 * h1, eri), (part, eri), (h4.h1, h4.eri), (h2.h1.round(9), h2.eri.round(9))]:
        with pytest.warns(FcidumpWarning, match="cut short"):
            read(fcidump_text(*model, core=None))


def test_lz_labels_yield_to_a_full_listing(h4):
    keys = "NELEC=2,SYMLZ=0,1,-1,0"
    assert_same(read(fcidump_text(h4.h1, h4.eri, keys, every)), h4)
    with pytest.raises(FcidumpError, match="L_z"):
        read(fcidump_text(*momentum_hubbard(4), keys, every))


@pytest.mark.parametrize("scale", [1e-300, 1e-19, 1e-8, 1, 1e8])
@pytest.mark.parametrize("large", [0, 1e12])
def test_four_fold_files_at_any_scale(scale, large):
    h1, eri = (scale * part for part in momentum_hubbard(4))
    eri[np.diag_indices(4, 4)] += large * scale
    with pytest.warns(FcidumpWarning, match="only four-fold"):
        assert np.array_equal(read(fcidump_text(h1, eri, keep=every)).eri, eri)
    with pytest.raises(FcidumpError, match="four-fold"):
        read(fcidump_text(h1, eri, keep=lambda i, j, k, m: (i, j) >= (k, m)))
    for line in (f"{3 * scale} 2 2 0 0", f"{1.5 * scale} 1 1 2 2")[: 0 if large else 2]:
        with pytest.raises(FcidumpError, match="contradicts"):
            read(fcidump_text(h1, eri, keep=every) + line, symmetry=4)


def test_a_huge_u_hides_no_contradiction():
    text = fcidump_text(*hubbard_integrals(3, 1e9))
    with pytest.warns(FcidumpWarning, match="2.0 contradicts 1.0 .* average"):
        read(text + "1 1 1 2 2\n2 2 2 1 1\n")
    with pytest.raises(FcidumpError, match="contradicts"):
        read(text + "0.8 0 0 0 0\n")


def test_a_slight_four_fold_part_is_kept_or_stated(h4):
    eri = h4.eri + 1e-8 * momentum_hubbard(4)[1]
    assert np.array_equal(read(fcidump_text(h4.h1, eri, keep=every)).eri, eri)
    with pytest.warns(FcidumpWarning, match="1.0e-08.*average"):
        read(fcidump_text(h4.h1, eri, keep=lambda i, j, k, m: (i, j) >= (k, m)))


@pytest.mark.parametrize("form", ["{:.17e}", "{:.8f}", "{:.8e}"])
def test_a_full_listing_with_rounding_is_packed(form):
    mf = mean_field(WATER)
    eri = ao2mo.full(mf.mol, mf.mo_coeff[:, 1:6], compact=False).reshape((5,) * 4)
    ham = read(fcidump_text(np.eye(5), eri, keep=every, form=form + " {} {} {} {}"))
    assert ham.pair_matrix is not None
    np.testing.assert_allclose(ham.eri, eri, atol=1e-8)


@pytest.mark.parametrize(("axes", "name"), [((0, 2, 1, 3), "physicists"), ((0, 2, 3, 1), "Open")])
def test_files_in_another_index_order(h4, axes, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FcidumpWarning)
        with pytest.warns(IndexOrderWarning, match=name):
            read(fcidump_text(h4.h1, h4.eri.transpose(axes), keep=every))
    once = fcidump_text(h4.h1, h4.eri.transpose(axes), keep=lambda *x: unique(*_undo(x, axes)))
    with pytest.raises(FcidumpError, match="where chemists' is needed"):
        read(once)


def _undo(indices, axes):
    return [indices[k] for k in np.argsort(axes)]


class Trickle(io.RawIOBase):
    def __init__(self, content):
        self.content = io.BytesIO(content)

    def readable(self):
        return True

    def readinto(self, buffer):
        return self.content.readinto(memoryview(buffer)[:1])


def test_standard_input(h4, monkeypatch):
    text = fcidump_text(h4.h1, h4.eri)
    contents = [text.encode(), gzip.compress(text.encode("utf-16"))]
    pipes = [io.TextIOWrapper(io.BufferedReader(Trickle(content))) for content in contents]
    for stream in [*pipes, io.StringIO(text)]:
        monkeypatch.setattr(sys, "stdin", stream)
        assert_same(Hamiltonian.from_fcidump("-"), h4)
        assert not stream.closed
    with pytest.raises(FcidumpError, match="standard input: the file is empty"):
        Hamiltonian.from_fcidump("-")
