"""The symmetry that is found in integrals is the one that the model was built with."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lattice_models import electron_gas, hopping, hubbard, plane_waves, shuffled
from oracles import chain, molecular_hamiltonian
from pyscf import ao2mo, gto, lo

from pyscf_sos import Hamiltonian, solve
from pyscf_sos.hamiltonian import sparse_eris
from pyscf_sos.relaxation.momentum.conservation import conserved_charges
from pyscf_sos.relaxation.momentum.frame import momentum_frame


def frame_for(ham):
    return momentum_frame([ham], 5e-7)


@pytest.mark.parametrize(
    ("kind", "shape", "antiperiodic", "maps"),
    [
        ("chain", (11,), False, 2),
        ("chain", (10,), True, 2),
        ("square", (5, 5), False, 8),
        ("square", (6, 4), False, 4),
        ("square", (6, 6), (True, False), 4),
        ("square", (6, 6), True, 8),
        ("square", (3, 5), (False, True), 4),
        ("triangular", (5, 5), False, 12),
        ("cubic", (3, 3, 3), False, 48),
        ("honeycomb", (5, 5), False, 12),
        ("honeycomb", (3, 3), False, 4),
        ("kagome", (3, 3), False, 4),
        ("sawtooth", (5,), False, 2),
    ],
)
@pytest.mark.parametrize("seed", [None, 1])
def test_a_lattice_in_any_order_and_gauge(kind, shape, antiperiodic, maps, seed):
    ham = hubbard(hopping(kind, shape, antiperiodic), 4.0, 4, v=0.5)
    ham = ham if seed is None else shuffled(ham, seed)
    frame = frame_for(ham)
    lattice = frame.symmetry.lattice
    assert np.prod(lattice.shape) == np.prod(shape) and len(frame.symmetry) >= maps
    assert frame.neglected < 1e-8
    waves = lattice.waves
    np.testing.assert_allclose(waves.conj().T @ waves, np.eye(ham.norb), atol=1e-13)
    np.testing.assert_allclose(waves.conj().T @ ham.h1 @ waves, frame.ham.h1, atol=1e-12)
    eri = ham.eri
    for columns in (waves.conj(), waves) * 2:
        eri = np.tensordot(eri, columns, (0, 0))
    np.testing.assert_allclose(eri, frame.ham.eri, atol=1e-12)


def test_a_cylinder_and_a_flux_keep_the_translations_that_commute():
    ring, line = hopping("chain", (6,)), -np.eye(4, k=1) - np.eye(4, k=-1)
    cylinder = np.kron(ring, np.eye(4)) + np.kron(np.eye(6), line)
    assert frame_for(hubbard(cylinder, 4.0, 4)).irreps == pytest.approx(12)
    flux = np.kron(ring, np.eye(6)) + np.kron(np.diag((-1.0) ** np.arange(6)), ring)
    assert frame_for(hubbard(flux, 4.0, 4)).irreps >= 18 - 1e-9


def test_a_ring_of_atoms_in_local_orbitals():
    angles = 2 * np.pi * np.arange(10) / 10
    mol = gto.M(atom=[("H", (2 * np.cos(a), 2 * np.sin(a), 0)) for a in angles], verbose=0)
    local = lo.orth_ao(mol, "lowdin", pre_orth_ao=None)
    h1 = local.T @ (mol.intor("int1e_kin") + mol.intor("int1e_nuc")) @ local
    assert frame_for(Hamiltonian(h1, ao2mo.full(mol, local), 0.0, 10)).symmetry.lattice.shape == (
        10,
    )


def test_what_has_no_translation_keeps_its_signs():
    disordered = hopping("square", (4, 4)) + np.diag(1e-3 * np.sin(np.arange(16)))
    open_ends = -np.eye(12, k=1) - np.eye(12, k=-1)
    for h1 in (disordered, open_ends):
        assert frame_for(hubbard(h1, 4.0, 4)) is None
    assert frame_for(molecular_hamiltonian(chain(10))) is None


def test_the_gas_has_the_cube_s_group():
    frame = frame_for(electron_gas(14, 2.0, 2))
    momenta = plane_waves(14, 2.0, 2)[0]
    transfers = (momenta[:, None] - momenta).reshape(-1, 3)
    same = (transfers[:, None] == transfers).all(axis=-1)
    pairs = frame.charges.of_pairs.ravel()
    assert np.array_equal(pairs[:, None] == pairs, same)
    assert len(frame.symmetry) == 48 and frame.symmetry.lattice is None


def test_orbitals_of_definite_angular_momentum(data, without_momenta):
    ham = Hamiltonian.from_fcidump(data / "fcidump" / "neci_ne_lz.fcidump", symmetry=4)
    frame = frame_for(ham)
    assert frame.irreps > 6 and len(frame.symmetry) == 2
    assert solve(ham).e_sos == pytest.approx(without_momenta(solve, ham).e_sos, abs=2e-5)


@settings(max_examples=25)
@given(st.lists(st.sampled_from([0, 2, 3, 4, 6]), min_size=1, max_size=3), st.integers(0, 99))
def test_any_abelian_group(orders, seed):
    rng, n = np.random.default_rng(seed), 9
    labels = rng.integers(-2, 3, (n, len(orders)))
    pairs = labels[:, None] - labels
    changes = pairs[:, :, None, None] + pairs
    allowed = ~np.where(np.array(orders) > 0, changes % np.maximum(orders, 1), changes).any(axis=-1)
    eri = rng.standard_normal((n,) * 4) * allowed
    eri = eri + eri.transpose(1, 0, 3, 2)
    ham = Hamiltonian(np.zeros((n, n)), eri + eri.transpose(2, 3, 0, 1))
    found = conserved_charges(ham.h1s, sparse_eris(ham), 0.0).of_pairs
    assert np.array_equal(found[:, :, None, None] == found.T, allowed)
