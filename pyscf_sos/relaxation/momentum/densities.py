"""The RDMs among the variables, with only those elements that conserve the charges."""

from __future__ import annotations

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian, eris_as_stored
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.densities import Densities, Locate, Readout
from pyscf_sos.relaxation.moments import Moments, SpinSymmetry
from pyscf_sos.relaxation.momentum.elements import NeutralElements
from pyscf_sos.typing import Array


class NeutralDensities(Densities):
    """A two-body array is here the list of its neutral elements."""

    def __init__(self, moments: Moments, locate: Locate, size: int, charges: Charges) -> None:
        self._elements = NeutralElements(charges)
        super().__init__(moments, locate, size)

    def _readout(self, *spins: int) -> Readout:
        if len(spins) == 1:
            return super()._readout(*spins)
        return self._located(self._elements.chunks(), spins, (self._elements.count,))

    def _two_body_weights(self, operator: Hamiltonian) -> list[Array]:
        eris, values_of = eris_as_stored(operator, as_sparse=True), self._elements.values_of
        if self._rotation:
            return [2 * values_of(eris[1]) - values_of(eris[1], exchanged=True)]
        return [(1.0 if a != b else 0.5) * values_of(eris[a + b]) for a, b in self._spin_pairs]

    def _product(self, left: Array, right: Array, same_spin: bool) -> Array:
        values = np.empty(self._elements.count, left.dtype)
        for places, (p, q, r, s) in self._elements.chunks():
            values[places] = left[p, q] * right[r, s] - same_spin * left[p, s] * right[r, q]
        return values

    def sparse_matrices(self, y: Array) -> tuple[Array, list[SparseTensor]]:
        """The α and β 1-RDMs, and the αα, αβ and ββ 2-RDMs. A spin scalar has only that of αβ."""
        one_body = np.array([readout.read(y) for readout in self._one_body])
        tensors = [self._elements.tensor(readout.read(y)) for readout in self._two_body]
        spinless = self.moments.symmetry is SpinSymmetry.SPINLESS
        return one_body, tensors + [0.0 * tensors[0]] * 2 if spinless else tensors
