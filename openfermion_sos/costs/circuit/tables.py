"""A certificate's generators as the weights and unit vectors that the circuit looks up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from openfermion_sos.costs.circuit.counts import Shape
from pyscf_sos import Certificate
from pyscf_sos.backend import Array, pair
from pyscf_sos.certificate import DensitySquares, SharedBases, Squares
from pyscf_sos.verifier import EPSILON

#: The matrix elements that are held at a time.
_CHUNK = 1 << 21
#: How far shared bases may be from the generators, relatively, for rounding.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranks:
    """The generators ``(constants[r, c] + Σ_b weights[r, c, b] (n_u − 1))/√2``.

    ``n_u`` counts the electrons of both spins in the unit vector ``u = orbitals[r, b]``.
    """

    orbitals: Array
    weights: Array
    constants: Array

    def lambdas(self) -> Array:
        return (np.abs(self.weights).sum(axis=2) + np.abs(self.constants)) * np.sqrt(0.5)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ladders:
    """The generators ``√weights[k] a_u`` for each spin, or ``a†_u``, with ``u = orbitals[k]``."""

    orbitals: Array
    weights: Array


def has_dfthc_form(certificate: Certificate) -> bool:
    """Whether the generators are densities, and at most one ``a`` or ``a†`` for each orbital."""
    n, blocks = certificate.norb, certificate.squares
    linear = all(_is_ladder_block(b, n, 0) or _is_ladder_block(b, n, 1) for b in blocks)
    return certificate.density is not None and linear and sum(len(b.factor) for b in blocks) <= n


def shape_of(density: DensitySquares) -> Shape:
    """Unless bases are shared, ``B`` is the largest numerical rank of a generator's matrix."""
    if density.bases is not None:
        ranks, copies, bases = density.bases.weights.shape
        return Shape(ranks, bases, copies)
    bases = 1
    for rows in chunks(len(density.vectors), density.vectors.shape[1]):
        sizes = np.abs(np.linalg.eigvalsh(unpacked(density.vectors[rows])))
        rounding = 16 * sizes.shape[1] * EPSILON * sizes.max(axis=1, keepdims=True)
        bases = max(bases, int((sizes > rounding).sum(axis=1).max()))
        if bases == sizes.shape[1]:
            break
    return Shape(len(density.vectors), bases, 1)


def ranks_of(density: DensitySquares, shape: Shape) -> Iterator[Ranks]:
    """The spin-free generators, a few ranks at a time."""
    ranks = len(density.vectors) // shape.copies
    vectors = density.vectors.reshape(ranks, shape.copies, density.vectors.shape[1])
    centres = density.centres.reshape(ranks, shape.copies)
    for rows in chunks(ranks, shape.copies * max(vectors.shape[2], shape.bases**2)):
        matrices = unpacked(vectors[rows])
        if density.bases is None:
            bases = own_bases(matrices[:, 0], shape.bases)
        else:
            bases = SharedBases(density.bases.orbitals[rows], density.bases.weights[rows])
            _check_same_generators(bases, matrices)
        constants = np.trace(matrices, axis1=2, axis2=3) - centres[rows]
        yield Ranks(orbitals=bases.orbitals, weights=bases.weights, constants=constants)


def ladders_of(certificate: Certificate, creates: bool) -> Ladders:
    n = certificate.norb
    factors = [b.factor for b in certificate.squares if _is_ladder_block(b, n, int(creates))]
    rows = np.vstack([np.zeros((0, n)), *factors])
    rows = rows[rows.any(axis=1)]
    weights = np.square(rows).sum(axis=1)
    return Ladders(orbitals=rows / np.sqrt(weights)[:, None], weights=weights)


def own_bases(matrices: Array, count: int) -> SharedBases:
    """A rank for each matrix, with the ``count`` eigenvectors of the largest ``|eigenvalue|``."""
    weights, orbitals = np.linalg.eigh(matrices)
    used = np.sort(np.argsort(np.abs(weights), axis=1)[:, -count:], axis=1)
    return SharedBases(
        orbitals=np.take_along_axis(orbitals.swapaxes(1, 2), used[:, :, None], axis=1),
        weights=np.take_along_axis(weights, used, axis=1)[:, None, :],
    )


def multiplied_out(orbitals: Array, weights: Array) -> Array:
    """``Σ_b weights[r, c, b] u uᵀ`` with ``u = orbitals[r, b]``, as ``(R, C, n, n)``."""
    (ranks, copies, bases), n = weights.shape, orbitals.shape[2]
    columns = np.ascontiguousarray(orbitals.swapaxes(1, 2))
    weighted = (columns[:, None] * weights[:, :, None, :]).reshape(ranks, copies * n, bases)
    return (weighted @ orbitals).reshape(ranks, copies, n, n)


def unpacked(vectors: Array) -> Array:
    """Symmetric matrices from their lower triangles."""
    n = int((2 * vectors.shape[-1]) ** 0.5)
    return vectors.take(pair(*np.indices((n, n))), axis=-1)


def with_half_squares(matrix: Array, vectors: Array) -> Array:
    """``matrix + ½ Σ_k L_k²``, for symmetric ``L_k`` that are packed as lower triangles."""
    total = matrix.copy()
    for start in range(0, len(vectors), 64):
        stacked = unpacked(vectors[start : start + 64]).reshape(-1, len(matrix))
        total += 0.5 * stacked.T @ stacked
    return total


def _check_same_generators(bases: SharedBases, matrices: Array) -> None:
    errors = np.abs(multiplied_out(bases.orbitals, bases.weights) - matrices).max(axis=(2, 3))
    lengths = np.linalg.norm(bases.orbitals, axis=2)
    sizes = np.abs(bases.weights).sum(axis=2)
    if not (np.all(errors <= _ROUNDING * sizes) and np.all(np.abs(lengths - 1) <= _ROUNDING)):
        raise ValueError(
            "the shared bases of this certificate are not unit vectors that add up to its "
            "generators, so a circuit on them would encode another Hamiltonian"
        )


def chunks(count: int, size: int) -> Iterator[slice]:
    """Slices of ``count`` rows with ``size`` elements each, which bound the memory in use."""
    step = max(1, _CHUNK // size)
    return (slice(start, start + step) for start in range(0, count, step))


def _is_ladder_block(squares: Squares, norb: int, creates: int) -> bool:
    """Whether the components are the annihilators, or the creators, of spin α and of spin β."""
    orbitals = np.arange(norb)
    return len(squares.components) == 2 and all(
        np.array_equal(table.ladders, (4 * orbitals + 2 * spin + creates)[:, None])
        and np.array_equal(table.owner, orbitals)
        and np.all(table.coefficient == 1)
        for spin, table in enumerate(squares.components)
    )
