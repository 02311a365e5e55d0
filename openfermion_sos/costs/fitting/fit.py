"""``fit_dfthc``: from a Hamiltonian, through the search, to a certificate."""

from __future__ import annotations

import math
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from openfermion_sos.checks import positive, upper_energy, whole
from openfermion_sos.costs.circuit.counts import Bits
from openfermion_sos.costs.fitting import inputs
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.problem import Problem
from openfermion_sos.costs.fitting.reference import Reference, affordable_reference
from openfermion_sos.costs.fitting.restoration import certificate_for, recentred, restored
from openfermion_sos.costs.fitting.result import DFTHCFit
from openfermion_sos.costs.fitting.search import FitProgress, Search
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.target import Target
from openfermion_sos.costs.fitting.walk import Walk
from openfermion_sos.decomposition import Decomposition
from pyscf_sos import Result
from pyscf_sos.backend import (
    Bracket,
    Budget,
    Checkpoint,
    Driver,
    MeanField,
    Method,
    Options,
    blas_threads,
    hartree_fock,
    showing_progress,
    signature,
    stoppable,
)


@stoppable()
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
        hamiltonian: a spin-free ``Hamiltonian``, or an operator that ``decompose`` takes. With
            complex orbitals, the fit and its ``reference`` are in those of ``to_real_orbitals``.
        energy: as for :func:`estimate_cost`, like ``precision`` and the bits.
        frobenius_error: a limit on the norm of the change in the two-electron integrals.
            Unless a shape is given, it is by default 1% of the norm of their traceless part.
        shape: ``(R, B, C)``, in place of a search. With no limit, the fit then accepts 0.3% more
            Toffolis for 1% less error.
        n_electrons: a total or ``(nα, nβ)``, if the Hamiltonian has no count of its own.
        n_modes: the number of modes, if the operator leaves the last ones untouched.
        reference: a solve whose RDMs restore the misfit's mean field and energy. By default it is
            ``dqg`` where that is quick, and else Hartree-Fock takes its place.
        seed: with ``max_time=None``, the same seed and thread count give the same bits.
        max_cycle: a limit on the L-BFGS steps of this call.
        max_time: the seconds after which the search stops. The certificate follows.
        checkpoint: a file for the state of the search. If it exists, the search goes on from it.
        callback: called every few steps, with the best fit so far.
        verbose: show that on standard error.
    """
    limit = None if frobenius_error is None else positive("frobenius_error", frobenius_error)
    given = None if shape is None else inputs.checked_shape(shape)
    bits = Bits.checked(rotation_bits, coefficient_bits)
    precision, seed = positive("precision", precision), whole("seed", seed, 0)
    budget = Options(max_cycle=max_cycle, max_time=max_time, checkpoint=checkpoint).budget()
    ham, neglected = inputs.spin_free_integrals(hamiltonian, n_electrons, n_modes)
    inputs.check_memory(ham.norb, given)
    state = None if reference is None else inputs.checked_reference(reference, ham)

    target = Target.of(ham, neglected)
    if limit is None and given is None:
        least = SETTINGS.least_default_limit * MeanField(ham).unit
        limit = max(SETTINGS.default_limit * target.norm, least)
    problem = Problem(
        target=target,
        energy=priced_energy(target, energy),
        precision=precision,
        bits=bits,
        limit=limit,
        shape=given,
    )
    impossible = limit is not None and problem.least_error > limit
    if impossible:
        warnings.warn(
            f"frobenius_error={limit:g} is out of reach: no fit of the shape {given} can come "
            f"below {problem.least_error:.4g}. The result will be the nearest that is found",
            RuntimeWarning,
            stacklevel=3,
        )
    store = None if checkpoint is None else checkpoint_for(problem, checkpoint)
    driver = Driver(budget, callback, store)
    search = Search(problem, budget, seed, driver.restore())
    state = state or budget.stop.attempt(partial(affordable_reference, ham, budget))
    drive(driver, search, verbose, ham.norb)
    state = state or Reference.of_determinant(hartree_fock(ham, target.nelec, rough=True))
    fit = concluded(problem, search.candidates.best.factors, state, 0.0, budget, search.converged)
    if not fit.within_limit and not impossible:
        warnings.warn(
            f"the fit did not reach frobenius_error={limit:g}: it ended ({fit.status}) at "
            f"{fit.frobenius_error:.4g}, with the shape {fit.shape}",
            RuntimeWarning,
            stacklevel=3,
        )
    return fit


def checkpoint_for(problem: Problem, path: str | os.PathLike[str], *more: float) -> Checkpoint:
    target, bits = problem.target, problem.bits
    # The axes of equal length may come out in another mixture, but not their sum.
    image = target.axes.T @ (target.axes @ np.cos(np.arange(target.axes.shape[1])))
    sizes = (target.electrons, bits.rotation, bits.coefficient, *(problem.shape or (0, 0, 0)))
    logarithms = (math.log(value or 1e300) for value in (problem.limit, problem.precision))
    own = signature(target.one_body, image, problem.energy, *sizes, *logarithms, *more)
    return Checkpoint(path, own, {}, settings="energy, limit, shape, precision or count of bits")


def drive(driver: Driver, search: Method, verbose: bool, norb: int) -> None:
    def write(progress: FitProgress) -> None:
        with suppress(OSError, ValueError, AttributeError):  # a lost log must not cost the fit
            sys.stderr.write(f"{progress}  {progress.seconds:.0f} s\n")

    def report(progress: FitProgress) -> None:
        for listener in filter(None, (show, driver.callback)):
            listener(progress)

    display = showing_progress(lambda line: (str(line), driver.budget.spent), write, pause=5.0)
    threads = driver.budget.threads if norb >= SETTINGS.large_orbitals else 1
    with display if verbose else nullcontext() as show, blas_threads(threads):
        replace(driver, callback=report).run(search)


def priced_energy(target: Target, given: float | Bracket | None) -> float:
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


def concluded(
    problem: Problem,
    found: Factors,
    reference: Reference,
    offset: float,
    budget: Budget,
    converged: bool,
) -> DFTHCFit:
    """The fit, whose energy in the reference is the exact one plus ``offset``."""
    fitted = restored(problem.target, found, reference, offset)
    factors = recentred(fitted, found, Walk(fitted, problem.energy, problem.precision))
    shortened_by = "max_cycle" if budget.last_step < math.inf else "max_time"
    return DFTHCFit(
        hamiltonian=fitted.ham,
        decomposition=Decomposition(certificate_for(fitted, factors)),
        shape=factors.shape,
        frobenius_error=problem.target.distance(fitted.ham),
        error_limit=problem.limit,
        energy=problem.energy,
        reference=reference.name,
        status="converged" if converged else budget.limit or shortened_by,
        iterations=budget.iteration,
        seconds=budget.seconds,
        _exact=problem.target,
        _fitted=fitted,
    )
