"""A certificate, read as OpenFermion operators."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from openfermion import FermionOperator
from scipy import sparse

from openfermion_sos.operators.terms import (
    adjoint,
    fermion_operator,
    normal_sum,
    product,
    table_terms,
)
from pyscf_sos import Certificate, Result
from pyscf_sos.backend import Array
from pyscf_sos.polynomials import Polynomials, Word
from pyscf_sos.verifier import constraint_operator

#: Less room than this between a certificate's constant and its bound gets no generator.
NEGLIGIBLE_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Decomposition:
    """``H = lower_bound + Σ O†O + shift``, where ``O`` runs over ``generators``.

    Attributes:
        certificate: the same identity as arrays, which ``certificate.verify`` checks.
        result: the solve behind it, or ``None`` if the certificate came from elsewhere.
    """

    certificate: Certificate
    result: Result | None = None

    @property
    def lower_bound(self) -> float:
        """No state of the sector has a lower energy, whether or not the solve converged."""
        return self.certificate.lower_bound

    @property
    def sector(self) -> str:
        """``fock``, ``n``, ``sz``, ``spin``, or ``custom``: the kernel of the constraints."""
        return self.certificate.sector

    @cached_property
    def generators(self) -> list[FermionOperator]:
        """Every ``O``, normal ordered, with spin multiplets written out."""
        return list(self.iter_generators())

    def iter_generators(self) -> Iterator[FermionOperator]:
        """The ``generators`` one at a time, for systems where the list would not fit in memory.

        The last is a constant if the verifier's allowance for rounding is large enough to show.
        """
        for squares in self.certificate.expanded().squares:
            for component in squares.components:
                yield from _combinations(squares.factor, component)
        slack = self.certificate.energy - self.lower_bound
        if slack > NEGLIGIBLE_SLACK:
            yield fermion_operator({(): math.sqrt(slack)})

    @cached_property
    def shift(self) -> FermionOperator:
        """``Σ (f r + h.c.)`` over the constraints ``r``. Its expectation is zero in the sector."""
        terms: list[tuple[Word, float]] = []
        for term in self.certificate.expanded().ideal:
            (constraint,) = table_terms(constraint_operator(self.certificate, term))
            half = product(table_terms(term.multiplier)[0], constraint)
            terms += [*half.items(), *adjoint(half).items()]
        return fermion_operator(normal_sum(terms))

    def __repr__(self) -> str:
        name = f"{self.certificate.algebra}/{self.sector}"
        return f"Decomposition({name}, lower_bound={self.lower_bound!r})"


def from_certificate(certificate: Certificate) -> Decomposition:
    """The decomposition that a certificate describes, such as that of ``mf.SOS().run()``."""
    if not isinstance(certificate, Certificate):
        raise TypeError(
            "expected a pyscf_sos.Certificate, such as the attribute 'certificate' of a finished "
            f"solve, not {type(certificate).__name__}"
        )
    return Decomposition(certificate)


def _combinations(factor: Array, basis: Polynomials) -> Iterator[FermionOperator]:
    """``Σ_i row[i] * basis[i]`` for each row of ``factor``, unless that is zero."""
    position: dict[Word, int] = {}
    rows, columns, values = [], [], []
    for column, terms in enumerate(table_terms(basis)):
        rows += [position.setdefault(word, len(position)) for word in terms]
        columns += [column] * len(terms)
        values += list(terms.values())
    matrix = sparse.csr_array((values, (rows, columns)), shape=(len(position), basis.count))
    words = list(position)
    for row in factor:
        coefficients = matrix @ row
        used = np.flatnonzero(coefficients).tolist()
        if used:
            yield fermion_operator(dict(zip([words[k] for k in used], coefficients[used].tolist())))
