"""The user's operators as normal-ordered terms, checked once where they enter."""

from __future__ import annotations

import cmath
import numbers
from typing import Any

import numpy as np
from openfermion import FermionOperator

from openfermion_sos.operators.sources import RawTerms, raw_terms
from openfermion_sos.operators.terms import Terms, adjoint, normal_sum
from pyscf_sos.polynomials import Word, format_word

#: Relative to the largest coefficient, a difference this small is rounding.
ROUNDING = 1e-14
#: OpenFermion drops terms under 1e-8, and four of them can add up to one normal-ordered term.
_DROPPED = 4e-8


def unwrapped(value: Any) -> Any:
    """The element of an array that has only one. ``MolecularData`` stores its numbers so."""
    return value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value


def describe(word: Word, value: complex) -> str:
    return f"{value:.10g} {format_word(word)}"


def largest(terms: Terms) -> float:
    return max(map(abs, terms.values()), default=0.0)


def largest_term(terms: Terms) -> float:
    """The scale of a Hamiltonian, to which its zero of energy adds nothing."""
    return max((abs(value) for word, value in terms.items() if word), default=0.0)


def noise_level(scale: float) -> float:
    """What rounding or OpenFermion's dropped terms can leave, among coefficients of ``scale``."""
    return max(_DROPPED * min(1.0, 10 * scale), ROUNDING * scale)


def operator_terms(operator: Any, where: str) -> Terms:
    """The terms of a ``FermionOperator``, which errors call ``where``."""
    if not isinstance(operator, FermionOperator):
        raise TypeError(f"{where} must be a FermionOperator, not {type(operator).__name__}")
    terms, imaginary = _real_and_imaginary(iter(operator.terms.items()), where)
    return terms if _is_real(terms, imaginary, largest(terms)) else _joined(terms, imaginary)


def hamiltonian_terms(operator: Any, n_modes: int | None = None) -> tuple[Terms, int]:
    """The terms of a Hermitian operator, and the number of modes that it acts on.

    Imaginary parts are left out if all are rounding. Their norm comes off the constant, so a
    lower bound for the terms is one for the operator.
    """
    raw, size = raw_terms(operator)
    if n_modes is not None and not (isinstance(n_modes, numbers.Integral) and n_modes >= size):
        raise ValueError(f"n_modes={n_modes!r}, but the Hamiltonian acts on {size} modes")
    terms, imaginary = _real_and_imaginary(raw, "the Hamiltonian")
    if not _is_real(terms, imaginary, largest_term(terms)):
        return _hermitian(_joined(terms, imaginary)), int(n_modes or size)
    terms = _hermitian(terms)
    if norm := sum(abs(value) for word, value in imaginary.items() if word):
        terms[()] = terms.get((), 0.0) - norm
    return terms, int(n_modes or size)


def _real_and_imaginary(raw: RawTerms, where: str) -> tuple[Terms, Terms]:
    real, imaginary = [], []
    for word, coefficient in raw:
        try:
            value = complex(coefficient)
        except TypeError:
            raise TypeError(
                f"{where} has a coefficient that is no number: {coefficient} {format_word(word)}"
            ) from None
        if not cmath.isfinite(value):
            raise ValueError(f"{where} is not finite: {coefficient} {format_word(word)}")
        real.append((word, value.real))
        if value.imag:
            imaginary.append((word, value.imag))
    # Imaginary parts may cancel between different orderings of one word.
    return normal_sum(real), normal_sum(imaginary)


def _is_real(terms: Terms, imaginary: Terms, scale: float) -> bool:
    return all(abs(c) <= ROUNDING * max(scale, abs(terms.get(w, 0))) for w, c in imaginary.items())


def _joined(real: Terms, imaginary: Terms) -> Terms:
    return real | {word: complex(real.get(word, 0.0), value) for word, value in imaginary.items()}


def _hermitian(terms: Terms) -> Terms:
    """The Hermitian part, if the rest is noise. That rest has no real part in any state."""
    mirrored, limit = adjoint(terms), noise_level(largest_term(terms))
    for word, value in terms.items():
        if abs(value - mirrored.get(word, 0.0)) > limit:
            raise ValueError(
                f"the Hamiltonian is not Hermitian: it has the term {describe(word, value)}, "
                f"and its adjoint has {describe(word, mirrored.get(word, 0.0))}"
            )
    return normal_sum((w, 0.5 * c) for half in (terms, mirrored) for w, c in half.items())
