"""A certificate, read as OpenFermion operators."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from openfermion import FermionOperator
from scipy import sparse

from openfermion_sos.operators.accuracy import (
    GROSS_ERROR,
    constant_generator,
    energy_scale,
    identity_error,
)
from openfermion_sos.operators.conversion import from_terms, stored_integrals
from openfermion_sos.operators.inequalities import summed_inequalities
from openfermion_sos.operators.reading import hamiltonian_terms
from openfermion_sos.operators.residual import CHEAP_TO_EXPAND, complete
from openfermion_sos.operators.terms import (
    Terms,
    adjoint,
    count_modes,
    fermion_operator,
    normal_sum,
    product,
    table_terms,
)
from pyscf_sos import Certificate, Hamiltonian, RepresentationError, Result
from pyscf_sos.backend import Array, SiteWords, Symmetry
from pyscf_sos.certificate import Squares, as_stored, symmetry_of
from pyscf_sos.polynomials import Polynomials, Word
from pyscf_sos.verifier import constraint_operator

#: The words of a block's components recur in the next block, and are slow to bring into order.
_REMEMBERED_BASES = 8


@dataclass(frozen=True, eq=False)
class Decomposition:
    """``H = lower_bound + Σ O†O + shift + Σ inequalities``, where ``O`` runs over ``generators``.

    Attributes:
        certificate: the same identity as arrays, which ``certificate.verify`` checks.
        result: the solve behind it, or ``None`` if the certificate came from elsewhere.
    """

    certificate: Certificate
    result: Result | None = None
    #: The name of a sector that the certificate has to spell out as custom constraints.
    _sector: str | None = field(default=None, kw_only=True)
    #: For complex orbitals, the same identity in the real ones that the circuit needs.
    _in_real_orbitals: Certificate | None = field(default=None, kw_only=True)

    @property
    def lower_bound(self) -> float:
        """It holds for ``certificate.describe_states()``, whether or not the solve converged."""
        return self.certificate.lower_bound

    @property
    def sector(self) -> str:
        """``fock``, ``n``, ``sz``, ``spin``, or ``custom``: the kernel of the constraints."""
        return self._sector or self.certificate.sector

    @cached_property
    def generators(self) -> list[FermionOperator]:
        """Every ``O``, normal ordered, with spin multiplets written out."""
        return list(self.iter_generators())

    def iter_generators(self) -> Iterator[FermionOperator]:
        """The ``generators`` one at a time, for systems where the list would not fit in memory.

        The last is a constant if the verifier's allowance for rounding is large enough to show.
        """
        symmetry = symmetry_of(self.certificate)
        if symmetry and symmetry.waves is not None and self.certificate.norb > CHEAP_TO_EXPAND:
            yield from _in_sites(as_stored(self.certificate).squares, symmetry)
        else:
            for squares in self.certificate.expanded().squares:
                for component in squares.components:
                    yield from _Combiner(component).operators(squares.factor)
        if constant := constant_generator(self.certificate):
            yield fermion_operator({(): constant})

    @cached_property
    def shift(self) -> FermionOperator:
        """``Σ (f r + h.c.)`` over the constraints ``r``. Its expectation is zero in the sector."""
        terms: list[tuple[Word, complex]] = []
        for term in self.certificate.without_density().ideal:
            (constraint,) = table_terms(constraint_operator(self.certificate, term))
            half = product(table_terms(term.multiplier)[0], constraint)
            terms += [*half.items(), *adjoint(half).items()]
        return fermion_operator(normal_sum(terms))

    @cached_property
    def inequalities(self) -> list[FermionOperator]:
        """Hermitian terms that select a state by ``wfnsym`` or ``root``. Otherwise there are none.

        None has a negative expectation in a state of the sector that has the irrep and, for
        ``root=1``, is orthogonal to the determinant ``certificate.inequalities.excluded``.
        """
        if (added := self.certificate.inequalities) is None:
            return []
        return [fermion_operator(summed_inequalities(added.orbitals, [t])) for t in added.terms]

    def verify(self, hamiltonian: Any, **limits: Any) -> float:
        """``certificate.verify`` for a Hamiltonian of any type that ``decompose`` takes."""
        operator = _operator_for(self.certificate, hamiltonian)
        if isinstance(operator, Hamiltonian):
            return self.certificate.verify(operator, **limits)
        return self.certificate.verify(Polynomials.from_terms([operator]), **limits)

    def __repr__(self) -> str:
        name = f"{self.certificate.algebra}/{self.sector}"
        if (target := self.certificate.target) is not None:
            name += "" if target.irrep is None else f", {target.describe_irrep()}"
            name += f", root={target.root}" if target.root else ""
        return f"Decomposition({name}, lower_bound={self.lower_bound!r})"


def from_certificate(certificate: Certificate, hamiltonian: Any = None) -> Decomposition:
    """The decomposition that a certificate describes, such as that of ``mf.SOS().run()``.

    The identity of a stopped run can be off by ``certificate.energy − lower_bound``. Given the
    ``hamiltonian``, the certificate is verified, and what it leaves over becomes further
    generators. Without it, a large error gives a warning, and cannot be priced.
    """
    if not isinstance(certificate, Certificate):
        raise TypeError(
            "expected a pyscf_sos.Certificate, such as the attribute 'certificate' of a finished "
            f"solve, not {type(certificate).__name__}"
        )
    if hamiltonian is not None:
        Decomposition(certificate).verify(hamiltonian)
        return Decomposition(complete(certificate, _operator_for(certificate, hamiltonian)))
    if (error := identity_error(certificate)) > GROSS_ERROR * energy_scale(certificate):
        warnings.warn(
            f"the generators of this certificate may miss its Hamiltonian by {error:.3g}. The "
            "lower bound holds. Use from_certificate(certificate, hamiltonian) to complete them",
            RuntimeWarning,
            stacklevel=2,
        )
    return Decomposition(certificate)


def _operator_for(certificate: Certificate, hamiltonian: Any) -> Hamiltonian | Terms:
    """Integrals where they are at hand or make the proof cheaper, and otherwise terms."""
    size = 2 * certificate.norb
    if isinstance(hamiltonian, Hamiltonian):
        return hamiltonian
    if (ham := stored_integrals(hamiltonian, size)) is not None:
        return ham
    terms, _ = hamiltonian_terms(hamiltonian)
    if certificate.density is not None and count_modes([terms]) <= size:
        with suppress(RepresentationError):
            return from_terms(terms, size)
    return terms


def _in_sites(blocks: Sequence[Squares], symmetry: Symmetry) -> Iterator[FermionOperator]:
    """Each image of each generator, or for a real Hamiltonian its real and its imaginary part."""
    assert symmetry.waves is not None
    known: dict[bytes, _Combiner] = {}
    for block in (block.written_out() for block in blocks):
        rows = block.factor / len(symmetry) ** 0.5
        for component in block.components:
            words = SiteWords([component], symmetry.waves)
            if (key := words.basis.ladders.tobytes()) not in known:
                known = dict(list(known.items())[-_REMEMBERED_BASES:]) | {
                    key: _Combiner(words.basis)
                }
            for image, row in itertools.product(symmetry.mapped(component), rows):
                (coefficients,) = words.coefficients(image, row[None])
                parts = [coefficients.real, coefficients.imag]
                yield from known[key].operators([coefficients] if symmetry.is_complex else parts)


class _Combiner:
    def __init__(self, basis: Polynomials) -> None:
        position: dict[Word, int] = {}
        rows, columns, values = [], [], []
        for column, terms in enumerate(table_terms(basis)):
            rows += [position.setdefault(word, len(position)) for word in terms]
            columns += [column] * len(terms)
            values += list(terms.values())
        self._matrix = sparse.csr_array((values, (rows, columns)), (len(position), basis.count))
        self._words = list(position)

    def operators(self, rows: Iterable[Array]) -> Iterator[FermionOperator]:
        """``Σ_i row[i] * basis[i]`` for each row, unless that is zero."""
        for row in rows:
            coefficients = self._matrix @ row
            if used := np.flatnonzero(coefficients).tolist():
                words = [self._words[k] for k in used]
                yield fermion_operator(dict(zip(words, coefficients[used].tolist())))
