"""The best points of a solve, and whether they meet its tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from pyscf_sos.sdp.points import Dual, Primal

Side = Literal["both", "bound", "moments"]


@dataclass(frozen=True, kw_only=True)
class Goal:
    """When a solve has converged.

    Attributes:
        margin: what the verifier will charge for terms outside the program.
        side: the one to spend a budget on that is too short for both. The splitting can favour
            either, and the low-rank method the moments.
    """

    conv_tol: float
    margin: float = 0.0
    side: Side = "both"


@dataclass
class BestPoints:
    """Keeps the best of what it is offered, so that any exit leaves a bound.

    Attributes:
        latest: the last moments. Until some are trusted, ``primal`` are the least violated, which
            may be those of the start.
        solver: the name of the last method that worked on them.
    """

    goal: Goal
    dual: Dual | None = None
    primal: Primal | None = None
    latest: Primal | None = None
    solver: str = ""

    @property
    def bound(self) -> float:
        return -math.inf if self.dual is None else self.dual.bound - self.goal.margin

    def error(self, primal: Primal | None) -> float:
        """The smallest tolerance that ``primal`` meets, against the best bound."""
        if primal is None:
            return math.inf
        # No number of steps could make up for a margin beyond the tolerance.
        margin = self.goal.margin
        bound = self.bound + (margin if margin > 0.8 * self.goal.conv_tol else 0.0)
        return max(abs(primal.value - bound), primal.estimate - bound, primal.violation)

    @property
    def converged(self) -> bool:
        # The rest of the tolerance is for the verifier's rounding allowance.
        close = self.error(self.primal) <= 0.9 * self.goal.conv_tol
        return close and self.primal is not None and self.primal.trusted

    def offer(self, dual: Dual | None, primal: Primal | None) -> None:
        if dual is not None and dual.bound - self.goal.margin > self.bound:
            self.dual = dual
        self.latest = primal or self.latest
        if primal is not None and self._improves(primal):
            self.primal = primal

    def _improves(self, primal: Primal) -> bool:
        held = self.primal
        if held is None or self.dual is None or primal.violation <= held.violation:
            return True
        if primal.trusted != held.trusted:
            return primal.trusted
        return primal.trusted and self.error(primal) <= self.error(held)
