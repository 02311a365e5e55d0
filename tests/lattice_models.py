"""Lattices and the electron gas as dense integrals, and their energies by PySCF's FCI."""

from itertools import product

import numpy as np
from pyscf import fci

from pyscf_sos import Hamiltonian

#: For each lattice, its bonds as (site, site in the other cell, step to that cell).
BONDS = {
    "chain": [(0, 0, (1,))],
    "square": [(0, 0, (1, 0)), (0, 0, (0, 1))],
    "triangular": [(0, 0, (1, 0)), (0, 0, (0, 1)), (0, 0, (1, 1))],
    "cubic": [(0, 0, (1, 0, 0)), (0, 0, (0, 1, 0)), (0, 0, (0, 0, 1))],
    "honeycomb": [(0, 1, (0, 0)), (1, 0, (1, 0)), (1, 0, (0, 1))],
    "kagome": [
        *((0, 1, (0, 0)), (0, 2, (0, 0)), (1, 2, (0, 0))),
        *((1, 0, (1, 0)), (2, 0, (0, 1)), (1, 2, (1, -1))),
    ],
    "sawtooth": [(0, 0, (1,)), (0, 1, (0,)), (1, 0, (1,))],
}


def hopping(kind, shape, antiperiodic=False):
    bands = 1 + max(max(a, b) for a, b, _ in BONDS[kind])
    sites = np.arange(np.prod(shape) * bands).reshape(*shape, bands)
    h1 = np.zeros((sites.size,) * 2)
    for cell, (a, b, step) in product(np.ndindex(*shape), BONDS[kind]):
        turns, other = np.divmod(np.add(cell, step), shape)
        h1[sites[cell][a], sites[tuple(other)][b]] -= (-1.0) ** np.sum(turns * antiperiodic)
    return h1 + h1.T


def hubbard(h1, u, nelec, v=0.0):
    """``v`` repels electrons at the two ends of a bond."""
    n, (p, q) = len(h1), np.indices(h1.shape)
    eri = np.zeros((n,) * 4)
    eri[p, p, q, q] = np.where(p == q, u, v * (h1 != 0))
    return Hamiltonian(h1, eri, 0.0, nelec)


def shuffled(ham, seed):
    """The same model with its sites in another order, and with other signs."""
    rng = np.random.default_rng(seed)
    turn = np.eye(ham.norb)[rng.permutation(ham.norb)] * rng.choice([-1, 1], ham.norb)
    eri = np.einsum("pqrs,pa,qb,rc,sd->abcd", ham.eri, *[turn] * 4, optimize=True)
    return Hamiltonian(turn.T @ ham.h1 @ turn, eri, ham.ecore, ham.nelec)


def plane_waves(electrons, rs, cutoff, dimension=3):
    """The momenta, their kinetic energies, and the repulsion for each transfer ``k1 − k2``."""
    cube = np.array(list(product(range(-3, 4), repeat=dimension)))
    momenta = cube[np.square(cube).sum(axis=1) <= cutoff]
    side = rs * (4 * np.pi * electrons / 3) ** (1 / 3)
    squares = np.square(momenta[:, None] - momenta).sum(axis=-1)
    coulomb = (squares > 0) / (np.pi * side * np.maximum(squares, 1))
    return momenta, 0.5 * (2 * np.pi / side) ** 2 * np.square(momenta).sum(axis=1), coulomb


def electron_gas(electrons, rs, cutoff, dimension=3):
    momenta, kinetic, coulomb = plane_waves(electrons, rs, cutoff, dimension)
    transfers = momenta[:, None] - momenta
    conserved = ~(transfers[:, :, None, None] + transfers).any(axis=-1)
    return Hamiltonian(np.diag(kinetic), coulomb[:, :, None, None] * conserved, 0.0, electrons)


def lowest_state(ham):
    """Of those with the Hamiltonian's α and β electrons. A random start reaches every momentum."""
    solver = fci.direct_nosym.FCI() if ham.pair_matrix is None else fci.direct_spin1.FCI()
    shape = [fci.cistring.num_strings(ham.norb, count) for count in ham.nelec]
    start = np.random.default_rng(0).standard_normal(shape)
    options = {"ci0": start / np.linalg.norm(start), "max_cycle": 500, "max_space": 40}
    energy, state = solver.kernel(ham.h1, ham.eri, ham.norb, ham.nelec, tol=1e-12, **options)
    return energy + ham.ecore, state
