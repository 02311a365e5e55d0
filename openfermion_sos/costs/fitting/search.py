"""Short runs explore the shapes, and a tournament of ever longer ones picks among the best."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

from openfermion_sos.costs.circuit.counts import Shape
from openfermion_sos.costs.fitting.annealing import Schedule, anneal
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Point
from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.shapes import first_shape, neighbours
from openfermion_sos.costs.fitting.standings import Standings, Trial
from pyscf_sos.backend import Budget

_PROBE_STEPS_PER_ORBITAL, _FEWEST_STEPS, _MOST_PROBE_STEPS = 100, 400, 2000
_EXPLORING_SHARE, _PROBE_SHARE = 0.5, 0.06
_PROBES_OF_A_GIVEN_SHAPE = 4
#: The entrants of each round, and the share of the remaining budget that one may take.
_ROUNDS = ((4, 1 / 12), (2, 1 / 4), (1, 1.0))
#: Where in the schedule a later run starts: early enough to leave a shallow minimum.
_REHEATED = 0.25
#: The most elasticity that a probe pays, and a later run.
_PROBE_ELASTICITY, _LAST_ELASTICITY = 1.0, 100.0
#: The leader runs again while that lowers the Toffolis, or an error above the limit, this much.
_WORTHWHILE_TOFFOLIS, _WORTHWHILE_ERROR = 0.002, 0.01


class Search:
    """``on_step`` is called after every step, once ``standings`` has it."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        standings: Standings,
        seed: int,
        on_step: Callable[[], None],
    ) -> None:
        self._problem, self._budget, self._standings = problem, budget, standings
        self._seed, self._on_step = seed, on_step
        steps = _PROBE_STEPS_PER_ORBITAL * problem.target.norb
        self._probe_steps = min(max(steps, _FEWEST_STEPS), _MOST_PROBE_STEPS)
        self._cut_short = False

    def run(self) -> bool:
        """Whether every run had its full length, and the last gained next to nothing."""
        self._explore()
        for rounds, (entrants, share) in enumerate(_ROUNDS, 1):
            qualified = [t for t in self._standings.trials if t.rounds >= rounds - 1]
            for trial in sorted(qualified, key=lambda t: t.merit)[:entrants]:
                if trial.rounds < rounds and not self._budget.limit:
                    self._improve(trial, share)
        while not self._budget.limit:
            before = self._standings.best
            self._improve(min(self._standings.trials, key=lambda t: t.merit), 1.0)
            if not _worthwhile(before, self._standings.best):
                break
        return not (self._cut_short or self._budget.limit)

    def _explore(self) -> None:
        while not self._budget.limit and (shape := self._next_shape()):
            count = len(self._standings.probes())
            if count and share_spent(self._budget) > _EXPLORING_SHARE:
                self._cut_short = True
                return
            start = self._problem.random_start(shape, [self._seed, count])
            trial = self._run(start, 0, _PROBE_SHARE)
            self._standings.trials.append(replace(trial, first_merit=trial.merit))

    def _next_shape(self) -> Shape | None:
        problem, probes = self._problem, self._standings.probes()
        if problem.shape is not None:
            return problem.shape if len(probes) < _PROBES_OF_A_GIVEN_SHAPE else None
        target = problem.target
        if not probes:
            return first_shape(target.norb, target.fewest_generators(problem.aim))
        leader = min(probes, key=lambda trial: trial.first_merit)
        tried = {trial.factors.shape for trial in probes}
        near = neighbours(leader.factors.shape, target.norb, leader.error > 1.02 * problem.aim)
        return next((shape for shape in near if shape not in tried), None)

    def _improve(self, trial: Trial, share: float) -> None:
        trials, rounds = self._standings.trials, trial.rounds + 1
        found = self._run(trial.factors, rounds, share)
        better = min(found, trial, key=lambda t: t.merit)
        trials[trials.index(trial)] = replace(better, first_merit=trial.first_merit, rounds=rounds)

    def _run(self, start: Factors, rounds: int, share: float) -> Trial:
        problem = self._problem
        steps = self._probe_steps << min(rounds, len(_ROUNDS))
        allowance = _Allowance(self._budget, steps, share)

        def report(point: Point) -> float:
            self._budget.iteration += 1
            self._standings.offer(self._scored(point))
            self._on_step()
            return allowance.spent()

        schedule = Schedule(
            aim=problem.aim,
            start=_REHEATED if rounds else 0.0,
            last_elasticity=_LAST_ELASTICITY if rounds else _PROBE_ELASTICITY,
            free=problem.limit is None,
        )
        outcome = anneal(problem.objective, start, schedule, report)
        self._cut_short |= allowance.steps_taken < steps
        trial = self._scored(outcome.point)
        if problem.limit is None:
            return trial
        # Along the trade between cost and error, to the limit.
        ratio = max(trial.error / problem.aim, 0.5)
        elasticity = max(min(outcome.elasticity, ratio**2), 0.0)
        return replace(trial, merit=trial.merit + elasticity * math.log(ratio))

    def _scored(self, point: Point) -> Trial:
        surely_within = (point.error**2 + self._problem.objective.noise) ** 0.5
        return self._problem.scored(point.factors, point.price.lambda_eff, surely_within)


class _Allowance:
    """A run's steps. It is hurried through its schedule if it may not have them all."""

    def __init__(self, budget: Budget, steps: int, share: float) -> None:
        self._budget, self._first, self._started = budget, budget.iteration, time.perf_counter()
        fair = max(share * budget.cycles_left, _FEWEST_STEPS)
        self._steps = min(steps, fair, budget.cycles_left)
        self._seconds, self._share = budget.seconds_left, share

    @property
    def steps_taken(self) -> int:
        return self._budget.iteration - self._first

    def spent(self) -> float:
        if self._budget.limit:
            return 1.0
        of_all_time = (time.perf_counter() - self._started) / self._seconds
        of_its_time = min(of_all_time / self._share, self.steps_taken / _FEWEST_STEPS)
        by_clock, by_steps = max(of_all_time, of_its_time), self.steps_taken / self._steps
        # A pause, or a slow first step, must not change the result of a run that has time enough.
        return by_clock if by_clock > by_steps + 0.1 or by_clock >= 1 else by_steps


def share_spent(budget: Budget) -> float:
    steps = (budget.iteration - budget.first_iteration) / (budget.max_cycle or math.inf)
    return max(steps, budget.seconds / (budget.max_time or math.inf))


def _worthwhile(before: Trial | None, after: Trial | None) -> bool:
    assert before is not None and after is not None
    if before.excess:
        return not after.excess or after.error < (1 - _WORTHWHILE_ERROR) * before.error
    return after.merit < before.merit - _WORTHWHILE_TOFFOLIS
