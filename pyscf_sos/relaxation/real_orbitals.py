"""Orbitals in which complex integrals become real. They keep the charges of the given ones.

Such orbitals exist if an antiunitary symmetry squares to one. These functions only propose them:
the frame measures the imaginary part that is left, and the verifier charges it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import polar
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from pyscf_sos.hamiltonian import Hamiltonian, distinct_eris, sparse_eris
from pyscf_sos.integrals.rounding import largest
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.natural import filling, natural_orbitals
from pyscf_sos.relaxation.phases import real_phases
from pyscf_sos.typing import Array

#: Relative to a matrix's size: closer levels are degenerate, and a smaller part is noise.
_DEGENERATE, _NOISE = 1e-5, 1e-5
#: The fields that have to become real together, and the steps that refine their orbitals.
_FIELDS, _REFINEMENTS = 4, 60
#: The temperature is this share of the spread of the levels.
_MEAN_FIELD_STEPS, _WARMTH = 8, 0.05


def time_reversal_orbitals(ham: Hamiltonian, charges: Charges) -> Array | None:
    """Real functions of space, in which the Coulomb field of any density is real.

    So the eigenvectors of one such field are real but for their phases, which the others fix.
    """
    n, rng, eri = ham.norb, np.random.default_rng(0), distinct_eris(ham)[0]
    densities = rng.standard_normal((_FIELDS, n, n, 2)) @ [1, 1j]
    densities += densities.conj().swapaxes(1, 2)
    densities[0] *= charges.of_pairs == charges.of_pairs[0, 0]
    fields = (densities.reshape(-1, n * n) @ eri.reshape(n * n, -1)).reshape(densities.shape)
    fields = fields / (largest(fields) or 1.0)
    fields = fields + np.multiply.outer(rng.uniform(1, 2, _FIELDS), ham.h1s[0]) / (
        largest(ham.h1) or 1.0
    )
    orbitals = natural_orbitals(fields[0], charges.of_orbitals)
    orbitals = orbitals * _tree_phases(orbitals.conj().T @ fields[1] @ orbitals)
    fields = orbitals.conj().T @ fields @ orbitals
    if largest(fields.imag) > _NOISE**0.5 * largest(fields):
        return None
    orbitals = orbitals @ _refinement(fields, charges.of_pairs == charges.of_pairs[0, 0])
    h1 = (orbitals.conj().T @ ham.h1s[0] @ orbitals).real
    return orbitals @ natural_orbitals(-h1, charges.of_orbitals)


def _tree_phases(matrix: Array) -> Array:
    """Those that make the elements along a tree of the largest ones positive."""
    tree = minimum_spanning_tree(-np.abs(matrix) - 1e-300 * (1 - np.eye(len(matrix))))
    order, parents = breadth_first_order(tree, 0, directed=False)
    angles = np.zeros(len(matrix))
    for p in order[1:]:
        angles[p] = angles[parents[p]] + np.angle(matrix[p, parents[p]])
    return np.exp(1j * angles)


def _refinement(fields: Array, allowed: Array) -> Array:
    """The ``exp(iK)`` that leaves the least imaginary part. Close levels have magnified noise."""
    real = fields.real

    def normal(commutators: Array) -> Array:
        return allowed * (real @ commutators - commutators @ real).sum(axis=0)

    angles, rest = np.zeros(allowed.shape), -normal(fields.imag)
    search, size = rest, np.vdot(rest, rest)
    for _ in range(_REFINEMENTS):
        image = normal(real @ search - search @ real)
        if not (curvature := np.vdot(search, image)) > 1e-12 * np.vdot(search, search) > 0:
            break
        angles, rest = angles + size / curvature * search, rest - size / curvature * image
        search, size = rest + np.vdot(rest, rest) / size * search, np.vdot(rest, rest)
    values, vectors = np.linalg.eigh(angles + angles.T)
    return allowed * (vectors * np.exp(0.5j * values) @ vectors.T)


def rephased_orbitals(ham: Hamiltonian, charges: Charges) -> Array:
    """The eigenvectors of an invariant matrix, with the phases that leave them most nearly real.

    An antiunitary symmetry that keeps the charges turns a single level only by a phase. Inversion
    with time reversal is one, in a solid.
    """
    n, tensors = ham.norb, sparse_eris(ham)
    orbitals, levels = _canonical(ham.h1s.mean(axis=0), tensors[0], charges, ham.nelec)
    tensors = [rotated_tensor(tensor, orbitals) for tensor in tensors]
    alike = np.abs(levels[:, None] - levels) <= _DEGENERATE * np.ptp(levels)
    alike &= charges.of_orbitals[:, None] == charges.of_orbitals
    single = alike.sum(axis=1) == 1
    turn = np.diag(real_phases(orbitals.conj().T @ ham.h1s @ orbitals, tensors, single))
    indices, values = np.array(tensors[0].indices()), tensors[0].values
    usable = ~single[indices[0]] & single[indices[1:]].all(axis=0)
    p, q, r, s = indices[:, usable].astype(np.int64)
    phases = turn.diagonal()
    values = values[usable] * phases[q] * phases[r].conj() * phases[s]
    for multiplet in map(np.flatnonzero, np.unique(alike[~single], axis=0)):
        own = np.isin(p, multiplet)
        used, column = np.unique(((q * n + r) * n + s)[own], return_inverse=True)
        images = np.zeros((len(multiplet), len(used)), dtype=complex)
        images[np.searchsorted(multiplet, p[own]), column] = values[own]
        if (basis := _spanned_by_largest(images)) is not None:
            turn[np.ix_(multiplet, multiplet)] = basis
    return orbitals @ turn


def _canonical(
    h1: Array, eri: SparseTensor, charges: Charges, nelec: tuple[int, int] | None
) -> tuple[Array, Array]:
    """The orbitals and levels of a warm mean field, which has every symmetry of the integrals."""
    n, classes = len(h1), charges.of_orbitals
    coupling = (2.0 * eri - eri.transpose(0, 3, 2, 1)).matrix
    count = max(nelec or (n // 2,))
    density = count / n * np.eye(n, dtype=complex)
    for _ in range(_MEAN_FIELD_STEPS):
        fock = h1 + (coupling @ density.conj().ravel()).reshape(n, n)
        orbitals = natural_orbitals(-fock, classes)
        levels = np.einsum("pi,pi->i", orbitals.conj(), fock @ orbitals).real
        order, filled = np.argsort(levels), np.empty(n)
        filled[order] = filling(levels[order] / (_WARMTH * np.ptp(levels) or 1.0), count)
        density += 0.5 * (orbitals * filled @ orbitals.conj().T - density)
    return orbitals, levels


def _spanned_by_largest(images: Array) -> Array | None:
    """An orthonormal basis from some columns. The integrals make those real from real orbitals."""
    size, basis = largest(images), []
    for _ in range(len(images)):
        lengths = np.linalg.norm(images, axis=0)
        if not lengths.max(initial=0.0) > _NOISE * size:
            return None
        basis.append(images[:, lengths.argmax()] / lengths.max())
        images = images - np.outer(basis[-1], basis[-1].conj() @ images)
    return polar(np.transpose(basis))[0]


def rotated_tensor(tensor: SparseTensor, orbitals: Array) -> SparseTensor:
    """The integrals in orbitals that each mix few."""
    matrix, own, unit = tensor.matrix, sparse.csr_array(orbitals), sparse.eye_array(tensor.norb)
    for factor in (sparse.kron(own.conj(), unit, "csr"), sparse.kron(unit, own, "csr")):
        matrix = sparse.csr_array(factor.T) @ (matrix @ factor)
    return SparseTensor(tensor.norb, matrix)
