"""Real orbitals for integrals that are real in complex ones, such as plane waves.

If a symmetric orthogonal ``K`` has ``L K = K Lᵀ`` for the one-body matrices and for every density
``L`` of the interaction, it acts as complex conjugation. For plane waves it swaps ``k`` and ``−k``.
Its +1 eigenvectors, and ``i`` times the others, are real orbitals: cosines and sines.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pyscf_sos.backend import Array

#: Random densities that stand in for all of them. The caller checks the orbitals on all integrals.
_SAMPLES = 8
#: Levels that are closer, relatively, count as degenerate. That only adds unknowns.
_DEGENERATE = 1e-3
#: The relative error of an equation that counts as solved.
_SOLVED = 1e-6
#: The relative size of what is left off the diagonals of densities that commute.
_COMMUTING = 1e-10


def candidate_orbitals(h1s: Array, eri: Array) -> Array:
    """A unitary matrix whose columns are real orbitals, if the integrals have any."""
    n, rng = len(eri), np.random.default_rng(0)
    densities = _normalized(np.tensordot(rng.standard_normal((_SAMPLES, n, n)), eri))
    conjugation = _conjugation(np.concatenate([densities, _normalized(h1s)]), rng)
    cosines, sines = (_eigenvectors(conjugation, sign) for sign in (1, -1))
    paired = np.hstack([cosines, 1j * sines])
    # Each sample is a cosine density plus i times a sine density.
    turned = paired.conj().T @ densities @ paired
    return paired @ _common_eigenvectors(turned.real + turned.imag)


def _normalized(matrices: Array) -> Array:
    peaks = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    return matrices / np.where(peaks > 0, peaks, 1.0)


def _conjugation(matrices: Array, rng: np.random.Generator) -> Array:
    """The polar factor of a random symmetric solution of ``L K = K Lᵀ``."""
    # K commutes with every L + Lᵀ, so it has elements only within the eigenspaces of one.
    mixture = np.tensordot(rng.uniform(1, 2, len(matrices)), matrices, 1)
    levels, basis = np.linalg.eigh(mixture + mixture.T)
    spaces = np.cumsum(np.diff(levels, prepend=levels[0]) > _DEGENERATE * np.abs(levels).max())
    rows, columns = np.nonzero(spaces[:, None] == spaces)
    left, right = np.ix_(rows, rows), np.ix_(columns, columns)

    # The normal equations for those elements.
    turned = basis.T @ matrices @ basis
    squares, unit = (turned.swapaxes(1, 2) @ turned).sum(axis=0), np.eye(len(basis))
    crossed = sum(matrix.T[left] * matrix[right] for matrix in turned)
    normal = squares[left] * unit[right] + unit[left] * squares[right]
    errors, solutions = np.linalg.eigh(normal - crossed - np.transpose(crossed))
    solutions = solutions[:, errors <= _SOLVED**2 * normal.max()]

    solution = np.zeros_like(unit)
    solution[rows, columns] = solutions @ (solutions.T @ rng.standard_normal(len(rows)))
    values, vectors = np.linalg.eigh(basis @ (solution + solution.T) @ basis.T)
    signs = np.where(values < 0, -1.0, 1.0)
    conjugation = (vectors * signs) @ vectors.T * (-1 if signs.sum() < 0 else 1)
    permutation = np.round(conjugation)
    return permutation if np.abs(conjugation - permutation).max() <= _SOLVED else conjugation


def _eigenvectors(conjugation: Array, sign: int) -> Array:
    """An orthonormal basis of one eigenspace. For a permutation, each has at most two modes."""
    projector = 0.5 * (np.eye(len(conjugation)) + sign * conjugation)
    count = round(float(np.trace(projector)))
    vectors, triangle, pivots = linalg.qr(projector, pivoting=True)
    return (vectors[:, :count] * np.sign(triangle.diagonal()[:count]))[
        :, np.argsort(pivots[:count])
    ]


def _common_eigenvectors(densities: Array) -> Array:
    """The sites of a lattice or grid, if the densities commute, or else the unit matrix.

    An on-site repulsion needs one basis for each generator there, and all of them elsewhere.
    """
    _, sites = np.linalg.eigh(densities[0])
    unit = np.eye(len(sites))
    off_diagonal = np.abs(sites.T @ densities @ sites * (1 - unit)).max()
    return sites if off_diagonal <= _COMMUTING * np.abs(densities).max() else unit
