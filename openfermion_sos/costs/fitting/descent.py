"""L-BFGS on factors of one shape, which keeps its history while the objective changes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Objective, Point
from openfermion_sos.costs.fitting.scaling import Scaling
from openfermion_sos.costs.fitting.walk import Widths
from pyscf_sos.backend import Array, QuasiNewton, Workers

_MEMORY = 12
_SHORTEST_STEP = 1e-4


class Descent:
    def __init__(self, objective: Objective, start: Factors) -> None:
        self._objective, self._factors = objective, start
        self._scaling: Scaling | None = None
        self._history = self._empty_history()

    def points(self, penalty: float, widths: Widths) -> Iterator[Point]:
        """The lowest point after each evaluation, until no step leads further down."""
        flat, shape = self._factors.flat(), self._factors.shape
        point = self._objective(self._factors, penalty, widths)
        yield point
        scaling = self._rescale(Scaling(point, penalty, widths, self._objective.target.norm))
        gradient, length = _single(scaling.forwards(point.gradient)), 1.0
        step = self._history.direction(gradient)
        while length > _SHORTEST_STEP:
            move = length * scaling.forwards(step)
            if not (slope := float(move @ point.gradient)) < 0:
                break
            trial = self._objective(Factors.from_flat(flat + move, shape), penalty, widths)
            change = trial.value - point.value
            if abs(change) < 0.5 * penalty * self._objective.noise:  # the slopes have less
                change = 0.5 * (slope + float(move @ trial.gradient))
            if change < 1e-4 * slope:
                flat, point, self._factors = flat + move, trial, trial.factors
                before, gradient = gradient, _single(scaling.forwards(point.gradient))
                self._history.remember(length * step, gradient - before)
                step, length = self._history.direction(gradient), 1.0
            else:
                length *= max(0.1, min(0.5, 0.5 * slope / (slope - change)))
            yield point
        self._history.forget()

    def _rescale(self, new: Scaling) -> Scaling:
        old, history = self._scaling, self._history
        self._scaling, self._history = new, self._empty_history()
        if old is not None:
            self._history.carry_over(
                history,
                lambda step: _single(new.backwards(old.forwards(step))),
                lambda change: _single(new.forwards(old.backwards(change))),
            )
        return new

    def _empty_history(self) -> QuasiNewton:
        return QuasiNewton(len(self._factors.flat()), _MEMORY, np.float32, Workers())


def _single(vector: Array) -> Array:
    return vector.astype(np.float32)
