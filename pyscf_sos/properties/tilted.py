"""Solves for the Hamiltonian tilted by an operator, at any tilt."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pyscf_sos.certificate import Certificate
from pyscf_sos.control.budget import Budget
from pyscf_sos.control.driver import Driver
from pyscf_sos.files.checkpoint import Datasets, read_attachments
from pyscf_sos.hamiltonian import (
    Hamiltonian,
    assembled,
    eris_as_stored,
    is_sparse,
    sparse_eris,
    with_integrals,
)
from pyscf_sos.pipeline.framing import symmetric_frame
from pyscf_sos.pipeline.memory import Job
from pyscf_sos.pipeline.named_algebras import WarmSolver, hartree_threads
from pyscf_sos.pipeline.named_states import StateSolver
from pyscf_sos.pipeline.targets import states_for, symmetric_part
from pyscf_sos.properties.mirror import reversing_symmetry
from pyscf_sos.properties.question import Question, Tilt
from pyscf_sos.relaxation.frame import rotated
from pyscf_sos.relaxation.momentum.frame import in_frame
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.relaxation.stationarity import Stationarity
from pyscf_sos.relaxation.symmetry import breaking_norm, real_within
from pyscf_sos.sdp.points import Dual
from pyscf_sos.sdp.workers import start_workers
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.solvers.dispatch import Dispatcher
from pyscf_sos.solvers.hartree.problem import HartreeProblem
from pyscf_sos.states.selection import Selection
from pyscf_sos.typing import Array

#: A slight tilt has the symmetry that both operators share, and the orbitals of the Hamiltonian.
_SLIGHT_MULTIPLIER = 40 * math.pi


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A dual point for a tilt, its ``Tilted.bound``, and ``<h>`` and ``<a>`` in the moments."""

    dual: Dual
    bound: float
    energy: float
    expectation: float


class Tilted(Protocol):
    """A family of problems, one for each tilt.

    Attributes:
        attached, identifying_data: what a checkpoint keeps of the family, and knows it by.
        mirrored: a solution for the sign 1 serves as one for −1.
        low_rank: it has factored blocks, which a solve with ``two_index`` leaves out.
    """

    mirrored: bool
    low_rank: bool
    dispatcher: Dispatcher
    attached: Datasets
    identifying_data: tuple[Array | float, ...]

    def solve(
        self, tilt: Tilt, dispatcher: Dispatcher, best: BestPoints, driver: Driver, two_index: bool
    ) -> Solution: ...

    def bound(self, tilt: Tilt, dual: Dual) -> float:
        """What a point of the running solve proves, less the terms that its program leaves out."""

    def draft(self, tilt: Tilt, dual: Dual) -> tuple[Certificate, Array | None]:
        """A certificate for the tilt plus ``[h, K]``, and ``K``, in the user's orbitals."""


