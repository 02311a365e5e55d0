"""The search for a fit whose energy error is worth its share of the accuracy."""

from __future__ import annotations

import math
from dataclasses import astuple, replace
from functools import partial
from typing import Any

from openfermion_sos.costs.circuit.counts import Bits
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.fit import concluded, drive
from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.result import DFTHCFit
from openfermion_sos.costs.fitting.search import Search
from openfermion_sos.costs.fitting.tradeoff import Tradeoff
from openfermion_sos.costs.resources.division import best_division
from openfermion_sos.costs.resources.matching import matched
from openfermion_sos.costs.resources.misfit_energy import Assessment, MisfitEnergy
from openfermion_sos.costs.resources.pilot import Pilot, tradeoff_like
from openfermion_sos.costs.resources.references import References
from openfermion_sos.costs.resources.settings import SETTINGS
from pyscf_sos.backend import Driver


class AccuracyFit:
    """The ``precision`` of the problem is the whole accuracy, and its ``limit`` the pilot's.

    Of the held-out references, the search learns only how large their errors tend to be.
    """

    def __init__(
        self, problem: Problem, references: References, driver: Driver, seed: int, verbose: bool
    ) -> None:
        self._problem, self._test = problem, references.test
        self._trusted = references.trusted
        self._energies = MisfitEnergy(problem.target, references)
        self._driver, self._seed, self._verbose = driver, seed, verbose
        self._reserve = 0.0 if self._test is None else self._test.seconds

    def best(self, stored: dict[str, Any]) -> tuple[DFTHCFit, Assessment]:
        """It goes on from the datasets of a checkpoint, if any are ``stored``."""
        accuracy, target = self._problem.precision, self._problem.target
        tradeoff, bits = _plan_in(stored) if stored else self._plan()
        while True:
            problem = replace(self._problem, limit=None, tradeoff=tradeoff, bits=bits)
            search = self._search(problem, stored)
            factors = search.candidates.best.factors
            fit, found = self._matched_fit(problem, factors, search.converged)
            found = self._driver.budget.stop.attempt(partial(self._tested, fit, found)) or found
            if found.error <= SETTINGS.largest_share * accuracy:
                return fit, found
            # With no time left, the next search returns truncated exact generators.
            excess = max(found.error / (accuracy * tradeoff.share(fit.frobenius_error or 1.0)), 2.0)
            tradeoff = Tradeoff(
                linear=excess * tradeoff.linear, quadratic=excess**2 * tradeoff.quadratic
            )
            stored = {}
            if tradeoff.typical_norm < SETTINGS.least_misfit * target.norm:
                raise ValueError(
                    f"accuracy={accuracy:g} is out of reach: the energies that test the fit are "
                    f"uncertain by {found.error:.2g}"
                )

    def _tested(self, fit: DFTHCFit, found: Assessment) -> Assessment:
        if self._test is None:
            return found
        change = self._test.energy_of(fit.hamiltonian) - self._test.exact
        return found if math.isnan(change) else replace(found, tested={self._test.name: change})

    def _plan(self) -> tuple[Tradeoff, Bits]:
        problem, budget = self._problem, self._driver.budget
        pilot = Pilot(problem, share := budget.share(SETTINGS.pilot_share), self._seed)
        drive(Driver(share), pilot, False, problem.target.norb)
        before = budget.seconds
        fit, found = self._matched_fit(problem, pilot.factors, False)
        energy = max(fit.energy, fit.decomposition.lower_bound)
        about = problem.precision, problem.counts_qubits
        bits = best_division(fit.decomposition, energy, *about).bits
        self._reserve += budget.seconds - before
        if self._test is not None:  # only the last fit is worth its time
            found = replace(found, tested={self._test.name: 0.0})
        return tradeoff_like(found, fit.frobenius_error, problem.target, problem.precision), bits

    def _search(self, problem: Problem, stored: dict[str, Any]) -> Search:
        whole = self._driver.budget
        reserve = SETTINGS.caution * self._reserve
        budget = replace(whole, deadline=whole.deadline - reserve).share()
        search = _PlannedSearch(problem, budget, self._seed, stored)
        drive(replace(self._driver, budget=budget), search, self._verbose, problem.target.norb)
        return search

    def _matched_fit(
        self, problem: Problem, factors: Factors, converged: bool
    ) -> tuple[DFTHCFit, Assessment]:
        target, energies = problem.target, self._energies
        factors = matched(problem, factors, energies)
        found = energies.assess(target.misfit(factors.vectors(target.pairs)))
        about = energies.anchor, found.second_order, self._driver.budget, converged
        fit = concluded(problem, factors, *about)
        return fit, found if self._trusted else replace(found, bound=fit.energy_error_bound)


class _PlannedSearch(Search):
    """Its checkpoint also holds what the pilot found, by which its trials were scored."""

    def datasets(self) -> dict[str, Any]:
        tradeoff, bits = self._problem.tradeoff, self._problem.bits
        assert tradeoff is not None
        return super().datasets() | {"tradeoff": astuple(tradeoff), "bits": astuple(bits)}


def _plan_in(stored: dict[str, Any]) -> tuple[Tradeoff, Bits]:
    linear, quadratic = stored["tradeoff"].tolist()
    return Tradeoff(linear=linear, quadratic=quadratic), Bits.checked(*stored["bits"].tolist())
