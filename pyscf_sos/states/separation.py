"""Finds the conditions that given occupations violate, or nearly.

A sign symmetry fixes the parity of the electrons in the orbitals that it flips, and so in the
others. Let ``D`` be the distance there from an occupation of the other parity,

    D = Σ_empty n_p + Σ_full (2 − n_p) + Σ_open (n_p − 1)²

Every state of the irrep has ``D ≥ 1``. A state that is orthogonal to a determinant has ``D ≥ 2``
over all orbitals, or ``D ≥ 1`` if electrons may come and go.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from pyscf_sos.relaxation.occupations import Occupations
from pyscf_sos.states.conditions import Condition
from pyscf_sos.states.settings import SETTINGS
from pyscf_sos.typing import Array

#: The groups of modes: those that ``D`` ignores, the empty, the full, and each open shell.
_OTHER, _EMPTY, _FULL, _OPEN = range(4)
#: The count of each group, and at last the constant, as linear forms.
_COUNT = np.eye(_OPEN + SETTINGS.most_open_shells + 1)
_ONE = _COUNT[-1]


@dataclass(frozen=True, kw_only=True)
class Separation:
    """The candidates near some occupations.

    Attributes:
        irreps, charges: of the orbitals. A matrix condition stays within one of each.
        spin_free: the moments do not tell α from β, so no condition may.
    """

    occupations: Occupations
    irreps: Array
    charges: Array
    spin_free: bool

    def for_irrep(self, irrep: int) -> Iterator[Condition]:
        seen = set()
        for symmetry in range(1, 8):
            sets = list(self.occupations.parities(self.irreps, irrep, symmetry))
            for orbitals, parity in sets:
                if orbitals.any() and orbitals.tobytes() not in seen:
                    seen.add(orbitals.tobytes())
                    if orbitals is sets[0][0]:  # the others' count gives the same conditions
                        yield from self._on_the_count(orbitals, parity)
                    for groups in self._wrong_occupations(orbitals, parity):
                        yield from self._away_from(groups, least=1, stride=2)

    def orthogonal_to(self, determinant: Array) -> Iterator[Condition]:
        groups, least = np.where(determinant, _FULL, _EMPTY), 1 + bool(self.occupations.electrons)
        shells = np.flatnonzero(determinant[::2] != determinant[1::2]) if self.spin_free else ()
        for k, orbital in enumerate(shells):
            groups[2 * orbital : 2 * orbital + 2] = _OPEN + k
        yield from self._away_from(groups, least, stride=least)
        for k in range(len(shells)):  # one open shell and the closed ones settle the other
            yield from _beside_open_shell(groups, _OPEN + k)

    def _on_the_count(self, orbitals: Array, parity: int) -> Iterator[Condition]:
        """``(N − c)² ≥ 1`` for each ``c`` of the other parity."""
        groups = np.where(np.repeat(orbitals, 2), _EMPTY, _OTHER)
        mean = int(self.occupations.means[groups == _EMPTY].sum())
        for wrong in range(mean - 1 + (mean + parity) % 2, mean + 3, 2):
            excess = _COUNT[_EMPTY] - wrong * _ONE
            yield _scalar(groups, np.outer(excess - _ONE, excess + _ONE))

    def _wrong_occupations(self, orbitals: Array, parity: int) -> Iterator[Array]:
        """The groups for the nearest ones: of orbitals, and of modes if the spins may differ."""
        modes = np.repeat(orbitals, 2)
        distances = self.occupations.probabilities()[orbitals] @ [[0, 1, 2], [1, 0, 1], [2, 1, 0]]
        for counts in _nearest(distances, 1 - parity):
            if np.count_nonzero(counts == 1) <= SETTINGS.most_open_shells:
                own = np.choose(counts, [_EMPTY, _OPEN - 1 + np.cumsum(counts == 1), _FULL])
                groups = np.full(len(modes), _OTHER)
                groups[modes] = np.repeat(own, 2)
                yield groups
        if not self.spin_free:
            means = self.occupations.means[modes]
            for counts in _nearest(np.column_stack([means, 1 - means]), 1 - parity):
                groups = np.full(len(modes), _OTHER)
                groups[modes] = np.where(counts, _FULL, _EMPTY)
                yield groups

    def _away_from(self, groups: Array, least: int, stride: int) -> Iterator[Condition]:
        """``D`` is ``least`` or more, and without open shells it moves in steps of ``stride``."""
        excess = _closed_distance(groups) - least * _ONE
        shells = _COUNT[_OPEN : groups.max() + 1] - _ONE
        yield _scalar(groups, np.outer(excess, _ONE) + shells.T @ shells)
        if len(shells) == 1:
            yield from _beside_open_shell(groups, _OPEN)
        if len(shells):
            return
        yield _scalar(groups, np.outer(excess, excess - stride * _ONE))
        # A particle in an empty mode, or a hole in a full one, adds nothing to dqg.
        for group, holes in ((_FULL, False), (_EMPTY, True), (_OTHER, False), (_OTHER, True)):
            for support in self._alike(groups == group):
                polynomial = np.outer(excess, _ONE)
                yield Condition(groups=groups, polynomial=polynomial, support=support, holes=holes)

    def _alike(self, modes: Array) -> Iterator[Array]:
        kinds = np.repeat(8 * self.charges + self.irreps, 2)
        if not self.spin_free:
            kinds = 2 * kinds + np.arange(len(kinds)) % 2
        return (modes & (kinds == kind) for kind in np.unique(kinds[modes]))


def _scalar(groups: Array, polynomial: Array) -> Condition:
    return Condition(groups=groups, polynomial=polynomial, support=np.zeros(len(groups), bool))


def _closed_distance(groups: Array) -> Array:
    return _COUNT[_EMPTY] - _COUNT[_FULL] + np.count_nonzero(groups == _FULL) * _ONE


def _beside_open_shell(groups: Array, shell: int) -> Iterator[Condition]:
    """If the shell holds one electron, the closed ones are at a distance of 1 or more."""
    distance, particles = _closed_distance(groups), _COUNT[shell]
    for count in (particles, 2 * _ONE - particles):
        yield _scalar(groups, np.outer(count, distance + count - 2 * _ONE))


def _nearest(distances: Array, parity: int) -> list[Array]:
    """The counts of that parity with the least total distance, from that of each site and count."""
    best: list[list[tuple[float, tuple[int, ...]]]] = [[(0.0, ())], []]
    for site in distances.tolist():
        longer: list[list[tuple[float, tuple[int, ...]]]] = [[], []]
        for before, (count, distance) in product((0, 1), enumerate(site)):
            longer[(before + count) % 2] += [(d + distance, (*c, count)) for d, c in best[before]]
        best = [sorted(found)[: SETTINGS.nearest] for found in longer]
    return [np.array(counts) for total, counts in best[parity] if total < SETTINGS.farthest]
