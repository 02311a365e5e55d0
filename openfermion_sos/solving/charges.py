"""Finds the conserved charges that split blocks of generators without loss."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from openfermion_sos.operators.terms import Terms
from pyscf_sos.backend import Block
from pyscf_sos.polynomials import Polynomials, Word

#: By how much an operator changes each mode's occupation, as sorted (mode, change) pairs.
Charge = tuple[tuple[int, int], ...]
_Vector = dict[int, int]


class Charges:
    """The phase rotations of the modes that fix ``invariant`` and rephase each of ``definite``.

    Averaging the moments over these rotations keeps them feasible and keeps the energy, so
    generators of different charge need not mix. A charge is a vector of changes in occupation,
    modulo the integer lattice of those that must count as zero. That covers particle numbers
    and parities alike.
    """

    def __init__(self, invariant: Terms, definite: Iterable[Terms]) -> None:
        neutral = {_changes(word) for word in invariant}
        for terms in definite:
            first, *others = {_changes(word) for word in terms}
            neutral.update(_frozen(_added(dict(other), dict(first), -1)) for other in others)
        #: An echelon basis of the lattice, by the highest mode of each vector.
        self._basis: dict[int, _Vector] = {}
        for charge in sorted(neutral):
            self._insert(dict(charge))
        # With each mode reduced once, a word costs the same however large the system is.
        self._of_mode: dict[int, _Vector] = {}
        for mode in sorted(self._basis):
            vector = self._basis[mode]
            if vector[mode] == 1:
                self._of_mode[mode] = self._reduced(_added({mode: 1}, vector, -1))

    def of(self, *factors: Terms) -> Charge:
        """The charge of a product of definite operators. It is empty if that is neutral."""
        word = tuple(ladder for terms in factors for ladder in next(iter(terms)))
        return _frozen(self._reduced(dict(_changes(word))))

    def grouped(self, operators: Iterable[Terms]) -> dict[Charge, list[Terms]]:
        groups: dict[Charge, list[Terms]] = defaultdict(list)
        for terms in operators:
            groups[self.of(terms)].append(terms)
        return dict(groups)

    def _insert(self, vector: _Vector) -> None:
        while vector:
            top = max(vector)
            other = self._basis.get(top, {})
            while other.get(top) and vector.get(top):  # Euclid's algorithm
                vector = _added(vector, other, -(vector[top] // other[top]))
                if top in vector:
                    vector, other = other, vector
            if not other:
                vector, other = other, vector
            self._basis[top] = other if other[top] > 0 else _added({}, other, -1)

    def _reduced(self, vector: _Vector) -> _Vector:
        vector, result = dict(vector), {}
        while vector:
            top = max(vector)
            if top in self._of_mode:
                amount = vector.pop(top)
                vector = _added(vector, self._of_mode[top], amount)
                continue
            if top in self._basis:
                step = self._basis[top]
                vector = _added(vector, step, -(vector[top] // step[top]))
            if top in vector:
                result[top] = vector.pop(top)
        return result


def split_blocks(blocks: list[list[Terms]], charges: Charges) -> list[Block]:
    """Split by charge. A part that occurs twice, as where clusters overlap, is kept once."""
    parts: dict[object, Block] = {}
    for index, block in enumerate(blocks):
        for k, members in enumerate(charges.grouped(block).values()):
            key = frozenset(frozenset(terms.items()) for terms in members)
            table = Polynomials.from_terms(members)
            parts.setdefault(key, Block(f"{index}:{k}", (table,), np.arange(table.count)))
    return list(parts.values())


def _changes(word: Word) -> Charge:
    changes: Counter[int] = Counter()
    for mode, creates in word:
        changes[mode] += 2 * creates - 1
    return _frozen(changes)


def _frozen(vector: _Vector) -> Charge:
    return tuple(sorted(item for item in vector.items() if item[1]))


def _added(vector: _Vector, other: _Vector, times: int) -> _Vector:
    total = {mode: vector.get(mode, 0) + times * other.get(mode, 0) for mode in vector | other}
    return {mode: change for mode, change in total.items() if change}
