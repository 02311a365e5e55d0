"""A sum of words as a matrix product operator, in which each coefficient occurs once.

At a bond, a word is known by its shorter half: by the ladder operators that it has had, or by
those that it still lacks. Its coefficient enters where it changes from the first to the second.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from pyscf_sos.typing import Array
from pyscf_sos.verifier.witnesses.elements import Spending
from pyscf_sos.verifier.witnesses.integrals import Integrals

_LONGEST = 4
#: What a word takes while the words are sorted, or a bond's labels are found.
_BYTES_PER_WORD, _STEPS_PER_WORD_AND_SITE = 170.0, 2.0


@dataclass(frozen=True, kw_only=True)
class Words:
    """Products of ladder operators in rising order of ``4 orbital + 2 spin + annihilates``.

    Attributes:
        codes: those numbers, with a column for each word, padded with ``4 sites``.
        size: a bound on the sum of the magnitudes of all terms in the coefficients.
    """

    codes: Array
    coefficients: Array
    size: float

    @classmethod
    def of(cls, terms: list[tuple[list[Array], Array]], sites: int, size: float) -> Words:
        """From normal-ordered words, whose factors are given as codes."""
        codes = np.full((_LONGEST + 2, sum(len(c) for _, c in terms)), 4 * sites, dtype=np.int32)
        start, coefficients = 0, np.concatenate([own for _, own in terms])
        for factors, own in terms:
            for k, factor in enumerate(factors):
                codes[k, start : start + len(own)] = factor
            start += len(own)
        for left, right in combinations(codes[:_LONGEST], 2):
            coefficients[left > right] *= -1
        return cls(codes=np.sort(codes, axis=0), coefficients=coefficients, size=size)


def identity(sites: int) -> Words:
    return Words.of([([], np.ones(1))], sites, 1.0)


def spin_exchange(sites: int) -> Words:
    """``Nβ − S₋S₊``, which is also ``Nα − S₊S₋``."""
    p, q = 4 * np.indices((sites, sites)).reshape(2, -1)
    return Words.of([([q, p + 2, q + 3, p + 1], np.ones(sites**2))], sites, sites**2)


def hamiltonian(integrals: Integrals, spending: Spending) -> Words:
    m, (alpha, mixed, beta) = integrals.h1s.shape[-1], integrals.eris
    count = sum(w * np.count_nonzero(eri) for w, eri in zip((0.5, 1, 0.5), integrals.eris))
    spending.spend(m**4 + 10.0 * count, 24.0 * m**4 + _BYTES_PER_WORD * (count + 2 * m * m))
    spin, p, q = np.nonzero(integrals.h1s)
    terms = [([4 * p + 2 * spin, 4 * q + 2 * spin + 1], integrals.h1s[spin, p, q])]
    size, rising = float(np.abs(integrals.h1s).sum()), np.triu(np.ones((m, m), dtype=bool), 1)
    for first, second, eri in ((0, 0, alpha), (0, 2, mixed), (2, 2, beta)):
        size += float(np.abs(eri).sum()) * (0.5 if first == second else 1.0)
        if first == second:
            eri = eri + eri.transpose(2, 3, 0, 1)
            eri = eri - eri.transpose(0, 3, 2, 1)
            eri *= 0.5 * (rising[:, None, :, None] & rising[:, None, :])
        p, q, r, s = (4 * index for index in np.nonzero(eri))
        terms.append(([p + first, r + second, s + second + 1, q + first + 1], eri[eri != 0]))
    return Words.of(terms, m, size)


@dataclass(frozen=True, kw_only=True)
class Transitions:
    """The operator's tensor at one orbital, as a list of entries.

    Attributes:
        before, after: the entry's label at the two bonds.
        local: its place in :func:`local_operators`.
        charges: for each label after the orbital, the α and β electrons that it has added.
    """

    before: Array
    after: Array
    local: Array
    weights: Array
    charges: Array


def transitions(words: Words, sites: int, spending: Spending) -> Iterator[Transitions]:
    codes, count, base = words.codes, len(words.coefficients), 4 * sites + 1
    each, lengths = np.arange(count), (codes < 4 * sites).sum(axis=0)
    charges = np.zeros((2, count), dtype=np.int8)
    before, was_open = np.zeros(count, dtype=np.int32), np.ones(count, dtype=bool)
    for site in range(sites):
        scratch = _BYTES_PER_WORD * count + 40.0 * base**2
        spending.spend(_STEPS_PER_WORD_AND_SITE * count + base**2 / 10, scratch)
        done = (codes < 4 * (site + 1)).sum(axis=0)
        local = (done % 2) << 4  # the operators on the right bring the sign of this orbital
        for code in range(4):
            present = (codes[:_LONGEST] == 4 * site + code).any(axis=0)
            local += present << code
            charges[code >> 1] += present * np.int8(1 - 2 * (code & 1))
        is_open = 2 * done < lengths + (2 * (site + 1) <= sites)
        had = [np.where(done > k, codes[k], base - 1) for k in (0, 1)]
        first, second = (np.where(is_open, had[k], codes[done + k, each]) for k in (0, 1))
        keys = (is_open * base + first) * base + second
        after = (np.cumsum(np.bincount(keys) > 0, dtype=np.int32) - 1)[keys]
        # Words that share a label pass together, so one of them stands for all.
        closing = np.flatnonzero(was_open & ~is_open)
        passing = [_one_for_each(after, is_open), _one_for_each(before, ~was_open)]
        chosen = np.concatenate([closing, *passing])
        yield Transitions(
            before=before[chosen],
            after=after[chosen],
            local=local[chosen],
            weights=np.append(words.coefficients[closing], np.ones(len(chosen) - len(closing))),
            charges=charges[:, _one_for_each(after, np.ones(count, dtype=bool))].T,
        )
        before, was_open = after, is_open


def _one_for_each(labels: Array, among: Array) -> Array:
    chosen = np.full(labels.max() + 1, -1)
    chosen[labels[among]] = np.flatnonzero(among)
    return chosen[chosen >= 0]


@cache
def local_operators() -> Array:
    """Bits 0 to 4 of the first index select the factors of ``a†_α a_α a†_β a_β (−1)^n``."""
    up, sign, one = np.array([[0.0, 0.0], [1.0, 0.0]]), np.diag([1.0, -1.0]), np.eye(2)
    alpha, beta = np.kron(one, up), np.kron(up, sign)
    operators = [np.eye(4)]
    for factor in (alpha, alpha.T, beta, beta.T, np.kron(sign, sign)):
        operators += [operator @ factor for operator in operators]
    return np.array(operators)
