"""One run for one shape: a penalty method for the error's limit, with decreasing smoothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from openfermion_sos.costs.fitting.descent import Descent
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Objective, Point
from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.walk import Widths


def anneal(
    problem: Problem, start: Factors, restarted: bool, spent: Callable[[], float]
) -> Iterator[Point]:
    """The point after each step, without end. ``spent`` gives the share of the run that is over.

    With a shape alone, the aim is only a floor, and the elasticity is fixed. With a tradeoff, the
    aim ends its fall by following the error, and the elasticity is the tradeoff's there.
    """
    objective, target, tradeoff = problem.objective, problem.target, problem.tradeoff
    descent, begin = Descent(objective, start), SETTINGS.restart_position if restarted else 0.0
    first_aim = max(problem.aim, SETTINGS.first_error * target.norm)
    control, lowest, latest = _PenaltyControl(), math.inf, problem.aim
    caps = SETTINGS.early_elasticity_cap, SETTINGS.last_elasticity_caps[restarted]
    while True:
        position = begin + (1 - begin) * spent()
        late = (position - SETTINGS.falling_share) / (1 - SETTINGS.falling_share)
        aim = _between((first_aim, problem.aim), position / SETTINGS.falling_share)
        elasticity = control.elasticity
        if tradeoff is not None and late > 0:
            aim = max(latest, SETTINGS.least_error * target.norm)
            elasticity = min(tradeoff.elasticity(aim), _between(caps, late))
        elif not problem.nominal_error:
            aim = aim if lowest == math.inf else max(aim, min(lowest, first_aim))
            elasticity = SETTINGS.free_elasticity
        points = descent.points(elasticity / aim**2, smoothing(objective, start, position))
        for point in islice(points, SETTINGS.steps_per_stage):
            yield point
        lowest, latest = min(lowest, point.error), min(point.error, first_aim)
        control.follow(point.error / aim, _between(caps, late))


def smoothing(objective: Objective, factors: Factors, position: float) -> Widths:
    """The widths at a position of the schedule, from 0 to 1."""
    target = objective.target
    typical_weight = float(np.square(target.axes).sum() / factors.weights.size) ** 0.5
    typical_level = objective.walk.exact_gap / target.norb
    return Widths(
        weight=typical_weight * _between(SETTINGS.weight_widths, position),
        level=typical_level * _between(SETTINGS.level_widths, position),
    )


class _PenaltyControl:
    """Adjusts ``penalty · aim²`` by ``log(error / aim)`` and by the trend of that."""

    def __init__(self) -> None:
        self.elasticity = SETTINGS.first_elasticity
        self._excesses: list[float] = []

    def follow(self, ratio: float, cap: float) -> None:
        excess = math.log(max(ratio, 1e-6))
        # The change over the first stages depends on the start, and is no trend.
        trend = excess - self._excesses[-1] if len(self._excesses) > 2 else 0.0
        self._excesses.append(excess)
        change = math.exp(np.clip(excess + SETTINGS.lookahead * trend, -0.3, 0.3))
        self.elasticity = min(self.elasticity * change, cap)


def _between(ends: tuple[float, float], share: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** min(max(share, 0.0), 1.0))
