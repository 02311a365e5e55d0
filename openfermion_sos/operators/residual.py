"""Writes what a certificate leaves over as squares too, so that its identity is exact."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce
from itertools import chain
from operator import xor

import numpy as np

from openfermion_sos.operators.accuracy import (
    GROSS_ERROR,
    energy_scale,
    identity_error,
    negligible,
)
from openfermion_sos.operators.expansion import right_hand_side
from openfermion_sos.operators.reading import ROUNDING, largest_term
from openfermion_sos.operators.sources import integral_terms
from openfermion_sos.operators.terms import Terms, adjoint, adjoint_word, normal_sum
from pyscf_sos import Certificate, Hamiltonian
from pyscf_sos.certificate import Squares, symmetry_of, without_symmetry
from pyscf_sos.polynomials import Polynomials, Word
from pyscf_sos.verifier import certify

#: Up to this many orbitals, generators in a compact form are quickly written out term by term.
CHEAP_TO_EXPAND = 24


def listed_squares(name: str, generators: list[Terms]) -> Squares:
    """Generators that are given outright, and not as combinations of a basis."""
    return Squares(name, np.ones((1, 1)), tuple(Polynomials.from_terms([g]) for g in generators))


def complete(certificate: Certificate, operator: Hamiltonian | Terms) -> Certificate:
    """Write the residual's terms as squares, at no more loss than the verifier subtracted.

    A run that stops early leaves such terms if the algebra has no interior to repair it with, and
    so does noise that was left out of the program. Spin-free generators keep a small residual,
    since further generators would cost them their circuit. So do those of a large system with
    momenta, which would have to be written out. Terms that change the irrep of a
    target stay too, since the verifier charges them whatever the squares are.
    """
    scale = energy_scale(certificate)
    large = symmetry_of(certificate) is not None and certificate.norb > CHEAP_TO_EXPAND
    tolerated = GROSS_ERROR * scale if large or certificate.density else negligible(scale)
    if identity_error(certificate) <= tolerated:
        return certificate
    certificate = without_symmetry(certificate).without_density()
    terms = normal_sum(integral_terms(operator)) if isinstance(operator, Hamiltonian) else operator
    visible = max(negligible(largest_term(terms)), ROUNDING * scale)
    excess = right_hand_side(certificate, _symmetric_terms(terms, certificate), visible)
    residual = {word: -value for word, value in excess.items()}
    energy, generators = certificate.energy + residual.pop((), 0.0).real, []
    for word, value in residual.items():
        (mirror,) = adjoint({word: 1.0})
        if word <= mirror and (value := value.real if word == mirror else value):
            cost, parts = _as_squares(word, value / abs(value), word == mirror)
            energy -= cost * abs(value)
            root = math.sqrt(abs(value))
            generators += [{w: root * c for w, c in part.items()} for part in parts if part]
    added = (listed_squares("residual", generators),) if generators else ()
    draft = replace(certificate, energy=energy, squares=(*certificate.squares, *added))
    if isinstance(operator, Hamiltonian):
        return certify(draft, operator)
    return certify(draft, Polynomials.from_terms([terms]))


def _symmetric_terms(terms: Terms, certificate: Certificate) -> Terms:
    if certificate.target is None or not (orbsym := certificate.target.orbsym):
        return terms
    return {w: c for w, c in terms.items() if not reduce(xor, (orbsym[m // 2] for m, _ in w), 0)}


def _as_squares(word: Word, sign: complex, hermitian: bool) -> tuple[float, list[Terms]]:
    """``cost + sign·w``, with its adjoint added unless that is ``w``, as a sum of squares."""
    initial = normal_sum([(adjoint_word(word) + word, 1.0)])
    if hermitian:
        # The word is a projector, up to its sign.
        positive = initial[word] == sign
        return (0.0, [initial]) if positive else (1.0, [{(): 1.0, word: sign}])
    # w†w and w w† are orthogonal projectors, and w maps the first onto the second.
    final = normal_sum([(word + adjoint_word(word), 1.0)])
    rest = normal_sum([((), 1.0), *((w, -c) for w, c in chain(initial.items(), final.items()))])
    return 1.0, [final | {word: sign}, rest]
