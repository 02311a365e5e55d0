"""Chooses the multiplier of the ceiling, and how accurately to solve for it.

The bound is a concave function of the multiplier, and largest where the energy of the tilted
solution has risen to the ceiling. That rise is about quadratic in the tilt, and the top is flat, so
a few rough solves and an accurate one find it. All is in the units of a ``Question``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

#: Without a tolerance from the user, it is this share of the room, within these limits.
_SHARE_OF_ROOM, _TIGHTEST, _LOOSEST = 0.005, 1e-7, 1e-3
#: The first multiplier, times the root of the room.
_FIRST_MULTIPLIER = 0.3
#: Too strong a tilt may cross a level, where the splitting needs hundreds of steps for any bound.
#: So scouts, which see only roughly, come from the safe side, and leave it in short strides.
_FIRST_SCOUTED_MULTIPLIER = 2.0
#: A scout whose energy is this many rooms above the ceiling is a worse start than what it left.
_OVERSHOOT = 2.0
#: The rise falls with this power of the multiplier, and is never taken to be outside these.
_USUAL_POWER, _POWERS = 2.0, (0.25, 4.0)
_LONGEST_STRIDE, _SHORT_STRIDE = math.log(50.0), math.log(2.0)
#: A solve that runs out of budget cannot follow a long stride, and few are left to undo one.
_HURRIED_STRIDE = math.log(4.0)


class Probe(NamedTuple):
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


class Step(NamedTuple):
    multiplier: float
    tolerance: float


class Steering:
    """Plans the next solve from those so far, or gives ``None`` if there is nothing to gain.

    Attributes:
        digits_are_cheap: the solver gains nothing from a rough tolerance.
    """

    def __init__(self, ceiling: float, conv_tol: float | None) -> None:
        self._ceiling, self._conv_tol = ceiling, conv_tol
        self.digits_are_cheap = False

    def for_ground(self, probes: Sequence[Probe]) -> Step | None:
        """Solve for the energy alone, until the room below the ceiling is roughly known."""
        if not probes:
            return Step(1.0, max(_LOOSEST, self._conv_tol or 0.0))
        last, room = probes[-1], self._ceiling - max(probe.bound for probe in probes)
        if room < 0 or last.stalled or last.tolerance <= self._rough(room):
            return None
        likely_room = min(max(self._ceiling - last.energy, 0.01 * room), room)
        return Step(1.0, max(0.8 * self._rough(likely_room), self.tolerance(0.0)))

    def for_end(
        self, ground: Sequence[Probe], probes: Sequence[Probe], scouted: bool
    ) -> Step | None:
        """``scouted`` tells that the probes, if there are any yet, are those of scouts."""
        bound = max(probe.bound for probe in ground)
        tolerance = self.tolerance(self._ceiling - bound)
        room = max(self._ceiling - bound, tolerance)
        rough = tolerance if self.digits_are_cheap and probes else self._rough(room)
        if not probes:
            first = _FIRST_SCOUTED_MULTIPLIER if scouted else _FIRST_MULTIPLIER
            return Step(first / math.sqrt(room), rough)
        lowest = max(min(ground[-1].energy, self._ceiling), bound)
        rises = [max(probe.energy - lowest, 1e-3 * room) for probe in probes]
        points = [(math.log(p.multiplier), math.log(rise / room)) for p, rise in zip(probes, rises)]
        last, stride = probes[-1], _crossing(points) - points[-1][0]
        if scouted:
            stride = min(max(stride, -_SHORT_STRIDE), _HURRIED_STRIDE)
            return Step(last.multiplier * math.exp(stride), rough)
        if last.tolerance == math.inf and not last.stalled:
            stride = min(max(stride, -_HURRIED_STRIDE), _HURRIED_STRIDE)
        multiplier = last.multiplier * math.exp(stride)
        gain = 0.5 * abs((rises[-1] - room) * (multiplier - last.multiplier))
        accurate = last.tolerance <= tolerance or last.stalled
        if gain <= tolerance * max(1.0, last.multiplier):
            return None if accurate else Step(multiplier, tolerance)
        return Step(multiplier, tolerance if abs(stride) < _SHORT_STRIDE else rough)

    def overshot(self, ground: Sequence[Probe], scout: Probe) -> bool:
        room = self._ceiling - max(probe.bound for probe in ground)
        return scout.energy - self._ceiling > _OVERSHOOT * room

    def tolerance(self, room: float) -> float:
        return self._conv_tol or min(max(_SHARE_OF_ROOM * room, _TIGHTEST), _LOOSEST)

    def _rough(self, room: float) -> float:
        """An error in the rise that costs the bound about the tolerance, since the top is flat."""
        tolerance = self.tolerance(room)
        return max(tolerance, min(0.7 * math.sqrt(tolerance * room), 3 * _LOOSEST))


def _crossing(points: list[tuple[float, float]]) -> float:
    """About where a falling function through these points is zero. The last point is the surest."""
    x, y = points[-1]
    beyond = [(u, v) for u, v in points if v * y < 0 and (u - x) * y > 0]
    if beyond:
        u, v = min(beyond, key=lambda point: abs(point[0] - x))
        # At a kink the line through two points would creep up on it from one side.
        creeping = len(points) > 2 and points[-2][1] * y > 0 and abs(y) > 0.5 * abs(points[-2][1])
        return x + (u - x) * (0.5 if creeping else y / (y - v))
    power = _USUAL_POWER
    if apart := [(u, v) for u, v in points if abs(x - u) > 0.1]:
        u, v = apart[-1]
        power = min(max((v - y) / (x - u), _POWERS[0]), _POWERS[1])
    return x + min(max(y / power, -_LONGEST_STRIDE), _LONGEST_STRIDE)
