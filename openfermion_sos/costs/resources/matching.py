"""The least change of the factors that gives every seen reference its exact energy."""

from __future__ import annotations

import numpy as np

from openfermion_sos.costs.fitting.annealing import smoothing
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.scaling import Scaling
from openfermion_sos.costs.fitting.settings import SETTINGS as FIT
from openfermion_sos.costs.resources.misfit_energy import MisfitEnergy, solve_with_ridge
from openfermion_sos.costs.resources.settings import SETTINGS


def matched(problem: Problem, factors: Factors, energies: MisfitEnergy) -> Factors:
    """Gauss-Newton steps in the metric of the fit's preconditioner.

    A few conditions among thousands of factors cost next to nothing, so the search goes without.
    """
    target, objective = problem.target, problem.objective
    misfit = target.misfit(factors.vectors(target.pairs))
    if (norm := float(np.linalg.norm(misfit))) <= FIT.least_error * target.norm:
        return factors
    penalty, widths = FIT.typical_elasticity / norm**2, smoothing(objective, factors, 1.0)
    scaling = Scaling(objective(factors, penalty, widths), penalty, widths, target.norm)
    errors = energies.mismatches(misfit, energies.second_order(misfit))
    for _ in range(SETTINGS.matching_steps):
        slopes = np.array(
            [scaling.forwards(objective.slope_along(factors, one)) for one in energies.directions]
        )
        step = scaling.forwards(solve_with_ridge(slopes @ slopes.T, errors) @ slopes)
        moved = Factors.from_flat(factors.flat() - step, factors.shape).normalised()
        misfit = target.misfit(moved.vectors(target.pairs))
        left = energies.mismatches(misfit, energies.second_order(misfit))
        if np.linalg.norm(left) >= np.linalg.norm(errors):
            break  # too few factors for these conditions
        factors, errors = moved, left
    return factors
