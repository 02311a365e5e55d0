"""Polynomials in ladder operators, rewritten as sums of unitaries."""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy import sparse

from pyscf_sos.backend import Array
from pyscf_sos.polynomials import Polynomials

_ABSENT = np.iinfo(np.int32).max


def majorana_expansion(table: Polynomials) -> tuple[Array, sparse.csr_array]:
    """Expand in products of ``γ = a† + a`` and ``ξ = a† − a``, which keeps coefficients real.

    Returns:
        The distinct products, and their coefficients with a column for each polynomial. A product
        is an ascending row of ``2 * mode`` for ``γ`` and ``2 * mode + 1`` for ``ξ``, padded with -1
        to at least three columns.
    """
    lengths = (table.ladders >= 0).sum(axis=1)
    width = max(3, lengths.max(initial=0))
    rows, owners, values = [np.zeros((0, width), dtype=int)], [table.owner[:0]], [np.zeros(0)]
    for length in np.unique(lengths):
        terms = np.flatnonzero(lengths == length)
        ladders = table.ladders[terms]
        ladders = ladders[ladders >= 0].reshape(len(terms), length)
        flavours = np.array(list(product((0, 1), repeat=length)), dtype=int)[:, None, :]
        minus_signs = (flavours & ~ladders & 1).sum(axis=2).ravel()
        factors = ((ladders & ~1) + flavours).reshape(len(minus_signs), length)
        minus_signs += _reduce(factors)
        rows.append(np.pad(factors, ((0, 0), (0, width - length)), constant_values=-1))
        owners.append(np.tile(table.owner[terms], len(flavours)))
        coefficient = np.tile(table.coefficient[terms], len(flavours)) / len(flavours)
        values.append(np.where(minus_signs % 2, -coefficient, coefficient))
    products, position = np.unique(np.concatenate(rows), axis=0, return_inverse=True)
    entries = (np.concatenate(values), (position.ravel(), np.concatenate(owners)))
    matrix = sparse.csr_array(entries, shape=(len(products), table.count))
    matrix.eliminate_zeros()
    occurs = np.flatnonzero(np.diff(matrix.indptr))
    return products[occurs], matrix[occurs]


def _reduce(factors: Array) -> Array:
    """Sort each row in place and apply ``γ² = 1`` and ``ξ² = −1``. Returns the count of signs."""
    length = factors.shape[1]
    signs = np.zeros(len(factors), dtype=int)
    for k in range(1, length):
        signs += (factors[:, :k] > factors[:, [k]]).sum(axis=1)
    factors.sort(axis=1)
    for k in range(1, length):
        squared = (factors[:, k - 1] == factors[:, k]) & (factors[:, k] != _ABSENT)
        signs += squared & (factors[:, k] % 2 == 1)
        factors[squared, k - 1 : k + 1] = _ABSENT
    factors.sort(axis=1)
    factors[factors == _ABSENT] = -1
    return signs
