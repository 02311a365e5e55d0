"""Shares a time limit between an upper bound and the side that it takes the time from."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from pyscf_sos.control.budget import Budget
from pyscf_sos.result import Progress, Result


@dataclass(frozen=True, kw_only=True)
class Pacing:
    """Without a deadline every step is granted, so that no result depends on the clock.

    Attributes:
        loss: the energy by which the result widens if the other side loses so many seconds, given
            the present upper bound.
        lower: the certified bound to show beside the energies.
    """

    budget: Budget = field(default_factory=Budget)
    loss: Callable[[float, float], float] = field(default=lambda seconds, energy: 0.0)
    lower: float = -math.inf
    callback: Callable[[Progress], None] | None = None

    @classmethod
    def against(cls, result: Result, pacing: Pacing) -> Pacing:
        """Beside a solve that would go on, with a duality gap that falls as one over its time."""
        gap, spent = abs(result.e_v2rdm - result.e_sos), result.seconds

        def loss(seconds: float, energy: float) -> float:
            whole = spent + max(pacing.seconds_left, 0.0)
            return gap * (spent / max(whole - seconds, spent) - spent / whole)

        return replace(pacing, loss=loss)

    @property
    def seconds_left(self) -> float:
        return self.budget.seconds_left

    def grants(self, energy: float, gain: float, seconds: float, reserve: float) -> bool:
        """Whether a step fits beside the ``reserve``, and gains more than the other side loses."""
        if self.budget.deadline == math.inf:
            return True
        return seconds + reserve <= self.seconds_left and gain >= self.loss(seconds, energy)

    def share(self, fraction: float) -> Pacing:
        return replace(self, budget=self.budget.share(fraction))

    def show(self, method: str, step: int, energy: float) -> None:
        if self.callback is not None:
            self.callback(Progress(method, step, self.lower, energy, 0.0, self.budget.seconds))