class TiltedRelaxation:
    """One program for all tilts, with the stationarity conditions if the algebra has room."""

    def __init__(self, question: Question, job: Job, budget: Budget) -> None:
        self._question, options, warm = question, question.options, WarmSolver()
        selection = _selection(question, job, budget)
        energy = symmetric_part(question.ham, question.target)[0]
        terms = (
            _scaled(question, energy, question.energy_unit),
            _scaled(question, question.within_reach, _SLIGHT_MULTIPLIER * question.operator_unit),
        )
        mixture = _sum(*terms)
        job = replace(job, spin_dependent=mixture.spin_dependent)
        form = self._form = warm.set_up(mixture, options, job, terms, selection)
        self.dispatcher, program = warm.dispatcher, form.program
        self.attached = selection.datasets() if selection else form.stored_frame
        del energy, terms, mixture
        self._mirror = None
        plain = not (question.ham.is_complex or question.operator.is_complex or job.spinors)
        if plain and selection is None and form.symmetry is None:  # a mirror need not keep an irrep
            symmetric = symmetric_frame(question.ham, replace(options, checkpoint=None))
            self._mirror = reversing_symmetry(symmetric, question.within_reach)
            del symmetric
        self.mirrored, self.low_rank = self._mirror is not None, bool(program.factored)
        own, self._neglected_of_operator = self._framed(
            question.within_reach, question.operator_unit
        )
        self._operator = form.relaxation.program_for(own).objective
        own, neglected = self._framed(question.ham, question.energy_unit)
        self._energy = form.relaxation.program_for(own).objective
        self._neglected_of_energy = neglected + question.noise
        self._stationarity = None
        if question.general and form.symmetry is None:
            with start_workers(job.threads, job.threads if own.norb > 12 else 1) as workers:
                self._stationarity = Stationarity(form.relaxation, own, form.charges, workers)
            program = replace(program, conditions=self._stationarity.conditions)
        self._program = program
        irrep = selection.states.numbers() if selection else ()
        both = np.concatenate([self._energy, self._operator, irrep])
        self.identifying_data = replace(program, objective=both).identifying_data()

    def _framed(self, operator: Hamiltonian, unit: float) -> tuple[Hamiltonian, float]:
        """In the program's orbitals, and a bound on the norm of what the program leaves out."""
        form = self._form
        if form.symmetry is None:
            own = rotated(operator, form.orbitals, unit)
            own, imaginary = real_within(own, 0.0 if form.program.cone.is_complex else math.inf)
            return own, breaking_norm(own, form.charges) + imaginary
        own = in_frame(_scaled(self._question, operator, unit), form.symmetry)[0]
        return own, form.margin * (1 if operator is self._question.ham else _SLIGHT_MULTIPLIER)

    def solve(
        self, tilt: Tilt, dispatcher: Dispatcher, best: BestPoints, driver: Driver, two_index: bool
    ) -> Solution:
        program = replace(self._program, objective=tilt.mix(self._operator, self._energy))
        if not tilt.sign and dispatcher.is_first_order(program, driver.budget.threads):
            # They add nothing to the energy if K is spin-free, and are dear in each new basis.
            program = replace(program, conditions=None)
        dispatcher.solve(program.reduced() if two_index else program, best, driver)
        dual, primal = best.dual, best.latest if driver.budget.limit else best.primal
        assert dual is not None and primal is not None
        bound = self.bound(tilt, dual)
        gram = program.embedded(dual.gram) if two_index else dual.gram
        # A resumed run may combine the conditions differently, but has the same angles.
        multipliers = np.append(dual.multipliers[: len(program.rhs)], self._angles(dual))
        dual = replace(dual, gram=gram, multipliers=multipliers)
        energy, expectation = float(self._energy @ primal.y), float(self._operator @ primal.y)
        return Solution(dual=dual, bound=bound, energy=energy, expectation=expectation)

    def bound(self, tilt: Tilt, dual: Dual) -> float:
        # An angle turns two spins, and a commutator has two products.
        weight = tilt.multiplier / tilt.scale + 4 * float(np.abs(self._angles(dual)).sum())
        neglected = abs(tilt.sign) / tilt.scale * self._neglected_of_operator
        return dual.bound - neglected - weight * self._neglected_of_energy

    def _angles(self, dual: Dual) -> Array:
        further = dual.multipliers[len(self._program.rhs) :]
        return further if self._stationarity is None else self._stationarity.angles(further)

    def draft(self, tilt: Tilt, dual: Dual) -> tuple[Certificate, Array | None]:
        form, orbitals = self._form, self._form.orbitals
        if tilt.sign < 0 and self._mirror is not None:
            orbitals = self._mirror if orbitals is None else self._mirror @ orbitals
        plain, angles = np.split(dual.multipliers, [len(form.program.rhs)])
        certificate = replace(form, orbitals=orbitals).certificate(replace(dual, multipliers=plain))
        rotation = None if self._stationarity is None else self._stationarity.rotation(-angles)
        if rotation is None or orbitals is None:
            return certificate, rotation
        return certificate, transform(rotation, orbitals.conj().T, 2)


