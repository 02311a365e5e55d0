"""One run for one shape: the error is led to its limit while the smoothing narrows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from openfermion_sos.costs.fitting.descent import Descent
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Objective, Point
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.walk import Widths


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """An elasticity is ``penalty · error²``: the share of Toffolis paid for a share of error.

    Attributes:
        aim: the error to end at.
        start: how far into the schedule the run starts.
        last_elasticity: the most that it pays at the end, if the aim is hard to reach.
        free: the aim is only a floor, and the run ends at a fixed elasticity.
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
    objective: Objective, start: Factors, schedule: Schedule, spent: Callable[[], float]
) -> Iterator[Outcome]:
    """The outcome of each step, without end. ``spent`` gives the share of the run that is over."""
    target, descent = objective.target, Descent(objective, start)
    typical_weight = float(np.square(target.axes).sum() / start.weights.size) ** 0.5
    typical_level = objective.walk.exact_gap / target.norb
    first_aim = max(schedule.aim, SETTINGS.first_error * target.norm)
    control, lowest = _PenaltyControl(), math.inf
    while True:
        position = schedule.start + (1 - schedule.start) * spent()
        aim = _between((first_aim, schedule.aim), position / SETTINGS.ramp)
        if schedule.free and lowest < math.inf:
            aim = max(aim, min(lowest, first_aim))
        widths = Widths(
            weight=typical_weight * _between(SETTINGS.weight_widths, position),
            level=typical_level * _between(SETTINGS.level_widths, position),
        )
        penalty = (SETTINGS.free_elasticity if schedule.free else control.elasticity) / aim**2
        for point in islice(descent.points(penalty, widths), SETTINGS.steps_per_stage):
            yield Outcome(point=point, elasticity=penalty * point.error**2)
        lowest = min(lowest, point.error)
        most = _between(
            (SETTINGS.most_on_ramp, schedule.last_elasticity),
            (position - SETTINGS.ramp) / (1 - SETTINGS.ramp),
        )
        control.follow(point.error / aim, most)


class _PenaltyControl:
    """Holds the elasticity that the aim would have."""

    def __init__(self) -> None:
        self.elasticity = SETTINGS.first_elasticity
        self._excesses: list[float] = []

    def follow(self, ratio: float, most: float) -> None:
        excess = math.log(max(ratio, 1e-6))
        # The first stages only leave the start, and show no trend.
        trend = excess - self._excesses[-1] if len(self._excesses) > 2 else 0.0
        self._excesses.append(excess)
        change = math.exp(np.clip(excess + SETTINGS.lookahead * trend, -0.3, 0.3))
        self.elasticity = min(self.elasticity * change, most)


def _between(ends: tuple[float, float], share: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** min(max(share, 0.0), 1.0))
