"""Turns lines into arrays, completing what symmetry implies and checking what is repeated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_sos.fcidump.body import Entries
from pyscf_sos.fcidump.source import fault
from pyscf_sos.integrals import rounding
from pyscf_sos.integrals.packing import pair, unpack_triangle
from pyscf_sos.typing import Array

#: The orders of the indices that four-fold symmetry makes equal, or for every second one conjugate.
#: Mixed spins have the first two.
_FOUR_FOLD_ORDERS = ([0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0])


@dataclass(frozen=True, kw_only=True)
class Tabulator:
    """``overall`` is the largest integral of the file. Reports are added to ``doubts``."""

    norb: int
    overall: float
    doubts: list[str]

    def constant(self, entries: Entries) -> float:
        # Some writers use a line of zeros as a separator.
        given = entries.where(entries.values != 0)
        noise = rounding.SLIGHT * np.maximum(self.overall, np.abs(given.values))
        given.refuse(np.abs(given.values.imag) > noise, "is a complex core energy")
        return float(self._tabulate(given, np.zeros(len(given), dtype=int), 1)[0])

    def one_body(self, entries: Entries) -> Array:
        i, j = entries.indices[:2].astype(np.int64) - 1
        hint = "; or the file is not Hermitian"
        about = entries, pair(i, j), triangle(self.norb), hint
        real = unpack_triangle(self._tabulate(*about))
        if not np.iscomplexobj(entries.values):
            return real
        self._check_real(entries, i == j)
        lower = unpack_triangle(self._tabulate(*about, np.sign(i - j) * entries.values.imag))
        return real + 1j * (np.tril(lower) - np.triu(lower, 1))

    def eight_fold(self, entries: Entries, mixed: bool) -> Array:
        """Packed integrals. Those with ``mixed`` spins have no symmetry between their two pairs."""
        pairs = triangle(self.norb)
        keys = eight_fold_keys(entries, self.norb, mixed)
        return self._tabulate(entries, keys, pairs**2 if mixed else triangle(pairs))

    def four_fold(self, entries: Entries, mixed: bool) -> Array:
        """Unpacked integrals, with only ``(ij|kl) = (ji|lk)* = (kl|ij)``."""
        images = four_fold_images(entries, self.norb, mixed)
        keys = images.min(axis=0)
        table = self._tabulate(entries, keys, self.norb**4)
        table[images] = table[keys]
        if not np.iscomplexobj(entries.values):
            return table
        plain, conjugate = ((images[k::2] == keys).any(axis=0) for k in range(2))
        self._check_real(entries, plain & conjugate)
        signs = plain.astype(int) - conjugate
        imaginary = self._tabulate(entries, keys, self.norb**4, "", signs * entries.values.imag)
        own = signs * imaginary[keys]
        imaginary[images[1::2]], imaginary[images[::2]] = -own, own
        return table + 1j * imaginary

    def _check_real(self, entries: Entries, own_conjugate: Array) -> None:
        """Integrals that are their own conjugates may have only rounding as an imaginary part."""
        differences = 2 * np.abs(entries.values.imag) * own_conjugate
        if not (worst := float(differences.max(initial=0))):
            return
        typical = rounding.typical_size(entries.peaks(entries.values, self.norb), self.overall)
        by_density = self._by_density(entries, differences)
        if not rounding.is_rounding(np.tile(differences, 2), typical, by_density):
            entries.refuse(differences == worst, "is complex, so the file is not Hermitian")
        if worst > rounding.NOTICEABLE * typical:
            self.doubts.append(rounding.noise_report("the file", worst))

    def _tabulate(
        self, entries: Entries, keys: Array, size: int, hint: str = "", part: Array | None = None
    ) -> Array:
        """The real or another part by key. Copies must agree up to rounding, and are averaged."""
        values, table = entries.values.real if part is None else part, np.zeros(size)
        table[keys] = values
        if np.array_equal(values, table[keys]):
            return table
        # Measured from the largest copy, the average does not depend on the order of the lines.
        np.maximum.at(table, keys, values)
        deficits = table[keys] - values
        self._check_copies(entries, keys, deficits, hint)
        copies = np.zeros(size, dtype=np.int32)
        np.add.at(copies, keys, np.int32(1))
        inexact = np.flatnonzero(deficits)
        inexact = inexact[np.argsort(deficits[inexact])] if copies.max() > 2 else inexact
        np.subtract.at(table, keys[inexact], deficits[inexact] / copies[keys[inexact]])
        return table

    def _check_copies(self, entries: Entries, keys: Array, deficits: Array, hint: str) -> None:
        at = int(deficits.argmax())
        worst = float(deficits[at])
        if worst <= rounding.SLIGHT * rounding.LEAST_TYPICAL * self.overall:
            return
        same = keys == keys[at]
        copies = np.flatnonzero(same)
        values = entries.values[copies]
        early, late = sorted(copies[[deficits[copies].argmax(), deficits[copies].argmin()]])
        complaint = (
            f"the value {entries.values[late]} contradicts {entries.values[early]} on line "
            f"{entries.lines[early]}, which is the same integral"
        )
        is_constant = not entries.indices[0, at]
        sizes = 0.1 * np.abs(values) if is_constant else entries.peaks(entries.values, self.norb)
        typical = rounding.typical_size(sizes, self.overall)
        # However often one wrong integral is repeated, it still stands alone.
        differences = np.append(np.tile(deficits[~same], 2), [worst, worst])
        if not rounding.is_rounding(differences, typical, self._by_density(entries, deficits)):
            raise fault(entries.lines[late], complaint + hint)
        if worst > rounding.NOTICEABLE * typical:
            self.doubts.append(rounding.noise_report("the file", worst))
        elif rounding.stands_alone(differences) and worst > 1e-2 * rounding.largest(values):
            self.doubts.append(f"line {entries.lines[late]}: {complaint}; their average is used")

    def _by_density(self, entries: Entries, deficits: Array) -> Array | None:
        """The largest deficit in each ``(pp|··)``, if these are two-body lines."""
        if not entries.indices[2, 0]:
            return None
        peaks = np.zeros(self.norb)
        for p, q in (entries.indices[:2], entries.indices[2:]):
            np.maximum.at(peaks, p[p == q] - 1, deficits[p == q])
        return peaks


def triangle(n: int) -> int:
    return n * (n + 1) // 2


def eight_fold_keys(entries: Entries, norb: int, mixed: bool) -> Array:
    i, j, k, m = entries.indices.astype(np.int64) - 1
    left, right = pair(i, j), pair(k, m)
    return left * triangle(norb) + right if mixed else pair(left, right)


def four_fold_images(entries: Entries, norb: int, mixed: bool) -> Array:
    """The flat index of each integral, then of its equals under four-fold symmetry."""
    orders = _FOUR_FOLD_ORDERS[: 2 if mixed else 4]
    return np.array([np.ravel_multi_index(entries.indices[o] - 1, (norb,) * 4) for o in orders])
