"""The terms of each of OpenFermion's types.

Its own converters drop every term under 1e-8, so none of them is used.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from openfermion import (
    DiagonalCoulombHamiltonian,
    DOCIHamiltonian,
    FermiHubbardModel,
    FermionOperator,
    InteractionRDM,
    IsingOperator,
    MajoranaOperator,
    MolecularData,
    PolynomialTensor,
    QubitOperator,
)

from openfermion_sos.operators.index_order import converted_hamiltonian
from openfermion_sos.operators.terms import count_modes, number_word
from pyscf_sos import Hamiltonian, RepresentationError
from pyscf_sos.backend import Array, SparseTensor, eris_as_stored, spatial_count
from pyscf_sos.polynomials import Polynomials, Word

#: Words in any order, which may repeat, with coefficients that are not checked yet.
RawTerms = Iterator[tuple[Word, Any]]
#: An operator on one mode, as its words and their coefficients.
_Factor = list[tuple[Word, complex]]

#: A product on ``k`` modes has ``2^k`` terms.
_MOST_MODES = 14


def raw_terms(operator: Any) -> tuple[RawTerms, int]:
    """The terms of a Hamiltonian, and its number of modes."""
    operator = with_integrals(operator)
    if isinstance(operator, Hamiltonian):
        return integral_terms(operator), 2 * spatial_count(operator)
    if isinstance(operator, Polynomials) and operator.count == 1:  # as a certificate may store it
        size = 1 + (int(operator.ladders.max(initial=-1)) >> 1)
        return zip(operator.words(), operator.coefficient.tolist()), size
    if isinstance(operator, FermionOperator):
        return iter(operator.terms.items()), count_modes([operator.terms])
    if isinstance(operator, (QubitOperator, IsingOperator)):
        return _qubit_terms(operator.terms), count_modes([operator.terms])
    if isinstance(operator, MajoranaOperator):
        highest = max((index for term in operator.terms for index in term), default=-1)
        return _majorana_terms(operator.terms), highest // 2 + 1
    if isinstance(operator, PolynomialTensor) and not isinstance(operator, InteractionRDM):
        return _tensor_terms(operator.n_body_tensors), operator.n_qubits
    if isinstance(operator, DiagonalCoulombHamiltonian):
        return _diagonal_coulomb_terms(operator), len(operator.one_body)
    if isinstance(operator, FermiHubbardModel):
        return _hubbard_terms(operator), operator.lattice.n_spin_orbitals
    raise TypeError(
        "the Hamiltonian must be a fermion or qubit operator of OpenFermion, one of its "
        f"Hamiltonian types or a pyscf_sos.Hamiltonian, not {type(operator).__name__}"
    )


def with_integrals(operator: Any) -> Any:
    """A ``Hamiltonian`` for the types that hold spatial integrals. Others pass through."""
    if isinstance(operator, MolecularData):
        one_body, two_body = operator.get_integrals()
        constant = operator.nuclear_repulsion or 0.0
    elif isinstance(operator, DOCIHamiltonian):
        # Its n_body_tensors count the interaction twice, and its integrals take the type of hc.
        kind = np.result_type(operator.hc, operator.hr1, operator.hr2, float)
        promoted = DOCIHamiltonian(0.0, operator.hc.astype(kind), operator.hr1, operator.hr2)
        (one_body, two_body), constant = promoted.get_projected_integrals(), operator.constant
    else:
        return operator
    return converted_hamiltonian(one_body, np.transpose(two_body, (0, 3, 1, 2)), constant)


def integral_terms(ham: Hamiltonian) -> RawTerms:
    yield (), ham.ecore
    if ham.spinors:
        yield from _tensor_terms({(1, 0): ham.h1})
        for (p, q, r, s), value in _nonzero(eris_as_stored(ham)[0]):
            yield ((p, 1), (r, 1), (s, 0), (q, 0)), 0.5 * value
        return
    for (spin, p, q), value in _nonzero(ham.h1s):
        yield ((2 * p + spin, 1), (2 * q + spin, 0)), value
    for (left, right, weight), eri in zip(
        ((0, 0, 0.5), (0, 1, 1.0), (1, 1, 0.5)), eris_as_stored(ham)
    ):
        for (p, q, r, s), value in _nonzero(eri):
            creators = ((2 * p + left, 1), (2 * r + right, 1))
            yield (*creators, (2 * s + right, 0), (2 * q + left, 0)), weight * value


def _nonzero(array: Array | SparseTensor) -> Iterator[tuple[list[int], Any]]:
    if isinstance(array, SparseTensor):
        return zip(np.transpose(array.indices()).tolist(), array.values.tolist())
    return zip(np.argwhere(array).tolist(), array[array != 0].tolist())


def _tensor_terms(tensors: dict[tuple[int, ...], Any]) -> RawTerms:
    for actions, tensor in tensors.items():
        for modes, value in _nonzero(np.asarray(tensor)):
            yield tuple(zip(modes, actions)), value


def _diagonal_coulomb_terms(operator: DiagonalCoulombHamiltonian) -> RawTerms:
    yield from _tensor_terms({(): operator.constant, (1, 0): operator.one_body})
    for (p, q), value in _nonzero(operator.two_body):
        yield number_word(p) + number_word(q), value


def _hubbard_terms(model: FermiHubbardModel) -> RawTerms:
    """Each parameter is written out at strength one, where none of its terms is dropped."""
    unit = copy.copy(model)

    def written(kind: str, parameter: Any, strength: complex) -> FermionOperator:
        setattr(unit, f"{kind}_parameters", [parameter._replace(coefficient=strength)])
        return getattr(unit, f"{kind}_terms")()

    for kind in ("tunneling", "interaction", "potential"):
        for parameter in getattr(model, f"{kind}_parameters"):
            # With particle-hole symmetry, OpenFermion adds terms that ignore the strength.
            offset, strength = written(kind, parameter, 0.0), complex(parameter.coefficient)
            yield from offset.terms.items()
            for phase, size in ((1.0, strength.real), (1j, strength.imag)):
                terms = (written(kind, parameter, phase) - offset).terms if size else {}
                yield from ((word, size * value) for word, value in terms.items())
    unit.magnetic_field = 1.0
    for word, value in unit.field_terms().terms.items():
        yield word, value * (model.magnetic_field or 0.0)


def _majorana_terms(terms: Mapping[tuple[int, ...], Any]) -> RawTerms:
    for term, coefficient in terms.items():
        _check_length(len({index // 2 for index in term}), f"the Majorana term {term}")
        factors = []
        for mode, indices in itertools.groupby(term, key=lambda index: index // 2):
            first, *second = indices
            factors.append(_parity(mode, 1j) if second else _flip(mode, "XY"[first % 2]))
        yield from _multiplied(factors, coefficient)


def _qubit_terms(terms: Mapping[Any, Any]) -> RawTerms:
    """Jordan-Wigner: ``Z = 1 − 2n``, and ``X`` and ``Y`` carry a ``Z`` on each lower mode."""
    for term, coefficient in terms.items():
        paulis, factors, string = dict(term), [], False
        for mode in range(max(paulis, default=-1), -1, -1):
            pauli = paulis.get(mode, "I")
            if pauli in "XY":
                # Under the string of the higher modes, X Z = −iY and Y Z = iX.
                phase = 1 if not string else -1j if pauli == "X" else 1j
                factors.append(_flip(mode, "XY"[(pauli == "Y") != string], phase))
                string = not string
            elif (pauli == "Z") != string:
                factors.append(_parity(mode))
        spelled = " ".join(f"{pauli}{mode}" for mode, pauli in term)
        _check_length(len(factors), f"under Jordan-Wigner, the term [{spelled}]")
        yield from _multiplied(factors[::-1], coefficient)


def _flip(mode: int, pauli: str, phase: complex = 1) -> _Factor:
    """``a† + a`` for ``X``, or ``i (a† − a)`` for ``Y``."""
    up, down = (phase, phase) if pauli == "X" else (1j * phase, -1j * phase)
    return [(((mode, 1),), up), (((mode, 0),), down)]


def _parity(mode: int, phase: complex = 1) -> _Factor:
    return [((), phase), (number_word(mode), -2 * phase)]


def _check_length(n_modes: int, term: str) -> None:
    if n_modes > _MOST_MODES:
        raise RepresentationError(
            f"{term} is a product on {n_modes} fermion modes; at most {_MOST_MODES} are practical"
        )


def _multiplied(factors: list[_Factor], coefficient: Any) -> RawTerms:
    for choice in itertools.product(*factors):
        word = tuple(ladder for part, _ in choice for ladder in part)
        yield word, coefficient * math.prod(value for _, value in choice)
