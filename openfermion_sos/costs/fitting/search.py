"""A local search over shapes with short runs, then successive halving with longer ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from openfermion_sos.costs.circuit.counts import Shape
from openfermion_sos.costs.fitting.annealing import anneal
from openfermion_sos.costs.fitting.candidates import Candidates, Trial
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Point
from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.shapes import first_shape, neighbours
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
        self._spent_before = budget.spent
        self._unrecorded: Callable[[], None] | None = None
        if stored:
            self.candidates = Candidates.from_datasets(stored)
            return
        initial = problem.without_search()
        self.candidates = Candidates(best=initial[0], trials=[] if problem.shape else initial)
        for trial in initial:
            self.candidates.offer(trial)

    def steps(self) -> Iterator[Step]:
        if self._problem.needs_search:
            yield from self._explore()
            yield from self._refine()
        self.converged = not self._cut_short

    def conclude(self) -> None:
        record, self._unrecorded = self._unrecorded, None
        if record is not None:
            record()

    def progress(self) -> FitProgress:
        best = self.candidates.best
        return FitProgress(
            iteration=self._budget.iteration,
            shape=best.factors.shape,
            frobenius_error=best.error,
            toffolis=best.toffolis,
            seconds=self._budget.seconds,
        )

    def datasets(self) -> dict[str, Any]:
        return self.candidates.datasets()

    def _explore(self) -> Iterator[Step]:
        while shape := self._next_shape():
            count = len(self.candidates.first_runs())
            spent, given = self._budget.spent - self._spent_before, 1 - self._spent_before
            if count and spent > SETTINGS.exploring_share * given:
                self._cut_short = True
                return
            start = self._problem.random_start(shape, [self._seed, count])
            yield from self._run(start, None, SETTINGS.first_run_share)

    def _refine(self) -> Iterator[Step]:
        candidates = self.candidates
        for rounds, (count, share) in enumerate(SETTINGS.rounds, 1):
            eligible = [trial for trial in candidates.trials if trial.rounds >= rounds - 1]
            for trial in sorted(eligible, key=lambda t: t.merit)[:count]:
                if trial.rounds < rounds:
                    yield from self._run(trial.factors, trial, share)
        while True:
            before, lowest = candidates.best, min(candidates.trials, key=lambda t: t.merit)
            yield from self._run(lowest.factors, lowest, 1.0)
            if not _worthwhile(before, candidates.best):
                return

    def _next_shape(self) -> Shape | None:
        problem, firsts = self._problem, self.candidates.first_runs()
        if problem.shape is not None:
            return problem.shape if len(firsts) < SETTINGS.starts_of_a_given_shape else None
        target = problem.target
        if not firsts:
            return first_shape(target.norb, target.fewest_generators(problem.aim))
        lowest = min(firsts, key=lambda trial: trial.first_merit)
        tried = {trial.factors.shape for trial in firsts}
        near = neighbours(lowest.factors.shape, target.norb, lowest.error > 1.02 * problem.aim)
        return next((shape for shape in near if shape not in tried), None)

    def _run(self, start: Factors, earlier: Trial | None, share: float) -> Iterator[Step]:
        """A run goes through its schedule faster if it cannot have all its steps."""
        problem, budget, part = self._problem, self._budget, self._budget.share(share)
        first = max(SETTINGS.steps_per_orbital * problem.target.norb, SETTINGS.fewest_steps)
        doublings = 0 if earlier is None else min(earlier.rounds + 1, len(SETTINGS.rounds))
        full = min(first, SETTINGS.most_first_steps) << doublings
        step, taken, length = step_of(start), 0, float(full)
        points = anneal(problem, start, earlier is not None, lambda: taken / length)
        while taken < length:
            yield step
            point, taken = next(points), taken + 1
            self.candidates.offer(self._scored(point))
            self._unrecorded = partial(self._record, point, earlier)
            if taken % SETTINGS.steps_per_stage == 0:
                allotted = max(taken + part.steps_left(step), SETTINGS.fewest_steps)
                length = min(full, allotted, taken + budget.steps_left(step))
        self._cut_short |= taken < full
        self.conclude()

    def _record(self, point: Point, earlier: Trial | None) -> None:
        problem, trials, trial = self._problem, self.candidates.trials, self._scored(point)
        if problem.limit is not None:  # extrapolate the Toffolis to the error's limit
            ratio = max(trial.error / problem.aim, 0.5)
            elasticity = max(min(point.penalty * point.error**2, ratio**2), 0.0)
            trial = replace(trial, merit=trial.merit + elasticity * math.log(ratio))
        if earlier is None:
            trials.append(replace(trial, first_merit=trial.merit))
        else:
            better = min(trial, earlier, key=lambda t: t.merit)
            kept = replace(better, first_merit=earlier.first_merit, rounds=earlier.rounds + 1)
            trials[trials.index(earlier)] = kept

    def _scored(self, point: Point) -> Trial:
        error_bound = (point.error**2 + self._problem.objective.noise) ** 0.5
        return self._problem.scored(point.factors, point.price.lambda_eff, error_bound)


def step_of(factors: Factors) -> Step:
    return Step("fit", 1e-3 + 1e-7 * len(factors.flat()))


def _worthwhile(before: Trial, after: Trial) -> bool:
    if before.excess:
        return not after.excess or after.error < (1 - SETTINGS.worthwhile_error) * before.error
    return after.merit < before.merit - SETTINGS.worthwhile_toffolis
