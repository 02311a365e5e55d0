"""The steps and seconds that a solve may spend, and those that it has spent."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

from pyscf_sos.solvers.stop import Stop, current_stop


@dataclass(kw_only=True)
class Budget:
    """A solver adds one to ``iteration`` for each step, and stops once ``limit`` is set.

    Attributes:
        first_iteration: the steps of earlier calls, which ``max_cycle`` does not count.
        known_pace: the seconds that a step took in an earlier solve, set-up included.
    """

    max_cycle: int | None = None
    max_time: float | None = None
    threads: int = 1
    known_pace: float | None = None
    started: float = field(default_factory=time.perf_counter)
    iteration: int = 0
    first_iteration: int = 0
    stop: Stop = field(default_factory=current_stop)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def cycles_left(self) -> float:
        if self.max_cycle is None:
            return float("inf")
        return self.first_iteration + self.max_cycle - self.iteration

    @property
    def seconds_left(self) -> float:
        return float("inf") if self.max_time is None else self.max_time - self.seconds

    def steps_left(self, pace: float | None) -> float:
        """Within both limits, if the seconds that a step takes are known."""
        return min(self.cycles_left, self.seconds_left / pace) if pace else self.cycles_left

    @property
    def limit(self) -> str | None:
        """The limit that has been reached, if any."""
        if self.stop.requested:
            return "interrupted"
        if self.cycles_left <= 0:
            return "max_cycle"
        return "max_time" if self.seconds_left <= 0 else None
