"""The conditions ``<[H, K]> = 0``, which every eigenstate meets for each orbital rotation ``K``.

Written out they have ``n⁵`` coefficients. But they are the anti-Hermitian part of the generalised
Fock matrix, which is one matrix product of the integrals and the RDMs.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.densities import Term
from pyscf_sos.relaxation.moments import SpinSymmetry
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.sdp.program import adjoints
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

#: A condition that adds less than this share of the strongest, squared, repeats the others.
_DEPENDENT = 1e-10
#: Up to this many coefficients, a stored matrix is quicker than the products.
_LARGEST_STORED = 400_000


@dataclass(frozen=True, kw_only=True)
class _Panel:
    """Integrals whose first index runs over one irrep, and the map to the same RDM elements."""

    place: tuple[int, Array, Array]
    weights: Array
    reading: sparse.csr_array
    writing: sparse.csc_array


class Stationarity:
    """The conditions for these integrals, with ``K`` as symmetric as the relaxation's moments.

    Attributes:
        conditions: orthonormal combinations of them that the equalities do not imply, or ``None``.
    """

    def __init__(
        self, relaxation: Relaxation, ham: Hamiltonian, charges: Charges, workers: Workers
    ) -> None:
        densities, labels = relaxation.densities, charges.of_orbitals
        channels = 2 if densities.moments.symmetry is SpinSymmetry.NONE else 1
        self._size, self._is_complex = densities.size, densities.moments.is_complex
        alike = np.array([labels[:, None] == labels] * channels)
        #: The elements of ``K`` whose real and whose imaginary parts are the angles.
        self._free, self._free_imaginary = np.tril(alike, -1), np.tril(alike & self._is_complex)
        paired = densities.moments.symmetry is SpinSymmetry.ROTATION
        self._panels = [
            panel for term in densities.terms(ham) for panel in self._split(term, paired, labels)
        ]
        self._mixing = self._independent(relaxation.program.equalities, workers)
        self.conditions = self._as_operator() if len(self._mixing) else None

    def angles(self, multipliers: Array) -> Array:
        """The free elements of the ``K`` whose commutator these multipliers stand for, if any."""
        return multipliers @ self._mixing[: len(multipliers)]

    def rotation(self, angles: Array) -> Array:
        """The matrix of ``K``: one for both spins, or one for each."""
        lower, count = self._zeros(), np.count_nonzero(self._free)
        lower[self._free] = angles[:count]
        if self._is_complex:
            lower.imag[self._free_imaginary] = angles[count:]
        return lower - adjoints(lower)

    def _zeros(self) -> Array:
        return np.zeros(self._free.shape, complex if self._is_complex else float)

    def _split(self, term: Term, paired: bool, labels: Array) -> Iterator[_Panel]:
        """The symmetry of a density matrix lets its first index stand for those of equal spin."""
        arrays = [
            term.weights,
            *(a for part in term.readout.parts for a in (part.variable, part.sign)),
        ]
        views = [(term.spins[0], 2 * len(term.spins), arrays)]
        if len(set(term.spins)) == 2 and not paired:
            views = [(0, 2, arrays), (1, 2, [a.transpose(2, 3, 0, 1) for a in arrays])]
        for spin, indices, view in views:
            for label in np.unique(labels):
                rows = np.flatnonzero(labels == label)
                weights, *parts = (array[rows].reshape(len(rows), -1) for array in view)
                present = np.any([sign.any(axis=0) for sign in parts[1::2]], axis=0)
                columns = np.flatnonzero(present & weights.any(axis=0))
                if len(rows) + self._is_complex < 2 or not len(columns):
                    continue
                reading = self._reading(*(array[:, columns].ravel() for array in parts))
                yield _Panel(
                    place=(min(spin, len(self._free) - 1), rows[:, None], rows),
                    weights=indices * np.ascontiguousarray(weights[:, columns]),
                    reading=reading,
                    writing=reading.T,
                )

    def _reading(self, places: Array, signs: Array, *imaginary: Array) -> sparse.csr_array:
        pointers = np.arange(len(signs) + 1, dtype=np.int32)
        real = sparse.csr_array((signs.astype(float), places, pointers), (len(signs), self._size))
        return real + 1j * self._reading(*imaginary) if imaginary else real

    def _gradient(self, y: Array) -> Array:
        """``<[H, K]>`` for a unit of each angle."""
        fock = self._zeros()
        for panel in self._panels:
            fock[panel.place] += panel.weights @ (panel.reading @ y).reshape(panel.weights.shape).T
        fock = fock - adjoints(fock)
        return np.append(fock.real[self._free], fock.imag[self._free_imaginary])

    def _commutator(self, angles: Array) -> Array:
        """The coefficient of each variable in ``<[H, K]>``."""
        rotation, total = self.rotation(angles), np.zeros(self._size)
        for panel in self._panels:
            if (own := rotation[panel.place]).any():
                total += (panel.writing @ (adjoints(own) @ panel.weights).ravel()).real
        return total

    def _independent(self, equalities: sparse.csr_array, workers: Workers) -> Array:
        """A symmetry of ``H``, or a sector with few states, makes some conditions say nothing."""
        count = int(self._free.sum() + self._free_imaginary.sum())
        if not count:
            return np.zeros((0, 0))

        def overlaps(angles: Array) -> Array:
            row = self._commutator(angles)
            return np.append(self._gradient(row), equalities @ row)

        products = np.array(workers.map(overlaps, list(np.eye(count))))
        own, across = products[:, :count], products[:, count:]
        strongest = own.diagonal().max()
        if across.size:
            factor = linalg.cho_factor((equalities @ equalities.T).toarray())
            own = own - across @ linalg.cho_solve(factor, across.T)
        values, vectors = np.linalg.eigh(own)
        kept = values > _DEPENDENT * max(strongest, 1.0)
        return (vectors[:, kept] / np.sqrt(values[kept])).T

    def _as_operator(self) -> LinearOperator | Array:
        if len(self._mixing) * self._size <= _LARGEST_STORED:
            return np.array([self._commutator(angles) for angles in self._mixing])
        return LinearOperator(
            (len(self._mixing), self._size),
            matvec=lambda y: self._mixing @ self._gradient(y.ravel()),
            rmatvec=lambda multipliers: self._commutator(self.angles(multipliers.ravel())),
            dtype=float,
        )
