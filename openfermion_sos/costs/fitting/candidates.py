"""What a search has found so far, which is all that its checkpoint holds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from openfermion_sos.costs.circuit.counts import Shape
from openfermion_sos.costs.fitting.factors import Factors


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """Factors that have been through ``rounds`` runs after their first.

    Attributes:
        merit: the logarithm of the Toffolis that they would need at the error limit.
        first_merit: that after the first run, by which shapes are compared. It is infinite for
            factors that were derived from the exact generators.
        excess: how far the error is above its limit, or zero.
    """

    factors: Factors
    toffolis: float
    error: float
    excess: float
    merit: float
    first_merit: float = math.inf
    rounds: int = 0


_NUMBERS = ("toffolis", "error", "excess", "merit", "first_merit", "rounds")


@dataclass(kw_only=True)
class Candidates:
    """``best`` is the cheapest point within the limit, or else the nearest to it."""

    best: Trial
    trials: list[Trial]

    def offer(self, point: Trial) -> None:
        if (point.excess, point.merit) < (self.best.excess, self.best.merit):
            self.best = point

    def first_runs(self) -> list[Trial]:
        return [trial for trial in self.trials if trial.first_merit < math.inf]

    def datasets(self) -> dict[str, Any]:
        listed = [self.best, *self.trials]
        return {
            "shapes": np.array([trial.factors.shape for trial in listed]),
            **{name: np.array([getattr(trial, name) for trial in listed]) for name in _NUMBERS},
            **{f"factors{k}": trial.factors.flat() for k, trial in enumerate(listed)},
        }

    @classmethod
    def from_datasets(cls, stored: dict[str, Any]) -> Candidates:
        best, *trials = (
            Trial(
                factors=Factors.from_flat(stored[f"factors{k}"], Shape(*shape)),
                **{name: stored[name][k].item() for name in _NUMBERS},
            )
            for k, shape in enumerate(stored["shapes"].tolist())
        )
        return cls(best=best, trials=trials)
