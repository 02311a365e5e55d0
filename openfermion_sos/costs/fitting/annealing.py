"""One run for one shape: the error is steered to its limit while the corners are sharpened."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from openfermion_sos.costs.fitting.descent import Descent
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Objective, Point
from openfermion_sos.costs.fitting.walk import Widths

#: With no limit, the fit accepts this share more Toffolis for each share less error.
FREE_ELASTICITY = 0.3
_STEPS_PER_STAGE = 50
#: A run first aims at this share of the integrals' norm. The large generators then become sparse
#: before the small ones crowd in.
_FIRST_ERROR = 0.06
#: The part of a run in which its aim falls to the limit.
_RAMP = 0.4
_FIRST_ELASTICITY, _MOST_ON_RAMP = 0.15, 0.3
#: The widths at the start and at the end, relative to a typical weight, and to the gap by orbital.
_WEIGHT_WIDTHS, _LEVEL_WIDTHS = (1.0, 0.003), (1.0, 0.005)
#: The error follows the penalty slowly, so the steering looks this many stages ahead.
_LOOKAHEAD = 5


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """An elasticity is ``penalty · error²``: the share of Toffolis paid for a share of error.

    Attributes:
        aim: the error to end at.
        start: how far into the schedule the run starts.
        last_elasticity: the most that it pays at the end, if the aim is hard to reach.
        free: the aim is only a floor, and the run ends at ``FREE_ELASTICITY``.
    """

    aim: float
    start: float
    last_elasticity: float
    free: bool


@dataclass(frozen=True, kw_only=True)
class Outcome:
    point: Point
    elasticity: float


def anneal(
    objective: Objective, start: Factors, schedule: Schedule, report: Callable[[Point], float]
) -> Outcome:
    """``report`` sees every step, and returns the share of the run that has been spent."""
    target, descent = objective.target, Descent(objective, start)
    typical_weight = float(np.square(target.axes).sum() / start.weights.size) ** 0.5
    typical_level = objective.walk.exact_gap / target.norb
    first_aim = max(schedule.aim, _FIRST_ERROR * target.norm)
    steering, spent, lowest = _Steering(), 0.0, math.inf
    while True:
        position = schedule.start + (1 - schedule.start) * spent
        aim = _between((first_aim, schedule.aim), position / _RAMP)
        if schedule.free and lowest < math.inf:
            aim = max(aim, min(lowest, first_aim))
        widths = Widths(
            weight=typical_weight * _between(_WEIGHT_WIDTHS, position),
            level=typical_level * _between(_LEVEL_WIDTHS, position),
        )
        penalty = (FREE_ELASTICITY if schedule.free else steering.elasticity) / aim**2
        for point in islice(descent.points(penalty, widths), _STEPS_PER_STAGE):
            if (spent := report(point)) >= 1:
                return Outcome(point=point, elasticity=penalty * point.error**2)
        lowest = min(lowest, point.error)
        most = _between((_MOST_ON_RAMP, schedule.last_elasticity), (position - _RAMP) / (1 - _RAMP))
        steering.follow(point.error / aim, most)


class _Steering:
    """Holds the elasticity that the aim would have."""

    def __init__(self) -> None:
        self.elasticity = _FIRST_ELASTICITY
        self._excesses: list[float] = []

    def follow(self, ratio: float, most: float) -> None:
        excess = math.log(max(ratio, 1e-6))
        # The first stages only leave the start, and show no trend.
        trend = excess - self._excesses[-1] if len(self._excesses) > 2 else 0.0
        self._excesses.append(excess)
        change = math.exp(np.clip(excess + _LOOKAHEAD * trend, -0.3, 0.3))
        self.elasticity = min(self.elasticity * change, most)


def _between(ends: tuple[float, float], share: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** min(max(share, 0.0), 1.0))
