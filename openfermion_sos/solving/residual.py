"""Writes what a certificate leaves over as squares too, so that its identity is exact."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from openfermion_sos.decomposition import NEGLIGIBLE_SLACK, Decomposition
from openfermion_sos.operators.terms import (
    Terms,
    adjoint,
    adjoint_word,
    normal_sum,
    product,
    table_terms,
)
from pyscf_sos import Certificate
from pyscf_sos.certificate import Squares
from pyscf_sos.polynomials import Polynomials, Word
from pyscf_sos.verifier import certify


def right_hand_side(certificate: Certificate) -> Terms:
    """``energy + Σ O†O + shift``."""
    shift = Decomposition(certificate).shift.terms.items()
    return normal_sum(chain([((), certificate.energy)], _squares(certificate), shift))


def listed_squares(name: str, generators: list[Terms]) -> Squares:
    """Generators that are given outright, and not as combinations of a basis."""
    return Squares(name, np.ones((1, 1)), tuple(Polynomials.from_terms([g]) for g in generators))


def absorb_residual(certificate: Certificate, operator: Terms) -> Certificate:
    """Turn each visible term of the residual into squares, for no more than the verifier charged.

    A run that stops early leaves such terms if the algebra has no interior to repair it with.
    """
    if certificate.energy - certificate.lower_bound <= 5 * NEGLIGIBLE_SLACK:
        return certificate
    negated = ((word, -value) for word, value in right_hand_side(certificate).items())
    residual = normal_sum(chain(operator.items(), negated))
    energy, generators = certificate.energy + residual.pop((), 0.0), []
    for word, value in residual.items():
        (mirror,) = adjoint({word: 1.0})
        if abs(value) > NEGLIGIBLE_SLACK and word <= mirror:
            cost, parts = _as_squares(word, math.copysign(1.0, value), word == mirror)
            energy -= cost * abs(value)
            root = math.sqrt(abs(value))
            generators += [{w: root * c for w, c in part.items()} for part in parts if part]
    if not generators:
        return certificate
    squares = (*certificate.squares, listed_squares("residual", generators))
    draft = replace(certificate, energy=energy, squares=squares)
    return certify(draft, Polynomials.from_terms([operator]))


def _as_squares(word: Word, sign: float, hermitian: bool) -> tuple[float, list[Terms]]:
    """``cost + sign·w``, with ``w†`` added unless that is ``w``, as a sum of squares."""
    initial = normal_sum([(adjoint_word(word) + word, 1.0)])
    if hermitian:
        # The word is a projector, up to its sign.
        positive = initial[word] == sign
        return (0.0, [initial]) if positive else (1.0, [{(): 1.0, word: sign}])
    # w†w and w w† are orthogonal projectors, and w maps the first onto the second.
    final = normal_sum([(word + adjoint_word(word), 1.0)])
    rest = normal_sum([((), 1.0), *((w, -c) for w, c in chain(initial.items(), final.items()))])
    return 1.0, [final | {word: sign}, rest]


def _squares(certificate: Certificate) -> Iterator[tuple[Word, float]]:
    for squares in certificate.expanded().squares:
        gram = (squares.factor.T @ squares.factor).tolist()
        for component in squares.components:
            basis = table_terms(component)
            for left, row in zip(map(adjoint, basis), gram):
                right = normal_sum((w, g * c) for g, b in zip(row, basis) for w, c in b.items())
                yield from product(left, right).items()
