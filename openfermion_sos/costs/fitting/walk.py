"""``log λ_eff`` of given generators, with each ``|x|`` smoothed, and its gradient.

With ``L`` the traceless part of a generator and ``γ`` the target's centre, the generator is
``(L·(E − γ) − d)/√2``. The offset ``d`` follows from the weights. Restoring the misfit's Coulomb
field leaves the one-body matrix ``F = one_body + T γ + Σ d L − μ``, whatever the misfit. Then

    gap = gap₀ + Σ (½ d² + d L·γ) + (n − η) μ + ‖F‖₁        Λ = ‖F‖₁ + ¼ Σ (Σ |weights|)²
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.target import Target
from pyscf_sos.backend import Array


@dataclass(frozen=True, kw_only=True)
class Widths:
    """The ``ε`` of ``|x| ≈ √(x² + ε²)``, for the weights and for the eigenvalues of ``F``."""

    weight: float
    level: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Price:
    """The smoothed ``value`` and its derivatives. ``lambda_eff`` itself is not smoothed.

    Attributes:
        by_vector: two factors, whose product is the derivative by the ``L``.
        by_field: the derivative by ``‖F‖₁``.
        curvature: for each weight ``w``, the slope of the term in the smoothed ``|w|``, over ``w``.
    """

    value: float
    lambda_eff: float
    by_weight: Array
    by_level: float
    by_vector: tuple[Array, Array]
    by_field: float
    curvature: Array


class Walk:
    """Prices generators for a target, to measure ``energy`` within ``precision``.

    Attributes:
        exact_gap: the gap of the target's exact generators.
        fermi_level: their chemical potential.
    """

    def __init__(self, target: Target, energy: float, precision: float) -> None:
        self._pairs, self._excess = target.pairs, target.norb - target.electrons
        self._centre = target.pairs.traceless(target.centre)
        means = target.axes @ self._centre
        self._field = target.pairs.traceless(target.one_body) + means @ target.axes
        constant = target.ham.ecore + target.electrons * np.trace(target.one_body) / target.norb
        self._first_gap = energy - constant + 0.5 * means @ means
        # With no gap at all, the walk takes as many steps as the formula gives for this one.
        self._least_gap = 0.25 * precision
        self.exact_gap = max(energy - target.exact.lower_bound, self._least_gap)
        levels = np.repeat(np.linalg.eigvalsh(target.pairs.matrices(self._field)), 2)
        self.fermi_level = float(levels[max(target.electrons - 1, 0) : target.electrons + 1].mean())

    def price(self, factors: Factors, vectors: Array, widths: Widths) -> Price:
        """``vectors`` are the ``L`` of the factors, in either precision."""
        weights, dtype = factors.weights, vectors.dtype
        means, per_trace = vectors @ self._centre.astype(dtype), self._excess / self._pairs.norb
        offsets = (per_trace * weights[..., :-1].sum(axis=2) - weights[..., -1]).ravel() - means
        field = self._pairs.matrices(self._field + offsets.astype(dtype) @ vectors)
        levels, orbitals = np.linalg.eigh(field)
        levels -= factors.level
        rest = self._first_gap + offsets @ (0.5 * offsets + means) + self._excess * factors.level
        gap = rest + np.abs(levels).sum()
        size = np.abs(levels).sum() + 0.25 * np.square(np.abs(weights).sum(axis=2)).sum()

        level_sizes = np.hypot(levels, widths.level)
        weight_sizes = np.sqrt(np.square(weights) + widths.weight**2)
        sums, field_size = weight_sizes.sum(axis=2, keepdims=True), level_sizes.sum()
        smoothed, by_gap, by_size = self._amplified(
            rest + field_size, field_size + 0.25 * np.square(sums).sum()
        )

        by_level = (by_gap + by_size) * levels / level_sizes
        by_matrix = self._pairs.traceless((orbitals * by_level) @ orbitals.T)
        by_offset = by_gap * (offsets + means) + vectors @ by_matrix.astype(dtype)
        amounts = np.column_stack([offsets, by_gap * offsets - by_offset])
        curvature = 0.5 * by_size * sums / weight_sizes
        by_weight, by_offset = curvature * weights, by_offset.reshape(sums.shape)
        by_weight[..., :-1] += per_trace * by_offset
        by_weight[..., -1:] -= by_offset
        return Price(
            value=math.log(smoothed),
            lambda_eff=self._amplified(gap, size)[0],
            by_weight=by_weight,
            by_level=by_gap * self._excess - by_level.sum(),
            by_vector=(amounts.astype(dtype), np.array([by_matrix, self._centre], dtype)),
            by_field=by_gap + by_size,
            curvature=curvature,
        )

    def _amplified(self, gap: float, size: float) -> tuple[float, float, float]:
        """``λ_eff``, and the derivatives of its logarithm by the gap and by ``Λ``."""
        gap, size = max(float(gap), 0.0) + self._least_gap, float(size) + self._least_gap
        if gap >= size:  # the energy is only an upper bound, and λ_eff peaks at gap = Λ
            return size, 0.0, 1 / size
        rest = 2 * size - gap
        return math.sqrt(gap * rest), (size - gap) / (gap * rest), 1 / rest
