"""Chooses the methods for a program, and hands them to the driver in turn."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from pyscf_sos.control import clock
from pyscf_sos.control.driver import Driver
from pyscf_sos.files.checkpoint import Datasets
from pyscf_sos.sdp.compiled import while_compiling
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import recharged
from pyscf_sos.sdp.workers import start_workers
from pyscf_sos.solvers import external
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.solvers.handover import central_point
from pyscf_sos.solvers.hartree.conic import ConicForm
from pyscf_sos.solvers.hartree.iteration import DensitySplitting, HartreeState
from pyscf_sos.solvers.hartree.problem import HartreeProblem
from pyscf_sos.solvers.interior_point import settings as interior_point
from pyscf_sos.solvers.interior_point.newton import Point
from pyscf_sos.solvers.interior_point.path import InteriorPoint, Path, newton_step
from pyscf_sos.solvers.lowrank.panels import Panels
from pyscf_sos.solvers.lowrank.rank import Ranks
from pyscf_sos.solvers.lowrank.rounds import LowRankState, Rounds, factor_workers
from pyscf_sos.solvers.lowrank.two_index import TwoIndexStart
from pyscf_sos.solvers.method import Solver, stored_dual
from pyscf_sos.solvers.splitting import settings as splitting
from pyscf_sos.solvers.splitting.penalty_cycle import Cycles, SplittingState
from pyscf_sos.solvers.splitting.step import Splitting, equip, splitting_step
from pyscf_sos.solvers.state import SolverState

SOLVERS = ("auto", "admm", "ipm", "lowrank", "picos")

Leave = Callable[[Cycles], bool]

while_compiling.append(clock.paused)


def check_solver(solver: str) -> None:
    if not isinstance(solver, str) or (solver not in SOLVERS and not solver.startswith("picos:")):
        choices = ", ".join(map(repr, SOLVERS))
        raise ValueError(f"unknown solver {solver!r}; the choices are {choices} and 'picos:NAME'")
    if solver.startswith("picos"):
        external.check_available(_picos_name(solver))


def _picos_name(solver: str) -> str:
    return solver.partition(":")[2] or "cvxopt"


def stored_state(stored: Datasets) -> SolverState | None:
    kinds = (SplittingState, Point, LowRankState, HartreeState)
    return next(filter(None, (kind.from_datasets(stored) for kind in kinds)), None)


@dataclass
class Dispatcher:
    """Solves programs that differ only in their objectives, each from the last one's ``state``.

    Attributes:
        spare: the megabytes beyond the job's estimate, for a dense method or higher ranks.
    """

    solver: str
    rank: int | None = None
    spare: float = math.inf
    state: SolverState | None = None

    def fork(self) -> Dispatcher:
        """A copy that takes the last solution to another objective, converged or not."""
        return replace(self, state=self.state and self.state.afresh())

    def is_first_order(self, program: Program, threads: int) -> bool:
        """Whether no dense method can run. The others start warm even with other equalities."""
        if self.solver in ("auto", "lowrank"):
            return interior_point.megabytes(len(program.objective), threads) > self.spare
        return self.solver == "admm"

    def solve(self, program: Program | HartreeProblem, best: BestPoints, driver: Driver) -> None:
        """Offer its points to ``best``. The driver's checkpoint comes before the warm start."""
        if isinstance(program, HartreeProblem) and self.solver not in ("auto", "admm"):
            return self._solve_as_conic(program, best, driver)
        stored = driver.restore()
        best.dual, self.state = stored_dual(stored), stored_state(stored) or self.state
        del stored
        if isinstance(program, HartreeProblem):
            self._run(driver, DensitySplitting(program, best, driver.budget, self._start()))
        elif program.factored:
            self._solve_factored(program, best, driver)
        else:
            self._solve_formed(program, best, driver, lambda _: False)

    def _start(self) -> SolverState | None:
        """Lets go of the state, so that a method can free it."""
        state, self.state = self.state, None
        return state

    def _run(self, driver: Driver, method: Solver) -> None:
        driver.run(method)
        self.state = method.state()

    def _solve_formed(
        self, program: Program, best: BestPoints, driver: Driver, leave: Leave
    ) -> None:
        budget, settings = driver.budget, interior_point.SETTINGS
        best.dual = best.dual and recharged(program, best.dual)
        if self.solver.startswith("picos"):
            return driver.run(external.External(program, best, budget, _picos_name(self.solver)))
        if self.is_first_order(program, budget.threads):
            return self._split(program, best, driver, leave)
        step = newton_step(program)
        path = settings.usual_steps * step.cost / splitting_step(program).cost
        tall = program.cone.length > settings.tallest_for_splitting * len(program.objective)
        begun = self.solver == "ipm" or isinstance(self.state, Path | Point)
        if not (begun or tall or path < settings.fewest_splitting_steps):
            left: list[bool] = []

            def slower_than_a_path(cycles: Cycles) -> bool:
                left.append(leave(cycles))
                slow = cycles.steps_to_converge() > settings.warm_share * path
                slow &= cycles.taken > settings.least_share * path
                return left[-1] or slow or cycles.taken > 2 * path

            self._split(program, best, driver, slower_than_a_path)
            if best.converged or budget.limit or any(left):
                return
            assert isinstance(self.state, SplittingState) and best.primal is not None
            gap = settings.gap_per_error * max(best.error(best.primal), best.goal.conv_tol)
            self.state = central_point(program, self.state, best.primal.y, gap)
        useful = budget.threads if step.cost > settings.quickest_for_threads else 1
        with start_workers(budget.threads, useful) as workers:
            self._run(driver, InteriorPoint(program, workers, best, budget, self._start()))
        if self.solver == "auto" and not (best.converged or budget.limit):
            self._split(program, best, driver, lambda cycles: cycles.taken > settings.rescue_steps)

    def _split(self, program: Program, best: BestPoints, driver: Driver, leave: Leave) -> None:
        budget = driver.budget
        steps = budget.meter.steps + min(splitting.SETTINGS.fewest_steps, budget.last_step)
        with start_workers(1, 1) as workers:
            equip(workers, program, steps, budget.threads)
            engine = Splitting(program, workers)
            self._run(driver, Cycles(engine, best, driver.budget, self._start(), leave))

    def _solve_factored(self, program: Program, best: BestPoints, driver: Driver) -> None:
        budget, ranks = driver.budget, Ranks(given=self.rank, spare_megabytes=self.spare)
        if isinstance(self.state, LowRankState):
            panels = Panels(program)
        else:
            if len(getattr(self.state, "gram", ())) == program.cone.length:
                program = replace(program, reduction=None)  # as in a checkpoint of version 2
            start = TwoIndexStart(program, best, driver)
            self._solve_formed(start.reduced, start.best, start.driver, start.leave)
            with factor_workers(program, budget.threads) as workers:
                self.state = start.hand_over(workers, ranks, self.state) or self.state
            panels = start.panels
            del start
        if isinstance(self.state, LowRankState):
            with factor_workers(program, budget.threads) as workers:
                self._run(driver, Rounds(panels, workers, best, budget, self._start(), ranks))

    def _solve_as_conic(self, problem: HartreeProblem, best: BestPoints, driver: Driver) -> None:
        # Making the density feasible again costs part of the tolerance.
        tighter = replace(best.goal, conv_tol=0.1 * best.goal.conv_tol)
        form, inner = ConicForm(problem), BestPoints(tighter)
        Dispatcher(self.solver).solve(form.program, inner, driver)
        assert inner.dual is not None and inner.primal is not None
        densities, best.solver = problem.project(form.densities(inner.primal.y)), inner.solver
        best.offer(problem.dual(form.centres(inner.dual.gram)), problem.primal(densities))
