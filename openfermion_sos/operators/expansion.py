"""Multiplies a certificate out. This proves nothing: every bound is set by the verifier."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from openfermion_sos.operators.inequalities import summed_inequalities
from openfermion_sos.operators.terms import Terms, normal_sum, table_terms
from pyscf_sos import Certificate
from pyscf_sos.backend import Array, Monomials, by_shape, products
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import constraint_operator

_BATCH = 1 << 18


def right_hand_side(certificate: Certificate, less: Terms, visible: float = 0.0) -> Terms:
    """The terms of ``energy + Σ O†O + shift + inequalities − less`` above ``visible`` in size."""
    certificate, total = certificate.expanded(), _Sum()
    for words in by_shape(Polynomials.from_terms([{(): certificate.energy}])):
        total.add(words)
    for words in by_shape(Polynomials.from_terms([less])):
        total.add(replace(words, coefficient=-words.coefficient))
    if (added := certificate.inequalities) is not None:
        terms = summed_inequalities(added.orbitals, added.terms)
        for words in by_shape(Polynomials.from_terms([terms])):
            total.add(words)
    for squares in certificate.squares:
        gram = squares.factor.conj().T @ squares.factor
        for shapes in map(_shapes, squares.components):
            for left, right in product(shapes, shapes):
                for words in _products(left, right, gram):
                    total.add(words)
    for term in certificate.ideal:
        constraint = constraint_operator(certificate, term)
        for f, r in product(_shapes(term.multiplier), _shapes(constraint)):
            for words in _products(f.adjoint(), r, np.ones((1, 1))):
                total.add(words)
                total.add(words.adjoint())
    return total.terms(visible)


def _shapes(table: Polynomials) -> list[Monomials]:
    return by_shape(Polynomials.from_terms(table_terms(table)))


def _products(left: Monomials, right: Monomials, weights: Array) -> Iterator[Monomials]:
    """The terms of ``Σ weights[i, j] left[i]† right[j]``, over the tags ``i`` and ``j``."""
    degree = sum(len(side.creators) + len(side.annihilators) for side in (left, right))
    pairs = len(left.tag) * len(right.tag)
    for start in range(0, pairs, _BATCH):
        i, j = np.divmod(np.arange(start, min(start + _BATCH, pairs)), len(right.tag))
        u, v = left.take(i), right.take(j)
        yield from products(
            replace(u, coefficient=u.coefficient * weights[u.tag, v.tag].conj()), v, degree
        )


class _Sum:
    """Normal-ordered words, kept by their numbers of creators and of annihilators."""

    def __init__(self) -> None:
        self._parts: dict[tuple[int, int], list[tuple[Array, Array]]] = defaultdict(list)

    def add(self, words: Monomials) -> None:
        words = words.sorted()
        parts = self._parts[len(words.creators), len(words.annihilators)]
        parts.append((np.vstack([words.creators, words.annihilators[::-1]]), words.coefficient))
        if len(parts) > 200 or sum(len(v) for _, v in parts[1:]) > len(parts[0][1]) + _BATCH:
            parts[:] = [_merged(parts)]

    def terms(self, visible: float) -> Terms:
        found = []
        for (creators, annihilators), parts in self._parts.items():
            modes, values = _merged(parts)
            kept, actions = np.abs(values) > visible, [1] * creators + [0] * annihilators
            for row, value in zip(modes.T[kept].tolist(), values[kept].tolist()):
                found.append((tuple(zip(row, actions)), value))
        return normal_sum(found)


def _merged(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    modes, values = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts))
    if not len(values):
        return modes, values
    if len(modes):
        order = np.lexsort(modes)
        modes, values = modes[:, order], values[order]
    starts = np.flatnonzero(np.append(True, np.diff(modes).any(axis=0)))
    return modes[:, starts], np.add.reduceat(values, starts)
