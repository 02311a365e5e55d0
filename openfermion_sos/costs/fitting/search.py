"""Short runs explore the shapes, and a tournament of ever longer ones picks among the best."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from openfermion_sos.costs.circuit.counts import Shape
from openfermion_sos.costs.fitting.annealing import Outcome, Schedule, anneal
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Point
from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.shapes import first_shape, neighbours
from openfermion_sos.costs.fitting.standings import Standings, Trial
from pyscf_sos.backend import Budget, Method, Step


@dataclass(frozen=True, kw_only=True)
class FitProgress:
    """The best fit so far. Restoring its exchange field will lower ``toffolis`` a little."""

    iteration: int
    shape: tuple[int, int, int]
    frobenius_error: float
    toffolis: float
    seconds: float

    def __str__(self) -> str:
        return (
            f"step {self.iteration}  shape {self.shape}  error {self.frobenius_error:.4g}  "
            f"Toffolis {self.toffolis:.3e}"
        )


class Search(Method):
    """It goes on from the datasets of a checkpoint, if any are ``stored``.

    Attributes:
        converged: every run had its full length, and the last gained next to nothing.
    """

    steps_per_report = SETTINGS.steps_per_stage

    def __init__(self, problem: Problem, budget: Budget, seed: int, stored: dict[str, Any]) -> None:
        self._problem, self._budget, self._seed = problem, budget, seed
        self.converged = self._cut_short = False
        self._unrecorded: Callable[[], None] | None = None
        if stored:
            self.standings = Standings.from_datasets(stored)
            return
        at_hand = problem.without_search()
        self.standings = Standings(trials=at_hand if problem.shape is None else [])
        for trial in at_hand:
            self.standings.offer(trial)

    def steps(self) -> Iterator[Step]:
        if self._problem.needs_search:
            yield from self._explore()
            yield from self._tournament()
        self.converged = not self._cut_short

    def conclude(self) -> None:
        record, self._unrecorded = self._unrecorded, None
        if record is not None:
            record()

    def progress(self) -> FitProgress:
        best = self.standings.best
        assert best is not None
        return FitProgress(
            iteration=self._budget.iteration,
            shape=best.factors.shape,
            frobenius_error=best.error,
            toffolis=best.toffolis,
            seconds=self._budget.seconds,
        )

    def datasets(self) -> dict[str, Any]:
        return self.standings.datasets()

    def _explore(self) -> Iterator[Step]:
        while shape := self._next_shape():
            count = len(self.standings.first_runs())
            if count and self._budget.spent > SETTINGS.exploring_share:
                self._cut_short = True
                return
            start = self._problem.random_start(shape, [self._seed, count])
            yield from self._run(start, None, SETTINGS.first_run_share)

    def _tournament(self) -> Iterator[Step]:
        standings = self.standings
        for rounds, (entrants, share) in enumerate(SETTINGS.rounds, 1):
            qualified = [trial for trial in standings.trials if trial.rounds >= rounds - 1]
            for trial in sorted(qualified, key=lambda t: t.merit)[:entrants]:
                if trial.rounds < rounds:
                    yield from self._run(trial.factors, trial, share)
        while True:
            before, leader = standings.best, min(standings.trials, key=lambda t: t.merit)
            yield from self._run(leader.factors, leader, 1.0)
            if not _worthwhile(before, standings.best):
                return

    def _next_shape(self) -> Shape | None:
        problem, firsts = self._problem, self.standings.first_runs()
        if problem.shape is not None:
            return problem.shape if len(firsts) < SETTINGS.starts_of_a_given_shape else None
        target = problem.target
        if not firsts:
            return first_shape(target.norb, target.fewest_generators(problem.aim))
        leader = min(firsts, key=lambda trial: trial.first_merit)
        tried = {trial.factors.shape for trial in firsts}
        near = neighbours(leader.factors.shape, target.norb, leader.error > 1.02 * problem.aim)
        return next((shape for shape in near if shape not in tried), None)

    def _run(self, start: Factors, earlier: Trial | None, share: float) -> Iterator[Step]:
        """A run goes through its schedule faster if it cannot have all its steps."""
        problem, budget, part = self._problem, self._budget, self._budget.share(share)
        first = max(SETTINGS.steps_per_orbital * problem.target.norb, SETTINGS.fewest_steps)
        doublings = 0 if earlier is None else min(earlier.rounds + 1, len(SETTINGS.rounds))
        full = min(first, SETTINGS.most_first_steps) << doublings
        step, taken, length = Step("fit", 1e-3 + 1e-7 * len(start.flat())), 0, float(full)
        schedule = Schedule(
            aim=problem.aim,
            start=SETTINGS.reheated if doublings else 0.0,
            last_elasticity=SETTINGS.last_elasticities[bool(doublings)],
            free=problem.limit is None,
        )
        outcomes = anneal(problem.objective, start, schedule, lambda: taken / length)
        while taken < length:
            yield step
            outcome, taken = next(outcomes), taken + 1
            self.standings.offer(self._scored(outcome.point))
            self._unrecorded = partial(self._record, outcome, earlier)
            if taken % SETTINGS.steps_per_stage == 0:
                fair = max(taken + part.steps_left(step), SETTINGS.fewest_steps)
                length = min(full, fair, taken + budget.steps_left(step))
        self._cut_short |= taken < full
        self.conclude()

    def _record(self, outcome: Outcome, earlier: Trial | None) -> None:
        problem, trials, trial = self._problem, self.standings.trials, self._scored(outcome.point)
        if problem.limit is not None:  # along the trade between cost and error, to the limit
            ratio = max(trial.error / problem.aim, 0.5)
            elasticity = max(min(outcome.elasticity, ratio**2), 0.0)
            trial = replace(trial, merit=trial.merit + elasticity * math.log(ratio))
        if earlier is None:
            trials.append(replace(trial, first_merit=trial.merit))
        else:
            better = min(trial, earlier, key=lambda t: t.merit)
            kept = replace(better, first_merit=earlier.first_merit, rounds=earlier.rounds + 1)
            trials[trials.index(earlier)] = kept

    def _scored(self, point: Point) -> Trial:
        surely_within = (point.error**2 + self._problem.objective.noise) ** 0.5
        return self._problem.scored(point.factors, point.price.lambda_eff, surely_within)


def _worthwhile(before: Trial | None, after: Trial | None) -> bool:
    assert before is not None and after is not None
    if before.excess:
        return not after.excess or after.error < (1 - SETTINGS.worthwhile_error) * before.error
    return after.merit < before.merit - SETTINGS.worthwhile_toffolis
