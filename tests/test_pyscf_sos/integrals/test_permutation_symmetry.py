"""Rounding is accepted, real asymmetry is refused, and four-fold integrals are kept."""

import warnings

import numpy as np
import pytest
from fcidump_text import momentum_hubbard
from oracles import WATER, chain, hubbard_integrals, molecular_hamiltonian, random_integrals
from pyscf import ao2mo, df, gto, lib
from pyscf.tools import fcidump

from pyscf_sos import Hamiltonian, solve
from pyscf_sos.integrals.index_order import IndexOrderWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SCALES = [1e-300, 1.6e-19, 1e-8, 1, 1e8, 1e300]


def in_diffuse_orbitals(atoms, spacing, basis, cutoff):
    """Orthonormal orbitals down to an overlap eigenvalue of ``cutoff``, and ``h1`` in them."""
    mol = gto.M(atom=chain(atoms, spacing), basis=basis, verbose=0)
    values, vectors = np.linalg.eigh(mol.intor("int1e_ovlp"))
    basis = vectors[:, values > cutoff] / np.sqrt(values[values > cutoff])
    core = mol.intor("int1e_kin") + mol.intor("int1e_nuc")
    mo = basis @ np.linalg.eigh(basis.T @ core @ basis)[1]
    return mol, mo, mo.T @ core @ mo


def test_h4_in_aug_cc_pvdz():
    mol, mo, h1 = in_diffuse_orbitals(4, 0.74, "aug-cc-pvdz", 1e-6)
    ham = Hamiltonian(h1, ao2mo.full(mol, mo), mol.energy_nuc(), 4)
    assert ham.norb == 36
    assert solve(ham, "spin-free", conv_tol=1e-4).converged


