"""Limited-memory BFGS in compact form, with a backtracking line search."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg.blas import dtrsv

from pyscf_sos.sdp.vectors import Vectors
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
        self._memory, self._vectors = memory, Vectors(workers)
        #: All steps, then all changes.
        self._rows: Array = np.zeros((2 * memory, length), dtype)
        self._overlaps = np.zeros((2 * memory, memory))
        self._slots: list[int] = []
        #: The last gradient, and its products with the history.
        self._known: tuple[Array | None, Array] = None, np.zeros(0)
        self.scale = 0.1

    def descend(
        self,
        point: P,
        moved: Callable[[Array], P | None],
        noise: float = 0.0,
    ) -> P | None:
        """A lower point, from those that ``moved`` gives for a step. ``None`` clears the history.

        Args:
            moved: may refuse a step as too long.
            noise: that of the values. Smaller changes are judged by the slopes, which have less.
        """
        step, slope = self._direction(point.gradient)
        for _ in range(_TRIALS if slope < 0 else 0):
            share = 0.2
            if (trial := moved(step)) is not None:
                if abs(change := float(trial.value - point.value)) < noise:
                    change = 0.5 * (slope + self._vectors.dot(step, trial.gradient))
                if change <= _SUFFICIENT_DECREASE * slope:
                    self._remember(step, point.gradient, trial.gradient)
                    return trial
                share = max(0.05, min(0.5, 0.5 * slope / (slope - change)))
            step, slope = step * share, slope * share
        self._slots = []
        return None

    def _products(self, gradient: Array) -> Array:
        if self._known[0] is not gradient:
            self._known = gradient, self._vectors.products(self._rows, gradient)
        return self._known[1]

    def _remember(self, step: Array, old: Array, new: Array) -> None:
        """One pass gives the products with the new gradient, and so those with its change."""
        memory, vectors, before = self._memory, self._vectors, self._products(old)
        slot = self._slots.pop(0) if len(self._slots) == memory else self._free_slot()
        vectors.copy(step, self._rows[slot])
        change = vectors.add(new, -1, old, self._rows[memory + slot])
        overlaps = self._products(new) - before
        overlaps[slot] = vectors.dot(step, change)
        overlaps[memory + slot] = vectors.dot(change, change)
        self._admit(slot, overlaps, vectors.dot(step, step))

    def _free_slot(self) -> int:
        return min(set(range(self._memory)).difference(self._slots))

    def _admit(self, slot: int, overlaps: Array, square: float) -> None:
        """Use a stored pair if it is curved. The ``square`` is that of its step."""
        curvature, change = overlaps[slot], overlaps[self._memory + slot]
        if curvature > 1e-7 * math.sqrt(square * change):
            self._slots.append(slot)
            self._overlaps[:, slot] = overlaps
            self._overlaps[self._memory + slot] = overlaps[self._memory :]
            self.scale = float(curvature / change)

    def _direction(self, gradient: Array) -> tuple[Array, float]:
        """The quasi-Newton step, and the slope along it."""
        weights, vectors = np.zeros(2 * self._memory), self._vectors
        if self._slots:
            steps, found = np.array(self._slots), self._products(gradient)
            changes, overlaps = self._memory + steps, self._overlaps[:, steps]
            products = overlaps[steps]  # only its upper triangle is up to date, and is read
            amounts = dtrsv(products, found[steps])
            right = self.scale * (found[changes] - overlaps[changes] @ amounts)
            weights[steps] = dtrsv(products, right - products.diagonal() * amounts, trans=1)
            weights[changes] = self.scale * amounts
        direction = vectors.combination(weights, self._rows)
        vectors.add(direction, -self.scale, gradient, direction)
        return direction, vectors.dot(direction, gradient)

    def carry_over(
        self, length: int, map_step: Callable[[Array], Array], map_change: Callable[[Array], Array]
    ) -> None:
        """To other variables, of this length. A restart would lose hundreds of steps."""
        old, memory, vectors = self._rows, self._memory, self._vectors
        if length != old.shape[1]:
            self._rows = np.zeros((2 * memory, length), old.dtype)
        slots, self._slots, self._known = self._slots, [], (None, np.zeros(0))
        for slot in slots:
            step = vectors.copy(map_step(old[slot]), self._rows[slot])
            change = vectors.copy(map_change(old[memory + slot]), self._rows[memory + slot])
            self._admit(slot, vectors.products(self._rows, change), vectors.dot(step, step))
