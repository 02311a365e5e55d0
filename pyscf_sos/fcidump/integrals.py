"""Turns lines into arrays, completing what symmetry implies and checking what is repeated."""

from __future__ import annotations

import numpy as np

from pyscf_sos.fcidump.body import Entries
from pyscf_sos.fcidump.source import fault
from pyscf_sos.typing import Array

#: Copies of an integral that agree to this, relative to it or to 1, differ by rounding.
_AGREEMENT = 1e-7
_FOUR_FOLD = "the integrals may have only four-fold symmetry, with (ij|kl) ≠ (ji|kl)"
_CHOOSE = "choose with symmetry=4 or symmetry=8 (--symmetry)"


def constant(entries: Entries) -> float:
    # Some writers use a line of zeros as a separator.
    given = entries.where(entries.values != 0)
    return float(_tabulate(given, np.zeros(len(given), dtype=int), 1)[0])


def one_body(entries: Entries, norb: int) -> Array:
    i, j = entries.indices[:2].astype(np.int64) - 1
    packed = _tabulate(entries, _pair(i, j), _triangle(norb), "; or the file is not Hermitian")
    return packed[_pair(*np.indices((norb, norb)))]


def eight_fold(entries: Entries, norb: int, mixed: bool) -> Array:
    """Packed integrals. Those with ``mixed`` spins have no symmetry between their two pairs."""
    i, j, k, m = entries.indices.astype(np.int64) - 1
    left, right, pairs = _pair(i, j), _pair(k, m), _triangle(norb)
    if mixed:
        return _tabulate(entries, left * pairs + right, pairs**2)
    return _tabulate(entries, _pair(left, right), _triangle(pairs))


def four_fold(entries: Entries, norb: int, mixed: bool) -> Array:
    """Unpacked integrals, with only ``(ij|kl) = (ji|lk) = (kl|ij)``."""
    images = _images(entries, norb, mixed)
    keys = images.min(axis=0)
    table = _tabulate(entries, keys, norb**4)
    table[images] = table[keys]
    return table


def needs_four_fold(entries: Entries, norb: int, mixed: bool) -> bool:
    """Whether ``(ji|kl)`` is zero where it is not listed, instead of equal to ``(ij|kl)``.

    No flag says so. But a writer that relies on eight-fold symmetry has no reason to list an
    integral in two orientations, unless it always does.
    """
    i, j, k, m = entries.indices
    oriented = (i != j) & (k != m)
    if not (oriented & ((i < j) | (k < m))).any():
        return False
    entries = entries.where(oriented)
    i, j, k, m = entries.indices.astype(np.int64) - 1
    left, right = _pair(i, j), _pair(k, m)
    orbits = left * _triangle(norb) + right if mixed else _pair(left, right)
    _, first, orbit = np.unique(orbits, return_index=True, return_inverse=True)
    swapped = (left < right) & (not mixed)
    orientation = np.where(swapped, 2 * (k < m) + (i < j), 2 * (i < j) + (k < m))
    if np.array_equal(orientation, orientation[first][orbit]):
        return False

    crossed = (i < j) != (k < m)
    listed = np.zeros((len(first), 2), dtype=bool)
    listed[orbit, crossed.astype(int)] = True
    significant = np.abs(entries.values) > _AGREEMENT
    lone = significant & (listed[:, 0] != listed[:, 1])[orbit]
    other = first[orbit]
    unequal = _differ(entries.values, entries.values[other]) & (crossed != crossed[other])
    if not (lone.any() or unequal.any()):
        return False
    images = _images(entries, norb, mixed)
    if np.isin(images[:, significant], images[0]).all():
        return True  # every permutation is written out, so nothing is left to symmetry
    if unequal.any():
        at = int(unequal.argmax())
        complaint = f"contradicts line {entries.lines[other[at]]}: the file is damaged, or"
        entries.refuse(unequal, f"{complaint} {_FOUR_FOLD}; if so, pass symmetry=4 (--symmetry)")
    # Complex orbitals always have exchange integrals (ij|ji) without (ij|ij).
    complaint = "is listed without (ji|kl), unlike other integrals"
    entries.refuse(lone & crossed, f"{complaint}: {_FOUR_FOLD}; {_CHOOSE}")
    return False


def _triangle(n: int) -> int:
    return n * (n + 1) // 2


def _pair(p: Array, q: Array) -> Array:
    high = np.maximum(p, q)
    return (high * (high + 1) >> 1) + np.minimum(p, q)


def _images(entries: Entries, norb: int, mixed: bool) -> Array:
    """The flat index of each integral, then of its equals under four-fold symmetry."""
    orders = [[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]][: 2 if mixed else 4]
    return np.array([np.ravel_multi_index(entries.indices[o] - 1, (norb,) * 4) for o in orders])


def _differ(a: Array, b: Array) -> Array:
    return np.abs(a - b) > _AGREEMENT * np.maximum(1.0, np.abs(a))


def _tabulate(entries: Entries, keys: Array, size: int, hint: str = "") -> Array:
    """The values by key. Copies must agree up to rounding, and are averaged."""
    values, table = entries.values, np.zeros(size)
    table[keys] = values
    inexact = np.flatnonzero(values != table[keys])
    conflicts = inexact[_differ(values[inexact], table[keys[inexact]])]
    if len(conflicts):
        copies = np.flatnonzero(keys == keys[conflicts[0]])
        early, late = sorted(copies[[values[copies].argmin(), values[copies].argmax()]])
        raise fault(
            entries.lines[late],
            f"the value {values[late]} contradicts {values[early]} on line "
            f"{entries.lines[early]}, which is the same integral{hint}",
        )
    if len(inexact):
        shares = (values - table[keys])[inexact] / np.bincount(keys)[keys[inexact]]
        np.add.at(table, keys[inexact], shares)
    return table
