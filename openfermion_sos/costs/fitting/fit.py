"""``fit_dfthc``: from a Hamiltonian, through the search, to a certificate."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from openfermion_sos.costs.checks import positive, upper_energy, whole
from openfermion_sos.costs.circuit.counts import Bits
from openfermion_sos.costs.fitting import inputs
from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.progress import FitProgress, showing_progress
from openfermion_sos.costs.fitting.reference import Reference, affordable_reference
from openfermion_sos.costs.fitting.restoration import certificate_for, recentred, restored
from openfermion_sos.costs.fitting.result import DFTHCFit
from openfermion_sos.costs.fitting.search import Search, share_spent
from openfermion_sos.costs.fitting.standings import Standings
from openfermion_sos.costs.fitting.target import Target
from openfermion_sos.costs.fitting.walk import Walk
from openfermion_sos.decomposition import Decomposition
from pyscf_sos import Result
from pyscf_sos.backend import (
    Bracket,
    Budget,
    Checkpoint,
    Options,
    blas_threads,
    hartree_fock,
    signature,
)

_STEPS_PER_REPORT = 50
_MOST_ORBITALS_FOR_ONE_THREAD = 24


def fit_dfthc(
    hamiltonian: Any,
    energy: float | Bracket | None = None,
    frobenius_error: float | None = None,
    *,
    shape: tuple[int, int, int] | None = None,
    n_electrons: Any = None,
    n_modes: int | None = None,
    precision: float = 1e-3,
    rotation_bits: int = 15,
    coefficient_bits: int = 15,
    reference: Result | None = None,
    seed: int = 0,
    max_cycle: int | None = None,
    max_time: float | None = 600.0,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[FitProgress], None] | None = None,
    verbose: bool = True,
) -> DFTHCFit:
    """Approximate a Hamiltonian by generators that need the fewest Toffolis in the DFTHC circuit.

    Ctrl-C ends the search with its best result. A limit that was not reached gives a
    ``RuntimeWarning``, and the nearest fit.

    Args:
        hamiltonian: a spin-free ``Hamiltonian``, or an operator that ``decompose`` takes.
        energy: as for :func:`estimate_cost`, like ``precision`` and the bits.
        frobenius_error: a limit on the norm of the change in the two-electron integrals.
        shape: ``(R, B, C)``, in place of a search. With no limit, the fit then accepts 0.3% more
            Toffolis for 1% less error.
        n_electrons: a total or ``(nα, nβ)``, if the Hamiltonian has no count of its own.
        n_modes: the number of modes, if the operator leaves the last ones untouched.
        reference: a solve whose RDMs restore the misfit's mean field and energy. By default it is
            ``dqg`` where that is quick, and else Hartree-Fock takes its place.
        seed: the same one gives the same fit, unless ``max_time`` hurries the search.
        max_cycle: a limit on the steps of this call.
        max_time: the seconds after which the search stops. The certificate follows.
        checkpoint: a file for the state of the search. If it exists, the search goes on from it.
        callback: called every few steps, with the best fit so far.
        verbose: show that on standard error.
    """
    if frobenius_error is None and shape is None:
        raise ValueError("give a frobenius_error, a shape, or both")
    limit = None if frobenius_error is None else positive("frobenius_error", frobenius_error)
    given = None if shape is None else inputs.checked_shape(shape)
    bits, precision = (
        Bits.checked(rotation_bits, coefficient_bits),
        positive("precision", precision),
    )
    seed = whole("seed", seed, 0)
    budget = Options(max_cycle=max_cycle, max_time=max_time, checkpoint=checkpoint).budget()
    ham = inputs.spin_free_integrals(hamiltonian, n_electrons, n_modes)
    inputs.check_memory(ham.norb, given)
    state = None if reference is None else inputs.checked_reference(reference, ham)

    target = Target.of(ham)
    problem = Problem(
        target=target,
        energy=_energy(target, energy),
        precision=precision,
        bits=bits,
        limit=limit,
        shape=given,
    )
    _warn_if_impossible(problem)
    session = _Session(problem, budget, checkpoint, callback)
    converged = False
    try:
        state = state or affordable_reference(ham, budget)
        converged = session.search(seed, verbose)
    except KeyboardInterrupt:
        budget.interrupted = True
    session.save()
    state = state or Reference.of_determinant(hartree_fock(ham, target.nelec, rough=True))
    fit = _concluded(problem, session.standings, state, budget, converged)
    if not fit.within_limit and not _is_impossible(problem):
        warnings.warn(
            f"the fit did not reach frobenius_error={limit:g}: it ended ({fit.status}) at "
            f"{fit.frobenius_error:.4g}, with the shape {fit.shape}",
            RuntimeWarning,
            stacklevel=2,
        )
    return fit


class _Session:
    """Joins a search to its checkpoint and to those who watch it."""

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
            if self._callback is not None:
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


def _energy(target: Target, given: float | Bracket | None) -> float:
    ham, bound = target.ham, target.exact.lower_bound
    if given is None:
        return max(hartree_fock(ham, target.nelec).energy, bound)
    energy = upper_energy(given, abs(ham.ecore) + float(np.abs(ham.h1).sum()))
    if energy < bound:
        raise ValueError(
            f"energy {energy:.12g} is below the lower bound {bound:.12g}, so no state with "
            f"{target.electrons} electrons has it. Do both include the same constant term?"
        )
    return energy


def _least_error(problem: Problem) -> float:
    """What even unconstrained generators, as many as the shape has, would leave."""
    if (shape := problem.shape) is None:
        return 0.0
    tails = problem.target.tails
    return float(tails[min(shape.ranks * min(shape.bases, shape.copies), len(tails) - 1)])


def _is_impossible(problem: Problem) -> bool:
    return problem.limit is not None and _least_error(problem) > problem.limit


def _warn_if_impossible(problem: Problem) -> None:
    if _is_impossible(problem):
        warnings.warn(
            f"frobenius_error={problem.limit:g} is out of reach: no fit of the shape "
            f"{problem.shape} can come below {_least_error(problem):.4g}. The result will be the "
            "nearest that is found",
            RuntimeWarning,
            stacklevel=3,
        )


def _concluded(
    problem: Problem, standings: Standings, reference: Reference, budget: Budget, converged: bool
) -> DFTHCFit:
    assert standings.best is not None
    fitted = restored(problem.target, standings.best.factors, reference)
    walk = Walk(fitted, problem.energy, problem.precision)
    factors = recentred(fitted, standings.best.factors, walk)
    error = problem.target.distance(fitted.ham)
    hurried = "max_cycle" if budget.max_cycle and budget.cycles_left < budget.max_cycle else None
    return DFTHCFit(
        hamiltonian=fitted.ham,
        decomposition=Decomposition(certificate_for(fitted, factors)),
        shape=factors.shape,
        frobenius_error=error,
        within_limit=problem.limit is None or error <= problem.limit,
        energy=problem.energy,
        reference=reference.name,
        status="converged" if converged else budget.limit or hurried or "max_time",
        iterations=budget.iteration,
        seconds=budget.seconds,
        _exact=problem.target,
        _fitted=fitted,
    )
