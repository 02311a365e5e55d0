"""The anytime loop: ascend with a small penalty, and now and then branch off to make a bound.

A small penalty lets the factors travel, but leaves a residual that would cost the bound all its
gain. So each round ramps the penalty up on a copy, and the ascent goes on from where it was.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyscf_sos.sdp.factored import FactoredBlock
from pyscf_sos.sdp.points import Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import lowest_eigenvalue, recharged
from pyscf_sos.sdp.workers import Workers, start_workers
from pyscf_sos.solvers.lowrank.ascent import FIRST_PENALTY, Ascent, LowRankState
from pyscf_sos.solvers.lowrank.gram_map import Factors, GramMap, joined
from pyscf_sos.solvers.lowrank.plan import (
    INNER_STEPS,
    OPENING_STEPS,
    Plan,
    opening_limits,
    step_cost,
)
from pyscf_sos.solvers.lowrank.rank import Ranks, first_factors
from pyscf_sos.solvers.lowrank.two_index import (
    Draft,
    OpeningRun,
    TwoIndexRun,
    certified,
    remaining_program,
)
from pyscf_sos.solvers.lowrank.violation import factored_violation
from pyscf_sos.solvers.run import Run
from pyscf_sos.solvers.splitting import penalty_cycle
from pyscf_sos.solvers.splitting.penalty_cycle import SplittingState
from pyscf_sos.typing import Array

#: Below this residual, or this size of program, the run is in double precision.
_SINGLE_PRECISION_FLOOR, _SMALLEST_FOR_SINGLE = 1e-5, 5000
#: A step that is quicker than this gains nothing from a second thread.
_QUICKEST_FOR_THREADS = 8e-3
#: A run ends after this many rounds in a row that gained little.
_PATIENCE = 2


def solve(program: Program, factored: Sequence[FactoredBlock], run: Run, ranks: Ranks) -> None:
    run.solver = "lowrank"
    slow = step_cost(program, factored, [10] * len(factored)) > _QUICKEST_FOR_THREADS
    with start_workers(run.budget.threads, 2 if slow else 1) as workers:
        rounds = _Rounds(program, factored, run, ranks, workers)
        rounds.walk()
        rounds.finish()


class _Rounds:
    def __init__(
        self,
        program: Program,
        factored: Sequence[FactoredBlock],
        run: Run,
        ranks: Ranks,
        workers: Workers,
    ) -> None:
        self._program, self._factored, self._ranks = program, factored, ranks
        self._run, self._budget, self._workers = run, run.budget, workers
        self._opening: SplittingState | None = None
        self._ascent: Ascent | None = None
        #: This is the first round after a start from the solution for another objective.
        self._warm = False

    def walk(self) -> None:
        run = self._run
        if not self._start():
            return
        idle_rounds = 0
        while not run.finished and idle_rounds < _PATIENCE:
            error = run.best.error(run.best.primal)
            little = self._round()
            if self._plan.steps_left() < INNER_STEPS:
                self._spend_the_rest()
            nearing = run.best.error(run.best.primal) < min(0.7 * error, 2 * run.goal.conv_tol)
            idle_rounds = idle_rounds + 1 if little and not nearing else 0

    def finish(self) -> None:
        best = self._run.best
        if best.primal is not None and best.primal.violation == math.inf:
            best.primal = self._measured(best.primal.y)
        if self._ascent is not None:
            state = self._ascent.state()
            if self._budget.limit is None:  # the next solve has another objective
                state = state.afresh()
            self._run.save(state, final=True)

    def _start(self) -> bool:
        """Begin the ascent, with a bound and moments to fall back on, unless the run is over."""
        run, program = self._run, self._program
        if (stored := run.best.dual) is not None:
            rest, _ = remaining_program(self._map(float), stored.factors)
            run.best.dual = recharged(rest, stored)
        state = run.take_state(LowRankState) if run.has_state(LowRankState) else self._open()
        if state is None:
            return False
        if run.best.primal is None:
            value = float(program.constant + program.objective @ state.y)
            run.best.offer(None, Primal(state.y, value, math.inf, value, trusted=False))
        small = program.cone.length < _SMALLEST_FOR_SINGLE
        ascent = self._ascend_from(state, float if small else np.float32)
        self._warm = run.best.dual is None
        if self._warm:
            draft = ascent.draft(ascent.lagrangian)
            run.report(certified(self._map(float), draft, 0, self._budget, self._workers), None)
        return True

    def _open(self) -> LowRankState | None:
        """Solve roughly without the factored blocks. ``None`` if that ends the run."""
        run, budget, program = self._run, self._budget, self._program
        cycles, seconds = opening_limits(
            budget, penalty_cycle.step_cost(program) / self._workers.count
        )
        opening = OpeningRun(run, cycles, seconds)
        started, first = time.perf_counter(), budget.iteration
        opening.solve(program, run.take_state(SplittingState))
        steps = budget.iteration - first
        pace = (time.perf_counter() - started) / max(steps, 1)
        primal, state = opening.best.primal, opening.state
        if run.finished:
            return None
        assert primal is not None and isinstance(state, SplittingState)
        if opening.best.converged:
            run.report(None, self._measured(primal.y))
            if run.finished:
                return None
        if not program.objective.any():
            return None
        gram = state.basis(program).gram_out(state.gram.copy())
        unit = max(float(np.linalg.norm(gram)), 1e-3 * float(np.linalg.norm(program.objective)))
        factors = first_factors(program.cone, gram / unit, self._factored, self._ranks)
        ceiling = -math.inf  # a short opening says nothing of it, and means that time is short
        if opening.best.converged:
            ceiling = opening.best.bound
        elif steps >= OPENING_STEPS:
            gap = abs(primal.value - opening.best.bound)
            ceiling, self._opening = opening.best.bound + 2 * gap + run.goal.conv_tol, state
        return LowRankState(
            columns=joined(factors),
            ranks=np.array([factor.shape[1] for factor in factors]),
            y=opening.nearest_moments().y,
            unit=unit,
            penalty=FIRST_PENALTY,
            splitting_pace=pace,
            two_index_ceiling=ceiling,
        )

    def _ascend_from(self, state: LowRankState, dtype: type) -> Ascent:
        self._ascent = Ascent(state, self._map(dtype), self._workers, self._budget, self._ranks)
        pace = self._step_cost(self._ascent)
        self._plan = Plan(budget=self._budget, pace=pace, splitting_pace=state.splitting_pace)
        return self._ascent

    def _round(self) -> bool:
        """Ascend, and make a bound. Returns whether that gained little."""
        run, plan, ascent = self._run, self._plan, self._ascent
        assert ascent is not None
        before, first = run.best.bound, ascent.record.at_last_bound
        while not run.finished:
            if (left := plan.ascent_left(ascent.record.ascended, first, self._warm)) < 1:
                break
            ascent.advance(int(left), plan)
            run.report(None, None)
            if run.checkpoint_due:
                run.save(ascent.state())
        draft = ascent.ramped(plan, run.goal.conv_tol)
        if self._budget.stop.requested:  # an unfinished ramp gives no better bound
            return False
        self._close(ascent, draft)
        del draft
        if run.best.bound < ascent.record.two_index_ceiling and not run.finished:
            self._finish_two_index()
        self._opening = None

        gain, record = run.best.bound - before, ascent.record
        from_good_bound = not self._warm and (first or record.two_index_ceiling > -math.inf)
        ascent.record = replace(
            record,
            at_last_bound=record.ascended,
            gained=record.gained + (gain if from_good_bound else 0.0),
            splitting_pace=plan.splitting_pace,
            two_index_ceiling=-math.inf,
        )
        self._warm = False
        run.save(ascent.state())
        single = ascent.lagrangian.dtype is np.float32
        if single and ascent.lagrangian.residual < _SINGLE_PRECISION_FLOOR:
            self._ascend_from(ascent.state(), float)
        seconds = self._step_cost(ascent) * (record.ascended - first)
        return plan.gains_little(gain, ascent.record.gained, seconds, run.goal.conv_tol)

    def _close(self, ascent: Ascent, draft: Draft) -> None:
        """Report the bound of a draft, and the moments of the ascent."""
        lagrangian, plan, started = ascent.lagrangian, self._plan, time.perf_counter()
        steps = plan.closing_steps()
        dual = certified(self._map(float), draft, steps, self._budget, self._workers)
        # While rounds still gain, nearly feasible moments may agree with a bound that is not final.
        gain = 0.0 if self._warm else max(dual.bound - self._run.best.bound, 0.0)
        self._run.best.offer(dual, None)
        primal = self._measured(lagrangian.y, lagrangian.gram_map, lagrangian.factors)
        value = self._program.constant + ascent.record.unit * lagrangian.value
        self._run.report(None, replace(primal, estimate=value + gain))
        plan.note_closing(steps, time.perf_counter() - started)

    def _finish_two_index(self) -> None:
        """Where the factored blocks add little, the splitting alone may give the better bound."""
        stage = TwoIndexRun(self._run, self._budget.cycles_left / 2, self._budget.seconds_left / 2)
        stage.solve(self._program, self._opening)
        if stage.best.converged and stage.best.primal is not None:
            self._run.report(None, self._measured(stage.best.primal.y))

    def _spend_the_rest(self) -> None:
        """Too little is left for a round. It goes to the ascent, which a checkpoint keeps."""
        assert self._ascent is not None
        while not self._run.finished:
            self._ascent.advance(INNER_STEPS, self._plan)

    def _measured(
        self, y: Array, gram_map: GramMap | None = None, factors: Factors | None = None
    ) -> Primal:
        program, gram_map = self._program, gram_map or self._map(float)
        formed = max(
            -lowest_eigenvalue(program.cone, program.blocks_at(y), self._workers),
            float(np.abs(program.equalities @ y - program.rhs).max(initial=0.0)),
        )
        tolerance = max(0.9 * self._run.goal.conv_tol, formed)
        start = factors or gram_map.empty_factors()
        unformed = factored_violation(gram_map, y, start, tolerance, self._budget)
        value = float(program.constant + program.objective @ y)
        return Primal(y, value, max(formed, unformed), value)

    def _map(self, dtype: type) -> GramMap:
        return GramMap(self._program, self._factored, self._workers, dtype)

    def _step_cost(self, ascent: Ascent) -> float:
        return step_cost(self._program, self._factored, [f.shape[1] for f in ascent.cubic_factors])
