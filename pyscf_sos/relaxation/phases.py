"""The phases of orbitals that make their integrals real, if any do.

Each integral asks that ``θ_p − θ_q + θ_r − θ_s`` be its own angle, modulo π. The largest ones fix
the orbitals in turn. An orbital that none reaches brings a free angle, which later integrals, such
as those of umklapp, may fix. Least squares then spread the noise.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.relaxation.charges import numbered
from pyscf_sos.typing import Array

#: Integrals below this share of the largest of their kind have no reliable angle.
_SIGNIFICANT = 1e-4
#: About so many integrals for each orbital are used.
_SAMPLE = 400
_CHANGES = np.array([1, -1, 1, -1])


def real_phases(h1s: Array, eris: Sequence[SparseTensor], chosen: Array) -> Array:
    """A factor for each orbital, from the integrals among the ``chosen`` ones."""
    changes, values = _equations(h1s, eris, chosen)
    if not len(values):
        return np.ones(len(chosen), dtype=complex)
    angles, free = _along_largest(changes, values)
    angles += free @ _free_angles(changes @ free, values * np.exp(-1j * (changes @ angles)))
    weights = np.abs(values) ** 2
    normal = (changes.T @ sparse.diags_array(weights) @ changes).toarray()
    errors = 0.5 * np.angle(np.square(values * np.exp(-1j * (changes @ angles))))
    angles += np.linalg.lstsq(normal, changes.T @ (weights * errors), rcond=1e-10)[0]
    return np.exp(1j * angles)


def _equations(
    h1s: Array, eris: Sequence[SparseTensor], chosen: Array
) -> tuple[sparse.csr_array, Array]:
    """For some integrals, from the largest down: their net changes as rows, and their values."""
    rng, (spin, p, q) = np.random.default_rng(0), np.nonzero(h1s)
    lists = [(np.array([p, q, p, p]), h1s[spin, p, q], np.abs(h1s).max())]
    lists += [(np.array(v.indices()), v.values, abs(v).max()) for v in eris]
    orbitals, values = [], []
    for (p, q, r, s), own, size in lists:
        neutral = ((p == q) & (r == s)) | ((p == s) & (r == q))
        usable = chosen[[p, q, r, s]].all(axis=0) & ~neutral & (np.abs(own) > _SIGNIFICANT * size)
        places = np.flatnonzero(usable)
        if len(places) > (most := _SAMPLE * len(chosen)):
            odds = np.abs(own[places]) * rng.random(len(places)) ** -0.5
            places = places[np.argpartition(-odds, most)[:most]]
        orbitals.append(np.array([p, q, r, s])[:, places].T)
        values.append(own[places] / size)
    order = np.argsort(-np.abs(joined := np.concatenate(values)), kind="stable")
    at = (np.arange(len(order)).repeat(4), np.vstack(orbitals)[order].ravel())
    changes = sparse.csr_array((np.tile(_CHANGES, len(order)), at), (len(order), len(chosen)))
    changes.eliminate_zeros()
    return changes, joined[order]


def _along_largest(changes: sparse.csr_array, values: Array) -> tuple[Array, Array]:
    """Angles, and as columns the whole numbers with which each free angle adds to them."""
    n, sizes = changes.shape[1], abs(changes)
    angles, free, unknown = np.zeros(n), np.zeros((n, 0), dtype=np.int64), sizes.sum(axis=0) > 0
    while unknown.any():
        missing = sizes @ unknown.astype(int)
        row = int(np.where(missing, missing, 5).argmin())
        own = changes[[row]].toarray().ravel()
        p = int(np.flatnonzero(own * unknown)[0])
        if missing[row] == 1:
            angles[p] = own[p] * (np.angle(values[row]) - own @ angles)
            free[p] = -own[p] * (own @ free)
        else:
            free = np.column_stack([free, np.arange(n) == p])
        unknown[p] = False
    return angles, free


def _free_angles(multiples: Array, values: Array) -> Array:
    """A solution of ``multiples @ angles = arg(values)`` modulo π, by Euclid's algorithm."""
    first = np.sort(np.unique(numbered(multiples), return_index=True)[1])
    rows, right = multiples[first], np.angle(values[first])
    pivots = []
    for k in range(rows.shape[1]):
        while (sizes := np.abs(rows[:, k])).any():
            pivot = int(np.where(sizes, sizes, 2**62).argmin())
            times = rows[:, k] // rows[pivot, k]
            times[pivot] = 0
            rows, right = rows - np.outer(times, rows[pivot]), right - times * right[pivot]
            if np.count_nonzero(rows[:, k]) == 1:
                pivots.append((k, rows[pivot].copy(), right[pivot]))
                rows[pivot] = 0
    angles = np.zeros(rows.shape[1])
    for k, row, value in reversed(pivots):
        angles[k] = (value - row @ angles) / row[k]
    return angles
