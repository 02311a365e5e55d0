"""The user's operators as real, normal-ordered terms, checked once where they enter."""

from __future__ import annotations

import cmath
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from openfermion import (
    DiagonalCoulombHamiltonian,
    FermionOperator,
    InteractionOperator,
    MolecularData,
)

from openfermion_sos.operators.terms import Terms, adjoint, count_modes, normal_sum, number_word
from pyscf_sos import Hamiltonian
from pyscf_sos.backend import Array
from pyscf_sos.polynomials import Word, format_word

#: Relative to the largest coefficient, a difference this small is rounding.
ROUNDING = 1e-14
#: OpenFermion drops terms under 1e-8, and four of them can add up to one normal-ordered term.
DROPPED = 4e-8


def describe(word: Word, value: complex) -> str:
    return f"{value:.10g} {format_word(word)}"


def real_terms(operator: Any, where: str) -> Terms:
    """The terms of a ``FermionOperator``, which errors call ``where``."""
    if not isinstance(operator, FermionOperator):
        raise TypeError(f"{where} must be a FermionOperator, not {type(operator).__name__}")
    return _checked(iter(operator.terms.items()), where)


def hamiltonian_terms(operator: Any, n_modes: int | None = None) -> tuple[Terms, int]:
    """The terms of a Hermitian operator, and the number of modes that it acts on."""
    if isinstance(operator, MolecularData):
        operator = molecular_hamiltonian(operator)
    if isinstance(operator, FermionOperator):
        raw, size = iter(operator.terms.items()), count_modes([operator.terms])
    elif isinstance(operator, InteractionOperator):
        raw, size = _tensor_terms(operator.n_body_tensors), operator.n_qubits
    elif isinstance(operator, DiagonalCoulombHamiltonian):
        raw, size = _diagonal_coulomb_terms(operator), len(operator.one_body)
    elif isinstance(operator, Hamiltonian):
        raw, size = integral_terms(operator), 2 * operator.norb
    else:
        raise TypeError(
            "the Hamiltonian must be a FermionOperator, InteractionOperator, MolecularData, "
            f"DiagonalCoulombHamiltonian or pyscf_sos.Hamiltonian, not {type(operator).__name__}"
        )
    if n_modes is not None and not (isinstance(n_modes, numbers.Integral) and n_modes >= size):
        raise ValueError(f"n_modes={n_modes!r}, but the Hamiltonian acts on {size} modes")
    return _hermitian(_checked(raw, "the Hamiltonian")), int(n_modes or size)


def molecular_hamiltonian(molecule: MolecularData) -> Hamiltonian:
    one_body, two_body = molecule.get_integrals()
    eri = np.transpose(two_body, (0, 3, 1, 2))
    return Hamiltonian(one_body, eri, molecule.nuclear_repulsion or 0.0)


def integral_terms(ham: Hamiltonian) -> Iterator[tuple[Word, float]]:
    yield (), ham.ecore
    for (spin, p, q), value in _nonzero(ham.h1s):
        yield ((2 * p + spin, 1), (2 * q + spin, 0)), value
    for (left, right, weight), eri in zip(((0, 0, 0.5), (0, 1, 1.0), (1, 1, 0.5)), ham.eris):
        for (p, q, r, s), value in _nonzero(eri):
            creators = ((2 * p + left, 1), (2 * r + right, 1))
            yield (*creators, (2 * s + right, 0), (2 * q + left, 0)), weight * value


def _nonzero(array: Array) -> Iterator[tuple[list[int], Any]]:
    return zip(np.argwhere(array).tolist(), array[array != 0].tolist())


def _tensor_terms(tensors: dict[tuple[int, ...], Any]) -> Iterator[tuple[Word, Any]]:
    for actions, tensor in tensors.items():
        for modes, value in _nonzero(np.asarray(tensor)):
            yield tuple(zip(modes, actions)), value


def _diagonal_coulomb_terms(operator: DiagonalCoulombHamiltonian) -> Iterator[tuple[Word, Any]]:
    yield from _tensor_terms({(): operator.constant, (1, 0): operator.one_body})
    for (p, q), value in _nonzero(operator.two_body):
        yield number_word(p) + number_word(q), value


def _checked(raw: Iterator[tuple[Word, Any]], where: str) -> Terms:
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
    terms, left = normal_sum(real), normal_sum(imaginary)
    if left:
        worst = max(left, key=lambda word: abs(left[word]))
        if abs(left[worst]) > ROUNDING * largest(terms):
            term = describe(worst, complex(terms.get(worst, 0.0), left[worst]))
            raise ValueError(f"{where} has the complex term {term}; coefficients must be real")
    return terms


def largest(terms: Terms) -> float:
    return max(map(abs, terms.values()), default=0.0)


def _hermitian(terms: Terms) -> Terms:
    """The Hermitian part, if the rest is no more than rounding or dropped terms would leave."""
    mirrored = adjoint(terms)
    scale = largest({word: value for word, value in terms.items() if word})
    limit = max(DROPPED * min(1.0, 10 * scale), ROUNDING * scale)
    for word, value in terms.items():
        if abs(value - mirrored.get(word, 0.0)) > limit:
            raise ValueError(
                f"the Hamiltonian is not Hermitian: it has the term {describe(word, value)}, "
                f"and its adjoint has {describe(word, mirrored.get(word, 0.0))}"
            )
    return normal_sum((w, 0.5 * c) for half in (terms, mirrored) for w, c in half.items())
