"""A three-index run begins as a solve of ``dqg``, whose bounds hold for the whole program."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyscf_sos.control.driver import Driver
from pyscf_sos.result import Progress
from pyscf_sos.sdp.points import Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.solvers.lowrank.closing import closing_work
from pyscf_sos.solvers.lowrank.factors import joined
from pyscf_sos.solvers.lowrank.gram_map import GramMap
from pyscf_sos.solvers.lowrank.panels import Panels
from pyscf_sos.solvers.lowrank.rank import Ranks, first_factors
from pyscf_sos.solvers.lowrank.rounds import (
    LowRankState,
    factor_step,
    factor_workers,
    with_all_conditions,
)
from pyscf_sos.solvers.lowrank.settings import SETTINGS
from pyscf_sos.solvers.splitting.penalty_cycle import Cycles, SplittingState
from pyscf_sos.solvers.splitting.step import splitting_step


def _breaks_cubic(moments: Primal, violation: float) -> bool:
    return violation > max(SETTINGS.worth_ascending * moments.violation, SETTINGS.least_violation)


class TwoIndexStart:
    """Solve ``reduced`` into ``best`` with ``driver``, until ``leave`` ends that."""

    def __init__(self, program: Program, whole: BestPoints, driver: Driver) -> None:
        self._program, self._whole, self._show = program, whole, driver.callback
        self.best = BestPoints(replace(whole.goal, side="both"), whole.dual)  # factors need both
        self.driver = replace(driver, callback=driver.callback and self._report)
        self.reduced = program.reduced()
        self._last_seen: tuple[Primal | None, float] = None, math.inf

    @cached_property
    def panels(self) -> Panels:
        return Panels(self._program)

    def leave(self, cycles: Cycles) -> bool:
        """Whether the ascent is a better use of the budget than more steps of the splitting."""
        program, budget = self._program, self.driver.budget
        reserve = closing_work(program, SETTINGS.closing_steps)
        left = budget.steps_left(factor_step(program), reserve)
        if left < SETTINGS.fewest_to_beat_two_index:
            return False
        descent = cycles.steps_to_descend / budget.steps_left(splitting_step(program))
        if cycles.just_warmed_up and descent < SETTINGS.largest_descent:
            return False
        ample = left > SETTINGS.ample_steps and cycles.taken < SETTINGS.most_two_index_steps
        moments = cycles.moments() if cycles.just_warmed_up else self._moments()
        violation = self._rough_violation(moments)
        return _breaks_cubic(moments, violation / (SETTINGS.clearly_broken if ample else 1))

    def hand_over(self, workers: Workers, ranks: Ranks, state: object) -> LowRankState | None:
        """Offer the points to the whole run. Returns the start of the ascent, if there is one."""
        program, whole, dual, primal = self._program, self._whole, self.best.dual, self.best.primal
        assert dual is not None and primal is not None
        whole.dual = dual = replace(dual, gram=program.embedded(dual.gram))
        whole.solver, tolerance = "lowrank", 0.9 * whole.goal.conv_tol
        checked = with_all_conditions(GramMap(self.panels, workers, float), primal, tolerance)
        if _breaks_cubic(primal, checked.violation):
            checked = replace(checked, trusted=False)
        whole.offer(None, checked)
        if whole.converged or self.driver.budget.limit or not program.objective.any():
            return None
        gram = dual.gram
        if isinstance(state, SplittingState):  # an early repair would have blurred its ranks
            gram = program.embedded(state.basis(self.reduced).gram_out(state.gram.copy()))
        factors, unit = first_factors(program, gram, ranks, workers)
        return LowRankState(
            columns=joined(factors),
            ranks=np.array([factor.shape[1] for factor in factors]),
            y=self._moments().y,
            unit=unit,
            penalty=SETTINGS.first_penalty,
        )

    def _moments(self) -> Primal:
        """The least violated ones may date from the start, and be far from the optimum."""
        least, latest = self.best.primal, self.best.latest
        assert least is not None and latest is not None
        return latest if self.best.error(latest) < 0.5 * self.best.error(least) else least

    def _report(self, line: Progress) -> None:
        assert self._show is not None and self.best.primal is not None
        violation = self._rough_violation(self.best.primal)
        self._show(replace(line, solver="lowrank", violation=violation))

    def _rough_violation(self, primal: Primal) -> float:
        if self._last_seen[0] is not primal:
            with factor_workers(self._program, self.driver.budget.threads) as workers:
                gram_map = GramMap(self.panels, workers, np.float32)
                self._last_seen = primal, with_all_conditions(gram_map, primal, math.inf).violation
        return self._last_seen[1]
