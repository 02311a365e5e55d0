"""L-BFGS over the rotations of the rows of a factor."""

from __future__ import annotations

import math
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from openfermion_sos.costs.encoding import Encoding
from pyscf_sos.backend import Array, current_stop

#: The smoothing of each stage. Wide stages pass over the shallow minima of the nuclear norm.
_WIDTHS = (0.3, 0.12, 0.05, 0.02)
_MEMORY = 12
_NUDGE = 0.1
_HALVINGS = 12


@dataclass(frozen=True)
class _Point:
    """A factor, with the slope and a guess at the curvature in the coordinates of ``_moved``."""

    factor: Array
    value: float
    exact: float
    slope: Array
    curvature: Array


def descend(encoding: Encoding, factor: Array, free: int, max_cycle: int, max_time: float) -> Array:
    """Lower ``½ Σ λ²`` by rotating the rows, and by changing the last ``free`` columns at will.

    Returns the best factor found, which is the given one unless another is cheaper.
    """
    start, rows = time.monotonic(), len(factor)
    given, initial = factor, encoding.normalization(factor)
    best, lowest = given, initial
    if initial == 0:
        return given
    # Symmetry makes the given rows a saddle point, so start a little way off.
    noise = np.triu(np.random.default_rng(0).standard_normal((rows, rows)), 1)
    nudge = np.pad(_NUDGE / math.sqrt(rows) * (noise - noise.T), ((0, 0), (0, free)))
    factor, cycle = _moved(factor, nudge), 0
    for stage, width in enumerate(_WIDTHS, 1):
        share = stage / len(_WIDTHS)
        point = None
        history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
        while cycle < share * max_cycle and time.monotonic() - start < share * max_time:
            if current_stop().requested:
                break
            point = point or _evaluate(encoding, factor, free, width)
            point, cycle = _advance(encoding, point, history, free, width), cycle + 1
            if point is None:
                break
            factor = point.factor
            if point.exact < lowest:
                best, lowest = factor, point.exact
    # The running values come from squared matrices, and have only half the digits.
    return best if encoding.normalization(best) < (1 - 1e-9) * initial else given


def _moved(factor: Array, step: Array) -> Array:
    """Apply a step: an antisymmetric matrix, then columns to add to the last of the factor."""
    rows, columns = factor.shape
    # The Cayley transform is orthogonal for a step of any length.
    moved = 2 * linalg.inv(np.eye(rows) - 0.5 * step[:, :rows], check_finite=False) @ factor
    moved -= factor
    moved[:, columns - (step.shape[1] - rows) :] += step[:, rows:]
    return moved


def _evaluate(encoding: Encoding, factor: Array, free: int, width: float) -> _Point:
    costs, gradient, exact = encoding.smoothed(factor, width)
    torque = gradient @ factor.T
    slope = np.hstack([0.5 * (torque - torque.T), gradient[:, factor.shape[1] - free :]])
    # Rotating two rows costs in proportion to their weights, which span many decades.
    weights = costs + 1e-200
    units = np.eye(free, factor.shape[1], factor.shape[1] - free)
    stiffness = np.square(encoding.lambdas(units)).sum(axis=1)
    curvature = np.hstack([weights + weights[:, None], np.tile(stiffness, (len(factor), 1))])
    return _Point(factor, float(costs.sum()), exact, slope, curvature)


def _advance(
    encoding: Encoding,
    point: _Point,
    history: deque[tuple[Array, Array, float]],
    free: int,
    width: float,
) -> _Point | None:
    """One step with backtracking, which joins the history. ``None`` at a minimum."""
    step = _direction(point, history)
    for _ in range(_HALVINGS):
        promised = -float(np.vdot(step, point.slope))
        if promised <= 1e-10 * point.value:
            break
        trial = _evaluate(encoding, _moved(point.factor, step), free, width)
        if trial.value <= point.value - 1e-4 * promised:
            change = trial.slope - point.slope
            if (overlap := float(np.vdot(step, change))) > 0:
                history.append((step, change, overlap))
            return trial
        step = 0.3 * step
    return None


def _direction(point: _Point, history: deque[tuple[Array, Array, float]]) -> Array:
    """The two-loop recursion."""
    direction, amounts = -point.slope, []
    for step, change, overlap in reversed(history):
        amounts.append(np.vdot(step, direction) / overlap)
        direction -= amounts[-1] * change
    direction /= point.curvature
    if history:
        _, change, overlap = history[-1]
        direction *= overlap / np.vdot(change, change / point.curvature)
    for (step, change, overlap), amount in zip(history, reversed(amounts)):
        direction += (amount - np.vdot(change, direction) / overlap) * step
    return direction
