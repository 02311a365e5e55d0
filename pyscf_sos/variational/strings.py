"""The strings of one spin and the ladder operators between them, for any number of orbitals.

Strings are in PySCF's order, that of binary numbers, but need not fit a machine word.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pyscf_sos.typing import Array


def string_count(norb: int, count: int) -> int:
    return math.comb(norb, count) if count >= 0 else 0


def occupations(norb: int, count: int) -> Array:
    """Whether each orbital (row) is in each string (column)."""
    total = string_count(norb, count)
    address, left = np.arange(total), np.full(total, count)
    occupied = np.empty((norb, total), dtype=bool)
    for p in reversed(range(norb)):
        without = np.array([min(math.comb(p, k), total) for k in range(norb + 1)])[left]
        occupied[p] = address >= without
        address -= without * occupied[p]
        left -= occupied[p]
    return occupied


def steps(norb: int, count: int, change: int) -> list[tuple[Array, Array, Array]]:
    """The rows, columns and signs of each ``a†_p`` (``change`` is 1) or ``a_p`` (−1)."""
    before, after = occupations(norb, count), occupations(norb, count + change)
    signs, found = np.ones(before.shape[1], dtype=np.int8), []
    for p in range(norb):
        # Filling or emptying one orbital keeps the order of the strings.
        columns = np.flatnonzero(before[p] == (change < 0))
        found.append((np.flatnonzero(after[p] == (change > 0)), columns, signs[columns]))
        signs[before[p]] *= -1
    return found


def ladder(norb: int, count: int, change: int) -> sparse.csr_array:
    """Those operators in one matrix, whose rows are pairs of a string and an orbital."""
    rows, columns, signs = map(np.array, zip(*steps(norb, count, change)))
    rows = norb * rows + np.arange(norb)[:, None]
    shape = norb * string_count(norb, count + change), string_count(norb, count)
    return sparse.csr_array((signs.ravel(), (rows.ravel(), columns.ravel())), shape, dtype=float)
