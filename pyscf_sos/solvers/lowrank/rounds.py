"""Rounds of an ascent with a small penalty, a ramp of the penalty, and a closing.

A small penalty lets the factors converge quickly, but leaves a residual that would cost the bound
all its gain. So each round raises it on a copy, and the ascent goes on from where it was.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pyscf_sos.control.budget import Budget, Step, next_round
from pyscf_sos.sdp.points import Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import measured, recharged
from pyscf_sos.sdp.workers import Workers, start_workers
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.solvers.lowrank.closing import Closing, closing_work, remaining_program
from pyscf_sos.solvers.lowrank.factors import Shapes
from pyscf_sos.solvers.lowrank.gram_map import GramMap
from pyscf_sos.solvers.lowrank.lagrangian import Lagrangian
from pyscf_sos.solvers.lowrank.panels import Panels
from pyscf_sos.solvers.lowrank.penalty import PenaltyControl
from pyscf_sos.solvers.lowrank.rank import Ranks
from pyscf_sos.solvers.lowrank.settings import SETTINGS
from pyscf_sos.solvers.lowrank.violation import factored_violation
from pyscf_sos.solvers.method import Solver
from pyscf_sos.solvers.splitting.step import splitting_step
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class LowRankState(SolverState):
    """``columns`` are the factors, flat, for the objective divided by ``unit``.

    Attributes:
        ascended, at_last_bound: the steps of the ascent in all, and up to its last round's end.
        gained: what the rounds have added to the bound.
    """

    prefix = "lowrank"
    columns: Array
    ranks: Array
    y: Array
    unit: float
    penalty: float
    ascended: int = 0
    at_last_bound: int = 0
    gained: float = 0.0

    def afresh(self) -> Self:
        return replace(self, ascended=0, at_last_bound=0)


def factor_step(program: Program, ranks: Sequence[int] = ()) -> Step:
    """With its rough time, in seconds of a typical core. By default the ranks are the first."""
    ranks = ranks or [SETTINGS.first_rank] * len(program.factored)
    sizes, parts = program.cone.sizes, program.cone.parts
    panels = sum(
        parts * rank * panel.weights.shape[0] * (3e-11 * parts * sizes[panel.block] + 3e-9)
        for block, rank in zip(program.factored, ranks)
        for panel in block.panels
        if not panel.narrow
    )
    return Step("factors", float(panels) + 1.5e-8 * program.matrix.nnz + 5e-4)


def factor_workers(program: Program, threads: int) -> AbstractContextManager[Workers]:
    useful = factor_step(program).cost / SETTINGS.least_per_thread
    return start_workers(threads, useful, compiled=True)


def _period(updates: int) -> int:
    """The updates between two refreshes, after so many."""
    period = SETTINGS.first_period
    while period < SETTINGS.longest_period and updates >= 2 * SETTINGS.periods_to_double * period:
        period *= 2
    return period


def with_all_conditions(
    gram_map: GramMap, primal: Primal, tolerance: float, factors: Sequence[Array] = ()
) -> Primal:
    """The same moments, with their violation of the factored blocks too."""
    unformed = factored_violation(gram_map, primal.y, max(tolerance, primal.violation), factors)
    return replace(primal, violation=max(primal.violation, unformed))


class Rounds(Solver):
    def __init__(
        self,
        panels: Panels,
        workers: Workers,
        best: BestPoints,
        budget: Budget,
        start: SolverState | None,
        ranks: Ranks,
    ) -> None:
        assert isinstance(start, LowRankState)
        super().__init__("lowrank", best, budget)
        self._panels, self._workers, self._ranks = panels, workers, ranks
        self._program = program = panels.program
        self._closing: Closing | None = None
        small = program.cone.length < SETTINGS.smallest_for_single
        self._begin(start, float if small else np.float32)
        #: The start is the solution for another objective.
        self._warm = best.dual is None
        if best.dual is None:
            Closing(self._lagrangian, start.y, start.unit, workers, best)
        elif best.primal is None:  # it is from a checkpoint
            best.dual = recharged(remaining_program(panels, best.dual.factors, workers), best.dual)
        if best.primal is None:
            best.offer(None, replace(self._moments(), trusted=False))

    def _begin(self, state: LowRankState, dtype: type) -> None:
        #: The state, but for what the Lagrangian holds.
        self._record = replace(state, columns=np.zeros(0))
        self._size = float(np.linalg.norm(self._program.blocks_at(state.y)))
        self._control = PenaltyControl(self._size)
        self._lagrangian = Lagrangian(
            GramMap(self._panels, self._workers, dtype),
            state.columns,
            Shapes.of(self._program, state.ranks.tolist()),
            objective=self._program.objective / state.unit,
            y=state.y,
            penalty=state.penalty * self._size,
        )

    def state(self) -> LowRankState:
        lagrangian = self._lagrangian
        return replace(
            self._record,
            columns=lagrangian.flat,
            ranks=np.array(lagrangian.shapes.ranks),
            y=lagrangian.y,
            penalty=lagrangian.penalty / self._size,
        )

    def conclude(self) -> None:
        """An unfinished ascent or ramp gives no better bound."""
        if self.best.goal.side == "moments":
            self.best.primal = self.best.latest = replace(self._moments(), trusted=False)
        if self._closing is not None:
            self._closing.conclude()

    def steps(self) -> Iterator[Step | None]:
        best, idle_rounds = self.best, 0
        while best.goal.side == "moments":
            yield from self._ascend(SETTINGS.inner_steps, math.inf)
        while not best.converged and idle_rounds < SETTINGS.patience:
            bound, error = best.bound, best.error(best.primal)
            last = yield from self._round()
            record, gain = self._record, best.bound - bound
            gained = record.gained + (0.0 if self._warm else gain)
            self._record = replace(record, at_last_bound=record.ascended, gained=gained)
            self._warm = False
            yield None
            while last and not best.converged:  # what is left serves a resumed run
                yield from self._ascend(SETTINGS.inner_steps, math.inf)
            single = self._lagrangian.dtype is not float
            if single and self._lagrangian.residual < SETTINGS.single_precision_floor:
                self._begin(self.state(), float)
            nearing = best.error(best.primal) < min(0.7 * error, 2 * best.goal.conv_tol)
            idle = gain < self._little_gain(record.ascended - record.at_last_bound) and not nearing
            idle_rounds = idle_rounds + 1 if idle else 0
        self._record = self._record.afresh()  # the next solve has another objective

    def _little_gain(self, steps: int) -> float:
        if self.budget.is_limited:  # a limit is there to be used
            return 0.02 * self.best.goal.conv_tol
        share = SETTINGS.little_gain_per_second * steps * self._step().cost
        relative = min(share, SETTINGS.little_gain) * self._record.gained
        return max(2 * self.best.goal.conv_tol, relative)

    def _round(self) -> Generator[Step, None, bool]:
        """Returns whether it was the last of the budget."""
        budget, start = self.budget, int(self._record.at_last_bound)
        shortest = SETTINGS.warm_ascent if self._warm else SETTINGS.first_ascent
        longest_ramp = SETTINGS.largest_share * budget.steps_left(self._step())
        affordable = SETTINGS.largest_share / 2 * budget.steps_left(splitting_step(self._program))
        while True:
            # All in steps on the factors. ``finish`` is for the ramp and the closing.
            taken, step = int(self._record.ascended) - start, self._step()
            usual = max(SETTINGS.ramp_share * (start + taken), SETTINGS.shortest_ramp)
            ramp = min(usual, SETTINGS.longest_ramp, longest_ramp)
            closing = min(affordable, SETTINGS.closing_share * max(start + taken, shortest))
            count = int(
                np.clip(closing / len(SETTINGS.closing_penalties), 3, SETTINGS.closing_steps)
            )
            reserve = closing_work(self._program, count)
            room = budget.steps_left(step, reserve) - ramp
            finish = budget.steps_left(step) - room if budget.is_limited else 0.0
            length = next_round(shortest + finish, start + finish, taken + room + finish)
            if (left := round(length - finish - taken, 6)) < 1:
                break
            yield from self._ascend(int(min(left, SETTINGS.inner_steps)), room)
        branch = yield from self._ramp(ramp, reserve)
        before, lagrangian, unit = self.best.bound, self._lagrangian, self._record.unit
        self._closing = Closing(branch, lagrangian.y, unit, self._workers, self.best)
        del branch
        yield from self._closing.steps(count)
        self._closing = None
        # While rounds still gain, nearly feasible moments may agree with a bound that is not final.
        gain = 0.0 if self._warm else self.best.bound - before
        estimate = self._program.constant + unit * lagrangian.value + gain
        self.best.offer(None, replace(self._moments(), estimate=estimate))
        return room < 1

    def _ascend(self, count: int, room: float) -> Iterator[Step]:
        """Steps up to an update of the multiplier. The budget has ``room`` for so many more."""
        lagrangian, ascended = self._lagrangian, int(self._record.ascended)
        yield (step := self._step())
        updates = ascended // SETTINGS.inner_steps
        if updates and updates % _period(updates) == 0:
            if (updates // SETTINGS.first_period).bit_count() == 1:
                lagrangian.rescale()
            cubic = lagrangian.factors[lagrangian.gram_map.count :]
            may_grow = room > SETTINGS.steps_to_settle and self._ranks.leave_room(cubic)
            lagrangian.refresh(self._ranks.most, may_grow)
        for taken in range(1, count + 1):
            lagrangian.step()
            self._record = replace(self._record, ascended=ascended + taken)
            if taken < count:
                yield step
        if count == SETTINGS.inner_steps:
            ending = room < min(SETTINGS.final_steps, ascended)
            lagrangian.update(self._control.next_penalty(lagrangian, ending))

    def _ramp(self, length: float, reserve: dict[Step, float]) -> Generator[Step, None, Lagrangian]:
        """Raise the penalty on a copy, until little is left of the residual."""
        branch, step = self._lagrangian.branch(), self._step()
        inner = max(int(length / SETTINGS.ramp_updates), 1)
        last, preconditioned = SETTINGS.last_penalty * self._size, branch.penalty
        enough = max(1e-3 * self.best.goal.conv_tol / self._record.unit, branch.noise)
        while (left := min(length, self.budget.steps_left(step, reserve))) >= 1:
            if branch.residual <= enough:
                break
            branch.update(branch.penalty * (last / branch.penalty) ** min(inner / left, 1.0))
            if branch.penalty > SETTINGS.outdating_growth * preconditioned:
                branch.refresh()
                preconditioned = branch.penalty
            for _ in range(min(inner, int(left))):
                yield step
                branch.step()
                length -= 1
        return branch

    def _moments(self) -> Primal:
        lagrangian, tolerance = self._lagrangian, 0.9 * self.best.goal.conv_tol
        formed = measured(self._program, lagrangian.y, self._workers)
        return with_all_conditions(lagrangian.gram_map, formed, tolerance, lagrangian.factors)

    def _step(self) -> Step:
        return factor_step(self._program, self._lagrangian.cubic_ranks)
