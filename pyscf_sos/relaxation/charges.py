"""Conserved charges, as elements of an abelian group: signs, parities and particle numbers alike.

Averaging the moments over a symmetry keeps them feasible and keeps the energy. So generators of
different charge need not share a block, and only neutral products have an expectation.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyscf_sos.polynomials import Polynomials, Word
from pyscf_sos.typing import Array

_Vector = dict[int, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Charges:
    """The group is that of the integer vectors, modulo the rows of ``relations``.

    Attributes:
        labels: as rows, the charge that each mode's creator adds.
        relations: lower triangular. A row of zeros leaves its component unbounded.
    """

    labels: Array
    relations: Array

    @classmethod
    def of_signs(cls, odd: Array) -> Charges:
        """From whether each orbital (row) changes its sign under each symmetry (column)."""
        labels = np.repeat(odd.astype(np.int32), 2, axis=0)
        return cls(labels=labels, relations=2 * np.eye(odd.shape[1], dtype=np.int32))

    @classmethod
    def of_orders(cls, labels: Array, orders: Array | Sequence[int]) -> Charges:
        """From each orbital's label (row) in cyclic groups. Order 0 stands for the integers."""
        return cls(labels=np.repeat(labels.astype(np.int64), 2, axis=0), relations=np.diag(orders))

    @classmethod
    def conserved_by(
        cls, invariant: Iterable[Word], definite: Iterable[Iterable[Word]], modes: int
    ) -> Charges:
        """The largest group in which some words are neutral, and some operators have one charge."""
        neutral = set(map(_changes, invariant))
        for words in definite:
            first, *others = set(map(_changes, words))
            neutral.update(frozenset(_added(dict(o), dict(first), -1).items()) for o in others)
        basis: dict[int, _Vector] = {}
        for changes in neutral:
            _insert(dict(changes), basis)
        free = [mode for mode in range(modes) if basis.get(mode, {}).get(mode) != 1]
        labels = np.zeros((modes, len(free)), dtype=np.int64)
        labels[free] = np.eye(len(free))
        relations = np.zeros((len(free),) * 2, dtype=np.int64)
        for mode, vector in sorted(basis.items()):
            total = list(vector.values()) @ labels[list(vector)]
            if vector[mode] == 1:
                labels[mode] = -total
            else:
                relations[free.index(mode)] = total
        return cls(labels=labels, relations=relations)

    def of(self, *factors: Polynomials) -> Array:
        """As rows, the charges of products of polynomials, each of which has a definite one."""
        total = np.zeros((1, self.labels.shape[1]), dtype=self.labels.dtype)
        for table in factors:
            ladders = np.full((table.count, table.ladders.shape[1]), -1)
            ladders[table.owner] = table.ladders
            total = total + self.of_words(ladders)
        return self._reduced(total)

    def of_words(self, ladders: Array) -> Array:
        """The same for words, which are rows as in a table."""
        signs = np.where(ladders < 0, 0, 2 * (ladders & 1) - 1).astype(self.labels.dtype)
        return self._reduced(np.einsum("gl,glk->gk", signs, self.labels[ladders >> 1]))

    def classes(self, table: Polynomials) -> list[Array]:
        """The indices of the polynomials of each charge."""
        numbers = numbered(self.of(table))
        ends = np.cumsum(np.bincount(numbers))
        return np.split(np.argsort(numbers, kind="stable"), ends)[:-1]

    @cached_property
    def of_orbitals(self) -> Array:
        """Numbers that are equal for spatial orbitals of equal charge."""
        return numbered(self._reduced(self.labels[::2].copy()))

    @cached_property
    def of_pairs(self) -> Array:
        """The same for the excitations ``a†_p a_q``."""
        own = self.labels[::2]
        differences = (own[:, None] - own).reshape(len(own) ** 2, -1)
        return numbered(self._reduced(differences)).reshape(len(own), -1)

    @property
    def signs(self) -> Array:
        """As rows, what the symmetries of order two do to the spatial orbitals."""
        return 1 - 2 * (self.labels[::2, self.relations.diagonal() == 2].T % 2)

    def _reduced(self, vectors: Array) -> Array:
        for k in np.flatnonzero(self.relations.diagonal())[::-1]:
            vectors -= (vectors[:, k] // self.relations[k, k])[:, None] * self.relations[k]
        return vectors


def numbered(rows: Array) -> Array:
    """The place of each row among the distinct ones, in lexicographic order."""
    numbers = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T if len(rows) else ():
        numbers = np.unique(numbers * (np.ptp(column) + 1) + column, return_inverse=True)[1]
    return numbers


def _changes(word: Word) -> frozenset[tuple[int, int]]:
    """By how much a word changes each mode's occupation."""
    changes: Counter[int] = Counter()
    for mode, creates in word:
        changes[mode] += 2 * creates - 1
    return frozenset(item for item in changes.items() if item[1])


def _insert(vector: _Vector, basis: dict[int, _Vector]) -> None:
    """Keep an echelon basis of a lattice, by the highest mode of each vector."""
    while vector:
        top = max(vector)
        other = basis.get(top, {})
        while other.get(top) and vector.get(top):  # Euclid's algorithm
            vector = _added(vector, other, -(vector[top] // other[top]))
            if top in vector:
                vector, other = other, vector
        if not other:
            vector, other = other, vector
        basis[top] = other if other[top] > 0 else _added({}, other, -1)


def _added(vector: _Vector, other: _Vector, times: int) -> _Vector:
    total = {mode: vector.get(mode, 0) + times * other.get(mode, 0) for mode in vector | other}
    return {mode: change for mode, change in total.items() if change}
