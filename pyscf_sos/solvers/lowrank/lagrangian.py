"""The augmented Lagrangian of the sum-of-squares side, with every Gram matrix as a factor.

With the residual ``r = objective − operator(F)`` and the moments ``y`` as its multiplier,

    L(F) = constant(F) + y·r − penalty / 2 · r·K r

where ``K`` inverts ``MᵀM`` within the equalities. Its gradient is ``−2 X(y − penalty K r) F``.
The value is no bound until the residual is gone.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np

from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.basis import Basis, balancing_scales, centred_basis
from pyscf_sos.sdp.vectors import Vectors
from pyscf_sos.solvers.lbfgs import QuasiNewton
from pyscf_sos.solvers.lowrank.factors import Shapes
from pyscf_sos.solvers.lowrank.gram_map import GramMap
from pyscf_sos.solvers.lowrank.preconditioner import Preconditioner
from pyscf_sos.solvers.lowrank.rank import Axes, revive
from pyscf_sos.solvers.lowrank.settings import SETTINGS
from pyscf_sos.typing import Array


@dataclass(frozen=True, kw_only=True)
class _Residual:
    """That of some factors: ``r`` is ``unmet``, ``K r`` the ``correction``."""

    factors: Array
    constant: float
    unmet: Array
    correction: Array
    square: float


@dataclass(frozen=True, kw_only=True)
class _Point:
    """``value`` is ``−L / 2``, and its ``gradient`` is in the preconditioner's variables."""

    residual: _Residual
    value: float
    moments: Array
    gradient: Array


