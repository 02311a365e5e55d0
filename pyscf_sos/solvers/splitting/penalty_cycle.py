"""Runs the splitting through its cycles of penalties, and reports what each stage reaches."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.linalg import norm

from pyscf_sos.sdp.basis import Basis
from pyscf_sos.sdp.points import Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import start_workers
from pyscf_sos.solvers.run import Run
from pyscf_sos.solvers.splitting.stages import HIGHEST, LOWEST_USUAL, Stage
from pyscf_sos.solvers.splitting.step import Splitting, balanced_basis
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array

#: A later descent whose stages are shorter than this would not beat the last.
_SHORTEST = 15
#: If the value before the repair is within the first of these multiples of the tolerance, a
#: descent goes to the smallest penalty. Within the second, the next one is tried at a short length.
_WITHIN_REACH, _NEARLY_THERE, _SHORT_SHARE = 10.0, 0.5, 0.4
#: The steps up to the end of the next descent, in units of those of this one.
_TWO_DESCENTS = 3.0
#: A lower penalty lets the moments travel faster towards a new objective, and leaves them rough.
_TRAVEL_PENALTY = {"bound": 0.3, "moments": 0.03}
_FIRST_BALANCE = 2.0
_ANCHOR_STEPS, _ANCHOR_POWER = 12, -3
#: A hurried run starts further from its solution, and has no later descent in which to try again.
_HURRIED_ANCHOR_RETRIES = 8
_SAMPLE = 1_000_000
#: A run has stalled after this many cycles that did not gain a fifth.
_PATIENCE = 7
#: The factor by which a cycle lowers the error of an easy program.
_BEST_GAIN = 15.0
_SECONDS_BETWEEN_REPORTS, _WORK_PER_REPORT = 60, 30


def step_cost(program: Program) -> float:
    """The rough time of one iteration, in seconds of a typical core."""
    sizes = program.cone.sizes.astype(float)
    return float((7e-11 * sizes**3 + 4e-8 * sizes**2).sum()) + 2e-9 * program.matrix.nnz + 3e-4


def solve(
    program: Program, run: Run, most_steps: float = math.inf, rival_steps: float = math.inf
) -> None:
    """Leave off early if another method could finish in the time of ``rival_steps``."""
    run.solver = "admm"
    useful = min(4, len(program.cone.stacks)) if step_cost(program) > 3e-3 else 1
    with start_workers(run.budget.threads, useful) as workers:
        cycles = _Cycles(Splitting(program, workers), run, most_steps)
        cycles.walk(rival_steps)
        run.save(cycles.state(), final=True)


@dataclass(frozen=True)
class Iterate:
    moments: Array
    gram: Array

    def ratio(self) -> float:
        return float(norm(self.gram) or 1.0) / max(float(norm(self.moments)), 1e-3)

    def sample(self) -> Iterate:
        """Enough of the elements to measure a change by."""
        step = 1 + len(self.gram) // _SAMPLE
        return Iterate(self.moments[::step].copy(), self.gram[::step].copy())


@dataclass(frozen=True, eq=False, kw_only=True)
class SplittingState(SolverState):
    """The kept iterate, and its place in the cycle: ``done`` steps into a ``stage``.

    ``value`` is that of the moments at the end of the stage before.
    """

    prefix = "admm"
    moments: Array
    gram: Array
    scales: Array
    stage: int
    done: int
    balance: float
    centres: Array | None = None
    value: float = math.inf

    def basis(self, program: Program) -> Basis:
        """That of ``moments`` and ``gram``."""
        return Basis(program, self.scales, self.centres)

    def afresh(self) -> Self:
        stage = min(self.stage, 0)
        return replace(self, stage=stage, done=0, balance=_FIRST_BALANCE, value=math.inf)


class _Cycles:
    def __init__(self, splitting: Splitting, run: Run, most_steps: float) -> None:
        self._splitting, self._run = splitting, run
        self._started, self._first_step = time.perf_counter(), run.budget.iteration
        self._last_step, self._next_report = run.budget.iteration + most_steps, 0.0
        if (state := run.take_state(SplittingState)) is not None:
            self._kept = Iterate(state.moments, state.gram)
            self._stage, self._done = Stage(int(state.stage)), int(state.done)
            self._balance, self._previous_value = float(state.balance), float(state.value)
            splitting.change_basis(state.basis(splitting.program))
        else:
            self._kept = Iterate(*splitting.cold_start())
            self._stage, self._done, self._balance = Stage(), 0, _FIRST_BALANCE
            self._previous_value = math.inf
        self._latest = self._kept
        # From the end of the last descent: the value before the repair, and what that cost.
        self._unrepaired, self._repair_cost = -math.inf, 0.0
        # The share of their steps that the stages of this descent take.
        self._share = 1.0
        self._cycle_start: Iterate | None = None
        self._errors = [math.inf] * _PATIENCE

    def state(self) -> SplittingState:
        state = SplittingState(
            moments=self._kept.moments,
            gram=self._kept.gram,
            scales=self._splitting.basis.scales,
            centres=self._splitting.basis.centres,
            stage=self._stage.number,
            done=self._done,
            balance=self._balance,
            value=self._previous_value,
        )
        # After convergence the next solve has another objective, and starts with a short cycle.
        return state.afresh() if self._run.best.converged else state

    @property
    def _finished(self) -> bool:
        run = self._run
        return run.finished or run.budget.iteration >= self._last_step

    @property
    def _hurried(self) -> bool:
        """Whether the goal's side is all that the budget can serve."""
        return self._run.goal.side != "both" and self._affordable_share() < _TWO_DESCENTS

    def walk(self, rival_steps: float) -> None:
        while True:
            if self._stage.power in (-1, LOWEST_USUAL) and not self._splitting.anchored:
                self._seek_anchor()
            self._run_stage()
            primal_settled = self._report(stage_over=True)
            if self._finished:
                return
            self._advance(primal_settled)
            if self._stage.opens_cycle:
                if self._stage.number > 0 and not self._close_cycle(rival_steps):
                    return
                self._rescale()

    def _advance(self, primal_settled: bool) -> None:
        self._stage = self._stage.next_cycle() if primal_settled else self._stage.next()
        self._done = 0
        if self._stage.power < LOWEST_USUAL and not self._deepest_pays():
            self._stage = self._stage.next()

    def _close_cycle(self, rival_steps: float) -> bool:
        """Prepare the next cycle. Returns whether it is worth its steps."""
        best = self._run.best
        self._errors.append(min(self._errors[-1], best.error(best.primal)))
        stalled = not self._errors[-1] < 0.8 * self._errors[-1 - _PATIENCE]
        if stalled or self._steps_to_converge() > rival_steps:
            return False
        near = self._unrepaired_within(_NEARLY_THERE)
        self._share = _SHORT_SHARE if near and self._share == 1.0 else 1.0
        self._rebalance()
        return True

    def _deepest_pays(self) -> bool:
        """Whether the repair is all that keeps the bound from its goal, or from its last value."""
        if self._repair_cost < 0.1 * self._run.goal.conv_tol:
            return False
        last_descent = self._steps_left() < 4 * self._stage.cycle_length
        return last_descent or self._unrepaired_within(_WITHIN_REACH)

    def _unrepaired_within(self, tolerances: float) -> bool:
        primal, reach = self._run.best.primal, tolerances * self._run.goal.conv_tol
        return primal is not None and primal.estimate - self._unrepaired < reach

    def _steps_to_converge(self) -> float:
        """If every cycle gains as much as the last."""
        before, now = self._errors[-2:]
        gain = min(before / now, _BEST_GAIN) if now > 0 else _BEST_GAIN
        cycles = math.log(max(now / self._run.goal.conv_tol, 1.0)) / math.log(max(gain, 1.1))
        return cycles * self._stage.steps_of_cycle()

    def _rebalance(self) -> None:
        """Lean towards the side that moved more over the last cycle."""
        if (start := self._cycle_start) is not None:
            now = self._kept.sample()
            pairs = (now.gram, start.gram), (now.moments, start.moments)
            gram, moments = (norm(new - old) / (norm(new) or 1.0) + 1e-16 for new, old in pairs)
            change = math.sqrt(np.clip(gram / moments / self._balance, 1e-2, 1e2))
            self._balance = float(np.clip(self._balance * change, 1e-4, 1e6))

    def _rescale(self) -> None:
        splitting, old = self._splitting, self._splitting.basis
        moments, gram = (
            old.moments_out(self._kept.moments.copy()),
            old.gram_out(self._kept.gram.copy()),
        )
        basis = balanced_basis(splitting.program, moments, gram)
        self._latest = self._kept = Iterate(basis.moments_in(moments), basis.gram_in(gram))
        self._cycle_start = self._kept.sample()
        splitting.change_basis(basis)

    def _seek_anchor(self) -> None:
        """A few steps to the side, if they leave some for the descent."""
        splitting, kept = self._splitting, self._kept
        if (left := self._steps_left()) < 2 * _ANCHOR_STEPS:
            return
        retry, retries = _ANCHOR_STEPS // 2, 1
        if self._hurried:
            retries = int(np.clip((left - 2 * _ANCHOR_STEPS) / retry, 1, _HURRIED_ANCHOR_RETRIES))
        penalty = _FIRST_BALANCE * 10.0**_ANCHOR_POWER * kept.ratio()
        splitting.restart_for_anchor(kept.moments, kept.gram, penalty)
        for steps in [_ANCHOR_STEPS] + [retry] * retries:
            for _ in range(steps):
                splitting.step()
                self._run.budget.iteration += 1
                if self._finished:
                    break
            splitting.make_room()
            splitting.take_anchor()
            if splitting.anchored or self._finished:
                return

    def _run_stage(self) -> None:
        splitting, run, kept, stage = self._splitting, self._run, self._kept, self._stage
        power, balance = stage.power, 1.0 if stage == Stage() else self._balance
        if power < 0 and balance > _FIRST_BALANCE:
            # The descent must end as low as ever, or the repair would eat the bound.
            balance *= (_FIRST_BALANCE / balance) ** min(power / LOWEST_USUAL, 1.0)
        if stage.number == 0 and self._hurried:
            balance *= _TRAVEL_PENALTY[run.goal.side]
        penalty = balance * kept.ratio()
        start = self._latest if power else kept
        splitting.restart(start.moments, start.gram, penalty * 10.0**power)
        del start, kept
        self._latest = self._kept
        length = self._stage_length()
        while True:
            splitting.step()
            run.budget.iteration += 1
            self._done += 1
            over = self._done >= length or splitting.settled or self._finished
            save, report = run.checkpoint_due, time.perf_counter() >= self._next_report
            if over or save or report:
                splitting.make_room()
            if over or save:
                self._latest = Iterate(splitting.moments.copy(), splitting.gram())
                self._kept = Iterate(
                    (self._latest if stage.keeps_moments else self._kept).moments,
                    (self._latest if stage.keeps_gram else self._kept).gram,
                )
            if over:
                return
            if report:
                self._report(stage_over=False)
            if save:
                run.save(self.state())

    def _stage_length(self) -> float:
        """Near a limit, stages shrink so that the cycle still reaches its smallest penalty."""
        stage, affordable = self._stage, self._affordable_share()
        if stage.number >= 0 and self._run.goal.side == "moments":
            return math.inf
        if self._hurried and stage.descends and affordable > 1:
            return stage.length * affordable
        # Any first descent gives a far better bound than none, but a later one must beat it.
        least = 0.0 if stage.in_first_descent else _SHORTEST / stage.cycle_length
        return stage.length * min(max(affordable, least), self._share if stage.descends else 1.0)

    def _affordable_share(self) -> float:
        """The steps left, as a share of those that lead down to the smallest penalty."""
        stage, left = self._stage, self._steps_left()
        aside = _ANCHOR_STEPS if stage.number < 1 and left > 5 * _ANCHOR_STEPS else 0
        return (left - aside) / sum(later.length for later in stage.down_to_bottom())

    def _steps_left(self) -> float:
        budget = self._run.budget
        paces = [budget.known_pace] if budget.known_pace else []
        if steps := budget.iteration - self._first_step:
            paces.append((time.perf_counter() - self._started) / steps)
        return budget.steps_left(min(paces, default=None))

    def _report(self, stage_over: bool) -> bool:
        """Record the side that this penalty favours. Returns whether to skip the larger ones."""
        splitting, run, started = self._splitting, self._run, time.perf_counter()
        power, last = self._stage.power, splitting.settled or self._finished
        # Before the first descent, new points would cost several steps and be of no use.
        early = self._stage.number < (0 if stage_over else 1) and not last
        # At the balanced penalty the repair is dear, so that bound only stands in for a better one.
        stand_in = power == 0 and (last or not (stage_over or early))
        wanted = power < 0 or stand_in or run.best.dual is None
        dual = splitting.dual(splitting.gram()) if wanted else None
        if dual is not None and power <= LOWEST_USUAL:
            self._unrepaired, self._repair_cost = dual.bound + dual.repair_cost, dual.repair_cost
        primal, settled = None, False
        if (power >= 0 and not early) or run.best.primal is None:
            primal = replace(splitting.primal(), trusted=False)
            if stage_over:
                primal, settled = self._judged(primal)
        run.report(dual, primal)
        now = time.perf_counter()
        self._next_report = now + max(_SECONDS_BETWEEN_REPORTS, _WORK_PER_REPORT * (now - started))
        return settled

    def _judged(self, primal: Primal) -> tuple[Primal, bool]:
        """The moments that end a stage, and whether larger penalties would add nothing.

        Slightly infeasible moments can lie far below the optimum and meet a poor bound. Their value
        is trusted once neither a tenfold penalty nor, to first order, their infeasibility moves it.
        """
        power, tolerance = self._stage.power, self._run.goal.conv_tol
        rise, pull = primal.value - self._previous_value, abs(primal.estimate - primal.value)
        if not self._finished:
            self._previous_value = primal.value
        steady = power > 0 and max(3 * abs(rise), 10 * pull, 2 * primal.violation) <= tolerance
        # While the bound is far off, there is no point in polishing the other side.
        gap = abs(primal.value - max(self._run.best.bound, self._unrepaired))
        premature = power > 0 and gap > 10 * max(abs(rise), tolerance)
        if power == HIGHEST:
            # A value that still rose with the penalty may have as far to go again.
            primal = replace(primal, estimate=max(primal.estimate, primal.value + rise))
        return replace(primal, trusted=steady or power == HIGHEST), steady or premature
