"""Chooses the multiplier of the ceiling, and how accurately to solve for it.

The bound is a concave function of the multiplier, and largest where the energy of the tilted
solution has risen to the ceiling. That rise is about quadratic in the tilt, and the top is flat, so
a few rough solves and an accurate one find it. All is in the units of a ``Question``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyscf_sos.properties.settings import SETTINGS


class Sample(NamedTuple):
    """What a solve found.

    Attributes:
        bound: on ``sign * a + multiplier * h``.
        energy: ``<h>`` in its moments.
        tolerance: the one that it met, or ``inf``.
        stalled: no more steps would have helped.
    """

    multiplier: float
    bound: float
    energy: float
    tolerance: float
    stalled: bool


class Request(NamedTuple):
    multiplier: float
    tolerance: float


class MultiplierSearch:
    """Plans the next solve from those so far, or gives ``None`` if there is nothing to gain.

    Attributes:
        digits_are_cheap: the solver gains nothing from a rough tolerance.
    """

    def __init__(self, ceiling: float, conv_tol: float | None) -> None:
        self._ceiling, self._conv_tol = ceiling, conv_tol
        self.digits_are_cheap = False

    def for_energy(self, samples: Sequence[Sample]) -> Request | None:
        """Solve for the energy alone, until the room below the ceiling is roughly known."""
        if not samples:
            return Request(1.0, max(SETTINGS.loosest, self._conv_tol or 0.0))
        last, room = samples[-1], self._ceiling - max(sample.bound for sample in samples)
        if room < 0 or last.stalled or last.tolerance <= self._rough(room):
            return None
        likely_room = min(max(self._ceiling - last.energy, 0.01 * room), room)
        return Request(1.0, max(0.8 * self._rough(likely_room), self.tolerance(0.0)))

    def for_end(
        self,
        untilted: Sequence[Sample],
        samples: Sequence[Sample],
        from_trials: bool,
        first: float | None,
    ) -> Request | None:
        """``from_trials`` tells that the samples, if there are any yet, are those of trials."""
        bound = max(sample.bound for sample in untilted)
        tolerance = self.tolerance(self._ceiling - bound)
        room = max(self._ceiling - bound, tolerance)
        rough = tolerance if self.digits_are_cheap and samples else self._rough(room)
        if not samples:
            usual = SETTINGS.first_trial_multiplier if from_trials else SETTINGS.first_multiplier
            return Request((first or usual) / math.sqrt(room), rough)
        lowest = max(min(untilted[-1].energy, self._ceiling), bound)
        rises = [max(sample.energy - lowest, 1e-3 * room) for sample in samples]
        points = [(math.log(s.multiplier), math.log(r / room)) for s, r in zip(samples, rises)]
        last, stride = samples[-1], _crossing(points) - points[-1][0]
        short, cautious = math.log(SETTINGS.short_stride), math.log(SETTINGS.cautious_stride)
        if from_trials:
            stride = min(max(stride, -short), cautious)
            return Request(last.multiplier * math.exp(stride), rough)
        if last.tolerance == math.inf and not last.stalled:
            stride = min(max(stride, -cautious), cautious)
        multiplier = last.multiplier * math.exp(stride)
        gain = 0.5 * abs((rises[-1] - room) * (multiplier - last.multiplier))
        accurate = last.tolerance <= tolerance or last.stalled
        if gain <= tolerance * max(1.0, last.multiplier):
            return None if accurate else Request(multiplier, tolerance)
        return Request(multiplier, tolerance if abs(stride) < short else rough)

    def overshot(self, untilted: Sequence[Sample], trial: Sample) -> bool:
        room = self._ceiling - max(sample.bound for sample in untilted)
        return trial.energy - self._ceiling > SETTINGS.overshoot * room

    def tolerance(self, room: float) -> float:
        usual = max(SETTINGS.share_of_room * room, SETTINGS.tightest)
        return self._conv_tol or min(usual, SETTINGS.loosest)

    def _rough(self, room: float) -> float:
        """An error in the rise that costs the bound about the tolerance, since the top is flat."""
        tolerance = self.tolerance(room)
        return max(tolerance, min(0.7 * math.sqrt(tolerance * room), 3 * SETTINGS.loosest))


def _crossing(points: list[tuple[float, float]]) -> float:
    """About where a falling function through these points is zero. The last point is the surest."""
    x, y = points[-1]
    beyond = [(u, v) for u, v in points if v * y < 0 and (u - x) * y > 0]
    if beyond:
        u, v = min(beyond, key=lambda point: abs(point[0] - x))
        # At a kink the line through two points would creep up on it from one side.
        creeping = len(points) > 2 and points[-2][1] * y > 0 and abs(y) > 0.5 * abs(points[-2][1])
        return x + (u - x) * (0.5 if creeping else y / (y - v))
    power = SETTINGS.usual_power
    if apart := [(u, v) for u, v in points if abs(x - u) > 0.1]:
        u, v = apart[-1]
        power = min(max((v - y) / (x - u), SETTINGS.powers[0]), SETTINGS.powers[1])
    longest = math.log(SETTINGS.longest_stride)
    return x + min(max(y / power, -longest), longest)