class Lagrangian:
    """Raises ``L`` by L-BFGS steps on the factors, between updates of the multiplier.

    Attributes:
        flat: all factors, of these ``shapes``.
        basis: the generators of the metric ``K``, as in the splitting.
    """

    def __init__(
        self,
        gram_map: GramMap,
        flat: Array,
        shapes: Shapes,
        *,
        objective: Array,
        y: Array,
        penalty: float,
    ) -> None:
        self.gram_map, self._workers, self._program = gram_map, gram_map.workers, gram_map.program
        self._objective, self.y, self.penalty = objective, y, penalty
        self.dtype, self.shapes = gram_map.dtype, shapes
        self.flat: Array = flat.astype(self.dtype)
        self._parts = [[slice(0, size)] for size in self._program.cone.sizes.tolist()]
        self._parts += [list(block.parts) for block in self._program.factored]
        self._vectors = Vectors(self._workers)
        self._rng = np.random.default_rng(0)
        self._history = self._empty_history()
        self._variables: Preconditioner | None = None
        self.rescale()
        self.refresh()

    @property
    def factors(self) -> list[Array]:
        return self.shapes.split(self.flat)

    @property
    def cubic_ranks(self) -> tuple[int, ...]:
        return self.shapes.ranks[self.gram_map.count :]

    @property
    def value(self) -> float:
        return -2 * self._point.value

    @property
    def residual(self) -> float:
        return math.sqrt(self._point.residual.square)

    @property
    def moments(self) -> Array:
        """What the next update would make of ``y``."""
        return self._point.moments

    @property
    def noise(self) -> float:
        """About the residual that rounding leaves."""
        return float(np.finfo(self.dtype).eps * (self.flat @ self.flat) ** 0.5)

    def branch(self) -> Lagrangian:
        """A copy that goes its own way. It shares the work space, and starts without a history."""
        other = copy.copy(self)
        other._history = self._empty_history()
        other._history.scale = self._history.scale
        return other

    def _empty_history(self) -> QuasiNewton:
        return QuasiNewton(len(self.flat), SETTINGS.history, self.dtype, self._workers)

    def rescale(self) -> None:
        """Centre the generators, and balance their diagonals. Call ``refresh`` next."""
        program, moments = self._program, self._program.blocks_at(self.y)
        centred = centred_basis(program, moments)
        self.gram_map.load(self.flat, self.shapes)
        grams = np.abs(self.gram_map.gram_diagonals(centred))
        sides = np.maximum([grams, centred.moments_in(moments)[program.cone.diagonal]], 0.0)
        scales = balancing_scales(sides, SETTINGS.scale_power, SETTINGS.scale_floor)
        self._affine, self.basis = None, Basis(program, scales, centred.centres)
        self._affine = Affine(self.basis.scaled_program(), self._workers)

    def refresh(self, most_rank: int | None = None, may_grow: bool = True) -> None:
        """Turn to principal axes and precondition anew. With ``most_rank``, adapt the ranks."""
        idle = None if most_rank is None else self._idle_lengths()
        limits = self.shapes.sizes[: self.gram_map.count]
        limits += tuple(most_rank if may_grow and most_rank else r for r in self.cubic_ranks)
        axes = Axes(self.factors, self._parts, self._workers, idle, limits)
        self.shapes, self.flat = axes.shapes, axes.apply(self.flat)
        for factor, parts, length in zip(self.factors, self._parts, idle or ()):
            revive(factor, parts, 0.5 * length, self._rng)
        self.gram_map.load(self.flat, self.shapes)
        old = self._variables
        self._variables = new = Preconditioner(
            self.gram_map, self.shapes, y=self.y, basis=self.basis, penalty=self.penalty
        )
        if old is not None:
            self._history.carry_over(
                len(self.flat),
                lambda step: new.step_in(axes.apply(old.step_out(step))),
                lambda change: new.gradient_in(axes.apply(old.gradient_out(change))),
            )
        self._point = self._evaluate(self.flat)

    def _idle_lengths(self) -> list[float]:
        shares = np.full(len(self._parts), SETTINGS.idle_share)
        shares[: self.gram_map.count] *= (
            np.minimum(SETTINGS.wide_block / self._program.cone.sizes, 1) ** 1.5
        )
        return np.sqrt(shares * self.residual).tolist()

    def step(self) -> None:
        point = self._point
        noise = 50 * float(np.finfo(self.dtype).eps) * (1 + abs(point.residual.constant))
        self._point = self._history.descend(point, self._moved, noise) or point
        self.flat = self._point.residual.factors

    def _moved(self, step: Array) -> _Point | None:
        assert self._variables is not None
        step = self._variables.step_out(step)
        # Along the null vectors of a block there is no curvature, and the factors' norm is 1.
        if not self._vectors.dot(step, step) <= 1:
            return None
        return self._evaluate(self._vectors.add(step, 1, self.flat, step))

    def update(self, penalty: float) -> None:
        """Update the multiplier, and go on with this penalty."""
        self.y, self.penalty = self.moments, penalty
        self.gram_map.load(self.flat, self.shapes)
        self._point = self._completed(self._point.residual)

    def _evaluate(self, factors: Array) -> _Point:
        assert self._affine is not None
        self.gram_map.load(factors, self.shapes)
        image = self.gram_map.image()
        unmet = self._vectors.add(self._objective, -1, image.coefficients)
        correction, _ = self._affine.solve(unmet, np.zeros_like(self._program.rhs))
        square = max(self._vectors.dot(unmet, correction), 0.0)
        return self._completed(
            _Residual(
                factors=factors,
                constant=image.constant,
                unmet=unmet,
                correction=correction,
                square=square,
            )
        )

    def _completed(self, residual: _Residual) -> _Point:
        """For the factors that are loaded."""
        assert self._variables is not None
        moments = self._vectors.add(self.y, -self.penalty, residual.correction)
        gain = self._vectors.dot(self.y, residual.unmet) - 0.5 * self.penalty * residual.square
        return _Point(
            residual=residual,
            value=0.5 * (residual.constant - gain),
            moments=moments,
            gradient=self._variables.gradient_in(self.gram_map.products(moments)),
        )
