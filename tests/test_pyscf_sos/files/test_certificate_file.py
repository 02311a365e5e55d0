import shutil
from contextlib import suppress
from dataclasses import replace

import file_checker
import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import FIXTURES, hubbard_integrals, random_hamiltonian, random_integrals
from pyscf import ao2mo

from pyscf_sos import Certificate, Hamiltonian, VerificationError, solve
from pyscf_sos.certificate import IdealTerm, Squares, fingerprint
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify
from pyscf_sos.verifier.diagnosis import mismatch

FIXTURE = FIXTURES / "dimer-v1.h5"
DIMER = Hamiltonian(*hubbard_integrals(2, 4.0), 0.5, 2)
DIMER_ENERGY = 2.5 - np.sqrt(8)


@pytest.fixture
def copy(tmp_path):
    return shutil.copy(FIXTURE, tmp_path / "cert.h5")


def check_independently(path, ham):
    claimed, proven, residual = file_checker.check(path, ham.h1, ham.eri, ham.ecore)
    assert claimed <= proven + 1e-12
    return residual


@pytest.mark.parametrize(
    ("algebra", "sector", "nelec", "max_cycle"),
    [
        ("spin-free", "fock", None, None),
        ("spin-free", "n", (2, 1), None),
        ("g", "fock", None, None),
        ("dqg", "n", (2, 1), None),
        ("dqg", "sz", (2, 1), 2),
        ("dqg", "spin", (2, 1), None),
        ("dqg", "spin", (1, 2), None),
        ("dqg+t1+t2'", "spin", (1, 1), None),
    ],
)
def test_round_trip_and_independent_check(tmp_path, algebra, sector, nelec, max_cycle):
    ham, path = random_hamiltonian(2 if "t1" in algebra else 3, nelec, 1), tmp_path / "cert.h5"
    certificate = solve(ham, algebra, sector, max_cycle=max_cycle).certificate
    certificate.save(path)
    loaded = Certificate.load(path)
    for name in ("algebra", "sector", "nelec", "norb", "energy", "lower_bound", "fingerprint"):
        assert getattr(loaded, name) == getattr(certificate, name)
    assert loaded.verify(ham) == pytest.approx(certificate.lower_bound, abs=1e-12)
    assert check_independently(path, ham) <= certificate.energy - certificate.lower_bound + 1e-12


def test_custom_certificate(tmp_path):
    """``−n_α + 4 n_α n_β = n_α + (f r + h.c.)``, with ``r = n_α`` and ``f = 2 n_β − 1``."""
    up, down = ((0, 1), (0, 0)), ((1, 1), (1, 0))
    operator = Polynomials.from_terms([{up: -1.0, up + down: 4.0}])
    square = Squares("α", np.ones((1, 1)), (Polynomials.from_terms([{((0, 0),): 1.0}]),))
    r, f = (Polynomials.from_terms([terms]) for terms in ({up: 1.0}, {down: 2.0, (): -1.0}))
    draft = Certificate("custom", "custom", None, 1, 0.0, -np.inf, (square,), (IdealTerm(r, f),))
    certify(draft, operator).save(tmp_path / "cert.h5")
    loaded = Certificate.load(tmp_path / "cert.h5")
    ham = Hamiltonian([[[-1.0]], [[0.0]]], [4.0])
    assert loaded.verify(operator) == pytest.approx(0, abs=1e-12)
    assert loaded.verify(ham) == pytest.approx(0, abs=1e-12)
    assert loaded.squares[0].name == "α"
    assert loaded.describe_states().endswith("annihilates: 1.0 [0^ 0]")
    # For the spin-free checker, leave −n_β over.
    found = file_checker.check(tmp_path / "cert.h5", -np.ones((1, 1)), ham.eri, 0.0)
    assert found[1:] == pytest.approx((-1, 1))


def test_version_1_stays_readable():
    assert DIMER_ENERGY - 1e-5 < Certificate.load(FIXTURE).verify(DIMER) <= DIMER_ENERGY
    assert check_independently(FIXTURE, DIMER) < 1e-5


@settings(max_examples=10)
@given(st.integers(1, 4), st.integers(0, 1000))
def test_fingerprint_ignores_packing_and_rounding(norb, seed):
    h1 = random_integrals(norb, seed)[0]
    factors = np.array([random_integrals(norb, seed + k)[0] for k in (1, 2)])
    eri = np.einsum("lpq,lrs->pqrs", factors, factors)
    stored = fingerprint(Hamiltonian(h1, eri, 0.7))
    weights = np.cos(np.outer(*[np.arange(1, norb + 1)] * 2))
    documented = [np.vdot(h1, weights)] * 2 + [np.einsum("pqrs,pq,rs", eri, weights, weights)] * 3
    assert stored == pytest.approx([0.7, *documented])
    assert not mismatch(stored, Hamiltonian.from_cderi(h1, factors, 0.7))
    assert not mismatch(stored, Hamiltonian(h1, ao2mo.restore(8, eri, norb) * (1 + 1e-15), 0.7))
    assert not mismatch(stored, Hamiltonian(h1, (eri, eri * (1 + 1e-15), eri), 0.7))
    assert mismatch(stored, Hamiltonian(1.01 * h1, 1.01 * eri, 0.7))


