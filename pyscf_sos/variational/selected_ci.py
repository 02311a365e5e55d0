"""PySCF's selected-CI vectors, as lists of determinants with a pure spin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyscf_sos.integrals.arrays import real_array
from pyscf_sos.proofs.witness import Determinants
from pyscf_sos.typing import Array
from pyscf_sos.variational.integrals import Electrons

#: Most of a product of strings has smaller coefficients, which change no energy by 1e-9.
_NEGLIGIBLE = 1e-8
#: A pure spin may need many more determinants. Beyond these the verifier charges the other spins.
_MOST_ENTRIES = 30_000_000
_BITS = 63


@dataclass(frozen=True)
class Listed:
    """Determinants, as the binary numbers of their strings, with a column of values for each."""

    alpha: Array
    beta: Array
    values: Array

    @classmethod
    def of(cls, vectors: list[Any], norb: int, nelec: Electrons) -> Listed:
        parts = []
        for k, vector in enumerate(vectors):
            strings = [np.asarray(own, dtype=np.int64) for own in getattr(vector, "_strs", ())]
            counts = [set(_occupations(own, _BITS).sum(axis=1).tolist()) for own in strings]
            if counts != [{n} for n in nelec] or any(
                (own >> min(norb, _BITS)).any() for own in strings
            ):
                raise ValueError(
                    f"the selected-CI vector is not one of {nelec} electrons in {norb} orbitals"
                )
            matrix = real_array(vector, "the CI vector").reshape(len(strings[0]), -1)
            rows, columns = np.nonzero(np.abs(matrix) > _NEGLIGIBLE * np.linalg.norm(matrix))
            values = np.outer(np.arange(len(vectors)) == k, matrix[rows, columns])
            parts.append(cls(strings[0][rows], strings[1][columns], values))
        return _summed(parts)

    def with_lowest_spin(self, norb: int, nelec: Electrons) -> Listed:
        """Löwdin's projection, which adds the other couplings of each determinant's open shells."""
        if nelec[0] < nelec[1]:
            mirrored = Listed(self.beta, self.alpha, self.values).with_lowest_spin(
                norb, nelec[::-1]
            )
            return _summed([Listed(mirrored.beta, mirrored.alpha, mirrored.values)])
        state, norb = self, min(norb, _BITS)
        flips = int(_occupations(self.beta & ~self.alpha, norb).sum(axis=1).max(initial=0))
        for k in range(flips, 0, -1):
            if (flips + nelec[0] - nelec[1] + 1) * len(state.alpha) > _MOST_ENTRIES:
                return self
            raised = state._flipped(norb, up=True)
            scaled = Listed(
                raised.alpha, raised.beta, -raised.values / (k * (k + nelec[0] - nelec[1] + 1))
            )
            state = _summed([state, scaled._flipped(norb, up=False)])
        return state

    def _flipped(self, norb: int, up: bool) -> Listed:
        """``S₊`` or ``S₋``, up to a sign that is the same for both."""
        parts, signs = [], np.ones(len(self.alpha))
        for bit in 1 << np.arange(norb):
            alpha, beta = self.alpha & bit != 0, self.beta & bit != 0
            own = np.flatnonzero((alpha != beta) & (beta == up))
            parts.append(
                Listed(
                    self.alpha[own] ^ bit, self.beta[own] ^ bit, self.values[:, own] * signs[own]
                )
            )
            signs[alpha != beta] *= -1
        return _summed(parts)

    def state(self, norb: int) -> Determinants:
        (alpha, rows), (beta, columns) = (
            np.unique(s, return_inverse=True) for s in (self.alpha, self.beta)
        )
        return Determinants(
            alpha=_occupations(alpha, norb),
            beta=_occupations(beta, norb),
            coefficients=self.values,
            pairs=np.column_stack([rows, columns]).astype(np.int32),
        )


def _occupations(strings: Array, norb: int) -> Array:
    bits = np.unpackbits(strings.astype("<i8").view(np.uint8).reshape(-1, 8), 1, norb, "little")
    return bits.view(bool)


def _summed(parts: list[Listed]) -> Listed:
    """With each determinant once, in rising order."""
    alpha, beta, values = (
        np.concatenate(own, axis=-1) for own in zip(*(vars(p).values() for p in parts))
    )
    order = np.lexsort((beta, alpha))
    alpha, beta = alpha[order], beta[order]
    starts = np.flatnonzero(np.diff(alpha, prepend=-1) | np.diff(beta, prepend=-1))
    return Listed(alpha[starts], beta[starts], np.add.reduceat(values[:, order], starts, axis=1))
