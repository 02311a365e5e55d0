"""``estimate_resources``: references, a pilot fit, the search, and the count."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from openfermion_sos.checks import positive, probability, whole
from openfermion_sos.costs.circuit.counts import Bits
from openfermion_sos.costs.circuit.surface_code import machine_for
from openfermion_sos.costs.estimate import estimate_cost
from openfermion_sos.costs.fitting import inputs
from openfermion_sos.costs.fitting.fit import checkpoint_for, priced_energy
from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.search import FitProgress
from openfermion_sos.costs.fitting.settings import SETTINGS as FIT
from openfermion_sos.costs.fitting.target import Target
from openfermion_sos.costs.resources.accuracy_fit import AccuracyFit
from openfermion_sos.costs.resources.division import best_division
from openfermion_sos.costs.resources.references import references_for
from openfermion_sos.costs.resources.result import ErrorBudget, ResourceEstimate
from openfermion_sos.costs.resources.settings import SETTINGS
from pyscf_sos import SOS
from pyscf_sos.backend import (
    Bracket,
    Budget,
    Driver,
    Options,
    lowest_state_hamiltonian,
    stoppable,
)


@stoppable()
def estimate_resources(
    hamiltonian: Any,
    accuracy: float = 1.6e-3,
    *,
    energy: float | Bracket | None = None,
    objective: str = "toffolis",
    n_electrons: Any = None,
    n_modes: int | None = None,
    physical_error_rate: float = 1e-3,
    seed: int = 0,
    max_cycle: int | None = None,
    max_time: float | None = 600.0,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[FitProgress], None] | None = None,
    verbose: bool = True,
) -> ResourceEstimate:
    """The cheapest DFTHC circuit that measures the lowest energy of a spin to an accuracy.

    Once the search has begun, Ctrl-C ends it with its best fit.

    Args:
        hamiltonian: an ``SOS`` object, or anything that :func:`fit_dfthc` takes.
        accuracy: the total error of the fit, the tables and phase estimation.
        energy: an upper bound on the energy, as for :func:`estimate_cost`.
        objective: ``"toffolis"``, or ``"spacetime"`` for Toffolis times logical qubits.
        physical_error_rate: that of the gates under the surface code.
        max_cycle: a limit on the L-BFGS steps of the fit.
        max_time: the seconds for the references, the search and the tests of the fit.
        n_electrons, n_modes, seed, checkpoint, callback, verbose: as for :func:`fit_dfthc`.
    """
    accuracy, seed = positive("accuracy", accuracy), whole("seed", seed, 0)
    error_rate = probability("physical_error_rate", physical_error_rate)
    if objective not in ("toffolis", "spacetime"):
        raise ValueError(f"objective must be 'toffolis' or 'spacetime', not {objective!r}")
    budget = Options(max_cycle=max_cycle, max_time=max_time, checkpoint=checkpoint).budget()
    if isinstance(hamiltonian, SOS):
        hamiltonian = lowest_state_hamiltonian(hamiltonian)
    ham, neglected = inputs.spin_free_integrals(hamiltonian, n_electrons, n_modes)
    inputs.check_memory(ham.norb, None, SETTINGS.pair_matrices)
    target = Target.of(ham, neglected)
    _check_reachable(target, accuracy)
    problem = Problem(
        target=target,
        energy=priced_energy(target, energy),
        precision=accuracy,
        bits=Bits(rotation=15, coefficient=15),
        limit=FIT.default_limit * target.norm or None,
        counts_qubits=objective == "spacetime",
    )
    store = None
    if checkpoint is not None:
        store = checkpoint_for(problem, checkpoint, problem.counts_qubits)
    driver = Driver(budget, callback, store)
    stored = driver.restore()

    # Their steps are none of the fit's, so they take only a share of the time.
    own = Budget(deadline=SETTINGS.reference_share * budget.seconds_left, threads=budget.threads)
    announce = _announce if verbose else lambda _: None
    references = budget.stop.require(partial(references_for, ham, own, announce))
    fit, assessment = AccuracyFit(problem, references, driver, seed, verbose).best(stored)

    if assessment.is_bound:
        warnings.warn(
            "CCSD is unreliable for this state, and max_time or the memory left no room for dqg. "
            "So the fit is held to a rigorous bound on its error, which may cost several times the "
            "Toffolis",
            RuntimeWarning,
            stacklevel=3,
        )
    fit_error = assessment.error + target.left_out
    priced = max(fit.energy, fit.decomposition.lower_bound)
    division = best_division(fit.decomposition, priced, accuracy - fit_error, problem.counts_qubits)
    cost = estimate_cost(
        fit.decomposition,
        priced,
        division.precision,
        rotation_bits=division.bits.rotation,
        coefficient_bits=division.bits.coefficient,
        superposition_bits=division.bits.superposition,
        physical_error_rate=error_rate,
    )
    assert cost.table_error is not None and cost.logical_qubits and cost.toffolis is not None
    return ResourceEstimate(
        fit=fit,
        cost=cost,
        errors=ErrorBudget(
            fit=fit_error,
            tables=cost.table_error,
            phase_estimation=division.precision,
            seen=references.seen,
            held_out=assessment.held_out | assessment.tested,
        ),
        accuracy=accuracy,
        objective=objective,
        seconds=budget.seconds,
        _machine=machine_for(cost.logical_qubits, cost.toffolis, error_rate),
        _energy_given=energy is not None,
    )


def _check_reachable(target: Target, accuracy: float) -> None:
    if target.left_out > 0.1 * accuracy:
        raise ValueError(
            f"accuracy={accuracy:g} is out of reach: even the exact generators may miss this "
            f"Hamiltonian by {target.left_out:.2g}, for rounding and for noise in its integrals"
        )


def _announce(method: str) -> None:
    with suppress(OSError, ValueError, AttributeError):  # a lost log must not cost the fit
        sys.stderr.write(f"reference: {method}\n")
