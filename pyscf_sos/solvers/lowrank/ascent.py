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
from pyscf_sos.solvers.lowrank.two_index import Draft
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array

#: The updates of the multiplier between changes of the ranks, and of the metric.
_UPDATES_PER_REFRESH, _UPDATES_PER_RESCALE = 2, 10
#: Penalties, in units of the size of the moment matrices.
FIRST_PENALTY, _LEAST_PENALTY, _MOST_PENALTY, _LAST_PENALTY = 0.7, 0.2, 100.0, 1e4
_RAMP_UPDATES = 8
#: The penalty is steered until the value rises by this share of what the updates take from it.
_DRIFT = 0.2
#: Ranks grow only while the budget has room for this many more steps.
_STEPS_TO_SETTLE = 120
#: Moments that lag get this many steps to arrive before a budget's last ramp, which is too short.
_ARRIVAL_STEPS, _ARRIVAL_PENALTY = 360, 20.0
#: They lag if twice the penalty leaves more than this share of the residual.
_STUBBORN_SHARE = 0.75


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
        self._budget, self._ranks, self._steering = budget, ranks, _Steering()
        self._stubborn_residual = 0.0
        self.record = replace(state, columns=np.zeros(0))
        self._size = float(np.linalg.norm(gram_map.program.blocks_at(state.y)))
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
        updates, room = ascended // INNER_STEPS, plan.steps_left() - plan.ramp_steps(ascended)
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
            before = lagrangian.penalty / self._size
            penalty = before * self._steering.factor(lagrangian)
            if room < min(_ARRIVAL_STEPS, ascended) and self._moments_lag():
                penalty = max(penalty, min(2 * before, _ARRIVAL_PENALTY))
            lagrangian.update(self._size * min(max(penalty, _LEAST_PENALTY), _MOST_PENALTY))

    def _moments_lag(self) -> bool:
        """Whether the residual has withstood every doubling of the penalty so far."""
        residual = self.lagrangian.residual
        lagging = residual > _STUBBORN_SHARE * self._stubborn_residual
        self._stubborn_residual = residual if lagging else math.inf
        return lagging

    def ramped(self, plan: Plan, conv_tol: float) -> Draft:
        """Raise the penalty on a copy, until little is left of the residual."""
        branch, length = self.lagrangian.branch(), plan.ramp_steps(self.record.ascended)
        inner, last = max(int(length / _RAMP_UPDATES), 1), _LAST_PENALTY * self._size
        enough = max(1e-3 * conv_tol / self.record.unit, branch.noise)
        while (left := min(length, plan.steps_left())) >= 1 and branch.residual > enough:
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


class _Steering:
    """If the value keeps rising, the factors lag and want less penalty. Else the moments do."""

    def __init__(self) -> None:
        self._updates, self._value, self._drop = 0, 0.0, 0.0
        self._rises = self._drops = 0.0

    def factor(self, lagrangian: Lagrangian) -> float:
        """What to multiply the penalty by, at an update."""
        rise, drop = lagrangian.value - self._value + self._drop, self._drop
        self._value, self._drop = lagrangian.value, lagrangian.penalty * lagrangian.residual**2
        self._updates += 1
        if self._updates <= 2:
            return 1.0
        self._rises, self._drops = 0.6 * self._rises + rise, 0.6 * self._drops + drop
        balance = (1 + _DRIFT) * self._drops / max(self._rises, 1e-100)
        return min(max(balance, 0.5), 2.0) ** 0.3
