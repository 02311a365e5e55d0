"""The Hamiltonian and spin as operators on FCI vectors, which are matrices over α and β strings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from pyscf import fci, lib
from scipy import sparse

from pyscf_sos.typing import Array
from pyscf_sos.variational import strings
from pyscf_sos.variational.integrals import Electrons, ScaledIntegrals, determinant_count, is_sparse

#: Intermediates have the size of a vector, or this many elements if that is more.
_SMALLEST_BATCH = 1 << 14
#: Each thread of PySCF's contraction keeps this many columns of a vector.
_PYSCF_COLUMNS = 160


def diagonal(integrals: ScaledIntegrals, nelec: Electrons) -> Array:
    """The energies of the determinants."""
    alpha, beta = (strings.occupations(integrals.norb, count).T for count in nelec)

    def alone(occupied: Array, h1: Array, eri: Array) -> Array:
        pairs = np.einsum("ppqq->pq", eri) - np.einsum("pqqp->pq", eri)
        return occupied @ h1.diagonal().real + 0.5 * (occupied @ pairs.real * occupied).sum(axis=1)

    same, opposite, other = integrals.eris
    mixed = alpha @ np.einsum("ppqq->pq", opposite).real @ beta.T
    return mixed + np.add.outer(
        alone(alpha, integrals.h1s[0], same), alone(beta, integrals.h1s[1], other)
    )


def irreps(orbsym: Array, nelec: Electrons) -> Array:
    """The irreps of the determinants."""
    ids = orbsym.astype(np.int8)[:, None]
    alpha, beta = (np.bitwise_xor.reduce(ids * strings.occupations(len(ids), k)) for k in nelec)
    return alpha[:, None] ^ beta


def spin_projector(norb: int, nelec: Electrons) -> Callable[[Array], Array]:
    """Löwdin's projector onto ``S = S_z``, from ``S₋S₊ = S² − S_z (S_z + 1)``."""
    alpha, beta = nelec
    if alpha < beta:
        mirrored = spin_projector(norb, (beta, alpha))
        return lambda vector: mirrored(vector.T).T
    if not (flips := min(beta, norb - alpha)):
        return lambda vector: vector
    moves = list(zip(strings.steps(norb, alpha, 1), strings.steps(norb, beta, -1)))
    shape = strings.string_count(norb, alpha + 1), strings.string_count(norb, beta - 1)

    def project(vector: Array) -> Array:
        vector = vector.copy()
        for k in range(flips, 0, -1):
            raised = np.zeros(shape, vector.dtype)
            for (i, a, left), (j, b, right) in moves:
                raised[i[:, None], j] += vector[a[:, None], b] * (left[:, None] * right)
            raised /= k * (k + alpha - beta + 1)
            for (i, a, left), (j, b, right) in moves:
                vector[a[:, None], b] -= raised[i[:, None], j] * (left[:, None] * right)
        return vector

    return project


def operator(integrals: ScaledIntegrals, nelec: Electrons) -> Callable[[Array], Array]:
    """PySCF's contraction where it applies and is faster, and else a general one."""
    norb = integrals.norb
    if not (integrals.eightfold and _suits_pyscf(norb, nelec)):
        return _Contraction(integrals, nelec)
    absorbed = fci.direct_spin1.absorb_h1e(integrals.h1s[0], integrals.eris[0], norb, nelec, 0.5)
    links = [fci.cistring.gen_linkstr_index_trilidx(range(norb), count) for count in nelec]
    return lambda vector: np.asarray(
        fci.direct_spin1.contract_2e(absorbed, vector, norb, nelec, links)
    )


def doubles(norb: int, nelec: Electrons, eightfold: bool) -> int:
    """The floats in these operators' tables and buffers, without integrals, input and output."""
    size, counts = determinant_count(norb, nelec), [strings.string_count(norb, k) for k in nelec]
    tables = 4 * norb * sum(counts)
    if min(nelec):  # raising the spin passes through longer strings, at a byte for each orbital
        tables += norb * strings.string_count(norb, max(nelec) + 1) // 8
    if eightfold and _suits_pyscf(norb, nelec):
        links = sum(count * k * (norb - k + 1) for count, k in zip(counts, nelec))
        buffers = lib.num_threads() * _PYSCF_COLUMNS * (counts[0] + norb**2)
        return tables + 3 * links + buffers + 2 * norb**4 + size
    batch = max(size, norb * max(counts), _SMALLEST_BATCH)
    return tables + 8 * batch + (1 if eightfold else 3) * norb**4


def _suits_pyscf(norb: int, nelec: Electrons) -> bool:
    """It multiplies each determinant by a matrix of ``(n²/2)²``, which pays near half filling."""
    alpha, beta = (min(count, norb - count) for count in nelec)
    return norb < 64 and 32 * alpha * beta > (norb - alpha + 1) * (norb - beta + 1)


