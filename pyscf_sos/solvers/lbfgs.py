"""Limited-memory BFGS in compact form, with a backtracking line search."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import solve_triangular

from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array


class Point(Protocol):
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> Array: ...


P = TypeVar("P", bound=Point)

#: The most evaluations of a line search, and the share of its slope that a step must gain.
_TRIALS, _SUFFICIENT_DECREASE = 8, 1e-4


class QuasiNewton:
    """Remembers steps ``s`` and changes of the gradient ``y``, in preconditioned variables."""

    def __init__(self, length: int, memory: int, dtype: type, workers: Workers) -> None:
        self._memory, self._workers = memory, workers
        # Each thread has its span of all steps, then of all changes, contiguously.
        self._parts = [
            (span, np.zeros((2 * memory, span.stop - span.start), dtype))
            for span in workers.spans(length)
        ]
        self._overlaps = np.zeros((2 * memory, memory))
        self._slots: list[int] = []
        self.scale = 0.1

    def descend(
        self,
        point: P,
        moved: Callable[[Array], P],
        noise: float = 0.0,
        length: Callable[[Array], float] = lambda _: 0.0,
    ) -> P | None:
        """A lower point, from those that ``moved`` gives for a step. ``None`` clears the history.

        Args:
            noise: that of the values. Smaller changes are judged by the slopes, which have less.
            length: of a step, in units of the longest that may be tried.
        """
        step = self._direction(point.gradient)
        step /= max(length(step), 1.0)
        for _ in range(_TRIALS):
            if not (slope := float(step @ point.gradient)) < 0:
                break
            trial = moved(step)
            if abs(change := float(trial.value - point.value)) < noise:
                change = 0.5 * (slope + float(step @ trial.gradient))
            if change <= _SUFFICIENT_DECREASE * slope:
                self._remember(step, trial.gradient - point.gradient)
                return trial
            step = step * max(0.05, min(0.5, 0.5 * slope / (slope - change)))
        self._slots = []
        return None

    def _remember(self, step: Array, change: Array) -> None:
        if not step @ change > 1e-7 * np.linalg.norm(step) * np.linalg.norm(change):
            return
        slot = self._slots.pop(0) if len(self._slots) == self._memory else len(self._slots)
        self._slots.append(slot)

        def store(part: tuple[slice, Array]) -> Array:
            span, history = part
            history[slot], history[self._memory + slot] = step[span], change[span]
            return np.dot(history, change[span])

        overlaps = self._overlaps[:, slot] = np.sum(self._workers.map(store, self._parts), axis=0)
        self._overlaps[self._memory + slot] = overlaps[self._memory :]
        self.scale = float(overlaps[slot] / overlaps[self._memory + slot])

    def _direction(self, gradient: Array) -> Array:
        """The quasi-Newton step, in two passes over the history."""
        direction = -self.scale * gradient
        if not self._slots:
            return direction
        steps = np.array(self._slots)
        changes = self._memory + steps
        shares = self._workers.map(lambda part: np.dot(part[1], gradient[part[0]]), self._parts)
        found = np.sum(shares, axis=0)
        upper = np.triu(self._overlaps[np.ix_(steps, steps)])
        inner = np.diag(upper.diagonal()) + self.scale * self._overlaps[np.ix_(changes, steps)]
        amounts = solve_triangular(upper, found[steps], check_finite=False)
        right = self.scale * found[changes] - inner @ amounts
        weights = np.zeros(2 * self._memory, gradient.dtype)
        weights[steps] = solve_triangular(upper, right, trans="T", check_finite=False)
        weights[changes] = self.scale * amounts

        def combine(part: tuple[slice, Array]) -> None:
            direction[part[0]] += np.dot(weights, part[1])

        self._workers.map(combine, self._parts)
        return direction

    def carry_over(
        self,
        old: QuasiNewton,
        map_step: Callable[[Array], Array],
        map_change: Callable[[Array], Array],
    ) -> None:
        """Take over a history from other variables. A restart would lose hundreds of steps."""
        self.scale = old.scale
        for slot in old._slots:
            step, change = (
                np.concatenate([history[row] for _, history in old._parts])
                for row in (slot, old._memory + slot)
            )
            self._remember(map_step(step), map_change(change))
