"""Arithmetic on the terms of fermion operators. Unlike OpenFermion's, it keeps small terms."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from openfermion import FermionOperator

from pyscf_sos.polynomials import Polynomials, Word

#: Coefficients are real unless they have an imaginary part.
Terms = dict[Word, Any]


def fermion_operator(terms: Mapping[Word, complex]) -> FermionOperator:
    operator = FermionOperator()
    operator.terms = dict(terms)
    return operator


def table_terms(table: Polynomials) -> list[Terms]:
    """The polynomials of a table, in normal order."""
    rows: list[list[tuple[Word, complex]]] = [[] for _ in range(table.count)]
    for owner, word, value in zip(table.owner.tolist(), table.words(), table.coefficient.tolist()):
        rows[owner].append((word, value))
    return [normal_sum(row) for row in rows]


def normal_sum(terms: Iterable[tuple[Word, complex]]) -> Terms:
    """The sum in OpenFermion's normal order: creators first, and higher modes first.

    Each coefficient is rounded once, so large terms that cancel take no small one with them.
    """
    parts: dict[Word, list[Any]] = defaultdict(list)
    for word, value in terms:
        for ordered, sign in _ordered(word):
            parts[ordered].append(sign * value)
    return {word: total for word, values in parts.items() if (total := _exact_sum(values))}


def _exact_sum(values: list[Any]) -> complex:
    if len(values) == 1 and type(values[0]) is float:
        return values[0]
    real, imaginary = math.fsum(v.real for v in values), math.fsum(v.imag for v in values)
    return complex(real, imaginary) if imaginary else real


def is_complex(terms: Terms) -> bool:
    return any(value.imag for value in terms.values())


def product(left: Terms, right: Terms) -> Terms:
    return normal_sum((u + v, x * y) for u, x in left.items() for v, y in right.items())


def adjoint(terms: Terms) -> Terms:
    return normal_sum((adjoint_word(word), value.conjugate()) for word, value in terms.items())


def adjoint_word(word: Word) -> Word:
    return tuple((mode, 1 - creates) for mode, creates in reversed(word))


def number_word(mode: int) -> Word:
    return ((mode, 1), (mode, 0))


def interleaved_spins(n_modes: int) -> list[int]:
    return [mode % 2 for mode in range(n_modes)]


def changes_counts(word: Word, spins: Sequence[int]) -> bool:
    """Whether a word changes the number of electrons of either spin."""
    balance = [0, 0]
    for mode, creates in word:
        balance[spins[mode]] += 2 * creates - 1
    return any(balance)


def count_modes(operators: Iterable[Terms]) -> int:
    return 1 + max((mode for terms in operators for word in terms for mode, _ in word), default=-1)


@lru_cache(maxsize=1 << 14)
def _ordered(word: Word) -> tuple[tuple[Word, int], ...]:
    """Insertion sort. A creator that passes its own annihilator leaves a shorter word behind."""
    factors, sign = list(word), 1
    found: dict[Word, int] = defaultdict(int)
    for end in range(1, len(factors)):
        for k in range(end, 0, -1):
            left, right = factors[k - 1], factors[k]
            if left == right:
                return tuple(found.items())
            if left[::-1] > right[::-1]:
                break
            if left[0] == right[0]:
                for shorter, count in _ordered((*factors[: k - 1], *factors[k + 1 :])):
                    found[shorter] += sign * count
            factors[k - 1], factors[k], sign = right, left, -sign
    return (*found.items(), (tuple(factors), sign))
