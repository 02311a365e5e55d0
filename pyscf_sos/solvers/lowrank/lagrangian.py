"""The augmented Lagrangian of the sum-of-squares side, with every Gram matrix as a factor.

With the residual ``r = objective − operator(F)`` and the moments ``y`` as its multiplier,

    L(F) = constant(F) + y·r − penalty / 2 · r·K r

where ``K`` inverts ``MᵀM`` within the equalities. Its gradient is ``−2 X(y − penalty K r) F``.
The value is no bound until the residual is gone.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.basis import balancing_scales
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.lbfgs import QuasiNewton
from pyscf_sos.solvers.lowrank.gram_map import Factors, GramMap, Image, joined, split, squares
from pyscf_sos.solvers.lowrank.rank import principal_axes, revive
from pyscf_sos.solvers.lowrank.settings import SETTINGS
from pyscf_sos.typing import Array


@dataclass(frozen=True, kw_only=True)
class _Point:
    """``variables`` are the preconditioned factors, and ``value`` is ``−L``."""

    variables: Array
    image: Image
    correction: Array
    residual: float
    value: float
    moments: Array
    gradient: Array


class Lagrangian:
    """Raises ``L`` by L-BFGS steps on the factors, between updates of the multiplier.

    Attributes:
        scales: of the generators in the metric ``K``, as in the splitting.
    """

    def __init__(
        self,
        gram_map: GramMap,
        workers: Workers,
        factors: Factors,
        *,
        objective: Array,
        y: Array,
        penalty: float,
    ) -> None:
        self.gram_map, self._workers, self._program = gram_map, workers, gram_map.program
        self._objective, self.y, self.penalty = objective, y, penalty
        self.dtype = gram_map.dtype
        self._parts = [[slice(0, size)] for size in self._program.cone.sizes.tolist()]
        self._parts += [list(block.parts) for block in gram_map.factored]
        self._diagonal_map = self._program.matrix[self._program.cone.diagonal]
        self._rng = np.random.default_rng(0)
        self._shapes = [factor.shape for factor in factors]
        self._factors: Array = joined(factors).astype(gram_map.dtype)
        self._history: QuasiNewton | None = None
        self._steepness = np.ones_like(self._factors)
        self.rescale()
        self.refresh()

    @property
    def factors(self) -> Factors:
        return self._split(self._factors)

    @property
    def value(self) -> float:
        return -self._point.value

    @property
    def residual(self) -> float:
        return self._point.residual

    @property
    def moments(self) -> Array:
        """What the next update would make of ``y``."""
        return self._point.moments

    @property
    def noise(self) -> float:
        """About the residual that rounding leaves."""
        return float(np.finfo(self.dtype).eps * (self._factors @ self._factors) ** 0.5)

    def branch(self) -> Lagrangian:
        """A copy that goes its own way. It shares the work space, and starts without a history."""
        other = copy.copy(self)
        other._history = QuasiNewton(
            len(self._factors), SETTINGS.history, self.dtype, self._workers
        )
        assert self._history is not None
        other._history.scale = self._history.scale
        return other

    def rescale(self) -> None:
        """Bring the diagonals of the Gram and moment matrices closer. Call ``refresh`` next."""
        grams = np.concatenate(self.gram_map.gram_diagonals(self.factors))
        sides = np.array([np.abs(grams), self._moment_diagonal()])
        self.scales = balancing_scales(sides, SETTINGS.scale_power, SETTINGS.scale_floor)
        self._affine = None
        weights = sparse.diags_array(self._program.cone.congruence(self.scales))
        scaled = replace(self._program, matrix=sparse.csr_array(weights @ self._program.matrix))
        self._affine = Affine(scaled, self._workers)

    def refresh(self, most_rank: int | None = None, may_grow: bool = True) -> None:
        """Turn to principal axes and precondition anew. With ``most_rank``, adapt the ranks."""
        count, is_complex = self.gram_map.count, self._program.cone.is_complex
        idle = [None] * len(self._shapes) if most_rank is None else self._idle_lengths()
        limits = [rows for rows, _ in self._shapes[:count]]
        limits += [
            most_rank if may_grow and most_rank else rank for _, rank in self._shapes[count:]
        ]
        old_shapes, old_steepness = self._shapes, self._steepness
        axes = list(map(principal_axes, self.factors, self._parts, idle, limits))

        def rotated(flat: Array) -> Factors:
            return [a.apply(factor) for a, factor in zip(axes, split(flat, old_shapes, is_complex))]

        factors = rotated(self._factors)
        for factor, parts, length in zip(factors, self._parts, idle):
            if length is not None:
                revive(factor, parts, 0.5 * length, self._rng)
        self._shapes, self._factors = [factor.shape for factor in factors], joined(factors)
        curvatures = joined(self._curvatures()).repeat(self._program.cone.parts)
        self._steepness = np.sqrt(curvatures).astype(self.dtype)
        steepness = self._steepness
        history = QuasiNewton(len(steepness), SETTINGS.history, self.dtype, self._workers)
        if self._history is not None:
            history.carry_over(
                self._history,
                lambda step: joined(rotated(step / old_steepness)) * steepness,
                lambda change: joined(rotated(change * old_steepness)) / steepness,
            )
        self._history = history
        self._point = self._evaluate(self._factors * steepness)

    def _idle_lengths(self) -> list[float]:
        shares = np.full(len(self._shapes), SETTINGS.idle_share)
        shares[: self.gram_map.count] *= (
            np.minimum(SETTINGS.wide_block / self._program.cone.sizes, 1) ** 1.5
        )
        return np.sqrt(shares * self.residual).tolist()

    def step(self) -> None:
        point, history = self._point, self._history
        assert history is not None
        found = history.descend(
            point,
            lambda step: self._evaluate(point.variables + step),
            noise=100 * float(np.finfo(self.dtype).eps) * (1 + abs(point.image.constant)),
            # Along the null vectors of a block there is no curvature, and the factors' norm is 1.
            length=lambda step: float(np.linalg.norm(step / self._steepness)),
        )
        self._point = found or self._evaluate(point.variables)
        self._factors = self._point.variables / self._steepness

    def update(self, penalty: float) -> None:
        """Update the multiplier, and go on with this penalty."""
        point, self.y, self.penalty = self._point, self.moments, penalty
        self.gram_map.load(self.factors)
        self._point = self._completed(point.variables, point.image, point.correction)

    def _evaluate(self, variables: Array) -> _Point:
        assert self._affine is not None
        image = self.gram_map.image(self._split(variables / self._steepness))
        unmet = self._objective - image.coefficients
        correction, _ = self._affine.solve(unmet, np.zeros_like(self._program.rhs))
        return self._completed(variables, image, correction)

    def _completed(self, variables: Array, image: Image, correction: Array) -> _Point:
        unmet = self._objective - image.coefficients
        square = max(float(unmet @ correction), 0.0)
        moments, gradient = self.y - self.penalty * correction, np.empty_like(variables)
        self.gram_map.products(moments, self._split(gradient))
        gradient /= self._steepness
        gradient *= 2
        return _Point(
            variables=variables,
            image=image,
            correction=correction,
            residual=float(np.sqrt(square)),
            value=image.constant + 0.5 * self.penalty * square - float(self.y @ unmet),
            moments=moments,
            gradient=gradient,
        )

    def _moment_diagonal(self) -> Array:
        offset = self._program.offset[self._program.cone.diagonal]
        return np.maximum(self._diagonal_map @ self.y + offset, 0.0)

    def _curvatures(self) -> Factors:
        """About the diagonal of the Hessian: the moments, and the penalty on a column's change."""
        factors, count = self.factors, self.gram_map.count
        cuts = np.cumsum(self._program.cone.sizes)[:-1]
        moments, weights = np.split(self._moment_diagonal(), cuts), np.split(self.scales**-2, cuts)
        soft = [
            *moments,
            *(np.full(block.size, block.constant) for block in self.gram_map.factored),
        ]
        stiff: Factors = [np.outer(w, w @ squares(f)) for w, f in zip(weights, factors)]
        stiff += [np.zeros(factor.shape) for factor in factors[count:]]
        self.gram_map.load(factors)
        for k, panel, rows in self.gram_map.panels():
            squared, weight = panel.weights.power(2).T, weights[panel.block]
            spectators = squared.shape[1] // len(rows)
            soft[count + k] += panel.sign * (squared @ np.repeat(moments[panel.block], spectators))
            lengths = np.outer(weight, weight @ squares(rows))
            stiff[count + k] += squared @ lengths.reshape(squared.shape[1], -1)
        soft = [np.maximum(diagonal, 0.0) for diagonal in soft]
        return [
            (diagonal + SETTINGS.curvature_floor * max(diagonal.mean(), 0.01))[:, None]
            + 2 * SETTINGS.stiffness * self.penalty * s
            for diagonal, s in zip(soft, stiff)
        ]

    def _split(self, flat: Array) -> Factors:
        return split(flat, self._shapes, self._program.cone.is_complex)
