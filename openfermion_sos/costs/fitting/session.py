"""A search with its checkpoint and its progress."""

from __future__ import annotations

import math
import os
from collections.abc import Callable

import numpy as np

from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.progress import FitProgress, showing_progress
from openfermion_sos.costs.fitting.search import Search, share_spent
from openfermion_sos.costs.fitting.standings import Standings
from pyscf_sos.backend import Budget, Checkpoint, blas_threads, signature

_STEPS_PER_REPORT = 50
_MOST_ORBITALS_FOR_ONE_THREAD = 24


class Session:
    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        path: str | os.PathLike[str] | None,
        callback: Callable[[FitProgress], None] | None,
    ) -> None:
        self._problem, self._budget, self._callback = problem, budget, callback
        self._checkpoint = None if path is None else _checkpoint(problem, path)
        if stored := self._checkpoint and self._checkpoint.read():
            self.standings = Standings.from_datasets(stored)
            budget.iteration = budget.first_iteration = int(stored["iteration"])
            return
        at_hand = problem.without_search()
        self.standings = Standings(trials=at_hand if problem.shape is None else [])
        for trial in at_hand:
            self.standings.offer(trial)

    def search(self, seed: int, verbose: bool) -> bool:
        """Whether it converged."""
        problem, budget = self._problem, self._budget
        if not problem.needs_search:
            return True

        def on_step() -> None:
            if budget.iteration % _STEPS_PER_REPORT:
                return
            if self._checkpoint is not None and self._checkpoint.due():
                self.save()
            show(progress := self._progress(), share_spent(budget))
            if self._callback is not None and not budget.stop.requested:
                with budget.stop.catching():
                    self._callback(progress)

        small = problem.target.norb <= _MOST_ORBITALS_FOR_ONE_THREAD
        with showing_progress(verbose) as show, blas_threads(1 if small else budget.threads):
            return Search(problem, budget, self.standings, seed, on_step).run()

    def save(self) -> None:
        if self._checkpoint is not None:
            self._checkpoint.write(
                self.standings.datasets() | {"iteration": self._budget.iteration}
            )

    def _progress(self) -> FitProgress:
        best = self.standings.best
        assert best is not None
        return FitProgress(
            iteration=self._budget.iteration,
            shape=best.factors.shape,
            frobenius_error=best.error,
            toffolis=best.toffolis,
            seconds=self._budget.seconds,
        )


def _checkpoint(problem: Problem, path: str | os.PathLike[str]) -> Checkpoint:
    target, bits = problem.target, problem.bits
    # The axes of equal length may come out in another mixture, but not their sum.
    probe = target.axes.T @ (target.axes @ np.cos(np.arange(target.axes.shape[1])))
    sizes = (target.electrons, bits.rotation, bits.coefficient, *(problem.shape or (0, 0, 0)))
    logarithms = (math.log(value or 1e300) for value in (problem.limit, problem.precision))
    marks = signature(target.one_body, probe, problem.energy, *sizes, *logarithms)
    return Checkpoint(path, marks, {}, settings="energy, limit, shape, precision or count of bits")
