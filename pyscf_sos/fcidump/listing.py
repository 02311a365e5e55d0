"""Infers the permutation symmetry of two-body integrals from the way that they are listed.

No flag says whether an unlisted ``(ji|kl)`` is zero or equals ``(ij|kl)``. But a writer that relies
on eight-fold symmetry has no reason to list an integral in two orientations, unless it always does.
"""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from pyscf_sos.fcidump.body import Entries
from pyscf_sos.fcidump.tables import eight_fold_keys, four_fold_images
from pyscf_sos.integrals import rounding
from pyscf_sos.integrals.index_order import ORDERS, looks_coulombic
from pyscf_sos.integrals.packing import pair
from pyscf_sos.integrals.permutations import LAST_DIGITS, NOISE_SPREAD, averaging_report
from pyscf_sos.typing import Array

#: Printing and a writer's cutoff explain differences up to this share of an orbital's integrals.
_PRINTING = 1e-5
_FOUR_FOLD = "the integrals may have only four-fold symmetry, with (ij|kl) ≠ (ji|kl)"
_CHOOSE = "choose with symmetry=4 or symmetry=8 (--symmetry)"


class Listing(Enum):
    #: Eight-fold, as far as anyone can tell.
    IMPLIED = auto()
    #: ``(ij|kl)`` and ``(ji|kl)`` are both there, and agree.
    EIGHT_FOLD = auto()
    #: Every permutation is there, and they differ from eight-fold ones only in late digits.
    NEARLY_EIGHT_FOLD = auto()
    FOUR_FOLD = auto()


def classify(block: Entries, norb: int, mixed: bool, doubts: list[str]) -> Listing:
    """Raises if the listing fits neither symmetry."""
    i, j, k, m = block.indices
    oriented = (i != j) & (k != m)
    if not (oriented & ((i < j) | (k < m))).any():
        return Listing.IMPLIED
    entries = block.where(oriented)
    keys = eight_fold_keys(entries, norb, mixed)
    first, orbit = np.unique(keys, return_index=True, return_inverse=True)[1:]
    del keys
    if _has_one_orientation(entries, first[orbit], mixed):
        return Listing.IMPLIED

    i, j, k, m = entries.indices
    crossed = (i < j) != (k < m)
    lone, excess, noise = _compare_halves(entries.values, orbit, crossed)
    del first
    if not excess.any():
        return Listing.EIGHT_FOLD
    # Only integrals with i ≠ j and k ≠ l can differ, so U and V hardly affect the tolerance.
    sizes, all_sizes = entries.peaks(entries.values, norb), block.peaks(block.values, norb)
    by_orbital = np.maximum(_PRINTING * sizes, 0.1 * LAST_DIGITS * all_sizes)
    by_orbital = np.maximum(by_orbital, NOISE_SPREAD * entries.peaks(noise, norb))
    tolerance = entries.least(by_orbital)
    significant = excess > tolerance

    images = four_fold_images(entries, norb, mixed)
    complete = np.all([np.isin(image, images[0]) for image in images[1:]], axis=0)
    del images
    if not significant.any():
        if complete.all() and not noise.any():
            return Listing.NEARLY_EIGHT_FOLD
        if (excess > rounding.REPORTED_CHANGE * entries.least(all_sizes)).any():
            doubts.append(averaging_report("the file", excess.max()))
        return Listing.EIGHT_FOLD
    if complete[np.abs(entries.values) > tolerance].all():
        return Listing.FOUR_FOLD  # every permutation is written out, so nothing is left to symmetry
    hint = order_hint(block, norb)
    if (unequal := significant & ~lone).any():
        copies = np.flatnonzero(orbit == orbit[unequal.argmax()])
        other = copies[crossed[copies] != crossed[copies[0]]][0]
        entries.refuse(
            np.arange(len(entries)) == other,
            f"contradicts line {entries.lines[copies[0]]}: {hint}the file is damaged, or "
            f"{_FOUR_FOLD}; if so, pass symmetry=4 (--symmetry)",
        )
    # Complex orbitals always have exchange integrals (ij|ji) without (ij|ij).
    complaint = f"is listed without (ji|kl), unlike other integrals: {hint}{_FOUR_FOLD}; {_CHOOSE}"
    entries.refuse(significant & crossed, complaint)
    return Listing.IMPLIED


def order_hint(block: Entries, norb: int) -> str:
    """The start of an error message, if the lines are Coulomb integrals in another index order."""
    for order, axes in ORDERS.items():
        i, j, k, m = (block.indices[axis] for axis in axes)
        direct, exchange = np.zeros((2, norb + 1, norb + 1))
        at = (i == j) & (k == m)
        direct[i[at], k[at]] = direct[k[at], i[at]] = block.values[at]
        at = ((i == k) & (j == m)) | ((i == m) & (j == k))
        exchange[i[at], j[at]] = exchange[j[at], i[at]] = block.values[at]
        if looks_coulombic(direct[1:, 1:], exchange[1:, 1:]):
            return f"the indices seem to be in {order}, where chemists' is needed; or else "
    return ""


def _has_one_orientation(entries: Entries, representative: Array, mixed: bool) -> bool:
    i, j, k, m = entries.indices
    swapped = (pair(i, j) < pair(k, m)) & (not mixed)
    orientation = np.where(swapped, 2 * (k < m) + (i < j), 2 * (i < j) + (k < m))
    return np.array_equal(orientation, orientation[representative])


def _compare_halves(values: Array, orbit: Array, crossed: Array) -> tuple[Array, Array, Array]:
    """Four-fold symmetry splits the eight orientations of an integral into two halves.

    Returns for each line whether one half is absent, by how much the halves differ, and by how
    much the copies within a half do.
    """
    half, size = 2 * orbit + crossed, 2 * (orbit.max() + 1)
    high, low = np.full(size, -np.inf), np.full(size, np.inf)
    np.maximum.at(high, half, values)
    np.minimum.at(low, half, values)
    absent = np.isinf(high)
    high[absent] = low[absent] = 0.0
    excess = np.maximum(np.abs(high[::2] - high[1::2]), np.abs(low[::2] - low[1::2]))
    return (absent[::2] | absent[1::2])[orbit], excess[orbit], (high - low)[half]
