"""Products ``u† v`` of normal-ordered words by Wick's theorem, many at a time.

For a list of modes ``L``, let ``A(L)`` annihilate them from first to last. A normal-ordered word is
``A(creators)† A(annihilators)``, and its adjoint swaps the two lists.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array


@dataclass(frozen=True)
class Monomials:
    """Words of one shape. The mode arrays have a row for each operator, and a column a word."""

    creators: Array
    annihilators: Array
    coefficient: Array
    tag: Array

    def take(self, index: Array) -> Monomials:
        lists = (self.creators.take(index, axis=1), self.annihilators.take(index, axis=1))
        return Monomials(*lists, self.coefficient[index], self.tag[index])

    def adjoint(self) -> Monomials:
        return Monomials(self.annihilators, self.creators, self.coefficient.conj(), self.tag)

    def sorted(self) -> Monomials:
        """With both lists ascending, and without the words that repeat an operator."""
        if len(self.creators) < 2 and len(self.annihilators) < 2:
            return self
        sign = np.ones(len(self.tag), dtype=np.int32)
        for modes in (self.creators, self.annihilators):
            for earlier, later in combinations(modes, 2):
                sign *= np.sign(later - earlier)
        lists = (_sort_columns(self.creators), _sort_columns(self.annihilators))
        return Monomials(*lists, self.coefficient * sign, self.tag).take(np.flatnonzero(sign))


def _sort_columns(modes: Array) -> Array:
    if len(modes) == 2:
        return np.array([np.minimum(*modes), np.maximum(*modes)])
    return np.sort(modes, axis=0) if len(modes) > 2 else modes


def by_shape(polynomials: Polynomials) -> list[Monomials]:
    """The terms of normal-ordered polynomials, tagged with their owners and sorted by them."""
    ladders = polynomials.ladders
    degree = np.count_nonzero(ladders >= 0, axis=1)
    ncreators = np.count_nonzero((ladders >= 0) & (ladders & 1 == 1), axis=1)
    shape = degree * (ladders.shape[1] + 1) + ncreators
    groups = []
    for value in np.unique(shape):
        terms = np.flatnonzero(shape == value)
        terms = terms[np.argsort(polynomials.owner[terms], kind="stable")]
        length, split = divmod(value, ladders.shape[1] + 1)
        modes = (ladders[terms, :length].T >> 1).astype(np.int32)
        numbers = (polynomials.coefficient[terms], polynomials.owner[terms])
        groups.append(Monomials(modes[:split], modes[split:][::-1], *numbers).sorted())
    return groups


def products(u: Monomials, v: Monomials, longest: int) -> Iterator[Monomials]:
    """The normal-ordered terms of ``u[k]† v[k]`` up to a degree, with the tags of ``u``."""
    left, right = len(u.creators), len(v.creators)
    degree = left + right + len(u.annihilators) + len(v.annihilators)
    coefficient = u.coefficient.conj() * v.coefficient
    for count in range(max(0, (degree - longest + 1) // 2), min(left, right) + 1):
        for mine in combinations(range(left), count):
            for theirs in combinations(range(right), count):
                match = np.ones(len(coefficient), dtype=bool)
                for i, j in zip(mine, theirs):
                    match &= u.creators[i] == v.creators[j]
                at = np.flatnonzero(match) if count else slice(None)
                if not match.any():
                    continue
                my_rest = [u.creators[i][None, at] for i in range(left) if i not in mine]
                their_rest = [v.creators[j][None, at] for j in range(right) if j not in theirs]
                swaps = sum(mine) + sum(theirs) + len(my_rest) * len(their_rest)
                yield Monomials(
                    np.concatenate([u.annihilators[:, at], *their_rest]),
                    np.concatenate([v.annihilators[:, at], *my_rest]),
                    (-1) ** swaps * coefficient[at],
                    u.tag[at],
                )