class _Contraction:
    """Removes two electrons, multiplies by the integrals, and puts them back.

    A spin that is more than half full is treated through its holes, so the work follows the
    number of determinants with two particles or holes fewer.
    """

    def __init__(self, integrals: ScaledIntegrals, nelec: Electrons) -> None:
        n, (alpha, mixed, beta) = integrals.norb, integrals.eris
        holes = [2 * count > n for count in nelec]
        self._norb, self._signs = n, [-1 if full else 1 for full in holes]
        self._batch = max(determinant_count(n, nelec), _SMALLEST_BATCH)
        self._ladders = [
            [strings.ladder(n, count - k * sign, -sign) for k in range(min(2, count, n - count))]
            for count, sign in zip(nelec, self._signs)
        ]
        # Holes move in the field of the full shell, whose energy is a constant.
        fields = np.array(
            [holes[1] * np.einsum("pqii->pq", mixed), holes[0] * np.einsum("iipq->pq", mixed)],
            np.result_type(alpha, mixed, beta),
        )
        for field, same, full in zip(fields, (alpha, beta), holes):
            field += full * (np.einsum("pqii->pq", same) - np.einsum("piiq->pq", same))
        self._constant = float(np.einsum("spp->s", integrals.h1s + 0.5 * fields).real @ holes)
        self._one_body = [
            -h1.conj() if full else h1 for full, h1 in zip(holes, integrals.h1s + fields)
        ]

        @cache
        def matrix(block: int, transposed: bool) -> Array | sparse.csr_array:
            eri = integrals.eris[block].conj() if holes[block > 0] else integrals.eris[block]
            return _pair_matrix(eri.transpose(1, 0, 2, 3) if transposed else eri)

        self._matrix = (lambda *_: matrix(0, False)) if integrals.eightfold else matrix

    def __call__(self, vector: Array) -> Array:
        n, result = self._norb, self._constant * vector
        self._same_spin(0, vector, result)
        self._same_spin(1, vector.T, result.T)
        if all(self._ladders):
            sign = self._signs[0] * self._signs[1]
            matrix, width = self._matrix(1, sign < 0), vector.shape[1]
            for rows in self._batches(self._ladders[0][0], width):
                removed = (rows @ vector).reshape(-1, n, width).T
                moved = self._two_body(self._ladders[1][0], matrix, removed)
                result += (sign * rows.T) @ moved.T.reshape(-1, width)
        return result

    def _same_spin(self, spin: int, vector: Array, result: Array) -> None:
        """Add the terms within the spin whose strings are the first index."""
        if not self._ladders[spin]:
            return
        first, *second = self._ladders[spin]
        step = max(1, self._batch // first.shape[0])
        for start in range(0, vector.shape[1], step):
            columns = vector[:, start : start + step]
            removed = (first @ columns).reshape(-1, self._norb, columns.shape[1])
            moved = self._one_body[spin] @ removed
            if second:
                moved += 0.5 * self._two_body(second[0], self._matrix(2 * spin, False), removed)
            result[:, start : start + step] += first.T @ moved.reshape(first.shape[0], -1)

    def _two_body(
        self, ladder: sparse.csr_array, matrix: Array | sparse.csr_array, removed: Array
    ) -> Array:
        """``Σ (pq|rs) a†_r a_s removed[:, q]`` for each ``p``. The last index is carried along."""
        pairs, flat = self._norb**2, removed.reshape(len(removed), -1)
        result, carried = np.zeros(flat.shape, flat.dtype), removed.shape[2]
        for rows in self._batches(ladder, flat.shape[1]):
            part = (rows @ flat).reshape(-1, pairs, carried).swapaxes(0, 1).reshape(pairs, -1)
            part = (matrix @ part).reshape(pairs, -1, carried).swapaxes(0, 1)
            result += rows.T @ part.reshape(rows.shape[0], -1)
        return result.reshape(removed.shape)

    def _batches(self, ladder: sparse.csr_array, width: int) -> Iterator[sparse.csr_array]:
        step = self._norb * max(1, self._batch // (self._norb * width))
        return (ladder[start : start + step] for start in range(0, ladder.shape[0], step))


def _pair_matrix(eri: Array) -> Array | sparse.csr_array:
    """``(pq|rs)`` with the rows ``rp`` and the columns ``sq``."""
    n = len(eri)
    if not is_sparse(eri):
        return eri.transpose(2, 0, 3, 1).reshape(n * n, n * n)
    p, q, r, s = np.nonzero(eri)
    return sparse.csr_array((eri[p, q, r, s], (r * n + p, s * n + q)), (n * n, n * n))
