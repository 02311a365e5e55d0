"""Takes a Hamiltonian to the orbitals of a certificate, and bounds what is lost.

The true orbitals are the unitary polar factor of the stored ones. They fall into groups that mix
only among themselves, so the terms fall into dense tiles with a group for each index.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
from scipy.sparse.csgraph import connected_components

from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import BATCH, FLOPS_PER_STEP, STEPS_PER_CALL
from pyscf_sos.verifier.expansion import HermitianSum
from pyscf_sos.verifier.ordering import Pattern
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW, norm, one_norm

_ONE_BODY, _TWO_BODY = (True, False), (True, True, False, False)


def add_in_orbitals(total: HermitianSum, given: HermitianSum, orbitals: Array) -> float:
    """Add the one sum to the other. Returns a bound on the norm of what is missing then."""
    groups, charge = _Groups(orbitals, total), 0.0
    by_spins: dict[tuple[Pattern, int], list[tuple[Array, Array]]] = defaultdict(list)
    for pattern, modes, values in given.words():
        if not pattern:
            total.add(pattern, modes, values)
        elif pattern not in (_ONE_BODY, _TWO_BODY):
            charge += one_norm(values)
        else:
            # A ladder operator has the norm of its vector.
            charge += math.expm1(len(pattern) * groups.distance) * one_norm(values)
            modes, values = _alpha_outside(modes, values)
            spins = 2 ** np.arange(len(modes)) @ (modes & 1)
            for own in np.unique(spins).tolist():
                by_spins[pattern, own].append((modes[:, spins == own], values[spins == own]))
    while by_spins:
        (pattern, _), parts = by_spins.popitem()
        modes, values = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts))
        total.spend(3.0 * len(values), 200.0 * len(values))
        charge += groups.add(total, pattern, modes, values)
    return (charge + given.rounding) * (1 + 1e-9)


def _alpha_outside(modes: Array, values: Array) -> tuple[Array, Array]:
    """The same words, with fewer orders of the spins."""
    for outer, inner in ((0, 1), (3, 2)) if len(modes) == 4 else ():
        swap = modes[outer] & 1 > modes[inner] & 1
        modes[[outer, inner]] = np.where(swap, modes[[inner, outer]], modes[[outer, inner]])
        values = np.where(swap, -values, values)
    return modes, values


class _Groups:
    """``a_p = Σ_j orbitals[p, j] b_j``, where each row is within ``distance`` of the true one."""

    def __init__(self, orbitals: Array, meter: HermitianSum) -> None:
        n, present = len(orbitals), orbitals != 0
        meter.spend(n**2 + 8 * n**3 / FLOPS_PER_STEP, 100.0 * n**2)
        links = np.block([[np.zeros((n, n), dtype=bool), present], [present.T, 0 * present]])
        labels = connected_components(links, directed=False)[1]
        self._orbitals, self._of_rows, self._sizes = orbitals, labels[:n], np.bincount(labels[:n])
        if not np.array_equal(np.sort(labels[:n]), np.sort(labels[n:])):
            self._of_rows, self._sizes, labels = 0 * labels[:n], np.array([n]), 0 * labels
        self._rows, self._columns = (np.argsort(own, kind="stable") for own in np.split(labels, 2))
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._place = np.argsort(self._rows) - self._starts[self._of_rows]
        widest = int(self._sizes.max())
        defect = np.square(np.abs(orbitals.conj().T @ orbitals - np.eye(n))).sum(axis=1)
        defect = math.sqrt(np.bincount(labels[n:], defect).max()) + 1e-150
        defect += 4 * EPSILON * (widest + 2) * widest * (1 + defect)
        self.distance = defect if defect < 1e-3 else math.inf

    def add(self, total: HermitianSum, pattern: Pattern, modes: Array, values: Array) -> float:
        """Add words of the same spins, and return the 1-norm of the rounding."""
        shape, spins = (len(self._sizes),) * len(modes), modes[:, 0] & 1
        keys = np.ravel_multi_index(self._of_rows[modes >> 1], shape)
        keys, tile = np.unique(keys, return_inverse=True)
        groups = np.array(np.unravel_index(keys, shape))
        sizes, kind = np.unique(self._sizes[groups], axis=1, return_inverse=True)
        order, error = np.lexsort((tile, kind.ravel()[tile])), 0.0
        ends = np.cumsum(np.bincount(kind.ravel()[tile]))
        for sides, words in zip(sizes.T.tolist(), np.split(order, ends[:-1])):
            own, number = np.unique(tile[words], return_inverse=True)
            volume = math.prod(sides)
            step = max(1, BATCH // volume)
            for start in range(0, len(own), step):
                part = slice(*np.searchsorted(number, [start, start + step]))
                count, at = len(own[start : start + step]), words[part]
                flops = count * volume * (8 * sum(sides) + 200)
                total.spend(20 * STEPS_PER_CALL + flops / FLOPS_PER_STEP, 100.0 * count * volume)
                tiles = np.zeros((count, *sides), dtype=complex)
                tiles[(number[part] - start, *self._place[modes[:, at] >> 1])] = values[at]
                # Each product errs by 2 ε (b + 2) √b times the Frobenius norm of its other factor.
                relative = sum(2.1 * EPSILON * (side + 2) * side**0.5 for side in sides)
                error += relative * tiles.size**0.5 * norm(tiles) + UNDERFLOW * 4 * flops
                self._add_tiles(total, pattern, tiles, groups[:, own[start : start + step]], spins)
        return error

    def _add_tiles(
        self, total: HermitianSum, pattern: Pattern, tiles: Array, groups: Array, spins: Array
    ) -> None:
        shape, targets = tiles.shape, []
        for creates, own, side in zip(pattern, groups, shape[1:]):
            members = self._starts[own, None] + np.arange(side)
            targets.append(self._columns[members])
            blocks = self._orbitals[self._rows[members][:, :, None], targets[-1][:, None]]
            tiles = tiles.reshape(len(own), side, -1).swapaxes(1, 2)
            tiles = tiles @ (blocks.conj() if creates else blocks)
        flat = tiles.ravel()
        for start in range(0, len(flat), BATCH):
            values = flat[start : start + BATCH]
            tile, *places = np.unravel_index(start + np.arange(len(values)), shape)
            modes = [2 * own[tile, at] + spin for own, at, spin in zip(targets, places, spins)]
            total.add(pattern, np.array(modes, dtype=np.int32), values)
