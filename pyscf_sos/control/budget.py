"""The steps and seconds that a job may spend, and the rule that divides them into rounds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pyscf_sos.control import clock
from pyscf_sos.control.stop import Stop, current_stop

#: A step's weight in the measured speed falls by this with each later one of its kind.
_FORGETTING = 0.99
#: Reserved steps get this many times their likely seconds: cutting them short would lose a round.
_CAUTION = 1.2
#: The ``max_time`` of a job that begins after its deadline, and still takes its first step.
_SHORTEST_TIME = 1e-3


class Step(NamedTuple):
    """A unit of work. ``cost`` is a model's seconds for it, which the measured ones correct."""

    kind: str
    cost: float = 1.0


class Meter:
    """Counts the steps of a job, and measures how long each kind takes.

    Attributes:
        earlier: the steps of the calls that wrote the checkpoint.
        latest: the last step that was measured.
    """

    def __init__(self) -> None:
        self.steps = self.earlier = 0
        self.latest: Step | None = None
        self._started = clock.now()
        self._sums: dict[str, tuple[float, float]] = {}
        self._slowness = 1.0

    @property
    def seconds(self) -> float:
        return clock.now() - self._started

    def measure(self, step: Step, seconds: float) -> None:
        before = self._sums.get(step.kind, (0.0, 0.0))
        seconds, cost = (_FORGETTING * old + new for old, new in zip(before, (seconds, step.cost)))
        self._sums[step.kind], self._slowness, self.latest = (seconds, cost), seconds / cost, step

    def pace(self, step: Step) -> float:
        """Its likely seconds. A new kind is taken to miss its model as much as the last one."""
        seconds, cost = self._sums.get(step.kind, (self._slowness, 1.0))
        return step.cost * seconds / cost


@dataclass(frozen=True, kw_only=True)
class Budget:
    """Limits on the readings of a meter. Without a ``deadline``, no answer depends on the clock."""

    last_step: float = math.inf
    deadline: float = math.inf
    threads: int = 1
    meter: Meter = field(default_factory=Meter)
    stop: Stop = field(default_factory=current_stop)

    @classmethod
    def of(cls, max_cycle: int | None, max_time: float | None, threads: int = 1) -> Budget:
        """Start the clock."""
        return cls(last_step=max_cycle or math.inf, deadline=max_time or math.inf, threads=threads)

    @property
    def iteration(self) -> int:
        return self.meter.earlier + self.meter.steps

    @property
    def seconds(self) -> float:
        return self.meter.seconds

    @property
    def seconds_left(self) -> float:
        return self.deadline - self.seconds

    def max_time(self, fraction: float = 1.0) -> float | None:
        """A part of the time that is left, for a job with a clock of its own."""
        return (
            None if self.deadline == math.inf else max(fraction * self.seconds_left, _SHORTEST_TIME)
        )

    @property
    def is_limited(self) -> bool:
        return min(self.last_step, self.deadline) < math.inf

    @property
    def spent(self) -> float:
        """The share of the nearer limit that is gone."""
        return max(self.meter.steps / self.last_step, self.seconds / self.deadline)

    @property
    def limit(self) -> str | None:
        """The limit that has been reached, if any."""
        if self.stop.requested:
            return "interrupted"
        if self.meter.steps >= self.last_step:
            return "max_cycle"
        return "max_time" if self.seconds >= self.deadline else None

    def steps_left(
        self, step: Step | None = None, reserve: Mapping[Step, float] | None = None
    ) -> float:
        """How many such steps, by default like the last, leave room for those of ``reserve``."""
        step, reserve, pace = step or self.meter.latest, reserve or {}, self.meter.pace
        counted = self.last_step - self.meter.steps - sum(reserve.values())
        if self.deadline == math.inf or step is None:
            return counted
        reserved = _CAUTION * sum(count * pace(one) for one, count in reserve.items())
        return min(counted, (self.seconds_left - reserved) / max(pace(step), 1e-12))

    def share(self, fraction: float = 1.0, steps: float | None = None) -> Budget:
        """A part of what is left, of at most so many steps. What it spends counts here too."""
        done, now = self.meter.steps, self.seconds
        steps = min(steps or math.inf, fraction * (self.last_step - done))
        return replace(
            self,
            last_step=done + max(steps // 1, 1) if steps < math.inf else steps,
            deadline=min(now + fraction * (self.deadline - now), self.deadline),
        )


def next_round(shortest: float, done: float, left: float) -> float:
    """The length of a round that ends in a result: as long as all those ``done`` before it.

    If the round after it would not fit, it takes all that is ``left``. So the rounds are the same
    for any limit, but for the last.
    """
    length = max(shortest, done)
    return left if left < length + (done + length) else length
