"""Carries a certificate from rotated orbitals back to the user's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyscf_sos.certificate import Certificate, IdealTerm, Squares
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.blocks import Block
from pyscf_sos.typing import Array

_CHUNK = 1 << 19


def transform(tensor: Array, matrix: Array, axes: int) -> Array:
    """Contract each of the last ``axes`` indices with the first index of ``matrix``.

    The first of each pair takes the conjugate. So integrals go to the orbitals in its columns.
    """
    for k in range(axes):
        tensor = np.tensordot(tensor, matrix if k % 2 else matrix.conj(), (tensor.ndim - axes, 0))
    return tensor


def unrotated(draft: Certificate, blocks: Sequence[Block], orbitals: Array) -> Certificate:
    """``draft`` is over these blocks, in the orbitals that are the columns of ``orbitals``."""
    ideal = tuple(_unrotated_ideal(term, orbitals) for term in draft.ideal)
    return replace(draft, squares=_unrotated_squares(blocks, draft.squares, orbitals), ideal=ideal)


def _unrotated_squares(
    blocks: Sequence[Block], squares: Sequence[Squares], orbitals: Array
) -> tuple[Squares, ...]:
    """The blocks of one family and spin become one, as far as the rotation mixes their irreps."""
    by_name = {block.name: block for block in blocks}
    families: dict[str, list[Squares]] = {}
    for part in squares:
        families.setdefault(by_name[part.name].family, []).append(part)
    merged = []
    for family, parts in families.items():
        components = by_name[parts[0].name].components
        rows = [np.zeros((len(part.factor), components[0].count)) for part in parts]
        for padded, part in zip(rows, parts):
            padded[:, by_name[part.name].members] = part.factor
        _mix(rows, components[0], orbitals)
        used = np.array([factor.any(axis=0) for factor in rows])
        count, group = connected_components(used @ used.T, directed=False)
        for members in (np.flatnonzero(group == k) for k in range(count)):
            columns = np.flatnonzero(used[members].any(axis=0))
            merged.append(
                replace(
                    parts[0],
                    name=family if count == 1 < len(parts) else parts[members[0]].name,
                    factor=np.vstack([rows[k].take(columns, axis=1) for k in members]),
                    components=tuple(table.select(columns) for table in components),
                )
            )
    return tuple(merged)


def _mix(factors: list[Array], generators: Polynomials, orbitals: Array) -> None:
    """Rotate in place, through the tensors of the generators, which are orthogonal to each other.

    The constants of centred generators add up to a trace, which no rotation changes.
    """
    degrees = np.count_nonzero(generators.ladders >= 0, axis=1)
    for degree in np.unique(degrees[degrees > 0]).tolist():
        tensors = _tensors(generators, degrees == degree, degree, len(orbitals))
        norms = tensors.multiply(tensors).sum(axis=1)
        present = np.flatnonzero(norms)
        back = sparse.diags_array(1 / norms[present]) @ tensors[present]
        step = max(1, _CHUNK // tensors.shape[1])
        for rows in (f[start : start + step] for f in factors for start in range(0, len(f), step)):
            tensor = tensors.T @ rows.T
            for axis in range(degree):
                later = len(orbitals) ** axis * len(rows)
                tensor = orbitals @ tensor.reshape(-1, len(orbitals), later)
            rows[:, present] = (back @ tensor.reshape(-1, len(rows))).T


def _tensors(generators: Polynomials, terms: Array, degree: int, norb: int) -> sparse.csr_array:
    """For each generator, an antisymmetric tensor over orbitals for each pattern of spins."""
    ladders, owners, values = generators.ladders[terms, :degree].T, [], []
    places = []
    for order in map(list, permutations(range(degree))):
        if (ladders[order, 0] & 1 == ladders[:, 0] & 1).all():
            owners.append(generators.owner[terms])
            values.append(
                round(np.linalg.det(np.eye(degree)[order])) * generators.coefficient[terms]
            )
            places.append(ladders[order])
    placed = np.hstack(places)
    patterns, pattern = np.unique(2 ** np.arange(degree) @ (placed >> 1 & 1), return_inverse=True)
    shape = (len(patterns), *(norb,) * degree)
    at = (np.concatenate(owners), np.ravel_multi_index((pattern, *(placed >> 2)), shape))
    return sparse.csr_array((np.concatenate(values), at), (generators.count, math.prod(shape)))


def _unrotated_ideal(term: IdealTerm, orbitals: Array) -> IdealTerm:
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
