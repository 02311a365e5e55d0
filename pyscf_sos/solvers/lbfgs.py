"""Limited-memory BFGS in compact form: three passes over the history for each step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array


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

    def forget(self) -> None:
        self._slots = []

    def remember(self, step: Array, change: Array) -> None:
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

    def direction(self, gradient: Array) -> Array:
        """The quasi-Newton step."""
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
            self.remember(map_step(step), map_change(change))
