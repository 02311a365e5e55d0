"""Finds an eigenvalue of a sector among its blocks of electron counts and irreps.

The Hamiltonian couples no two blocks, so a state from each of two bounds the second eigenvalue.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

from pyscf_sos.certificate import Target
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair
from pyscf_sos.variational.candidates import Candidate
from pyscf_sos.variational.integrals import Electrons
from pyscf_sos.verifier.dimension import state_count


@dataclass(frozen=True, kw_only=True)
class Level:
    """Eigenvalue number ``root`` of one block. With ``pure``, its states have ``S = |S_z|``."""

    nelec: Electrons
    pure: bool
    irrep: int = 0
    root: int = 0

    def dimension(self, orbsym: Sequence[int]) -> int:
        """The number of states in the block."""
        block = Target(irrep=self.irrep, orbsym=tuple(orbsym))
        return state_count(len(orbsym), "spin" if self.pure else "sz", self.nelec, block)


class Unreached(Exception):
    """Ctrl-C or the deadline came before a method had any state."""


#: Gives the states of a block up to a level.
Method = Callable[[Level], Candidate]


class _Findings:
    """The energies that a method gives, and the states of those levels that may yet be chosen."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._energies: dict[Level, float] = {}
        self._kept: dict[Level, Candidate] = {}

    def candidate(self, level: Level) -> Candidate:
        if level not in self._kept:
            lowest = sorted(self._kept.items(), key=lambda item: item[1].energy)[:2]
            self._kept = dict(lowest) | {level: self._method(level)}
            self._energies[level] = self._kept[level].energy
        return self._kept[level]

    def energy(self, level: Level) -> float:
        with suppress(Unreached):
            return (
                self._energies[level] if level in self._energies else self.candidate(level).energy
            )
        return math.inf


class Blocks:
    """Those that a sector has in some irreps.

    Attributes:
        lowest: the lowest level of each, the nearest to the Hamiltonian's electrons first.
    """

    def __init__(
        self, ham: Hamiltonian, sector: str, root: int, orbsym: Sequence[int], irreps: Sequence[int]
    ) -> None:
        self._root, self._orbsym = root, orbsym
        self._mirrored = sector in ("n", "fock") and not ham.spin_dependent
        preferred = ham.nelec or electron_pair(ham.norb, ham.norb)
        counts = sorted(_electron_counts(ham, sector, root), key=lambda n: math.dist(preferred, n))
        self.lowest = [
            Level(nelec=nelec, pure=sector == "spin", irrep=irrep)
            for nelec, irrep in product(counts, irreps)
        ]
        if any(orbsym) or any(irreps):
            self.lowest = [level for level in self.lowest if level.dimension(orbsym)]
        if not self.lowest or (root and len(self.lowest) == 1 and not self._seconds(self.lowest)):
            raise ValueError(f"sector {sector!r} has no such state with nelec={ham.nelec}")

    def states(
        self, method: Method, everywhere: bool, rough: Method | None = None
    ) -> list[Candidate]:
        """Those of one block, or of two, that bound the eigenvalue.

        Args:
            everywhere: try all blocks, and not only those on a way down from the first.
            rough: a cheaper method, which chooses the blocks.
        """
        final = _Findings(method)
        trials = _Findings(rough) if rough and len(self.lowest) > 1 else final
        tried = self.lowest if everywhere else self._descend(trials.energy)
        ranked = sorted(tried, key=trials.energy) if len(tried) > 1 else tried
        if not self._root:
            return [final.candidate(ranked[0])]
        seconds = self._seconds(ranked)
        second = min(seconds, key=trials.energy) if len(seconds) > 1 else seconds[0]
        found = final.candidate(second)
        if second not in ranked[1:]:
            return [found]
        good_enough = trials.energy(ranked[0]) <= found.energy
        return [(trials if good_enough else final).candidate(ranked[0]), found]

    def _seconds(self, ranked: list[Level]) -> list[Level]:
        """The levels that may come next after the first of these."""
        first = ranked[0]
        if self._mirrored and first.nelec[0] != first.nelec[1]:
            return [first]  # the block with the opposite S_z has the same levels
        return ranked[1:2] + [replace(first, root=1)] * (first.dimension(self._orbsym) > 1)

    def _descend(self, energy: Callable[[Level], float]) -> list[Level]:
        """Add, remove or flip one electron at a time, for as long as the energy falls."""
        here, tried = self.lowest[0], self.lowest[: self._root + 1]
        while len(self.lowest) > 1:
            near = [level for level in self.lowest if _one_step(level.nelec, here.nelec)]
            tried += [level for level in near if level not in tried]
            if not energy(best := min(tried, key=energy)) < energy(here):
                break
            here = best
        return tried


def _one_step(first: Electrons, second: Electrons) -> bool:
    return math.dist(first, second) < 2 and abs(sum(first) - sum(second)) < 2


def _electron_counts(ham: Hamiltonian, sector: str, root: int) -> list[Electrons]:
    """The ``(nα, nβ)`` among which the eigenvalue of the sector is found."""
    counts = [(alpha, beta) for alpha, beta in product(range(ham.norb + 1), repeat=2)]
    if ham.spinors and (sector == "fock" or ham.nelec):
        return [(k, 0) for k in range(ham.norb + 1) if sector == "fock" or (k, 0) == ham.nelec]
    if sector != "fock":
        if ham.nelec is None:
            raise ValueError(f"sector {sector!r} needs nelec; without it, use sector 'fock'")
        if sector != "n":
            return [ham.nelec if ham.spin_dependent else (max(ham.nelec), min(ham.nelec))]
        counts = [nelec for nelec in counts if sum(nelec) == sum(ham.nelec)]
    # For spin-free integrals, every multiplet has a member with S_z = 0 or ½. One with S_z = 1
    # shows that it is degenerate.
    return [n for n in counts if ham.spin_dependent or 0 <= n[0] - n[1] <= 1 + root]
