"""What a solver gets, and what it must report.

A solver is a function of a problem and a :class:`Run`. It

1. sets ``run.solver`` to its name, and starts from ``run.take_state(...)`` if that gives one;
2. counts its steps in ``run.budget.iteration``;
3. calls ``run.report`` with each true bound and each set of moments, at least once with both;
4. calls ``run.save`` with its state now and then, and with ``final=True`` at the end;
5. returns once ``run.finished``, which Ctrl-C sets too, or when it makes no more progress.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

from pyscf_sos.files.checkpoint import Datasets
from pyscf_sos.result import Progress
from pyscf_sos.sdp.points import Dual, Primal
from pyscf_sos.solvers.best import BestPoints, Goal
from pyscf_sos.solvers.budget import Budget
from pyscf_sos.solvers.state import SolverState

S = TypeVar("S", bound=SolverState)


class Store(Protocol):
    """A checkpoint, or a part of one."""

    def due(self) -> bool: ...
    def read(self) -> Datasets | None: ...
    def write(self, state: Datasets) -> None: ...


class Run:
    """One solve of one problem, which several solvers may take up in turn.

    Attributes:
        state: what the last solver saved, for the next one or for a warm start.
    """

    def __init__(
        self,
        budget: Budget,
        goal: Goal,
        *,
        callback: Callable[[Progress], None] | None = None,
        checkpoint: Store | None = None,
    ) -> None:
        self.budget, self.goal, self.best = budget, goal, BestPoints(goal)
        self.solver = ""
        self.state: SolverState | None = None
        self._callback, self._checkpoint = callback, checkpoint
        self._stored: Datasets = {}

    def begin(self, warm_start: SolverState | None) -> None:
        """Start from the checkpoint if there is one, or else from an earlier solve's state."""
        stored = None if self._checkpoint is None else self._checkpoint.read()
        if stored is None:
            self.state = warm_start
            return
        self.budget.iteration = self.budget.first_iteration = int(stored.pop("iteration"))
        if "bound" in stored:
            self.best.dual = stored_dual(stored)
        self._stored = stored

    def has_state(self, kind: type[SolverState]) -> bool:
        return isinstance(self.state, kind) or kind.from_datasets(self._stored) is not None

    def take_state(self, kind: type[S]) -> S | None:
        """The state to start from, if it is of this kind. The run lets go of it either way."""
        state = self.state if isinstance(self.state, kind) else kind.from_datasets(self._stored)
        self.state, self._stored = None, {}
        return state

    @property
    def finished(self) -> bool:
        return self.best.converged or self.budget.limit is not None

    def report(self, dual: Dual | None, primal: Primal | None) -> None:
        self.best.offer(dual, primal)
        if (shown := self.best.primal) is None:
            return
        stop = self.budget.stop
        stop.defer()
        if self._callback is not None and not stop.requested:
            progress = Progress(
                solver=self.solver,
                iteration=self.budget.iteration,
                bound=self.best.bound,
                primal=shown.value,
                violation=shown.violation,
                seconds=self.budget.seconds,
            )
            with stop.catching():
                self._callback(progress)

    @property
    def checkpoint_due(self) -> bool:
        return self._checkpoint is not None and self._checkpoint.due()

    def save(self, state: SolverState, final: bool = False) -> None:
        """Keep a solver's state, and write it to the checkpoint when that is due."""
        self.state = state
        if self._checkpoint is None or not (final or self._checkpoint.due()):
            return
        best = {} if self.best.dual is None else dual_datasets(self.best.dual)
        self._checkpoint.write({"iteration": self.budget.iteration, **state.datasets(), **best})


def dual_datasets(dual: Dual) -> Datasets:
    datasets = {"bound": dual.bound, "gram": dual.gram, "multipliers": dual.multipliers}
    if dual.factors:
        datasets["constant"] = dual.constant
        datasets |= {f"factor_{k}": factor for k, factor in enumerate(dual.factors)}
    return datasets


def stored_dual(stored: Datasets) -> Dual:
    """Takes its datasets out of ``stored``."""
    count = sum(name.startswith("factor_") for name in stored)
    return Dual(
        bound=float(stored.pop("bound")),
        gram=stored.pop("gram"),
        multipliers=stored.pop("multipliers"),
        factors=tuple(stored.pop(f"factor_{k}") for k in range(count)),
        constant=float(stored.pop("constant", 0.0)),
    )
