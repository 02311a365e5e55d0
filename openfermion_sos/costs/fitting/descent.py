"""L-BFGS on factors of one shape, which keeps its history while the objective changes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Objective, Point
from openfermion_sos.costs.fitting.scaling import Scaling
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.walk import Widths
from pyscf_sos.backend import Array, QuasiNewton, Workers


class _Scaled(NamedTuple):
    """A point, with its gradient in the variables of the history."""

    flat: Array
    point: Point
    value: float
    gradient: Array


class Descent:
    def __init__(self, objective: Objective, start: Factors) -> None:
        self._objective, self._factors = objective, start
        self._scaling: Scaling | None = None
        self._history = QuasiNewton(len(start.flat()), SETTINGS.history, np.float32, Workers())

    def points(self, penalty: float, widths: Widths) -> Iterator[Point]:
        """The point after each step, until none leads further down."""
        objective, flat, shape = self._objective, self._factors.flat(), self._factors.shape
        point = objective(self._factors, penalty, widths)
        scaling = self._rescale(Scaling(point, penalty, widths, objective.target.norm))

        def scaled(flat: Array, point: Point) -> _Scaled:
            return _Scaled(flat, point, point.value, _single(scaling.forwards(point.gradient)))

        def moved(start: Array, step: Array) -> _Scaled:
            flat = start + scaling.forwards(step)
            return scaled(flat, objective(Factors.from_flat(flat, shape), penalty, widths))

        here: _Scaled | None = scaled(flat, point)
        while here is not None:
            self._factors = here.point.factors
            yield here.point
            noise = 0.5 * penalty * objective.noise
            here = self._history.descend(here, partial(moved, here.flat), noise)

    def _rescale(self, new: Scaling) -> Scaling:
        old, self._scaling = self._scaling, new
        if old is not None:
            self._history.carry_over(
                len(self._factors.flat()),
                lambda step: _single(new.backwards(old.forwards(step))),
                lambda change: _single(new.forwards(old.backwards(change))),
            )
        return new


def _single(vector: Array) -> Array:
    return vector.astype(np.float32)