def _selection(question: Question, job: Job, budget: Budget) -> Selection | None:
    """The conditions that the lowest state of the irrep needs, or those of the checkpoint."""
    ham, target, options = question.ham, question.target, question.options
    if target is None:
        return None
    stored = (
        read_attachments(options.checkpoint, "frame", "selection") if options.checkpoint else {}
    )
    if "selection_rounds" in stored and stored["frame"].shape == (ham.norb, ham.norb):
        return Selection.from_datasets(states_for(ham, target, options), stored)
    return StateSolver().select(ham, target, options, job, budget)


def _scaled(question: Question, operator: Hamiltonian, unit: float) -> Hamiltonian:
    """``operator / unit``, as sparse as the Hamiltonian is."""
    if not is_sparse(question.ham):
        return rotated(operator, None, unit)
    eris = [tensor / unit for tensor in sparse_eris(operator)]
    return with_integrals(operator, operator.h1 / unit, eris, operator.ecore / unit)


def _sum(ham: Hamiltonian, operator: Hamiltonian) -> Hamiltonian:
    count = 3 if ham.spin_dependent or operator.spin_dependent else 1
    eris = [v + a for v, a in zip(eris_as_stored(ham)[:count], eris_as_stored(operator))]
    return with_integrals(ham, ham.h1 + operator.h1, eris, 0.0)


class TiltedHartree:
    """The algebra ``spin-free``, which a one-body operator leaves with the same generators."""

    def __init__(self, question: Question, job: Job) -> None:
        self._question, spare = question, job.check(question.options.memory_limit)
        self.dispatcher = Dispatcher(job.solver, spare=spare)
        self._operator = question.within_reach.h1 / question.operator_unit
        self.attached: Datasets = {}
        self.mirrored, self.low_rank, self._margin = False, False, 0.0
        untilted = self._problem(Tilt(sign=0, multiplier=1.0))
        self.identifying_data = (*untilted.identifying_data(), self._operator, 0.0)

    def _problem(self, tilt: Tilt) -> HartreeProblem:
        question, ham = self._question, self._question.ham
        h1 = tilt.mix(self._operator, ham.h1 / question.energy_unit)
        weight = tilt.multiplier / tilt.scale / question.energy_unit
        if ham.cderi is not None:
            tilted = assembled(h1, cderi=math.sqrt(weight) * ham.cderi, nelec=ham.nelec)
        else:
            blocks = ham.eris if ham.pair_matrix is None else [ham.pair_matrix]
            tilted = assembled(h1, [weight * block for block in blocks], nelec=ham.nelec)
        return HartreeProblem(tilted, question.options.effective_sector, question.options.conv_tol)

    def solve(
        self, tilt: Tilt, dispatcher: Dispatcher, best: BestPoints, driver: Driver, two_index: bool
    ) -> Solution:
        with hartree_threads(self._question.ham.norb, driver.budget.threads):
            problem = self._problem(tilt)
            self._margin = problem.margin
            dispatcher.solve(problem, best, driver)
        dual, primal = best.dual, best.primal
        assert dual is not None and primal is not None
        value = float(np.vdot(np.broadcast_to(self._operator, primal.y.shape), primal.y))
        energy = (tilt.scale * primal.value - tilt.sign * value) / tilt.multiplier
        return Solution(dual=dual, bound=self.bound(tilt, dual), energy=energy, expectation=value)

    def bound(self, tilt: Tilt, dual: Dual) -> float:
        return dual.bound - self._margin - tilt.multiplier / tilt.scale * self._question.noise

    def draft(self, tilt: Tilt, dual: Dual) -> tuple[Certificate, Array | None]:
        return self._problem(tilt).certificate(dual.gram), None
