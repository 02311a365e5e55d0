"""A short fit, which shows what a misfit does to the energy of this Hamiltonian."""

from __future__ import annotations

from collections.abc import Iterator

from openfermion_sos.costs.fitting.annealing import anneal
from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.search import step_of
from openfermion_sos.costs.fitting.settings import SETTINGS as FIT
from openfermion_sos.costs.fitting.shapes import first_shape
from openfermion_sos.costs.fitting.target import Target
from openfermion_sos.costs.fitting.tradeoff import Tradeoff
from openfermion_sos.costs.resources.misfit_energy import Assessment
from openfermion_sos.costs.resources.settings import SETTINGS
from pyscf_sos.backend import Budget, Method, Step


class Pilot(Method):
    """One run in the first shape, which goes through its schedule faster if the budget is short."""

    def __init__(self, problem: Problem, budget: Budget, seed: int) -> None:
        self._problem, self._budget, target = problem, budget, problem.target
        shape = first_shape(target.norb, target.fewest_generators(problem.aim))
        self.factors = problem.random_start(shape, [seed])

    def steps(self) -> Iterator[Step]:
        if not self._problem.needs_search:
            return
        step, taken, length = step_of(self.factors), 0, float(SETTINGS.pilot_steps)
        points = anneal(self._problem, self.factors, False, lambda: taken / length)
        while taken < length:
            yield step
            self.factors, taken = next(points).factors, taken + 1
            if taken % FIT.steps_per_stage == 0:
                length = min(SETTINGS.pilot_steps, taken + self._budget.steps_left(step))


def tradeoff_like(found: Assessment, norm: float, target: Target, accuracy: float) -> Tradeoff:
    """For misfits like that of this ``norm``.

    The spread stands in for the held-out errors too, which may be small by chance.
    """
    least = 0.1 / (SETTINGS.largest_misfit * (target.norm or 1.0)) ** 2
    if not norm:
        return Tradeoff(linear=0.0, quadratic=least)
    first_order = found.error - found.second_order_allowance
    first_order = max(first_order, (SETTINGS.spreads + 1) * found.spread)
    quadratic = found.second_order_allowance / (accuracy * norm**2)
    return Tradeoff(linear=first_order / (accuracy * norm), quadratic=max(quadratic, least))
