"""L-BFGS over the rotations of the rows of a factor."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from openfermion_sos.costs.encoding import Encoding
from pyscf_sos.backend import Array, Budget, Driver, Method, QuasiNewton, Step, Workers

#: The smoothing of each stage. A large one removes the shallow local minima of the nuclear norm.
_WIDTHS = (0.3, 0.12, 0.05, 0.02)


@dataclass(frozen=True)
class _Point:
    """A factor, with its gradient in the coordinates of ``_moved``, times ``scales``."""

    factor: Array
    value: float
    exact: float
    scales: Array
    gradient: Array


def descend(encoding: Encoding, factor: Array, free: int, budget: Budget) -> Array:
    """Lower ``½ Σ λ²`` by rotating the rows, and by changing the last ``free`` columns at will.

    Returns the best factor found, which is the given one unless another is cheaper.
    """
    if (initial := encoding.normalization(factor)) == 0:
        return factor
    # Symmetry makes the given rows a saddle point, so start a little way off.
    noise = np.triu(np.random.default_rng(0).standard_normal((len(factor),) * 2), 1)
    first_step = np.pad(0.1 / math.sqrt(len(factor)) * (noise - noise.T), ((0, 0), (0, free)))
    rotations = _Rotations(encoding, _moved(factor, first_step), free, best=factor, lowest=initial)
    for stage, width in enumerate(_WIDTHS):
        rotations.width = width
        if not budget.limit:
            Driver(budget.share(1 / (len(_WIDTHS) - stage))).run(rotations)
    # The running values come from squared matrices, and have only half the digits.
    cheaper = encoding.normalization(rotations.best) < (1 - 1e-9) * initial
    return rotations.best if cheaper else factor


@dataclass
class _Rotations(Method):
    encoding: Encoding
    factor: Array
    free: int
    best: Array
    lowest: float
    width: float = 0.0

    def steps(self) -> Iterator[Step]:
        point = self._evaluate(self.factor, None)
        history = QuasiNewton(len(point.gradient), 12, float, Workers())
        history.scale = 1.0
        while True:
            yield Step("rotation")
            lower = history.descend(point, partial(self._step, point))
            if lower is None or lower.value > (1 - 1e-10) * point.value:
                return
            point, self.factor = lower, lower.factor
            if point.exact < self.lowest:
                self.best, self.lowest = point.factor, point.exact

    def _step(self, point: _Point, step: Array) -> _Point:
        change = step.reshape(point.scales.shape) * point.scales
        return self._evaluate(_moved(point.factor, change), point.scales)

    def _evaluate(self, factor: Array, scales: Array | None) -> _Point:
        first_free = factor.shape[1] - self.free
        costs, gradient, exact = self.encoding.smoothed(factor, self.width)
        if scales is None:
            # The curvature of a rotation follows the weights of its rows, which span many decades.
            units, weights = np.eye(self.free, factor.shape[1], first_free), costs + 1e-200
            of_free = np.square(self.encoding.lambdas(units)).sum(axis=1)
            curvatures = np.hstack([weights + weights[:, None], np.tile(of_free, (len(costs), 1))])
            scales = curvatures**-0.5
        products = gradient @ factor.T
        slope = np.hstack([0.5 * (products - products.T), gradient[:, first_free:]])
        return _Point(factor, float(costs.sum()), exact, scales, (scales * slope).ravel())


def _moved(factor: Array, step: Array) -> Array:
    """Apply a step: an antisymmetric matrix, then columns to add to the last of the factor."""
    rows, columns = factor.shape
    # The Cayley transform is orthogonal for a step of any length.
    moved = 2 * linalg.inv(np.eye(rows) - 0.5 * step[:, :rows], check_finite=False) @ factor
    moved -= factor
    moved[:, columns - (step.shape[1] - rows) :] += step[:, rows:]
    return moved
