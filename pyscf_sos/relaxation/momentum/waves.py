"""The integrals of a lattice in its waves. The verifier has a transform of its own."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyscf_sos.hamiltonian import Hamiltonian, sparse_eris, with_integrals
from pyscf_sos.integrals.lattice import Lattice
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.momentum.automorphisms import changes_by
from pyscf_sos.relaxation.momentum.elements import NeutralElements
from pyscf_sos.typing import Array


def momenta_of(lattice: Lattice) -> Charges:
    """With the number of electrons, since the boundary's half step counts once for each."""
    labels = np.repeat(lattice.cells, lattice.sites.shape[-1], axis=0)
    return Charges.of_orders(np.column_stack([labels, 1 + 0 * labels[:, 0]]), [*lattice.shape, 0])


def in_waves(ham: Hamiltonian, lattice: Lattice) -> tuple[Hamiltonian, float]:
    """The mean over the translations, and a bound on the norm of the rest."""
    waves, charges = lattice.waves, momenta_of(lattice)
    kept = charges.of_pairs == charges.of_pairs[0, 0]
    h1, eris, elements = kept * (waves.conj().T @ ham.h1 @ waves), [], NeutralElements(charges)
    for tensor in sparse_eris(ham):
        left, right, matrix = _in_first_cell(tensor, lattice)
        values = np.empty(elements.count, dtype=complex)
        for (p, q), (r, s), places in elements.blocks():
            outer = waves[left[0]][:, p].conj() * waves[left[1]][:, q]
            inner = waves[right[0]][:, r].conj() * waves[right[1]][:, s]
            values[places] = outer.T @ (matrix @ inner)
        eris.append(elements.tensor(values))
    h1 = 0.5 * (h1 + h1.conj().swapaxes(-1, -2))
    return with_integrals(ham, h1, eris, ham.ecore), _aperiodic(ham, lattice)


def _aperiodic(ham: Hamiltonian, lattice: Lattice) -> float:
    """A bound on the distance from the mean."""
    sites, distance = lattice.sites, 0.0
    for axis, length in enumerate(lattice.shape):
        image = np.empty(sites.size, dtype=np.int64)
        image[sites] = np.roll(sites, -1, axis)
        signs = lattice.signs * lattice.signs[image]
        signs[sites.take(-1, axis)] *= 1 - 2 * lattice.antiperiodic[axis]
        distance += length // 2 * changes_by(image, signs, ham.h1s, sparse_eris(ham))[1]
    return distance


def _in_first_cell(
    tensor: SparseTensor, lattice: Lattice
) -> tuple[tuple[Array, ...], tuple[Array, ...], sparse.csr_array]:
    """The sum of each integral moved there, as a matrix between two lists of pairs of sites."""
    n, orbitals = tensor.norb, np.array(tensor.indices())
    *cells, within = np.unravel_index(
        np.argsort(lattice.sites, None)[orbitals], lattice.sites.shape
    )
    values, moved = tensor.values, []
    for cell, length, flips in zip(cells, lattice.shape, lattice.antiperiodic):
        moved.append((cell - cell[0]) % length)
        values = values * (-1.0) ** (flips * (cell < cell[0]).sum(axis=0))
    p, q, r, s = images = lattice.sites[(*moved, within)].astype(np.int64)
    values = values * (lattice.signs[orbitals] * lattice.signs[images]).prod(axis=0)
    (left, row), (right, column) = (
        np.unique(k, return_inverse=True) for k in (p * n + q, r * n + s)
    )
    matrix = sparse.csr_array((values, (row, column)), (len(left), len(right)))
    return np.divmod(left, n), np.divmod(right, n), matrix
