"""Runs the splitting through its cycles of penalties, and offers what each stage reaches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.linalg import norm

from pyscf_sos.control.budget import Budget, Step
from pyscf_sos.sdp.basis import Basis
from pyscf_sos.sdp.points import Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.solvers.method import Solver
from pyscf_sos.solvers.splitting.settings import SETTINGS
from pyscf_sos.solvers.splitting.stages import Stage
from pyscf_sos.solvers.splitting.step import Splitting, balanced_basis, splitting_step
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array


@dataclass(frozen=True)
class Iterate:
    moments: Array
    gram: Array

    def ratio(self) -> float:
        return float(norm(self.gram) or 1.0) / max(float(norm(self.moments)), 1e-3)

    def sample(self) -> Iterate:
        """Enough of the elements to measure a change by."""
        step = 1 + len(self.gram) // 1_000_000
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
        return replace(self, stage=stage, done=0, balance=SETTINGS.first_balance, value=math.inf)


class Cycles(Solver):
    """It ends converged or stalled, or by ``leave`` after the warm-up, a descent or a cycle."""

    def __init__(
        self,
        splitting: Splitting,
        best: BestPoints,
        budget: Budget,
        start: SolverState | None,
        leave: Callable[[Cycles], bool],
    ) -> None:
        super().__init__("admm", best, budget)
        self._splitting, self._leave = splitting, leave
        self._step, self._first_step = splitting_step(splitting.program), budget.iteration
        if isinstance(start, SplittingState):
            self._kept = Iterate(start.moments, start.gram)
            self._stage, self._done = Stage(int(start.stage)), int(start.done)
            self._balance, self._previous_value = float(start.balance), float(start.value)
            splitting.change_basis(start.basis(splitting.program))
        else:
            self._kept = Iterate(*splitting.cold_start())
            self._stage, self._done, self._balance = Stage(), 0, SETTINGS.first_balance
            self._previous_value = math.inf
        self._latest = self._kept
        #: The splitting has taken steps of this stage that are not yet kept.
        self._under_way = False
        # From the end of the last descent: the value before the repair, and what that cost.
        self._unrepaired, self._repair_cost = -math.inf, 0.0
        # The share of their steps that the stages of this descent take.
        self._share = 1.0
        self._cycle_start: Iterate | None = None
        self._errors = [math.inf] * SETTINGS.patience

    def steps(self) -> Iterator[Step | None]:
        while True:
            wanted = self._stage.power in (-1, SETTINGS.lowest_usual_power)
            if wanted and not self._splitting.anchored and self.best.primal is not None:
                yield from self._seek_anchor()
            yield from self._run_stage()
            last = self._splitting.settled or self.budget.steps_left(self._step) < 1
            primal_settled = self._end_stage(last)
            yield None
            if self.best.converged:
                return
            descended = self._stage.power < 0
            self._advance(primal_settled)
            if self._stage.opens_cycle:
                if self._stage.number > 0 and not self._close_cycle():
                    return
                if self.just_warmed_up and self._leave(self):
                    return
                self._rescale()
            elif descended and self._stage.power == 0 and self._leave(self):
                return

    def conclude(self) -> None:
        if self._under_way:
            value = self._previous_value  # a resumed run ends this stage again
            self._end_stage(last=True)
            self._previous_value = value

    def state(self) -> SplittingState:
        splitting, kept = self._splitting, self._kept
        if self._under_way:
            kept = self._keeping(Iterate(splitting.moments, splitting.gram()))
        state = SplittingState(
            moments=kept.moments,
            gram=kept.gram,
            scales=splitting.basis.scales,
            centres=splitting.basis.centres,
            stage=self._stage.number,
            done=self._done,
            balance=self._balance,
            value=self._previous_value,
        )
        # After convergence the next solve has another objective, and starts with a short cycle.
        return state.afresh() if self.best.converged else state

    @property
    def taken(self) -> int:
        return self.budget.iteration - self._first_step

    @property
    def just_warmed_up(self) -> bool:
        return self._stage.number == 0

    @property
    def steps_to_descend(self) -> float:
        return sum(stage.length for stage in Stage(0).down_to_bottom())

    def moments(self) -> Primal:
        """Measure and offer the present ones."""
        self.best.offer(None, primal := replace(self._splitting.primal(), trusted=False))
        return primal

    def steps_to_converge(self) -> float:
        """If every cycle gains as much as the last. Within a cycle there is no estimate."""
        if not self._stage.opens_cycle or self.just_warmed_up:
            return 0.0
        before, now = self._errors[-2:]
        gain = min(before / now, SETTINGS.best_gain) if now > 0 else SETTINGS.best_gain
        cycles = math.log(max(now / self.best.goal.conv_tol, 1.0)) / math.log(max(gain, 1.1))
        return cycles * self._stage.steps_of_cycle()

    def _advance(self, primal_settled: bool) -> None:
        self._stage = self._stage.next_cycle() if primal_settled else self._stage.next()
        self._done = 0
        if self._stage.power < SETTINGS.lowest_usual_power and not self._deepest_pays():
            self._stage = self._stage.next()

    def _close_cycle(self) -> bool:
        """Prepare the next cycle. Returns whether it is worth its steps."""
        self._errors.append(min(self._errors[-1], self.best.error(self.best.primal)))
        stalled = not self._errors[-1] < 0.8 * self._errors[-1 - SETTINGS.patience]
        if stalled or self._leave(self):
            return False
        near = self._unrepaired_within(SETTINGS.nearly_there)
        self._share = SETTINGS.short_share if near and self._share == 1.0 else 1.0
        self._rebalance()
        return True

    def _deepest_pays(self) -> bool:
        """Whether the repair is all that keeps the bound from its goal, or from its last value."""
        if self._repair_cost < 0.1 * self.best.goal.conv_tol:
            return False
        last_descent = self.budget.steps_left(self._step) < 4 * self._stage.cycle_length
        return last_descent or self._unrepaired_within(SETTINGS.within_reach)

    def _unrepaired_within(self, tolerances: float) -> bool:
        primal, reach = self.best.primal, tolerances * self.best.goal.conv_tol
        return primal is not None and primal.estimate - self._unrepaired < reach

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
        splitting.equip(self.budget.meter.steps, self.budget.threads)
        splitting.change_basis(basis)

    def _seek_anchor(self) -> Iterator[Step | None]:
        """A few steps towards another objective, if they leave some for the descent."""
        splitting, kept, steps = self._splitting, self._kept, SETTINGS.anchor_steps
        if (spare := self.budget.steps_left(self._step) - 2 * steps) < 0:
            return
        most = SETTINGS.anchor_retries if self._one_sided else 1
        penalty = SETTINGS.first_balance * 10.0**SETTINGS.lowest_usual_power * kept.ratio()
        splitting.restart_for_anchor(kept.moments, kept.gram, penalty)
        for count in [steps] + [steps // 2] * int(np.clip(2 * spare / steps, 1, most)):
            for _ in range(count):
                yield self._step
                splitting.step()
            splitting.make_room()
            splitting.take_anchor()
            if splitting.anchored:
                self.best.offer(splitting.dual(splitting.gram()), None)
                yield None
                return

    def _run_stage(self) -> Iterator[Step | None]:
        splitting, stage, first = self._splitting, self._stage, SETTINGS.first_balance
        power, balance = stage.power, 1.0 if stage == Stage() else self._balance
        if power < 0 and balance > first:
            # The descent must end as low as ever, or the repair would cost the bound too much.
            balance *= (first / balance) ** min(power / SETTINGS.lowest_usual_power, 1.0)
        if stage.number == 0 and self._one_sided:
            balance *= dict(SETTINGS.short_run_penalty)[self.best.goal.side]
        start = self._latest if power else self._kept
        splitting.restart(start.moments, start.gram, balance * self._kept.ratio() * 10.0**power)
        del start
        self._latest, length = self._kept, self._stage_length()
        while True:
            yield self._step
            splitting.step()
            self._done, self._under_way = self._done + 1, True
            if self._done >= length or splitting.settled:
                return
            if self.best.primal is None:  # so that Ctrl-C finds a result
                splitting.make_room()
                primal = replace(splitting.primal(), trusted=False)
                self.best.offer(splitting.dual(splitting.gram()), primal)
                yield None

    def _stage_length(self) -> float:
        """The last descent within a budget is fitted to it, to reach the smallest penalty."""
        stage, affordable = self._stage, self._affordable_share()
        if stage.number >= 0 and self.best.goal.side == "moments":
            return math.inf
        if self._one_sided and stage.descends and affordable > 1:
            return stage.length * affordable
        # Any first descent gives a far better bound than none, but a later one must beat it.
        least = 0.0 if stage.in_first_descent else SETTINGS.shortest / stage.cycle_length
        return stage.length * min(max(affordable, least), self._share if stage.descends else 1.0)

    def _affordable_share(self) -> float:
        """The steps left, as a share of those that lead down to the smallest penalty."""
        stage, left = self._stage, self.budget.steps_left(self._step)
        if stage.number < 1 and left > 5 * SETTINGS.anchor_steps:
            left -= SETTINGS.anchor_steps
        return left / sum(later.length for later in stage.down_to_bottom())

    @property
    def _one_sided(self) -> bool:
        """Whether the goal has one side, and the budget no room for a second descent."""
        return self.best.goal.side != "both" and self._affordable_share() < 3

    def _keeping(self, latest: Iterate) -> Iterate:
        stage, kept = self._stage, self._kept
        moments = (latest if stage.keeps_moments else kept).moments
        return Iterate(moments, (latest if stage.keeps_gram else kept).gram)

    def _end_stage(self, last: bool) -> bool:
        """Offer the side that this penalty favours. Returns whether to skip the larger ones."""
        splitting, best, power = self._splitting, self.best, self._stage.power
        splitting.make_room()
        self._latest = Iterate(splitting.moments.copy(), splitting.gram())
        self._kept, self._under_way = self._keeping(self._latest), False
        dual = primal = None
        # At the balanced penalty the repair is dear, so that bound only stands in for a better one.
        if power < 0 or (power == 0 and last) or self._stage.number == -1 or best.dual is None:
            dual = splitting.dual(splitting.gram())
            if power <= SETTINGS.lowest_usual_power:
                self._repair_cost = dual.repair_cost
                self._unrepaired = dual.bound + dual.repair_cost
        settled = False
        # In the warm-up, new moments would cost several steps and be of no use.
        if (power >= 0 and (self._stage.number >= 0 or last)) or best.primal is None:
            primal, settled = self._judged(splitting.primal())
        best.offer(dual, primal)
        return settled

    def _judged(self, primal: Primal) -> tuple[Primal, bool]:
        """The moments that end a stage, and whether larger penalties would add nothing.

        Slightly infeasible moments can lie far below the optimum and meet a poor bound. Their value
        is trusted once neither a tenfold penalty nor, to first order, their infeasibility moves it.
        """
        power, tolerance = self._stage.power, self.best.goal.conv_tol
        rise, pull = primal.value - self._previous_value, abs(primal.estimate - primal.value)
        self._previous_value, highest = primal.value, power == SETTINGS.highest_power
        steady = power > 0 and max(3 * abs(rise), 10 * pull, 2 * primal.violation) <= tolerance
        # While the bound is far off, there is no point in polishing the other side.
        gap = abs(primal.value - max(self.best.bound, self._unrepaired))
        premature = power > 0 and gap > 10 * max(abs(rise), tolerance)
        if highest:
            # A value that still rose with the penalty may have as far to go again.
            primal = replace(primal, estimate=max(primal.estimate, primal.value + rise))
        return replace(primal, trusted=steady or highest), steady or premature
