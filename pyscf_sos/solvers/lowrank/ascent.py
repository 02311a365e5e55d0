"""Raises the Lagrangian, with a steered penalty and ranks that follow the need."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.budget import Budget
from pyscf_sos.solvers.lowrank.gram_map import Factors, GramMap, joined, split
from pyscf_sos.solvers.lowrank.lagrangian import Lagrangian
from pyscf_sos.solvers.lowrank.plan import INNER_STEPS, Plan
from pyscf_sos.solvers.lowrank.rank import Ranks
from pyscf_sos.solvers.lowrank.steering import Steering
from pyscf_sos.solvers.lowrank.two_index import Draft
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array

#: The updates of the multiplier between changes of the ranks, and of the metric.
_UPDATES_PER_REFRESH, _UPDATES_PER_RESCALE = 2, 10
#: Penalties, in units of the size of the moment matrices.
FIRST_PENALTY, _LAST_PENALTY = 0.7, 1e4
_RAMP_UPDATES = 8
#: Ranks grow only while the budget has room for this many more steps.
_STEPS_TO_SETTLE = 120
#: Moments that lag get this many steps to arrive before a budget's last ramp, which is too short.
_ARRIVAL_STEPS = 360


@dataclass(frozen=True, eq=False, kw_only=True)
class LowRankState(SolverState):
    """``columns`` are the factors, flat, for the objective divided by ``unit``.

    Attributes:
        ascended, at_last_bound: the steps of the ascent in all, and up to its last round's end.
        gained: what the rounds have added to the bound.
        two_index_ceiling: a bound that the program without factored blocks may yet reach.
    """

    prefix = "lowrank"
    columns: Array
    ranks: Array
    y: Array
    unit: float
    penalty: float
    splitting_pace: float
    ascended: int = 0
    at_last_bound: int = 0
    gained: float = 0.0
    two_index_ceiling: float = -math.inf

    def afresh(self) -> Self:
        return replace(self, ascended=0, at_last_bound=0, two_index_ceiling=-math.inf)


class Ascent:
    """A Lagrangian on its way up.

    Attributes:
        record: the state, but for what ``lagrangian`` holds.
    """

    def __init__(
        self, state: LowRankState, gram_map: GramMap, workers: Workers, budget: Budget, ranks: Ranks
    ) -> None:
        self._budget, self._ranks = budget, ranks
        self.record = replace(state, columns=np.zeros(0))
        self._size = float(np.linalg.norm(gram_map.program.blocks_at(state.y)))
        self._steering = Steering(self._size)
        sizes = [len(factor) for factor in gram_map.empty_factors()]
        self.lagrangian = Lagrangian(
            gram_map,
            workers,
            split(state.columns, list(zip(sizes, state.ranks.tolist()))),
            objective=gram_map.program.objective / state.unit,
            y=state.y,
            penalty=state.penalty * self._size,
        )

    @property
    def cubic_factors(self) -> Factors:
        return self.lagrangian.factors[self.lagrangian.gram_map.count :]

    def state(self) -> LowRankState:
        factors = self.lagrangian.factors
        return replace(
            self.record,
            columns=joined(factors),
            ranks=np.array([factor.shape[1] for factor in factors]),
            y=self.lagrangian.y,
            penalty=self.lagrangian.penalty / self._size,
        )

    def advance(self, steps: int, plan: Plan) -> None:
        """Take up to ``INNER_STEPS`` steps, and then update the multiplier."""
        lagrangian, started, ascended = self.lagrangian, time.perf_counter(), self.record.ascended
        updates, room = ascended // INNER_STEPS, plan.room(ascended)
        if updates and updates % _UPDATES_PER_REFRESH == 0:
            if updates % _UPDATES_PER_RESCALE == _UPDATES_PER_REFRESH:
                lagrangian.rescale()
            may_grow = room > _STEPS_TO_SETTLE and self._ranks.leave_room(self.cubic_factors)
            lagrangian.refresh(self._ranks.most, may_grow)
        stepping = time.perf_counter()
        taken = self._take_steps(lagrangian, min(steps, INNER_STEPS))
        self.record = replace(self.record, ascended=ascended + taken)
        if taken == INNER_STEPS:
            plan.pace = (time.perf_counter() - 0.5 * (started + stepping)) / taken
            ending = room < min(_ARRIVAL_STEPS, ascended)
            lagrangian.update(self._steering.next_penalty(lagrangian, ending))

    def ramped(self, plan: Plan, conv_tol: float) -> Draft:
        """Raise the penalty on a copy, until little is left of the residual."""
        branch, length = self.lagrangian.branch(), plan.ramp_steps(self.record.ascended)
        inner, last = max(int(length / _RAMP_UPDATES), 1), _LAST_PENALTY * self._size
        enough = max(1e-3 * conv_tol / self.record.unit, branch.noise)
        while (left := min(length, plan.steps_left())) >= 1 and branch.residual > enough:
            if self._budget.limit:
                break
            branch.update(branch.penalty * (last / branch.penalty) ** min(inner / left, 1.0))
            length -= max(self._take_steps(branch, min(inner, int(left))), 1)
        return self.draft(branch)

    def draft(self, source: Lagrangian) -> Draft:
        unit = self.record.unit
        return Draft(
            factors=[math.sqrt(unit) * factor.astype(float) for factor in source.factors],
            y=self.lagrangian.y,
            scales=source.scales,
            residual=unit * source.residual,
        )

    def _take_steps(self, lagrangian: Lagrangian, count: int) -> int:
        for taken in range(count):
            if self._budget.limit:
                return taken
            lagrangian.step()
            self._budget.iteration += 1
        return count
