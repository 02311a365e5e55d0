"""Shares a budget among the solves for an interval."""

from __future__ import annotations

from typing import NamedTuple

from pyscf_sos.solvers.best import Side
from pyscf_sos.solvers.budget import Budget
from pyscf_sos.solvers.run import Run
from pyscf_sos.solvers.splitting.penalty_cycle import SplittingState

#: The share of a limited budget for the energy, and of what is then left for each round of ends.
_GROUND_SHARE, _ROUND_SHARES = 0.3, (0.2, 0.25, 0.4, 1.0)
#: A solve needs about so many steps to bring its penalty to where the bound is good.
_STEPS_TO_A_BOUND, _LOW_RANK_STEPS_TO_A_BOUND = 150, 600
#: The splitting's moments alone tell much sooner how good a multiplier is.
_SCOUTING_STEPS, _SCOUTING_ROUNDS = 30, 3
#: A scout needs this many steps left for its end, and takes at most that share of the time.
_LEAST_FOR_A_SCOUT, _SCOUTING_SHARE = 120, 0.5


class Round(NamedTuple):
    """One solve for each of some ``ends``, within a ``share`` of what is left."""

    ends: int
    share: float
    side: Side

    @property
    def is_last(self) -> bool:
        return self.share == 1.0


class Schedule:
    """More rounds find a better multiplier, but only if each solve has the steps to follow it.

    Attributes:
        scouts: the first rounds are to be a few steps on the moments alone.
    """

    def __init__(self, budget: Budget) -> None:
        self._budget, self._seconds_of_set_up = budget, budget.seconds
        self._fewest_steps, self.scouts = _STEPS_TO_A_BOUND, False
        self._rounds_left, self._scouting_left = len(_ROUND_SHARES), _SCOUTING_ROUNDS

    def for_ground(self) -> Budget:
        return self._part(_GROUND_SHARE)

    def note_ground(self, run: Run) -> None:
        """No solve of an end needs more steps than the energy did from a cold start."""
        usual = _LOW_RANK_STEPS_TO_A_BOUND if run.solver == "lowrank" else _STEPS_TO_A_BOUND
        self._fewest_steps = min(usual, run.budget.iteration) if run.best.converged else usual
        self.scouts = isinstance(run.state, SplittingState) and run.solver == "admm"

    def next_round(self, ends: int) -> Round:
        steps = self._budget.steps_left(self._pace()) / max(ends, 1)
        if self.scouts and self._scouting_left and steps > _LEAST_FOR_A_SCOUT:
            self._scouting_left -= 1
            return Round(ends, _SCOUTING_SHARE, "moments")
        rounds = max(int(min(self._rounds_left, steps / max(self._fewest_steps, 1))), 1)
        self._rounds_left, self._scouting_left = rounds - 1, 0
        return Round(ends, _ROUND_SHARES[-rounds], "both" if rounds > 1 else "bound")

    def for_end(self, this: Round, done: int) -> Budget:
        """An equal part of a round, after ``done`` of its ends have had theirs."""
        part = self._part(this.share / (this.ends - done * this.share))
        if this.side == "moments":
            part.max_cycle = _SCOUTING_STEPS
        return part

    def _pace(self) -> float | None:
        steps = self._budget.iteration
        return (self._budget.seconds - self._seconds_of_set_up) / steps if steps else None

    def _part(self, share: float) -> Budget:
        budget = self._budget
        return Budget(
            max_cycle=budget.max_cycle and max(1, int(share * budget.cycles_left)),
            max_time=budget.max_time and max(1e-3, share * budget.seconds_left),
            threads=budget.threads,
            known_pace=self._pace(),
        )