def test_fingerprint_only_informs():
    certificate = Certificate.load(FIXTURE)
    assert replace(certificate, fingerprint=(1.0,) * 6).verify(DIMER) == certificate.verify(DIMER)
    other = Hamiltonian(*hubbard_integrals(2, 3.0), 0.5, 2)
    with pytest.raises(VerificationError, match="fingerprints differ"):
        certificate.verify(other)
    with pytest.raises(VerificationError, match="proves only"):
        replace(certificate, fingerprint=fingerprint(other)).verify(other)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"lower_bound": DIMER_ENERGY + 1e-4}, "it was altered"),
        ({"lower_bound": DIMER_ENERGY + 1e-4, "energy": DIMER_ENERGY + 1e-4}, "it was altered"),
        ({"sector": "fock"}, "no constraint of sector fock"),
        ({"nelec": (2, 0)}, "holds for nelec"),
    ],
)
def test_altered_claim_fails(copy, changes, cause):
    with h5py.File(copy, "r+") as file:
        file.attrs.update(changes)
    with pytest.raises(VerificationError, match=cause):
        Certificate.load(copy).verify(DIMER)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("format", None, "not a pyscf-sos certificate"),
        ("format", "pyscf-sos checkpoint", "checkpoint"),
        ("version", 4, "newer"),
        ("version", "1", "integers"),
        ("norb", 10**9, "norb"),
        ("norb", 1, "outside"),
        ("nelec", (1.5, 0.5), "integers"),
        ("nelec", (1, 1, 1), "nelec"),
        ("nelec", None, "nelec"),
        ("sector", "all", "unknown sector"),
        ("algebra", "dqg\nverified", "text"),
        ("energy", np.nan, "finite"),
        ("lower_bound", (1.0, 2.0), "one number"),
        ("lower_bound", None, "missing"),
    ],
)
def test_bad_attribute(copy, name, value, cause):
    with h5py.File(copy, "r+") as file:
        del file.attrs[name]
        if value is not None:
            file.attrs[name] = value
    with pytest.raises(ValueError, match=f"cert.h5: .*{cause}"):
        Certificate.load(copy)


FACTOR, TABLE = "squares/0/factor", "squares/0/components/0"


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        (FACTOR, None, "missing"),
        ("squares/0", None, "missing"),
        ("squares/0", np.ones(2), "no group"),
        ("extra", np.ones(2), "unknown parts"),
        (FACTOR, np.ones(3), "shape"),
        (FACTOR, h5py.Empty(float), "shape"),
        (FACTOR, np.ones((1, 1), np.clongdouble), "type"),
        (FACTOR, "text", "type"),
        (FACTOR, np.full((1, 1), np.inf), "finite"),
        (FACTOR, h5py.ExternalLink("other.h5", "/factor"), "link"),
        (FACTOR, h5py.SoftLink("/squares/1/factor"), "link"),
        ("density", h5py.ExternalLink("other.h5", "/"), "link"),
        (FACTOR, {"shape": (10**6, 10**6), "chunks": (8, 8)}, "too large"),
        (FACTOR, {"shape": (0, 10**9)}, "too large"),
        (FACTOR, {"shape": (1, 1), "external": [("other.bin", 0, 8)]}, "external"),
        (FACTOR, {"shape": (1, 1), "compression": "lzf"}, "plugin"),
        (f"{TABLE}/owner", np.zeros(999, int), "shape"),
        (f"{TABLE}/ladders", np.full((1, 1), 2**32), "too large"),
    ],
)
def test_bad_member(copy, name, value, cause):
    with h5py.File(copy, "r+") as file:
        file.pop(name, None)
        if isinstance(value, dict):
            file.create_dataset(name, dtype=float, **value)
        elif value is not None:
            file[name] = value
    with pytest.raises(ValueError, match=f"cert.h5: invalid certificate: .*{cause}"):
        Certificate.load(copy)


def test_truncated_foreign_and_missing_files(copy):
    whole = copy.read_bytes()
    for size in (0, 5, 100, len(whole) // 2, len(whole) - 1):
        copy.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"truncated|no HDF5"):
            Certificate.load(copy)
    with pytest.raises(FileNotFoundError):
        Certificate.load(copy.with_name("absent.h5"))


def test_a_damaged_byte_never_gives_a_false_bound(copy):
    whole, rng = copy.read_bytes(), np.random.default_rng(0)
    bounds = []
    for at in rng.integers(len(whole), size=40):
        copy.write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        with suppress(ValueError):
            bounds.append(Certificate.load(copy).verify(DIMER))
    assert 0 < len(bounds) < 40  # some bytes are padding, and some matter
    assert max(bounds) <= DIMER_ENERGY


def test_failed_save_keeps_the_old_file(copy):
    certificate = Certificate.load(copy)
    unwritable = replace(certificate.squares[0], factor=np.array([object()]))
    with pytest.raises(TypeError):
        replace(certificate, squares=(unwritable,)).save(copy)
    assert copy.read_bytes() == FIXTURE.read_bytes()
    assert list(copy.parent.iterdir()) == [copy]
