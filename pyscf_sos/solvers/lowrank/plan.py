"""Fits rounds into a budget, and says when more of them would gain little."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyscf_sos.sdp.factored import FactoredBlock
from pyscf_sos.sdp.program import Program
from pyscf_sos.solvers.budget import Budget
from pyscf_sos.solvers.lowrank.two_index import CLOSING_PENALTIES

#: The steps between updates of the multiplier.
INNER_STEPS = 30
_FIRST_ASCENT, _WARM_ASCENT, _ASCENT_GROWTH = 360, 120, 0.7
#: An ascent lasts at least this many times as long as turning it into a bound.
_WORK_PER_BOUND = 2.5
#: A last round, with its ramp and closing, lasts at least this many times as long as those two.
_SHORTEST_LAST_ROUND = 3
_RAMP_SHARE, _SHORTEST_RAMP, _LONGEST_RAMP = 0.12, 160, 1500
_CLOSING_STEPS = 20
#: Setting the splitting up, repairing and measuring take about as long as this many of its steps.
_CLOSING_OVERHEAD = 40
#: No ramp, and no closing, may take more than this share of the whole budget.
_LARGEST_SHARE = 0.17
#: A round gains little if it adds less than this share of the gain so far: for each of its
#: seconds, and at most.
_LITTLE_GAIN_PER_SECOND, _LITTLE_GAIN = 1e-4, 2e-3
#: The opening takes one cycle of the splitting, or this share of the budget, but at least so much.
#: After a shorter one the factors do no better than from nothing.
OPENING_STEPS, _OPENING_SHARE, _SHORTEST_OPENING = 255, 0.15, 90
#: Short of the cycle's descent, the moments lag for hundreds of steps. It may take a larger share.
_DESCENT_STEPS, _DESCENT_SHARE = 165, 0.35
#: With time for fewer splitting steps than this, they give a better bound than a round would.
_LEAST_FOR_A_ROUND = 300


def step_cost(program: Program, factored: Sequence[FactoredBlock], ranks: Sequence[int]) -> float:
    """The rough time of one step on the factors, in seconds of a typical core."""
    sizes = program.cone.sizes
    panels = sum(
        rank * panel.weights.shape[0] * (3e-11 * sizes[panel.block] + 2e-9) + 2e-5
        for block, rank in zip(factored, ranks)
        for panel in block.panels
    )
    return float(panels) + 8e-9 * program.matrix.nnz + 1e-3


def opening_limits(budget: Budget, splitting_pace: float) -> tuple[float, float]:
    """The steps and the seconds of the opening. A very small budget goes to it whole."""
    in_time = budget.seconds_left / splitting_pace
    if in_time < _LEAST_FOR_A_ROUND:
        return budget.cycles_left, budget.seconds_left
    steps = max(_OPENING_SHARE * min(in_time, 2 * budget.cycles_left), _SHORTEST_OPENING)
    if _DESCENT_SHARE * min(in_time, budget.cycles_left) >= _DESCENT_STEPS:
        steps = max(steps, _DESCENT_STEPS)
    return min(steps, OPENING_STEPS, budget.cycles_left), 0.5 * budget.seconds_left


@dataclass(kw_only=True)
class Plan:
    """A round is an ascent, a ramp of the penalty, and closing steps of the splitting.

    Attributes:
        pace: the seconds that a step on the factors takes now.
        splitting_pace: the seconds that a step of the splitting takes.
    """

    budget: Budget
    pace: float
    splitting_pace: float

    def closing_steps(self) -> int:
        """The steps at each penalty."""
        seconds = _LARGEST_SHARE * (self.budget.max_time or math.inf)
        cycles = _LARGEST_SHARE * (self.budget.max_cycle or math.inf)
        affordable = min(cycles, seconds / self.splitting_pace - _CLOSING_OVERHEAD)
        return int(max(min(_CLOSING_STEPS, affordable / len(CLOSING_PENALTIES)), 3))

    def steps_left(self) -> float:
        """The steps on the factors that still leave room for closing."""
        cycles = self.budget.cycles_left - len(CLOSING_PENALTIES) * self.closing_steps()
        return min(cycles, (self.budget.seconds_left - self._closing_seconds()) / self.pace)

    def ramp_steps(self, ascended: float) -> float:
        usual = min(max(_RAMP_SHARE * ascended, _SHORTEST_RAMP), _LONGEST_RAMP)
        in_time = (self.budget.max_time or math.inf) / self.pace
        return min(usual, _LARGEST_SHARE * min(in_time, self.budget.max_cycle or math.inf))

    def room(self, ascended: int) -> float:
        """The steps of ascent that still leave room for a ramp and closing."""
        return self.steps_left() - self.ramp_steps(ascended)

    def ascent_left(self, ascended: int, at_last_bound: int, warm: bool) -> float:
        """The steps until the next ramp. A round stretches if no worthwhile one would follow."""
        room = self.room(ascended)
        overhead = self.ramp_steps(ascended) + self._closing_seconds() / self.pace
        length = max(_WARM_ASCENT if warm else _FIRST_ASCENT, _ASCENT_GROWTH * at_last_bound)
        if self.budget.max_time is not None and at_last_bound:
            length = max(length, _WORK_PER_BOUND * overhead)
        left = at_last_bound + INNER_STEPS * math.ceil(length / INNER_STEPS) - ascended
        return room if room < left + _SHORTEST_LAST_ROUND * overhead else left

    def note_closing(self, steps: int, seconds: float) -> None:
        """Learn from a closing with so many steps at each penalty. The next may be a bit slower."""
        self.splitting_pace = 1.2 * seconds / (len(CLOSING_PENALTIES) * steps + _CLOSING_OVERHEAD)

    def _closing_seconds(self) -> float:
        steps = len(CLOSING_PENALTIES) * self.closing_steps() + _CLOSING_OVERHEAD
        return steps * self.splitting_pace

    def gains_little(self, gain: float, total_gain: float, seconds: float, conv_tol: float) -> bool:
        """Whether a round of so many ``seconds`` was not worth it. A limit is there to be used."""
        if self.budget.max_time is not None or self.budget.max_cycle is not None:
            return gain < 0.02 * conv_tol
        share = min(_LITTLE_GAIN_PER_SECOND * seconds, _LITTLE_GAIN)
        return gain < max(2 * conv_tol, share * total_gain)
