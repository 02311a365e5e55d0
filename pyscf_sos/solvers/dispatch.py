"""Chooses and runs a solver."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pyscf_sos.sdp.factored import FactoredBlock
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import recharged
from pyscf_sos.solvers import external
from pyscf_sos.solvers.handover import central_point
from pyscf_sos.solvers.hartree import iteration
from pyscf_sos.solvers.hartree.problem import HartreeProblem
from pyscf_sos.solvers.interior_point import path
from pyscf_sos.solvers.interior_point.newton import Point
from pyscf_sos.solvers.lowrank import rounds
from pyscf_sos.solvers.lowrank.rank import Ranks
from pyscf_sos.solvers.run import Run
from pyscf_sos.solvers.splitting import penalty_cycle
from pyscf_sos.solvers.splitting.penalty_cycle import SplittingState
from pyscf_sos.solvers.state import SolverState

SOLVERS = ("auto", "admm", "ipm", "lowrank", "picos")

_TYPICAL_IPM_STEPS = 15
#: The share of those steps that is left after the splitting's start, and the gap of that start.
_WARM_SHARE, _GAP_PER_ERROR = 0.6, 10.0
#: With a smaller budget of splitting steps than this, trying them first does not pay.
_FEWEST_USEFUL_STEPS = 450
#: What the splitting gets if the interior-point method stalls.
_RESCUE_STEPS = 6000
#: With more elements a variable than this, as for three-index conditions, the splitting crawls.
_TALLEST_FOR_SPLITTING = 50


def check_solver(solver: str) -> None:
    if not isinstance(solver, str) or (solver not in SOLVERS and not solver.startswith("picos:")):
        choices = ", ".join(map(repr, SOLVERS))
        raise ValueError(f"unknown solver {solver!r}; the choices are {choices} and 'picos:NAME'")
    if solver.startswith("picos"):
        external.check_available(_picos_name(solver))


def _picos_name(solver: str) -> str:
    return solver.partition(":")[2] or "cvxopt"


def ipm_megabytes(variables: float, threads: int) -> float:
    return 8e-6 * (2.5 + min(threads, 4)) * variables**2


class Dispatcher:
    """Solves programs that differ only in their objectives, each from the last one's solution."""

    def __init__(self, solver: str) -> None:
        self._solver = solver
        self._interior_point: path.InteriorPoint | None = None
        self._state: SolverState | None = None

    def fork(self) -> Dispatcher:
        """A copy that takes the last solution to another objective, converged or not."""
        other = Dispatcher(self._solver)
        other._interior_point = self._interior_point and self._interior_point.fork()
        other._state = self._state and self._state.afresh()
        return other

    def is_first_order(self, program: Program, run: Run, spare_megabytes: float) -> bool:
        """Whether no dense method can run. The others start warm even with other equalities."""
        if self._solver == "auto":
            return ipm_megabytes(len(program.objective), run.budget.threads) > spare_megabytes
        return self._solver in ("admm", "lowrank")

    def solve(self, program: Program, run: Run, spare_megabytes: float) -> None:
        with self._running(run):
            run.best.dual = run.best.dual and recharged(program, run.best.dual)
            self._choose(program, run, spare_megabytes)

    def solve_factored(
        self, program: Program, factored: Sequence[FactoredBlock], run: Run, ranks: Ranks
    ) -> None:
        with self._running(run):
            rounds.solve(program, factored, run, ranks)

    def solve_hartree(self, problem: HartreeProblem, run: Run) -> None:
        with self._running(run):
            iteration.solve(problem, run)

    @contextmanager
    def _running(self, run: Run) -> Iterator[None]:
        # The run owns the state from here on, so that a solver can free it.
        run.begin(self._state)
        self._state = None
        yield
        self._state = run.state

    def _choose(self, program: Program, run: Run, spare_megabytes: float) -> None:
        if self._solver.startswith("picos"):
            external.solve(program, run, _picos_name(self._solver))
        elif self.is_first_order(program, run, spare_megabytes):
            penalty_cycle.solve(program, run)
        elif self._solver == "ipm" or self._splitting_leaves_work(program, run):
            self._interior_point = self._interior_point or path.InteriorPoint(program)
            self._interior_point.solve(program, run)
            if self._solver == "auto" and not run.finished:
                penalty_cycle.solve(program, run, _RESCUE_STEPS)

    def _splitting_leaves_work(self, program: Program, run: Run) -> bool:
        """Run the splitting until the interior-point method, started from there, is quicker."""
        budget = int(
            _TYPICAL_IPM_STEPS * path.step_cost(program) / penalty_cycle.step_cost(program)
        )
        tall = program.cone.length > _TALLEST_FOR_SPLITTING * len(program.objective)
        resumed = self._interior_point is not None or run.has_state(Point)
        if budget < _FEWEST_USEFUL_STEPS or tall or resumed:
            return True
        penalty_cycle.solve(program, run, 2 * budget, rival_steps=_WARM_SHARE * budget)
        if run.finished:
            return False
        if (primal := run.best.primal) is not None and isinstance(run.state, SplittingState):
            gap = _GAP_PER_ERROR * max(run.best.error(primal), run.goal.conv_tol)
            run.state = central_point(program, run.state, primal.y, gap)
        return True
