"""What is to be fitted: the Hamiltonian with its electron count fixed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from openfermion_sos.costs.circuit.tables import chunks, unpacked, with_half_squares
from openfermion_sos.costs.density import principal_axes
from openfermion_sos.costs.fitting.pairs import Pairs
from pyscf_sos import Certificate, Hamiltonian, solve
from pyscf_sos.backend import Array, MeanField, current_stop


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """``H = ecore + one_body·E + ½ Σ_k (axes[k]·E)² + (N − η) shift·E``.

    Only ``T = Σ_k axes[k] axes[k]ᵀ``, the traceless part of the integrals, has to be fitted.

    Attributes:
        exact: the certificate of ``spin-free/n``.
        axes: orthogonal vectors of ``pairs``, the longest first.
        centre: the Hartree density, about which the generators are smallest.
        neglected: a bound on the norm of the noise by which ``ham`` differs from what was given.
    """

    ham: Hamiltonian
    nelec: tuple[int, int]
    exact: Certificate
    pairs: Pairs
    axes: Array
    shift: Array
    centre: Array
    neglected: float

    @classmethod
    def of(cls, ham: Hamiltonian, neglected: float = 0.0) -> Target:
        hartree = solve(ham, "spin-free", "n", 1e-6 * MeanField(ham).unit)
        current_stop().propagate()
        exact, pairs = hartree.certificate, Pairs(ham.norb)
        assert exact.density is not None and ham.nelec is not None
        density = principal_axes(exact.density, ham.norb, sum(ham.nelec))
        return cls(
            ham=ham,
            nelec=ham.nelec,
            exact=exact,
            pairs=pairs,
            axes=density.vectors * pairs.scales,
            shift=unpacked(density.shift),
            centre=hartree.make_rdm1(),
            neglected=neglected,
        )

    @property
    def norb(self) -> int:
        return self.ham.norb

    @property
    def electrons(self) -> int:
        return sum(self.nelec)

    @property
    def left_out(self) -> float:
        """A bound on the norm by which even the exact generators miss what was given."""
        return self.exact.energy - self.exact.lower_bound + self.neglected

    @cached_property
    def one_body(self) -> Array:
        """``h1 − ½ Σ_k (pk|kq) + η shift``, for the integrals ``T + 1 shiftᵀ + shift 1ᵀ``."""
        exchange = with_half_squares(self.shift, self.axes / self.pairs.scales)
        return self.ham.h1 - exchange + self.electrons * self.shift

    @cached_property
    def tails(self) -> Array:
        """The least error of a fit with 0, 1, 2, … generators."""
        values = np.square(self.axes).sum(axis=1)
        return np.append(np.hypot.accumulate(values[::-1])[::-1], 0.0)

    @property
    def norm(self) -> float:
        return float(self.tails[0])

    def fewest_generators(self, error: float) -> int:
        return int(np.count_nonzero(self.tails > error))

    def misfit(self, vectors: Array) -> Array:
        """``T`` less the products of the vectors, as a matrix over pairs."""
        return self.axes.T @ self.axes - vectors.T @ vectors

    def error(self, vectors: Array) -> float:
        """The Frobenius norm of the misfit, which is never held whole."""
        size, norms = self.axes.shape[1], []
        for rows in chunks(size, size):
            tile = self.axes[:, rows].T @ self.axes - vectors[:, rows].T @ vectors
            norms.append(np.linalg.norm(tile))
        return math.hypot(*norms)

    def distance(self, other: Hamiltonian) -> float:
        """The Frobenius norm of the difference in the two-electron integrals."""
        difference = pair_matrix(other) - pair_matrix(self.ham)
        difference *= self.pairs.scales
        difference *= self.pairs.scales[:, None]
        return float(np.linalg.norm(difference))


def pair_matrix(ham: Hamiltonian) -> Array:
    matrix = ham.pair_matrix if ham.cderi is None else ham.cderi.T @ ham.cderi
    assert matrix is not None
    return matrix
