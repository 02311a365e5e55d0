"""FCIDUMP files with complex integrals, and with spinors."""

import json
import re

import numpy as np
import pytest
from complex_models import complex_hamiltonian, lowest_energy, ring, spinor_hamiltonian, turned
from oracles import chain, exact_energy, molecular_hamiltonian
from scipy.stats import unitary_group

from pyscf_sos import Hamiltonian, solve
from pyscf_sos.cli import main
from pyscf_sos.fcidump.source import FcidumpError, FcidumpWarning

pytestmark = pytest.mark.filterwarnings("error")

#: How HANDE, NECI and block2 write a line. NECI's Fortran breaks it.
LAYOUTS = {
    "hande": "({0.real: .17E},{0.imag: .17E}) {1:5} {2:3} {3:3} {4:3}",
    "neci": " ({0.real!r},{0.imag!r})   {1:9} {2:11} {3:11}\n {4:11}",
    "block2": "{0.real:24.17f}{0.imag:22.17f}{1:4}{2:4}{3:4}{4:4}",
}


def text_of(ham, layout, keys="", seed=0):
    """Each integral once, in any of its four orders."""
    rng, rows, seen = np.random.default_rng(seed), [], set()
    for p, q, r, s in rng.permutation(list(np.ndindex(ham.eri.shape))).tolist():
        if (p, q, r, s) not in seen:
            seen |= {(p, q, r, s), (r, s, p, q), (q, p, s, r), (s, r, q, p)}
            rows.append((ham.eri[p, q, r, s], p + 1, q + 1, r + 1, s + 1))
    for pair in zip(*np.tril_indices(ham.norb)):
        p, q = rng.permutation(pair)
        rows.append((ham.h1[p, q], p + 1, q + 1, 0, 0))
    lines = [LAYOUTS[layout].format(complex(v), *at) for v, *at in [*rows, (ham.ecore, 0, 0, 0, 0)]]
    header = f"&FCI NORB={ham.norb},NELEC={sum(ham.nelec)},MS2={sum(ham.nelec) % 2},{keys}\n/"
    return "\n".join([header, *lines, ""])


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "FCIDUMP").write_text(text)
        return Hamiltonian.from_fcidump(tmp_path / "FCIDUMP", **options)

    return from_text


def assert_same(found, ham, atol=0.0):
    assert (found.spinors, found.nelec, found.ecore) == (ham.spinors, ham.nelec, ham.ecore)
    np.testing.assert_allclose(found.h1, ham.h1, rtol=0, atol=atol)
    np.testing.assert_allclose(found.eri, ham.eri, rtol=0, atol=atol)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_integrals(layout, read):
    ham, spinors = complex_hamiltonian(4, (2, 1), 1), spinor_hamiltonian(4, 3, 1)
    assert_same(read(text_of(ham, layout)), ham, 1e-16)
    assert_same(read(text_of(spinors, layout, "TREL=.TRUE.")), spinors, 1e-16)


@pytest.mark.parametrize("kind", ["complex", "unrestricted", "flux", "spinors", "real spinors"])
def test_writing_and_reading_keep_every_bit(kind, tmp_path):
    spinors = spinor_hamiltonian(4, 3, 0)
    ham = {
        "complex": complex_hamiltonian(3, (2, 1), 0),
        "unrestricted": complex_hamiltonian(3, (1, 2), 0, spin_dependent=True),
        "flux": ring(4, 2.0, (2, 2), 1.0),
        "spinors": spinors,
        "real spinors": Hamiltonian.from_spinors(spinors.h1.real, spinors.eri.real, 0.1, 3),
    }[kind]
    ham.to_fcidump(tmp_path / "FCIDUMP")
    assert_same(Hamiltonian.from_fcidump(tmp_path / "FCIDUMP"), ham)


