"""What the solvers of a semidefinite program have in common."""

from __future__ import annotations

from abc import abstractmethod

from pyscf_sos.control.budget import Budget
from pyscf_sos.control.driver import Method
from pyscf_sos.files.checkpoint import Datasets
from pyscf_sos.result import Progress
from pyscf_sos.sdp.points import Dual
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.solvers.state import SolverState


class Solver(Method):
    """A method for the driver. It offers each true bound, and its moments, to ``best``."""

    def __init__(self, name: str, best: BestPoints, budget: Budget) -> None:
        self.best, self.budget, best.solver = best, budget, name

    @abstractmethod
    def state(self) -> SolverState | None:
        """The start for a later solve. Asking for it changes nothing."""

    def progress(self) -> Progress | None:
        if (shown := self.best.primal) is None:
            return None
        figures = self.best.bound, shown.value, shown.violation, self.budget.seconds
        return Progress(self.best.solver, self.budget.iteration, *figures)

    def datasets(self) -> Datasets:
        state, dual = self.state(), self.best.dual
        return (state.datasets() if state else {}) | (dual_datasets(dual) if dual else {})


def dual_datasets(dual: Dual) -> Datasets:
    datasets = {"bound": dual.bound, "gram": dual.gram, "multipliers": dual.multipliers}
    if dual.factors:
        datasets["constant"] = dual.constant
        datasets |= {f"factor_{k}": factor for k, factor in enumerate(dual.factors)}
    return datasets


def stored_dual(stored: Datasets) -> Dual | None:
    """Takes its datasets out of ``stored``."""
    if "bound" not in stored:
        return None
    count = sum(name.startswith("factor_") for name in stored)
    return Dual(
        bound=float(stored.pop("bound")),
        gram=stored.pop("gram"),
        multipliers=stored.pop("multipliers"),
        factors=tuple(stored.pop(f"factor_{k}") for k in range(count)),
        constant=float(stored.pop("constant", 0.0)),
    )
