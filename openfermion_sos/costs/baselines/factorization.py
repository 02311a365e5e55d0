"""Double factorisations, with and without a shift by the number of electrons (BLISS)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from openfermion_sos.costs.circuit.tables import unpacked, with_half_squares
from openfermion_sos.costs.density import packed_unit
from pyscf_sos import Hamiltonian
from pyscf_sos.backend import Array

#: A negative eigenvalue of the integrals beyond this share of the largest is an attraction.
_ATTRACTIVE = 1e-7
#: How often shifted factors are multiplied out and factorised again, which may or may not gain.
_REFACTORIZATIONS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Factorization:
    """``H = constant + one_body·F + ½ Σ_r (factors[r]·F)²``, with ``F_pq = E_pq − δ_pq``.

    After a shift this holds for the states with the given number of electrons.

    Attributes:
        factors: symmetric matrices, packed, before the truncation.
        weights: their eigenvalues, with zeros for those that the truncation drops.
    """

    one_body: Array
    factors: Array
    weights: Array

    @property
    def table_sizes(self) -> tuple[int, int]:
        """The numbers of factors and of eigenvectors that the circuit looks up."""
        return int(self.weights.any(axis=1).sum()), int(np.count_nonzero(self.weights))

    @property
    def normalization(self) -> float:
        """Each square is encoded less the middle of its range, which halves its 1-norm."""
        two_body = np.square(np.abs(self.weights).sum(axis=1)).sum() / 4
        return float(np.abs(np.linalg.eigvalsh(self.one_body)).sum() + two_body)


def factorizations(
    ham: Hamiltonian, electrons: int | None, threshold: float
) -> Iterator[Factorization]:
    """First the plain one, then those with a shift. There are none for attractive integrals.

    ``(N − η) S·E`` vanishes in the sector, and adds ``1 Sᵀ + S 1ᵀ`` to the integrals. No ``S`` is
    best for all of them: one that lowers the 1-norm may fill in the zero eigenvalues of a factor.
    """
    n, unit = ham.norb, packed_unit(ham.norb)
    integrals = ham.pair_matrix if ham.cderi is None else ham.cderi.T @ ham.cderi
    assert integrals is not None
    if (full := _principal_factors(integrals, unit)) is None:
        return
    reordered = with_half_squares(np.zeros((n, n)), full)
    one_body = ham.h1 - reordered + unpacked(integrals @ unit)
    levels = np.linalg.eigvalsh(unpacked(full))
    weights = _truncated(levels, levels, threshold)
    yield Factorization(one_body=one_body, factors=full, weights=weights)
    if electrons is None:
        return

    def shifted(factors: Array, weights: Array) -> Factorization:
        # In the sector, the terms 1 Sᵀ + S 1ᵀ that the factors lack are (η − n) S·F.
        lacking = integrals @ unit - (factors @ unit) @ factors
        moved = one_body + (electrons - n) / n * unpacked(lacking)
        moved -= np.median(np.linalg.eigvalsh(moved)) * np.eye(n)
        return Factorization(one_body=moved, factors=factors, weights=weights)

    yield shifted(full, weights)
    for factors in (full, full - np.outer(full @ unit, unit) / n):
        for _ in range(1 + _REFACTORIZATIONS):
            if factors is not full:
                factors = _principal_factors(factors.T @ factors, unit)
                assert factors is not None
            levels = np.linalg.eigvalsh(unpacked(factors))
            # Of two middle eigenvalues, the smaller is the likelier to be one of many zeros.
            lower, upper = levels[:, (n - 1) // 2], levels[:, n // 2]
            medians = np.where(np.abs(lower) < np.abs(upper), lower, upper)[:, None]
            factors = factors - medians * unit
            yield shifted(factors, _truncated(levels - medians, levels, threshold))


def _principal_factors(integrals: Array, unit: Array) -> Array | None:
    """``L`` with ``integrals = Σ L Lᵀ`` that are orthogonal as matrices, the largest first."""
    used = np.flatnonzero(integrals.any(axis=1))  # on a lattice these are few
    scales = np.sqrt(2 - unit[used])
    values, vectors = np.linalg.eigh(integrals[np.ix_(used, used)] * np.outer(scales, scales))
    if values.min(initial=0.0) < -_ATTRACTIVE * values.max(initial=0.0):
        return None
    kept = values > 0
    factors = np.zeros((np.count_nonzero(kept), len(unit)))
    factors[:, used] = (vectors[:, kept] * np.sqrt(values[kept])).T[::-1] / scales
    return factors


def _truncated(weights: Array, unshifted: Array, threshold: float) -> Array:
    """OpenFermion's rule. The list ends at the first factor that keeps nothing unshifted."""

    def large(levels: Array) -> Array:
        return np.abs(levels) * np.abs(levels).sum(axis=1, keepdims=True) > threshold

    listed = np.logical_and.accumulate(large(unshifted).any(axis=1))
    return weights * large(weights) * listed[:, None]
