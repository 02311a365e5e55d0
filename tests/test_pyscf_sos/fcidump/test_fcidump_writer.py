import numpy as np
import pytest
from fcidump_text import momentum_hubbard
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import WATER, chain, hubbard_integrals, mean_field, molecular_hamiltonian
from pyscf import ao2mo
from pyscf.tools import fcidump

from pyscf_sos import Hamiltonian
from pyscf_sos.fcidump import writer
from pyscf_sos.integrals.index_order import IndexOrderWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

EXTREMES = [0.0, -0.0, 5e-324, -1.5e-323, 2.2250738585072014e-308, 1.7976931348623157e308, -1e308]
KINDS = ["eight-fold", "four-fold", "two h1", "three eri", "three four-fold", "mixed", "cderi"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("written") / "FCIDUMP"


def assert_identical(ham, expected):
    for name in ("h1", "eri", "pair_matrix"):
        ours, theirs = (np.asarray(getattr(h, name)) for h in (ham, expected))
        if name != "pair_matrix" or expected.cderi is None:
            assert (ours.shape, ours.tobytes()) == (theirs.shape, theirs.tobytes())
    assert (ham.ecore.hex(), ham.nelec) == (expected.ecore.hex(), expected.nelec)


def random_case(kind, norb, seed):
    rng = np.random.default_rng(seed)
    filled = rng.choice([0, 0.1, 0.5, 1])

    def symmetric(*swaps):
        shape = (norb,) * len(swaps[0])
        values = rng.standard_normal(shape) * 10.0 ** rng.choice([0, -19, -310, 8, 300])
        values = np.where(rng.random(shape) < 0.1 * (seed % 2), rng.choice(EXTREMES, shape), values)
        values *= rng.random(shape) < filled
        source = np.arange(values.size).reshape(shape)
        for swap in swaps:
            source = np.minimum(source, source.transpose(swap))
        return values.ravel()[source]

    h1, other = symmetric((1, 0)), symmetric((1, 0))
    hermitian, pairs, real = (1, 0, 3, 2), (2, 3, 0, 1), (1, 0, 2, 3)
    eight, four = symmetric(real, hermitian, pairs), symmetric(hermitian, pairs)
    nelec = None if seed % 5 == 0 else tuple(rng.integers(0, norb + 1, 2))
    rest = rng.choice([*EXTREMES, 1 / 3]), nelec
    if kind == "cderi":
        factors = rng.standard_normal((seed % 4, norb * (norb + 1) // 2))
        return Hamiltonian.from_cderi(h1, factors, *rest)
    integrals = {
        "eight-fold": (h1, eight),
        "four-fold": (h1, four),
        "two h1": ((h1, other), eight),
        "three eri": (h1, (eight, symmetric(real, hermitian), eight / 2)),
        "three four-fold": ((h1, other), (four, symmetric(hermitian), four / 2)),
        "mixed": (h1, (eight, symmetric(hermitian), four)),
    }
    return Hamiltonian(*integrals[kind], *rest)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from(KINDS), st.integers(1, 4), st.integers(0, 10**6))
def test_every_hamiltonian_comes_back_to_the_last_bit(path, kind, norb, seed):
    ham = random_case(kind, norb, seed)
    ham.to_fcidump(path)
    assert_identical(Hamiltonian.from_fcidump(path), ham)
    assert_identical(Hamiltonian(ham.h1, ham.eri, ham.ecore, ham.nelec), ham)


def test_what_looks_like_something_else_comes_back_silently(path):
    dimer = molecular_hamiltonian(chain(2))
    two_bands = (
        np.kron(dimer.h1, np.eye(2)),
        np.kron(dimer.eri, np.multiply.outer(*[np.eye(2)] * 2)),
    )
    with pytest.warns(IndexOrderWarning):
        misordered = Hamiltonian(dimer.h1, dimer.eri.transpose(0, 2, 1, 3))
    models = [two_bands, momentum_hubbard(4), hubbard_integrals(4, 0.0)]
    for ham in [misordered, *(Hamiltonian(*model, nelec=2) for model in models)]:
        ham.to_fcidump(path)
        assert_identical(Hamiltonian.from_fcidump(path), ham)


def test_pyscf_reads_it(path):
    ham = molecular_hamiltonian(WATER)
    ham.nelec = (4, 6)
    ham.to_fcidump(path)
    theirs = fcidump.read(str(path), verbose=False)
    assert np.array_equal(theirs["H1"], ham.h1)
    assert np.array_equal(ao2mo.restore(1, theirs["H2"], ham.norb), ham.eri)
    assert (theirs["ECORE"], theirs["NELEC"], theirs["MS2"]) == (ham.ecore, 10, -2)
    assert set(theirs) == {"NORB", "NELEC", "MS2", "ORBSYM", "ISYM", "H1", "H2", "ECORE"}


@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.parametrize(("algebra", "active"), [("dqg", (4, 4)), ("spin-free", ())])
def test_a_certificate_verifies_against_the_file(path, fitted, algebra, active):
    mf = mean_field(WATER, "6-31g")
    sos = (mf.density_fit().run() if fitted else mf).SOS(*active, algebra=algebra).run()
    sos.get_hamiltonian().to_fcidump(path)
    proven = sos.certificate.verify(Hamiltonian.from_fcidump(path))
    assert proven == pytest.approx(sos.e_sos, abs=1e-9)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("no space left")

    (tmp_path / "FCIDUMP").write_text("old")
    monkeypatch.setattr(writer, "_one_body", fail)
    with pytest.raises(OSError, match="no space"):
        Hamiltonian(*hubbard_integrals(3, 4.0)).to_fcidump(tmp_path / "FCIDUMP")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
