"""Writes a certificate's inequalities on the modes of its Hamiltonian. This proves nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from openfermion_sos.operators.sources import integral_terms
from openfermion_sos.operators.spin import SPIN_PAIRS
from openfermion_sos.operators.terms import Terms, normal_sum
from pyscf_sos.backend import Array, assembled
from pyscf_sos.certificate import Inequality


class _OneBody(NamedTuple):
    """``constant + Σ matrices[σ, p, q] a†_pσ a_qσ``, with symmetric matrices."""

    constant: float
    matrices: Array


def summed_inequalities(orbitals: Array, terms: Iterable[Inequality]) -> Terms:
    """The sum of ``terms``, whose modes belong to the columns of ``orbitals``."""
    n = len(orbitals)
    constant, h1s, eris = 0.0, np.zeros((2, n, n)), np.zeros((3, n, n, n, n))
    for term in terms:
        for (a, left), (b, right) in _commuting_factors(orbitals, term):
            constant += a * b
            h1s += a * right + b * left + _symmetric(left @ right)
            for eri, (s, t) in zip(eris, SPIN_PAIRS):
                eri += np.multiply.outer(left[s], right[t]) + np.multiply.outer(right[s], left[t])
    return normal_sum(integral_terms(assembled(h1s, list(eris), ecore=float(constant))))


def _commuting_factors(orbitals: Array, term: Inequality) -> Iterator[tuple[_OneBody, _OneBody]]:
    """Pairs whose products add up to the term."""

    def counts(weights: Array) -> _OneBody:
        return _rotated(orbitals, weights[-1], np.diag(weights[term.groups]))

    polynomial = np.asarray(term.polynomial, dtype=float)
    if term.factor is None:
        yield from zip(map(counts, np.eye(len(polynomial))), map(counts, polynomial))
        return
    linear = np.append(polynomial[-1, :-1] + polynomial[:-1, -1], polynomial[-1, -1])
    gram = term.factor.T @ term.factor
    constant, matrix = (np.trace(gram), -gram) if term.holes else (0.0, gram)
    yield counts(linear), _rotated(orbitals, constant, matrix)


def _rotated(orbitals: Array, constant: float, over_modes: Array) -> _OneBody:
    by_spin = np.array([over_modes[spin::2, spin::2] for spin in (0, 1)])
    return _OneBody(constant, _symmetric(orbitals @ by_spin @ orbitals.T))


def _symmetric(matrices: Array) -> Array:
    return 0.5 * (matrices + matrices.swapaxes(1, 2))
