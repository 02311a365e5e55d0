"""Carries a certificate from rotated orbitals back to the user's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy import sparse

from pyscf_sos.certificate import IdealTerm, Squares
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.blocks import Block
from pyscf_sos.typing import Array

_CHUNK = 1 << 22


def transform(tensor: Array, matrix: Array, axes: int) -> Array:
    """Contract each of the last ``axes`` indices with the first index of ``matrix``."""
    for _ in range(axes):
        tensor = np.tensordot(tensor, matrix, (tensor.ndim - axes, 0))
    return tensor


def unrotated_squares(
    blocks: Sequence[Block], squares: Sequence[Squares], orbitals: Array
) -> tuple[Squares, ...]:
    """Rotation mixes the irreps, so the blocks of each family and spin become one."""
    by_name = {block.name: block for block in blocks}
    families: dict[str, list[Squares]] = {}
    for part in squares:
        families.setdefault(part.name.rpartition(":")[0], []).append(part)
    merged = []
    for name, parts in families.items():
        components = by_name[parts[0].name].components
        rows = [np.zeros((len(part.factor), components[0].count)) for part in parts]
        for padded, part in zip(rows, parts):
            padded[:, by_name[part.name].members] = part.factor
        factor = _mix(np.vstack(rows), components[0], orbitals)
        merged.append(replace(parts[0], name=name, factor=factor, components=components))
    return tuple(merged)


def _mix(factor: Array, generators: Polynomials, orbitals: Array) -> Array:
    """Rotate through the tensors of the generators, which are orthogonal to each other.

    The constants of centred generators add up to a trace, which no rotation changes.
    """
    to_modes = np.kron(orbitals.T, np.eye(2))
    degrees = np.count_nonzero(generators.ladders >= 0, axis=1)
    for degree in np.unique(degrees[degrees > 0]).tolist():
        terms, shape = degrees == degree, (len(to_modes),) * degree
        ladders = generators.ladders[terms, :degree].T
        tensors = sparse.csr_array((generators.count, len(to_modes) ** degree))
        for order in map(list, permutations(range(degree))):
            if (ladders[order, 0] & 1 == ladders[:, 0] & 1).all():
                values = np.linalg.det(np.eye(degree)[order]) * generators.coefficient[terms]
                at = (generators.owner[terms], np.ravel_multi_index(ladders[order] >> 1, shape))
                tensors = tensors + sparse.csr_array((values, at), tensors.shape)
        norms = tensors.multiply(tensors).sum(axis=1)
        for rows in np.array_split(
            factor, 1 + len(factor) // max(1, min(128, _CHUNK // tensors.shape[1]))
        ):
            rotated = transform((rows @ tensors).reshape(-1, *shape), to_modes, degree)
            overlaps = rotated.reshape(len(rows), -1) @ tensors.T
            rows[:, norms > 0] = overlaps[:, norms > 0] / norms[norms > 0]
    return factor


def unrotated_ideal(term: IdealTerm, orbitals: Array) -> IdealTerm:
    """A sector's multiplier is a constant or a one-body operator, and its constraint invariant."""
    ladders, size = term.multiplier.ladders, 2 * len(orbitals)
    if not ladders.shape[1]:
        return term
    matrix = np.zeros((size, size))
    np.add.at(matrix, tuple(ladders.T >> 1), term.multiplier.coefficient)
    matrix = transform(matrix, np.kron(orbitals.T, np.eye(2)), 2)
    p, q = np.nonzero(matrix)
    words = np.column_stack([2 * p + 1, 2 * q]).astype(np.int32)
    return replace(term, multiplier=Polynomials(1, np.zeros_like(p), matrix[p, q], words))
