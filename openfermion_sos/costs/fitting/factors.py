"""The unknowns of a fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from openfermion_sos.costs.circuit.counts import Shape
from openfermion_sos.costs.circuit.tables import multiplied_out, own_bases
from openfermion_sos.costs.fitting.pairs import Pairs
from pyscf_sos.backend import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Factors:
    """The generators ``(weights[r, c, B] + Σ_b weights[r, c, b] (n_u − 1))/√2``.

    Attributes:
        orbitals: the vectors ``u``, as ``(R, B, n)``.
        level: the chemical potential, less the mean of the orbital energies.
    """

    orbitals: Array
    weights: Array
    level: float

    @classmethod
    def random(cls, shape: Shape, norb: int, size: float, rng: np.random.Generator) -> Factors:
        """Generators whose squared weights add up to about ``size``."""
        orbitals = rng.standard_normal((shape.ranks, shape.bases, norb))
        weights = rng.standard_normal((shape.ranks, shape.copies, shape.bases + 1))
        weights *= (size / weights.size) ** 0.5
        return cls(orbitals=orbitals, weights=weights, level=0.0).normalised()

    @classmethod
    def unshared(cls, matrices: Array, bases: int, centre: Array) -> Factors:
        """A rank for each matrix, with no mean in the density ``centre``."""
        own = own_bases(matrices, bases)
        constants = np.tensordot(matrices, np.eye(len(centre)) - centre)
        weights = np.dstack([own.weights, constants[:, None]])
        return cls(orbitals=own.orbitals, weights=weights, level=0.0)

    @classmethod
    def from_flat(cls, flat: Array, shape: Shape) -> Factors:
        """Views of a vector that :meth:`flat` made."""
        count = shape.ranks * shape.copies * (shape.bases + 1)
        return cls(
            orbitals=flat[count:-1].reshape(shape.ranks, shape.bases, -1),
            weights=flat[:count].reshape(shape.ranks, shape.copies, -1),
            level=float(flat[-1]),
        )

    def flat(self) -> Array:
        return np.concatenate([self.weights.ravel(), self.orbitals.ravel(), [self.level]])

    @property
    def shape(self) -> Shape:
        ranks, bases, _ = self.orbitals.shape
        return Shape(ranks, bases, self.weights.shape[1])

    def normalised(self) -> Factors:
        """With unit orbitals. Their length has no meaning, and drifts in a descent."""
        orbitals = self.orbitals / np.linalg.norm(self.orbitals, axis=2, keepdims=True)
        return Factors(orbitals=orbitals, weights=self.weights.copy(), level=self.level)

    def astype(self, dtype: type) -> Factors:
        return Factors(
            orbitals=self.orbitals.astype(dtype),
            weights=self.weights.astype(dtype),
            level=self.level,
        )

    def vectors(self, pairs: Pairs) -> Array:
        """The traceless part of each generator, for unit orbitals."""
        matrices = multiplied_out(self.orbitals, self.weights[..., :-1])
        return pairs.traceless(matrices).reshape(-1, len(pairs.unit))