@pytest.mark.parametrize(
    "system",
    [(2, 0.1, "aug-cc-pvdz", 1e-6), (6, 0.3, "6-31++g", 1e-6), (6, 0.3, "6-31++g", 1e-9)],
    ids=str,
)
def test_nothing_that_pyscf_computes_is_refused(system, tmp_path):
    warnings.filterwarnings("ignore", ".*The bound is for their average")
    mol, mo, h1 = in_diffuse_orbitals(*system)
    n, path = len(h1), str(tmp_path / "FCIDUMP")
    packed = ao2mo.full(mol, mo)
    assert np.abs(packed - packed.T).max() > 1e-9
    contracted = lib.einsum("pqrs,pi,qj,rk,sl->ijkl", mol.intor("int2e"), mo, mo, mo, mo)
    for eri in (
        packed,
        ao2mo.restore(1, packed, n),
        ao2mo.full(mol, mo, compact=False),
        contracted,
    ):
        ham = Hamiltonian(h1, eri)
        assert np.array_equal(ham.pair_matrix, ham.pair_matrix.T)
        assert np.array_equal(Hamiltonian(ham.h1, ham.eri).pair_matrix, ham.pair_matrix)
    fcidump.from_integrals(path, h1, packed, n, 2, 0.5)
    listed = np.abs(packed) > fcidump.TOL
    average = (listed * packed + (listed * packed).T) / np.maximum(1, 1 * listed + listed.T)
    read = Hamiltonian.from_fcidump(path).pair_matrix
    np.testing.assert_allclose(read, average, rtol=1e-14, atol=1e-15)
    factors = mo.T @ lib.unpack_tril(df.incore.cholesky_eri(mol, auxbasis="weigend")) @ mo
    assert Hamiltonian.from_cderi(h1, factors).cderi.shape == (len(factors), n * (n + 1) // 2)


def test_integrals_that_have_lost_their_digits_are_reported():
    mol, mo, h1 = in_diffuse_orbitals(6, 0.3, "6-31++g", 1e-9)
    with pytest.warns(UserWarning, match="lost most of its digits"):
        Hamiltonian(h1, ao2mo.full(mol, mo))


@pytest.mark.parametrize("scale", SCALES)
def test_real_asymmetry_is_refused_at_any_scale(scale):
    ham, rng = molecular_hamiltonian(WATER), np.random.default_rng(0)
    h1, eri, pairs = ham.h1, ham.eri, ham.pair_matrix
    one_wrong, two_wrong = pairs.copy(), pairs.copy()
    one_wrong[3, 1] += 1e-5
    two_wrong[[3, 9], [1, 2]] += 1e-2
    for wrong in [
        (np.tril(h1), eri),
        (h1 + 1e-2 * rng.random(h1.shape), eri),
        (h1, eri + 1e-3 * rng.random(eri.shape)),
        (h1, eri * (1 + 1e-2 * rng.random(eri.shape))),
        *((h1, matrix) for matrix in (np.tril(pairs), one_wrong, two_wrong)),
    ]:
        with pytest.raises(ValueError, match="not Hermitian"):
            Hamiltonian(scale * wrong[0], scale * wrong[1])
    with pytest.raises(ValueError, match="cderi is not symmetric"):
        Hamiltonian.from_cderi(h1, scale**0.5 * rng.random((2, 7, 7)))


def test_one_large_integral_hides_no_asymmetry():
    h1, eri = hubbard_integrals(4, 4.0)
    h1[3, 3], h1[0, 1] = 1e8, -1.01
    with pytest.raises(ValueError, match="h1 is not Hermitian"):
        Hamiltonian(h1, eri)
    factors = np.array([1e4 * np.eye(2), [[0, 1e-3], [-1e-3, 0]]])
    with pytest.warns(UserWarning, match="its symmetric part"):
        Hamiltonian.from_cderi(np.eye(2), factors)


def test_integrals_that_are_all_rounding_are_accepted():
    (h1, eri), rng = random_integrals(3, 0), np.random.default_rng(0)
    assert Hamiltonian(1e-16 * rng.standard_normal(h1.shape), eri).norb == 3
    assert Hamiltonian(h1, 1e-16 * rng.standard_normal(eri.shape)).pair_matrix is not None


@pytest.mark.parametrize("scale", SCALES[:-1])
@pytest.mark.parametrize("large", ["", "2222", "pppp", "ppqq", "0101"])
def test_four_fold_integrals_are_kept(scale, large):
    h1, eri = (scale * part for part in momentum_hubbard(3))
    p, q, r, s = np.indices(eri.shape)
    where = {
        "": False,
        "2222": p + q + r + s == 8,
        "pppp": (p == q) & (q == r) & (r == s),
        "ppqq": (p == q) & (r == s),
        "0101": (p + q == 1) & (r + s == 1),
    }
    eri += 1e15 * scale * where[large]
    assert np.array_equal(Hamiltonian(h1, eri).eri, eri)
    assert np.array_equal(Hamiltonian(h1, (eri, eri / 2, eri)).eris[1], eri / 2)


def test_a_four_fold_part_is_averaged_only_under_the_noise():
    (h1, eri), rng = random_integrals(3, 0), np.random.default_rng(0)
    twist, noise = momentum_hubbard(3)[1], rng.standard_normal(eri.shape)
    assert Hamiltonian(h1, eri + 1e-11 * twist).pair_matrix is None
    assert Hamiltonian(h1, eri + 1e-7 * twist + 1e-10 * noise).pair_matrix is None
    with pytest.warns(UserWarning, match="The bound is for their average"):
        assert Hamiltonian(h1, eri + 1e-8 * noise).pair_matrix is not None


@pytest.mark.parametrize(("axes", "name"), [((0, 2, 1, 3), "physicists"), ((0, 2, 3, 1), "Open")])
@pytest.mark.parametrize("atom", [chain(2), chain(4, 3.0), WATER], ids=["H2", "H4", "water"])
def test_another_index_order_is_named(atom, axes, name):
    ham = molecular_hamiltonian(atom)
    for scale in (1e-19, 1):
        with pytest.warns(IndexOrderWarning, match=name) as caught:
            given = Hamiltonian(ham.h1, scale * ham.eri.transpose(axes))
        assert caught[0].filename == __file__
        assert np.array_equal(given.eri, scale * ham.eri.transpose(axes))
    with warnings.catch_warnings(), pytest.raises(IndexOrderWarning):
        warnings.simplefilter("error")
        Hamiltonian(ham.h1, [ham.eri.transpose(axes)] * 3)


@pytest.mark.parametrize("sites", [2, 3, 4])
def test_lattice_models_raise_no_alarm(sites):
    h1, on_site = hubbard_integrals(sites, 4.0)
    unit = np.eye(sites)
    for bonds in (-h1, 1 - unit):
        direct, exchange, pairing = (
            np.einsum(f"{rule}->pqrs", bonds, unit, unit)
            for rule in ("pr,pq,rs", "pq,ps,qr", "pq,pr,qs")
        )
        for term in (exchange, pairing, direct + exchange, direct + 2 * exchange):
            for eri in (on_site + term, on_site - term, term):
                assert np.array_equal(Hamiltonian(h1, eri).eri, eri)
    assert Hamiltonian(*momentum_hubbard(sites)).norb == sites
