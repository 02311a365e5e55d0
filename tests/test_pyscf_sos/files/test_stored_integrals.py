"""A certificate that carries its Hamiltonian can be checked alone."""

import file_checker
import h5py
import numpy as np
import pytest
from oracles import WATER, mean_field, random_hamiltonian

from pyscf_sos import Certificate, Hamiltonian, VerificationError, solve
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify

PACKED = random_hamiltonian(3, (2, 1), 0)
p, q, r, s = np.indices((3,) * 4)
FOUR_FOLD = 4 / 3 * ((p - q + r - s) % 3 == 0)
KINDS = {
    "packed": PACKED,
    "no electrons": Hamiltonian(PACKED.h1, PACKED.eri),
    "one orbital": Hamiltonian([[-1 / 3]], [0.1], 1 / 7, 1),
    "four-fold": Hamiltonian(PACKED.h1, FOUR_FOLD, 0.1, 2),
    "spin-dependent": random_hamiltonian(3, (2, 1), 0, spin_dependent=True),
    "mixed packing": Hamiltonian(PACKED.h1, (PACKED.eri, FOUR_FOLD, PACKED.eri), 0.0, 2),
    "field": Hamiltonian([PACKED.h1, 1.1 * PACKED.h1], PACKED.eri, 0.0, (1, 2)),
    "cderi": Hamiltonian.from_cderi(PACKED.h1, np.sin(np.arange(24.0)).reshape(4, 6), 0.3, 2),
    "subnormal": Hamiltonian(1e-320 * PACKED.h1, 1e-320 * FOUR_FOLD, 5e-324, 2),
}


def version(path):
    with h5py.File(path) as file:
        return file.attrs["version"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_bit_is_kept(tmp_path, kind):
    ham, path = KINDS[kind], tmp_path / "cert.h5"
    certificate = certify(Certificate("custom", "fock", None, ham.norb, 0.0, 0.0, ()), ham)
    certificate.save(path, hamiltonian=ham)
    Certificate.load(path).save(path)
    loaded = Certificate.load(path)
    for name in ("h1", "eri", "ecore", "nelec", "cderi", "pair_matrix", "spin_dependent"):
        assert np.array_equal(getattr(loaded.hamiltonian, name), getattr(ham, name))
    assert loaded.verify() == certificate.verify(ham)


def test_a_table_of_terms(tmp_path):
    table = Polynomials.from_terms([{(): 0.1, ((0, 1), (3, 1)): 1 / 3, ((3, 0), (0, 0)): 1 / 3}])
    certificate = certify(Certificate("custom", "fock", None, 2, 0.1, 0.0, ()), table)
    certificate.save(tmp_path / "cert.h5", table)
    loaded = Certificate.load(tmp_path / "cert.h5")
    assert loaded.hamiltonian.words() == table.words()
    assert np.array_equal(loaded.hamiltonian.coefficient, table.coefficient)
    assert loaded.verify() == certificate.lower_bound


@pytest.mark.parametrize("kind", ["packed", "four-fold", "cderi"])
def test_independent_check_of_the_file_alone(tmp_path, kind):
    solve(KINDS[kind]).certificate.save(tmp_path / "cert.h5", KINDS[kind])
    integrals = file_checker.stored_integrals(tmp_path / "cert.h5")
    claimed, proven, _ = file_checker.check(tmp_path / "cert.h5", *integrals)
    assert claimed <= proven + 1e-12


@pytest.mark.parametrize("fitted", [False, True])
def test_from_a_mean_field(tmp_path, fitted):
    mf = mean_field(WATER)
    sos = (mf.density_fit() if fitted else mf).SOS(algebra="spin-free").run()
    sos.certificate.save(tmp_path / "cert.h5", sos.get_hamiltonian())
    assert Certificate.load(tmp_path / "cert.h5").verify() == pytest.approx(sos.e_sos, abs=1e-10)


def test_only_stored_integrals_need_version_2(tmp_path):
    certificate, path = solve(PACKED).certificate, tmp_path / "cert.h5"
    certificate.save(path)
    assert version(path) == 1
    with pytest.raises(ValueError, match="stores no integrals"):
        Certificate.load(path).verify()
    certificate.save(path, PACKED)
    assert version(path) == 2
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 1
    with pytest.raises(ValueError, match="unknown parts"):
        Certificate.load(path)


def test_the_wrong_hamiltonian(tmp_path):
    certificate, path = solve(PACKED).certificate, tmp_path / "cert.h5"
    with pytest.raises(ValueError, match=r"cannot store.*3 orbitals"):
        certificate.save(path, KINDS["one orbital"])
    with pytest.raises(TypeError, match="Hamiltonian"):
        certificate.save(path, "FCIDUMP")
    assert not path.exists()
    with pytest.warns(UserWarning, match="other integrals"):
        certificate.save(path, random_hamiltonian(3, (2, 1), 1))
    with pytest.raises(VerificationError, match="another Hamiltonian"):
        Certificate.load(path).verify()
    assert Certificate.load(path).verify(PACKED) == certificate.verify(PACKED)


def test_a_fitted_spin_free_claim_holds_for_the_fcidump_too(tmp_path):
    rng = np.random.default_rng(0)
    h1 = rng.standard_normal((30, 30))
    ham = Hamiltonian.from_cderi(h1 + h1.T, rng.standard_normal((400, 465)) / 20, nelec=4)
    certificate = solve(ham, "spin-free", max_cycle=20).certificate
    ham.to_fcidump(tmp_path / "FCIDUMP")
    proven = certificate.verify(Hamiltonian.from_fcidump(tmp_path / "FCIDUMP"))
    assert proven == pytest.approx(certificate.lower_bound, abs=1e-7)
