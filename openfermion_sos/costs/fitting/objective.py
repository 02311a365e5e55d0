"""``log λ_eff + ½ penalty · error²`` as a function of the factors, and its gradient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.pairs import Pairs
from openfermion_sos.costs.fitting.target import Target
from openfermion_sos.costs.fitting.walk import Price, Walk, Widths
from pyscf_sos.backend import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Point:
    """The objective at some factors.

    Attributes:
        gradient: laid out as ``factors.flat()``.
        overlaps: those among the traceless parts ``L`` of the generators.
    """

    factors: Factors
    penalty: float
    value: float
    gradient: Array
    error: float
    price: Price
    overlaps: Array


class Objective:
    """Its large products are in ``dtype``.

    Attributes:
        noise: the most that rounding changes the square of a point's error.
    """

    def __init__(self, target: Target, walk: Walk, dtype: type) -> None:
        self.target, self.walk, self._dtype = target, walk, dtype
        self.noise = 16 * float(np.finfo(dtype).eps) * target.norm**2
        self._pairs, axes = Pairs(target.norb, dtype), target.axes
        few = 2 * len(axes) < axes.shape[1]
        chain = (axes.T, axes) if few else (axes.T @ axes,)
        self._chain: list[Array] = [matrix.astype(dtype) for matrix in chain]

    def __call__(self, given: Factors, penalty: float, widths: Widths) -> Point:
        factors = given.normalised()
        cast = factors.astype(self._dtype)
        vectors = cast.vectors(self._pairs)
        price = self.walk.price(factors, vectors, widths)
        overlaps, by_vector, squared_error = self._misfit(vectors)
        by_vector *= 2 * penalty
        by_vector += np.dot(*price.by_vector)
        by_weight, by_orbital = self._pulled_back(by_vector, cast)
        slopes = Factors(
            orbitals=by_orbital / np.linalg.norm(given.orbitals, axis=2, keepdims=True),
            weights=price.by_weight.copy(),
            level=price.by_level,
        )
        slopes.weights[..., :-1] += by_weight
        return Point(
            factors=factors,
            penalty=penalty,
            value=price.value + 0.5 * penalty * squared_error,
            gradient=slopes.flat(),
            error=max(squared_error, 0.0) ** 0.5,
            price=price,
            overlaps=overlaps,
        )

    def slope_along(self, factors: Factors, direction: Array) -> Array:
        """The gradient of ``direction · Σ L Lᵀ``, for unit orbitals and a traceless direction."""
        by_vector = 2 * factors.vectors(self.target.pairs) @ direction
        by_weight, by_orbital = self._pulled_back(by_vector, factors)
        weights = np.pad(by_weight, ((0, 0), (0, 0), (0, 1)))
        return Factors(orbitals=by_orbital, weights=weights, level=0.0).flat()

    def _misfit(self, vectors: Array) -> tuple[Array, Array, float]:
        """``L Lᵀ``, a quarter of the gradient of the squared error, and that error."""
        images = vectors
        for matrix in self._chain:
            images = images @ matrix
        overlaps = vectors @ vectors.T
        slopes = overlaps @ vectors
        slopes -= images
        images -= slopes
        # This all but cancels the norm, so it is summed in double precision.
        explained = np.multiply(images, vectors, out=images).sum(dtype=float)
        return overlaps, slopes, self.target.norm**2 - float(explained)

    def _pulled_back(self, by_vector: Array, factors: Factors) -> tuple[Array, Array]:
        """The derivatives by the weights of the bases, and by the orbitals on their spheres."""
        (ranks, bases, copies), n = factors.shape, self._pairs.norb
        columns = np.ascontiguousarray(factors.orbitals.swapaxes(1, 2))
        stacked = self._pairs.matrices(by_vector).reshape(ranks, copies * n, n)
        images = (stacked @ columns).reshape(ranks, copies, n, bases)
        by_weight = np.einsum("rcpb,rpb->rcb", images, columns)
        weights = factors.weights[..., :-1]
        by_column = np.einsum("rcpb,rcb->rpb", images, weights)
        by_column -= columns * (weights * by_weight).sum(axis=1)[:, None, :]
        return by_weight, 2 * by_column.swapaxes(1, 2)