def unmarked_spinors(spatial, magnetic=0.0):
    """With an interaction of the spin densities, as in the Gaunt term."""
    spins = np.multiply.outer(np.eye(2), np.eye(2))
    spins = spins + magnetic * (2 * spins.transpose(0, 3, 2, 1) - spins)
    eri = np.einsum("pqrs,abcd->paqbrcsd", spatial.eri, spins).reshape((6,) * 4)
    doubled = Hamiltonian(np.kron(spatial.h1, np.eye(2)), eri, spatial.ecore, 3)
    return text_of(turned(doubled, unitary_group.rvs(6, random_state=0)), "block2")


def test_magnetic_terms_do_not_hide_spinors(read):
    with pytest.warns(FcidumpWarning, match="read as spinors"):
        assert read(unmarked_spinors(molecular_hamiltonian(chain(3), spin=1), 1e-3)).spinors


def test_unmarked_spinors_are_known_by_their_paired_levels(read):
    spatial = molecular_hamiltonian(chain(3), spin=1)
    text = unmarked_spinors(spatial)
    with pytest.warns(FcidumpWarning, match="read as spinors"):
        found = read(text)
    assert exact_energy(found, "n") == pytest.approx(exact_energy(spatial, "n"))
    assert_same(read(text, spin_orbitals=True), found)
    assert not read(text, spin_orbitals=False).spinors
    with pytest.raises(FcidumpError, match="takes no spin"):
        read(text, spin_orbitals=True, spin=1)


def test_damage_is_named(read):
    ham = complex_hamiltonian(3, (1, 1), 0)
    text, value = text_of(ham, "hande"), ham.h1[1, 0]
    with pytest.raises(FcidumpError, match=r"contradicts.*not Hermitian"):
        read(text + LAYOUTS["hande"].format(value, 1, 2, 0, 0))
    with pytest.raises(FcidumpError, match="contradicts"):
        read(text + LAYOUTS["hande"].format(ham.eri[0, 1, 2, 2], 2, 1, 3, 3))
    for value, *indices in ((ham.h1[0, 0], 1, 1, 0, 0), (ham.eri[0, 1, 1, 0], 1, 2, 2, 1)):
        with pytest.raises(FcidumpError, match=r"line \d+.*is complex, so the file is not"):
            read(text + LAYOUTS["hande"].format(value + 0.3j, *indices))
    with pytest.raises(FcidumpError, match="complex core energy"):
        read(text + "(0.7, 0.1) 0 0 0 0")
    with pytest.raises(FcidumpError, match="no eight-fold symmetry"):
        read(text, symmetry=8)
    with pytest.raises(FcidumpError, match="cut short"):
        read(re.sub(r"\s+0\n$", "", text_of(ham, "neci")))


def test_handes_file(data):
    with pytest.warns(FcidumpWarning, match="no core energy"):
        ham = Hamiltonian.from_fcidump(data / "fcidump" / "hande_h2_complex.fcidump")
    assert ham.is_complex and solve(ham).e_sos == pytest.approx(lowest_energy(ham), abs=1e-5)


@pytest.mark.parametrize("spinors", [False, True])
def test_the_command_line_brackets_and_verifies(spinors, tmp_path, capsys):
    ham = spinor_hamiltonian(6, 2, 0) if spinors else complex_hamiltonian(3, (1, 1), 0)
    path, proof = str(tmp_path / "FCIDUMP"), str(tmp_path / "both.h5")
    ham.to_fcidump(path)
    assert main(["bracket", path, "--save-bracket", proof, "--json"]) == 0
    found, exact = (
        json.loads(capsys.readouterr().out),
        exact_energy(ham, "n" if spinors else "spin"),
    )
    assert exact - 1e-4 < found["lower"] <= exact <= found["upper"] < exact + 1e-6
    assert main(["verify", proof]) == main(["verify", proof, path]) == 0
    assert (
        main(["fit", path, "--accuracy", "1e-3"]) == 2
        and "real integrals" in capsys.readouterr().err
    )
