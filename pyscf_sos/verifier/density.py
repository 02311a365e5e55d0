"""Checks the two-body part of a spin-free certificate as a matrix over orbital pairs."""

from __future__ import annotations

import math

import numpy as np

from pyscf_sos.certificate import DensitySquares
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import TILE_ELEMENTS
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW, weighted_norm

#: Beyond so many orbitals, a claim leaves no room for multiplying the factors out.
_LARGEST_FOR_FCIDUMP = 150


def subtract_density(
    ham: Hamiltonian, density: DensitySquares, electrons: int
) -> tuple[float, Array, float]:
    """Write ``(two-body part of H) − density`` as ``constant + one_body·E + rest``.

    Returns the constant, the one-body matrix, and a bound on the norm of the rest that includes
    the rounding of the first two.
    """
    n, vectors, centres = ham.norb, density.vectors, density.centres
    electrons, shift_constant = int(electrons), float(density.shift_constant)
    rows, columns = np.tril_indices(n)
    pair = np.empty((n, n), dtype=int)
    pair[rows, columns] = pair[columns, rows] = np.arange(len(rows))
    copies = np.where(rows == columns, 1.0, 2.0)

    # H's two-body part is ½ Σ (pq|rs) E_pq E_rs − ½ Σ (pk|kq) E_pq.
    exchange, exchange_error = _exchange(ham, pair)
    linear = centres @ vectors + electrons * density.shift
    one_body = linear[pair] - 0.5 * exchange - shift_constant * np.eye(n)
    constant = electrons * shift_constant - 0.5 * float(centres @ centres)

    linear_size = sum(abs(c) * float(np.abs(v) @ copies) for c, v in zip(centres, vectors))
    other_size = electrons * float(np.abs(density.shift) @ copies) + float(np.abs(exchange).sum())
    other_size += (n + electrons) * abs(shift_constant)
    summed = (len(centres) + 4) * (2 * linear_size + 0.5 * float(centres @ centres))
    rounding = EPSILON * (summed + 8 * other_size) + exchange_error
    # No product here is multiplied by data again, so counting them bounds the loss to underflow.
    rank = len(vectors) + (0 if ham.cderi is None else len(ham.cderi))
    rounding += UNDERFLOW * ((n + 2) ** 4 * (rank + 4))

    # Σ R_pq,rs E_pq E_rs is bounded by ‖R‖ Σ E_pq E_qp, and that Casimir by (n + 2)² / 2.
    mismatch = _mismatch(ham, density, copies)
    return constant, one_body, 0.25 * (n + 2) ** 2 * mismatch + rounding


def multiplying_out_charge(ham: Hamiltonian) -> float:
    """What spin-free generators would be charged in an FCIDUMP file of density-fitted integrals.

    Against the factors themselves they are exact. A claim leaves this room, to hold for both.
    """
    if ham.cderi is None or ham.norb > _LARGEST_FOR_FCIDUMP:
        return 0.0
    copies = 2.0 - np.equal(*np.tril_indices(ham.norb))
    mismatch = 1.1 * EPSILON * (len(ham.cderi) + 4) * _squared_norm(ham.cderi, copies)
    return 0.25 * (ham.norb + 2) ** 2 * mismatch


def _squared_norm(vectors: Array, copies: Array) -> float:
    return float(np.einsum("rp,rp,p->", vectors, vectors, copies))


def _exchange(ham: Hamiltonian, pair: Array) -> tuple[Array, float]:
    """``Σ_k (pk|kq)``, and a bound on the 1-norm of its rounding error."""
    n = ham.norb
    exchange, size = np.zeros((n, n)), 0.0
    if ham.cderi is None:
        assert ham.pair_matrix is not None
        for row in pair:
            term = ham.pair_matrix[np.ix_(row, row)]
            exchange += term
            size += float(np.abs(term).sum())
        return exchange, EPSILON * n * size
    for packed in ham.cderi:
        matrix = packed[pair]
        exchange += matrix @ matrix
        size += float(np.square(np.abs(matrix).sum(axis=0)).sum())
    return exchange, EPSILON * (n + len(ham.cderi)) * size


def _mismatch(ham: Hamiltonian, density: DensitySquares, copies: Array) -> float:
    """A bound on the Frobenius norm of ``V − Σ L Lᵀ − 1 shiftᵀ − shift 1ᵀ``."""
    vectors, shift, cderi = density.vectors, density.shift, ham.cderi
    if cderi is not None and not shift.any() and np.array_equal(cderi, vectors):
        return 0.0
    unit = 2.0 - copies
    norms = []
    step = max(1, TILE_ELEMENTS // len(copies))
    for start in range(0, len(copies), step):
        # Both sides are symmetric: the columns left of the diagonal tile count twice.
        here, stop = slice(start, start + step), start + step
        if cderi is None:
            assert ham.pair_matrix is not None
            tile = ham.pair_matrix[here, :stop].copy()
        else:
            tile = cderi[:, here].T @ cderi[:, :stop]
        tile -= vectors[:, here].T @ vectors[:, :stop]
        tile -= np.outer(unit[here], shift[:stop]) + np.outer(shift[here], unit[:stop])
        weights = copies[:stop] * np.where(np.arange(tile.shape[1]) < start, 2.0, 1.0)
        norms.append(weighted_norm(tile, copies[here], weights))
    size = (len(vectors) + 4) * _squared_norm(vectors, copies)
    size += 8 * weighted_norm(shift[None], np.array([ham.norb]), copies)
    if cderi is not None:
        size += (len(cderi) + 4) * _squared_norm(cderi, copies)
    return math.hypot(*norms) * (1 + EPSILON * (len(copies) + 8)) + EPSILON * size
