"""Turns any approximate Gram matrix into one that satisfies the identity exactly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.points import Dual, Primal
from pyscf_sos.sdp.program import Cone, Program
from pyscf_sos.sdp.projection import lowest_against, project
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

_ANCHOR_STEPS = 200


def lowest_eigenvalue(
    cone: Cone, vector: Array, workers: Workers, against: Array | None = None
) -> float:
    """The largest ``t`` with ``vector ⪰ t * against``, which is by default the identity."""
    return min(
        workers.map_blocks(lambda stack: lowest_against(stack, vector, against), cone.stacks)
    )


def measured(program: Program, y: Array, workers: Workers) -> Primal:
    """Moments with their value, and their violation of the formed blocks and the equalities."""
    value = float(program.constant + program.objective @ y)
    lowest = lowest_eigenvalue(program.cone, program.blocks_at(y), workers)
    unmet = float(np.abs(program.equalities @ y - program.rhs).max(initial=0.0))
    return Primal(y, value, max(-lowest, unmet), value)


def positive_part(cone: Cone, vector: Array, workers: Workers, single: bool = False) -> Array:
    result = np.empty_like(vector)
    workers.map_blocks(lambda stack: project(stack, vector, result, single), cone.stacks)
    return result


def charged(program: Program, gram: Array, multipliers: Array) -> Dual:
    """The bound from a semidefinite ``gram``, with the residual and rounding paid for."""
    residual = float(np.abs(program.dual_residual(gram, multipliers)).sum())
    size = abs(program.constant) + float(np.abs(program.offset) @ np.abs(gram))
    loss = program.residual_weight * residual + 64 * np.finfo(float).eps * size
    return Dual(float(program.dual_value(gram, multipliers) - loss), gram, multipliers)


def recharged(program: Program, stored: Dual) -> Dual:
    """A checkpoint may be from slightly other integrals, for which its bound was higher."""
    bound = charged(program, stored.gram, stored.multipliers).bound
    return replace(stored, bound=min(stored.bound, bound))


@dataclass(frozen=True)
class Anchor:
    """A positive definite Gram matrix with ``Mᵀ gram + Aᵀ multipliers = share * objective``."""

    gram: Array
    multipliers: Array
    share: float


class Repair:
    """Projects onto the identity, then mixes in just enough of an anchor to be semidefinite.

    If the pseudo-moments are bounded, the anchor's operator is a constant (``share`` is zero).
    Otherwise it is a strictly feasible certificate. Where neither exists, the negative part is
    cut off and charged to the bound.
    """

    def __init__(self, affine: Affine, workers: Workers) -> None:
        self._affine, self._program, self._workers = affine, affine.program, workers

    def __call__(self, gram: Array) -> Dual:
        gram, multipliers = self._affine.nearest_dual(gram, self._program.objective)
        value = self._program.dual_value(gram, multipliers)
        dual = self._into_cone(gram, multipliers)
        return replace(dual, repair_cost=value - dual.bound)

    def _into_cone(self, gram: Array, multipliers: Array) -> Dual:
        program, cone = self._program, self._program.cone
        if (anchor := self.anchor) is None:
            return charged(program, positive_part(cone, gram, self._workers), multipliers)
        amount = max(0.0, -lowest_eigenvalue(cone, gram, self._workers, anchor.gram))
        total = 1 + amount * anchor.share
        gram += amount * anchor.gram
        gram /= total
        return charged(program, gram, (multipliers + amount * anchor.multipliers) / total)

    @cached_property
    def anchor(self) -> Anchor | None:
        return self._search(with_objective=False) or self._search(with_objective=True)

    def _search(self, with_objective: bool) -> Anchor | None:
        """Douglas-Rachford steps between the anchors' subspace and the matrices above ``I``."""
        cone, objective = self._program.cone, self._program.objective
        identity, zero = cone.identity(), np.zeros_like(objective)
        if with_objective:
            direction, direction_multipliers = self._affine.nearest_dual(0 * identity, objective)
            if not direction.any():
                return None
        point = above = identity
        for _ in range(_ANCHOR_STEPS):
            reflected, share = 2 * above - point, 0.0
            gram, multipliers = self._affine.nearest_dual(reflected, zero, conditioned=False)
            if with_objective:
                share = max(0.0, float(direction @ reflected / (direction @ direction)))
                gram += share * direction
                multipliers += share * direction_multipliers
            if lowest_eigenvalue(cone, gram, self._workers) > 0.1:
                return Anchor(gram, multipliers, share)
            point = point + gram - above
            above = identity + positive_part(cone, point - identity, self._workers)
        return None
