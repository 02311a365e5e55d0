"""Runs the splitting through cycles of penalties.

No single penalty suits both sides. A small one drives the Gram matrix to an exact identity, and
a large one drives the moments into the cone. Each also damps modes that the other leaves almost
untouched, so sweeping through them converges much faster than any fixed value.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from pyscf_sos.sdp.basis import Basis
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import start_workers
from pyscf_sos.solvers.run import Run
from pyscf_sos.solvers.splitting.step import Splitting, balanced_basis
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array

#: The steps before each of the first rescalings of the generators.
_WARM_UP = (10, 20, 30)
#: The powers of ten by which the stages of a cycle multiply the balanced penalty.
_CYCLE = (0, -1, -2, -3, -4, 0, 1, 2, 3)
#: Beyond these powers a stage blurs the other side, which is then not carried forward. Such a
#: stage only polishes, and gets half the steps.
_LOWEST_FOR_MOMENTS, _HIGHEST_FOR_GRAM = -1, 2
#: The stage below this power is short, and runs only where it can end a run.
_LOWEST_USUAL, _DEEPEST_SHARE = -3, 0.4
_FIRST_LENGTH, _GROWTH, _SHORTEST, _LONGEST = 30, 1.25, 15, 1000
_FIRST_BALANCE = 2.0
_ANCHOR_STEPS, _ANCHOR_POWER = 12, -3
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
        try:
            cycles.walk(rival_steps)
        except KeyboardInterrupt:
            run.interrupt()
        run.save(cycles.state(), final=True)


def _power(stage: int) -> int:
    return _CYCLE[stage % len(_CYCLE)] if stage >= 0 else 0


def _cycle_length(stage: int) -> float:
    return min(_FIRST_LENGTH * _GROWTH ** min(stage // len(_CYCLE), 50), _LONGEST)


def _full_length(stage: int) -> float:
    if stage < 0:
        return _WARM_UP[stage]
    if _power(stage) < _LOWEST_USUAL:
        return _cycle_length(stage) * _DEEPEST_SHARE
    polishing = not _LOWEST_FOR_MOMENTS <= _power(stage) <= _HIGHEST_FOR_GRAM
    return _cycle_length(stage) * (0.5 if polishing else 1.0)


@dataclass(frozen=True)
class _Iterate:
    moments: Array
    gram: Array

    def ratio(self) -> float:
        return float(norm(self.gram) or 1.0) / max(float(norm(self.moments)), 1e-3)

    def sample(self) -> _Iterate:
        """Enough of the elements to measure a change by."""
        step = 1 + len(self.gram) // _SAMPLE
        return _Iterate(self.moments[::step].copy(), self.gram[::step].copy())


@dataclass(frozen=True, eq=False, kw_only=True)
class SplittingState(SolverState):
    """The kept iterate, and its place in the cycle: ``done`` steps into a ``stage``."""

    prefix = "admm"
    moments: Array
    gram: Array
    scales: Array
    stage: int
    done: int
    balance: float
    centres: Array | None = None

    def basis(self, program: Program) -> Basis:
        """That of ``moments`` and ``gram``."""
        return Basis(program, self.scales, self.centres)


class _Cycles:
    """Stages before zero are the warm-up, and later ones walk through ``_CYCLE``."""

    def __init__(self, splitting: Splitting, run: Run, most_steps: float) -> None:
        self._splitting, self._run = splitting, run
        self._started, self._first_step = time.perf_counter(), run.budget.iteration
        self._last_step, self._next_report = run.budget.iteration + most_steps, 0.0
        if (state := run.take_state(SplittingState)) is not None:
            self._kept = _Iterate(state.moments, state.gram)
            self._stage, self._done = int(state.stage), int(state.done)
            self._balance = float(state.balance)
            splitting.change_basis(state.basis(splitting.program))
        else:
            self._kept = _Iterate(*splitting.cold_start())
            self._stage, self._done, self._balance = -len(_WARM_UP), 0, _FIRST_BALANCE
        # That of the kept iterate, also if Ctrl-C comes while the splitting changes over.
        self._basis, self._latest = splitting.basis, self._kept
        # From the end of the last descent: the value before the repair, and what that cost.
        self._unrepaired, self._repair_cost = -math.inf, 0.0
        self._cycle_start: _Iterate | None = None
        self._previous_value, self._errors = math.inf, [math.inf] * _PATIENCE

    def state(self) -> SplittingState:
        # After convergence the next solve has another objective, and starts with a short cycle.
        over = self._run.best.converged
        return SplittingState(
            moments=self._kept.moments,
            gram=self._kept.gram,
            scales=self._basis.scales,
            centres=self._basis.centres,
            stage=min(self._stage, 0) if over else self._stage,
            done=0 if over else self._done,
            balance=_FIRST_BALANCE if over else self._balance,
        )

    @property
    def _finished(self) -> bool:
        run = self._run
        return run.finished or run.budget.iteration >= self._last_step

    def walk(self, rival_steps: float) -> None:
        while True:
            power = _power(self._stage)
            if power in (-1, _LOWEST_USUAL) and not self._splitting.anchored:
                self._seek_anchor()
            self._run_stage(power)
            silent = self._stage < -1 and not self._finished and self._run.best.dual is not None
            primal_settled = not silent and self._report(power, stage_over=True)
            if self._finished:
                return
            self._stage, self._done = self._stage + 1, 0
            if _power(self._stage) < _LOWEST_USUAL and not self._deepest_pays():
                self._stage += 1
            if primal_settled:
                self._stage += -self._stage % len(_CYCLE)
            if self._stage > 0 and self._stage % len(_CYCLE) == 0:
                self._errors.append(
                    min(self._errors[-1], self._run.best.error(self._run.best.primal))
                )
                stalled = not self._errors[-1] < 0.8 * self._errors[-1 - _PATIENCE]
                if stalled or self._steps_to_converge() > rival_steps:
                    return
                self._rebalance()
            if self._stage < 0 or self._stage % len(_CYCLE) == 0:
                self._rescale()

    def _deepest_pays(self) -> bool:
        """Whether the repair is all that keeps the bound from its goal, or from its last value."""
        best, tolerance = self._run.best, self._run.goal.conv_tol
        if best.primal is None or self._repair_cost < 0.1 * tolerance:
            return False
        last_descent = self._steps_left() < 4 * _cycle_length(self._stage)
        return last_descent or best.primal.estimate - self._unrepaired < 3 * tolerance

    def _steps_to_converge(self) -> float:
        """If every cycle gains as much as the last."""
        before, now = self._errors[-2:]
        gain = min(before / now, _BEST_GAIN) if now > 0 else _BEST_GAIN
        cycles = math.log(max(now / self._run.goal.conv_tol, 1.0)) / math.log(max(gain, 1.1))
        return cycles * sum(_full_length(self._stage + k) for k in range(len(_CYCLE)))

    def _rebalance(self) -> None:
        """Lean towards the side that moved more over the last cycle."""
        if (start := self._cycle_start) is not None:
            now = self._kept.sample()
            pairs = (now.gram, start.gram), (now.moments, start.moments)
            gram, moments = (norm(new - old) / (norm(new) or 1.0) + 1e-16 for new, old in pairs)
            change = math.sqrt(np.clip(gram / moments / self._balance, 1e-2, 1e2))
            self._balance = float(np.clip(self._balance * change, 1e-4, 1e6))

    def _rescale(self) -> None:
        splitting, old = self._splitting, self._basis
        moments, gram = (
            old.moments_out(self._kept.moments.copy()),
            old.gram_out(self._kept.gram.copy()),
        )
        basis = balanced_basis(splitting.program, moments, gram)
        self._latest = self._kept = _Iterate(basis.moments_in(moments), basis.gram_in(gram))
        self._basis, self._cycle_start = basis, self._kept.sample()
        splitting.change_basis(basis)

    def _seek_anchor(self) -> None:
        """A few steps to the side, if they leave as many for the descent."""
        splitting, kept = self._splitting, self._kept
        if self._steps_left() < 2 * _ANCHOR_STEPS:
            return
        penalty = _FIRST_BALANCE * 10.0**_ANCHOR_POWER * kept.ratio()
        splitting.restart_for_anchor(kept.moments, kept.gram, penalty)
        for steps in (_ANCHOR_STEPS, _ANCHOR_STEPS // 2):
            for _ in range(steps):
                splitting.step()
                self._run.budget.iteration += 1
                if self._finished:
                    break
            splitting.make_room()
            splitting.take_anchor()
            if splitting.anchored or self._finished:
                return

    def _run_stage(self, power: int) -> None:
        splitting, run, kept = self._splitting, self._run, self._kept
        balance = 1.0 if self._stage == -len(_WARM_UP) else self._balance
        if power < 0 and balance > _FIRST_BALANCE:
            # The descent must end as low as ever, or the repair would eat the bound.
            balance *= (_FIRST_BALANCE / balance) ** min(power / _LOWEST_USUAL, 1.0)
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
                self._latest = _Iterate(splitting.moments.copy(), splitting.gram())
                self._kept = _Iterate(
                    (self._latest if power >= _LOWEST_FOR_MOMENTS else self._kept).moments,
                    (self._latest if power <= _HIGHEST_FOR_GRAM else self._kept).gram,
                )
            if over:
                return
            if report:
                self._report(power, stage_over=False)
            if save:
                run.save(self.state())

    def _stage_length(self) -> float:
        """Near a limit, stages shrink so that the cycle still reaches its smallest penalty."""
        lowest = _CYCLE.index(min(_CYCLE))
        first_descent = self._stage <= lowest
        last = lowest if first_descent else self._stage + (lowest - self._stage) % len(_CYCLE)
        lengths = [_full_length(stage) for stage in range(self._stage, last + 1)]
        aside = _ANCHOR_STEPS if self._stage < 1 and self._steps_left() > 5 * _ANCHOR_STEPS else 0
        affordable = (self._steps_left() - aside) / sum(lengths)
        # Any first descent gives a far better bound than none, but a later one must beat it.
        least = 0.0 if first_descent else _SHORTEST / _cycle_length(self._stage)
        return lengths[0] * min(max(affordable, least), 1.0)

    def _steps_left(self) -> float:
        budget = self._run.budget
        if budget.iteration == self._first_step:
            return budget.cycles_left
        pace = (time.perf_counter() - self._started) / (budget.iteration - self._first_step)
        return min(budget.cycles_left, budget.seconds_left / pace)

    def _report(self, power: int, stage_over: bool) -> bool:
        """Record the side that this penalty favours. Returns whether to skip the larger ones."""
        splitting, run, started = self._splitting, self._run, time.perf_counter()
        # At the balanced penalty the repair is dear, so that bound only stands in for a better one.
        stand_in = power == 0 and (not stage_over or splitting.settled or self._finished)
        wanted = power < 0 or stand_in or run.best.dual is None
        dual = splitting.dual(splitting.gram()) if wanted else None
        if dual is not None and power <= _LOWEST_USUAL:
            self._unrepaired, self._repair_cost = dual.bound + dual.repair_cost, dual.repair_cost
        primal, settled = None, False
        if power >= 0 or run.best.primal is None:
            primal, trusted = splitting.primal(), False
            if stage_over:
                # Slightly infeasible moments can lie far below the optimum and meet a poor bound.
                # Their value is trusted once neither a tenfold penalty nor, to first order, their
                # infeasibility moves it.
                rise = primal.value - self._previous_value
                drift = abs(rise)
                pull = abs(primal.estimate - primal.value)
                doubt = max(3 * drift, 10 * pull, 2 * primal.violation)
                settled = power > 0 and doubt <= run.goal.conv_tol
                trusted, self._previous_value = settled or power == max(_CYCLE), primal.value
                # While the bound is far off, there is no point in polishing the other side.
                gap = abs(primal.value - max(run.best.bound, self._unrepaired))
                settled |= power > 0 and gap > 10 * max(drift, run.goal.conv_tol)
                if power == max(_CYCLE):
                    # A value that still rose with the penalty may have as far to go again.
                    primal = replace(primal, estimate=max(primal.estimate, primal.value + rise))
            primal = replace(primal, trusted=trusted)
        run.report(dual, primal)
        now = time.perf_counter()
        self._next_report = now + max(_SECONDS_BETWEEN_REPORTS, _WORK_PER_REPORT * (now - started))
        return settled
