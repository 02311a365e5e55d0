"""Chooses and runs a solver."""

from __future__ import annotations

from pyscf_sos.sdp import admm, external, ipm
from pyscf_sos.sdp.monitor import Monitor
from pyscf_sos.sdp.program import Program

SOLVERS = ("auto", "admm", "ipm", "picos")

_TYPICAL_IPM_STEPS = 18
#: With a smaller budget of splitting steps than this, trying them first does not pay.
_FEWEST_USEFUL_STEPS = 600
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
        self._interior_point: ipm.InteriorPoint | None = None
        self.state: dict[str, object] = {}

    def solve(self, program: Program, monitor: Monitor, spare_megabytes: float) -> None:
        monitor.state = self.state
        monitor.resume()
        if self._solver.startswith("picos"):
            external.solve(program, monitor, _picos_name(self._solver))
        elif self._solver == "admm":
            admm.solve(program, monitor)
        elif self._solver == "ipm" or self._splitting_leaves_work(
            program, monitor, spare_megabytes
        ):
            self._interior_point = self._interior_point or ipm.InteriorPoint(program)
            self._interior_point.solve(program, monitor)
            if self._solver == "auto" and not (monitor.converged or monitor.limit):
                admm.solve(program, monitor, 10 * _FEWEST_USEFUL_STEPS)
        self.state = monitor.state

    def _splitting_leaves_work(self, program: Program, monitor: Monitor, spare: float) -> bool:
        """Let the splitting run for as long as the interior-point method would take."""
        if ipm_megabytes(len(program.objective), monitor.threads) > spare:
            admm.solve(program, monitor)
            return False
        budget = int(_TYPICAL_IPM_STEPS * ipm.step_cost(program) / admm.step_cost(program))
        tall = program.cone.length > _TALLEST_FOR_SPLITTING * len(program.objective)
        resumed = self._interior_point is not None or "ipm_y" in monitor.state
        if budget < _FEWEST_USEFUL_STEPS or tall or resumed:
            return True
        admm.solve(program, monitor, budget)
        return not (monitor.converged or monitor.limit)
