"""A certificate in waves proves its bound for the Hamiltonian in sites, and nothing false."""

from dataclasses import replace

import file_checker
import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lattice_models import electron_gas, hopping, hubbard, shuffled
from oracles import exact_energy, hamiltonian_matrix, random_hamiltonian

from pyscf_sos import Certificate, Hamiltonian, VerificationError, WorkLimitError, solve
from pyscf_sos.certificate import IdealTerm, Target, as_stored, averaged, symmetry_of
from pyscf_sos.hamiltonian import as_sparse
from pyscf_sos.integrals.lattice import Lattice, Symmetry
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify

CASES = {
    "ring": lambda: (shuffled(hubbard(hopping("chain", (3,)), 4.0, (2, 1), 1.0), 0), "dqg", "auto"),
    "antiperiodic": lambda: (hubbard(hopping("chain", (4,), True), 4.0, 4), "dqg", "auto"),
    "cubic": lambda: (hubbard(hopping("chain", (4,)), 8.0, 4, 1.0), "dqg+t1+t2'", "lowrank"),
    "gas": lambda: (as_sparse(electron_gas(2, 2.0, 1, dimension=1)), "dqg", "auto"),
}


@pytest.fixture
def solved(any_size):
    def run(name):
        ham, algebra, solver = CASES[name]()
        return ham, solve(ham, algebra, solver=solver, max_cycle=900).certificate

    return run


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "cubic")) for name in CASES]
)
def test_the_file_holds_as_matrices(name, solved, tmp_path):
    (ham, certificate), path = solved(name), tmp_path / "certificate.h5"
    certificate.save(path, ham)
    claimed, proven, residual = file_checker.check(path, *file_checker.stored_integrals(path))
    assert claimed <= proven and residual < 1e-7
    loaded = Certificate.load(path)
    assert symmetry_of(loaded) and loaded.verify() == certificate.lower_bound == claimed
    assert name != "cubic" or any(block.with_adjoints for block in as_stored(loaded).squares)

    loaded.expanded().save(path)
    assert symmetry_of(Certificate.load(path)) is None
    assert Certificate.load(path).verify() == pytest.approx(claimed, abs=1e-9)


def with_lattice(certificate, **changes):
    symmetry = symmetry_of(certificate)
    lattice = replace(symmetry.lattice, **changes)
    return averaged(as_stored(certificate), replace(symmetry, lattice=lattice))


def test_what_breaks_the_translations_is_charged(solved):
    ham, certificate = solved("antiperiodic")
    # Its mean over the translations is zero, and it lowers the energy.
    other = Hamiltonian(ham.h1 + np.diag([0.5, -0.5, 0.5, -0.5]), ham.eri, 0.0, 4)
    assert certify(certificate, other).lower_bound < exact_energy(other, "spin")
    with pytest.raises(VerificationError, match="another Hamiltonian"):
        certificate.verify(other)


@pytest.mark.parametrize("scale", [1 + 1e-6, 1.01, 0.9, 3.0, np.nan])
def test_waves_that_are_not_unitary_gain_nothing(scale, solved):
    ham, certificate = solved("antiperiodic")
    stretched = with_lattice(certificate, bands=scale * symmetry_of(certificate).lattice.bands)
    # The waves shrink the two-body terms more than the others.
    with pytest.raises(VerificationError):
        stretched.verify(ham)


@settings(max_examples=30)
@given(st.sampled_from([(4, 1), (2, 2), (1, 4), (2, 2, 1), (3, 1)]), st.integers(0, 999))
def test_the_residual_bounds_any_hamiltonian_in_any_waves(shape, seed):
    """With no squares, the bound is minus a norm. Periodic integrals need not be real in waves."""
    rng, n, bands = np.random.default_rng(seed), int(np.prod(shape)), shape[-1]
    mixing = rng.normal(size=(n // bands, bands, bands, 2)) @ [1, 1j]
    lattice = Lattice(
        sites=rng.permutation(n).reshape(shape),
        signs=rng.choice([-1, 1], n),
        antiperiodic=rng.integers(2, size=len(shape) - 1),
        bands=np.linalg.qr(mixing)[0],
    )
    ham = random_hamiltonian(n, None, seed, spin_dependent=seed % 2)
    if seed % 3:
        momenta = np.repeat(lattice.cells, bands, axis=0)
        pairs, waves = momenta[:, None] - momenta, lattice.waves

        def periodic(array, changes):
            for columns in (waves.conj(), waves) * (array.ndim // 2):
                array = np.tensordot(array, columns, (0, 0))
            array = array * ~(changes % shape[:-1]).any(axis=-1)
            for rows in (waves, waves.conj()) * (array.ndim // 2):
                array = np.tensordot(array, rows, (0, 1))
            return array.real

        eris = [periodic(eri, pairs[:, :, None, None] + pairs) for eri in ham.eris]
        ham = Hamiltonian([periodic(h1, pairs) for h1 in ham.h1s], eris)
    maps = Symmetry(images=np.arange(n)[None], signs=np.ones((1, n), int), lattice=lattice)
    draft = averaged(Certificate("dqg", "fock", None, n, 0.0, 0.0, ()), maps)
    assert -certify(draft, ham).lower_bound >= np.linalg.norm(hamiltonian_matrix(ham), 2)


def test_an_imaginary_hopping_is_charged():
    """In these waves the real hopping is imaginary, so its real part alone would prove zero."""
    ham = Hamiltonian([[0.0, 1.0], [1.0, 0.0]], np.zeros((2,) * 4))
    bands = np.diag([1, 1j])[None]
    one_cell = Lattice(
        sites=np.array([[0, 1]]), signs=np.ones(2, int), antiperiodic=np.zeros(1, int), bands=bands
    )
    maps = Symmetry(images=np.arange(2)[None], signs=np.ones((1, 2), int), lattice=one_cell)
    draft = averaged(Certificate("dqg", "fock", None, 2, 0.0, 0.0, ()), maps)
    assert certify(draft, ham).lower_bound <= -2


def test_malformed_symmetries(solved):
    ham, certificate = solved("antiperiodic")
    symmetry, stored = symmetry_of(certificate), as_stored(certificate)
    one = Polynomials.from_terms([{(): 1.0}])
    wrong = [
        averaged(stored, replace(symmetry, images=0 * symmetry.images)),
        averaged(stored, replace(symmetry, signs=2 * symmetry.signs)),
        averaged(stored, replace(symmetry, images=symmetry.images[:0], signs=symmetry.signs[:0])),
        averaged(replace(stored, sector="custom", ideal=(IdealTerm(one, one),)), symmetry),
        replace(certificate, target=Target(irrep=0, orbsym=(0,) * 4)),
        with_lattice(certificate, sites=0 * symmetry.lattice.sites),
        with_lattice(certificate, antiperiodic=np.array([0.5])),
        with_lattice(certificate, signs=np.zeros(4, int)),
        with_lattice(certificate, bands=symmetry.lattice.bands[1:]),
    ]
    for one in wrong:
        with pytest.raises(VerificationError, match="invalid certificate"):
            one.verify(ham)


@pytest.mark.parametrize(
    ("name", "part", "value"),
    [
        ("ring", "symmetry/lattice/shape", [2]),
        ("ring", "symmetry/lattice/shape", [-3, -1]),
        ("ring", "symmetry/lattice/bands", np.ones((3, 1, 1, 1))),
        ("ring", "symmetry/images", [[0, 1, 3]]),
        ("gas", "hamiltonian/two_body/0/starts", [0, 1]),
        ("gas", "hamiltonian/two_body/0/columns", lambda columns: columns + 9),
        ("gas", "hamiltonian/two_body/0/columns", lambda columns: 0 * columns),
    ],
)
def test_damaged_files(name, part, value, solved, tmp_path):
    (ham, certificate), path = solved(name), tmp_path / "certificate.h5"
    certificate.save(path, ham)
    with h5py.File(path, "r+") as file:
        value = value(file[part][()]) if callable(value) else value
        del file[part]
        file[part] = value
    with pytest.raises(ValueError, match="invalid certificate"):
        Certificate.load(path)


def test_the_limit_on_work_holds(solved):
    ham, certificate = solved("cubic")
    with pytest.raises(WorkLimitError):
        certificate.verify(ham, max_work=3e5)
