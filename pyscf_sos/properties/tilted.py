"""Solves for the Hamiltonian tilted by an operator, at any tilt."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pyscf_sos.certificate import Certificate
from pyscf_sos.hamiltonian import Hamiltonian, assembled
from pyscf_sos.pipeline.certification import draft_certificate
from pyscf_sos.pipeline.framing import stored_form, symmetric_frame
from pyscf_sos.pipeline.memory import Job
from pyscf_sos.pipeline.named_algebras import (
    WarmSolver,
    framed_program,
    hartree_threads,
    program_marks,
    solve_conic,
    solve_program,
)
from pyscf_sos.properties.mirror import reversing_symmetry
from pyscf_sos.properties.question import Question, Tilt
from pyscf_sos.relaxation.frame import integrals_in
from pyscf_sos.relaxation.rotation import transform, unrotated
from pyscf_sos.relaxation.stationarity import Stationarity
from pyscf_sos.relaxation.symmetry import breaking_norm
from pyscf_sos.sdp.points import Dual
from pyscf_sos.sdp.workers import blas_threads, start_workers
from pyscf_sos.solvers.dispatch import Dispatcher
from pyscf_sos.solvers.hartree.conic import ConicForm
from pyscf_sos.solvers.hartree.problem import HartreeProblem
from pyscf_sos.solvers.run import Run
from pyscf_sos.typing import Array

#: A slight tilt has the symmetry that both operators share, and the orbitals of the Hamiltonian.
_SLIGHT_MULTIPLIER = 40 * math.pi


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A dual point for a tilt, its ``Tilted.bound``, and ``<h>`` in the moments beside it."""

    dual: Dual
    bound: float
    energy: float


class Tilted(Protocol):
    """A family of problems, one for each tilt.

    Attributes:
        frame, marks: what a checkpoint keeps of the family, and knows it by.
        mirrored: a solution for the sign 1 serves as one for −1.
    """

    mirrored: bool
    frame: Array | None
    marks: tuple[Array | float, ...]

    def solve(self, tilt: Tilt, dispatcher: Dispatcher, run: Run) -> Solution: ...

    def bound(self, tilt: Tilt, dual: Dual) -> float:
        """What a point of the running solve proves, less the terms that its program leaves out."""

    def draft(self, tilt: Tilt, dual: Dual) -> tuple[Certificate, Array | None]:
        """A certificate for the tilt plus ``[h, K]``, and ``K``, in the user's orbitals."""


class TiltedRelaxation:
    """One program for all tilts, with the stationarity conditions if the algebra has room."""

    def __init__(self, question: Question, job: Job) -> None:
        self._question, self._threads, options = question, job.threads, question.options
        terms = _slight_tilt(question)
        mixture = _sum(*terms)
        job = replace(job, spin_dependent=mixture.spin_dependent)
        self._relaxation, frame, self._spare = WarmSolver().set_up(mixture, options, job, terms)
        self._program = framed_program(self._relaxation, frame, 0.0)
        self._orbitals, self.frame, labels = frame.orbitals, stored_form(frame), frame.labels
        del terms, mixture, frame
        symmetric = symmetric_frame(question.ham, replace(options, checkpoint=None))
        self._mirror = reversing_symmetry(symmetric, question.steered)
        self.mirrored = self._mirror is not None
        del symmetric
        own = self._framed(question.steered, question.operator_unit)
        self._operator = self._relaxation.program_for(0.0, *own).objective
        self._neglected_of_operator = breaking_norm(*own, labels)
        own = self._framed(question.ham, question.energy_unit)
        self._energy = self._relaxation.program_for(0.0, *own).objective
        self._neglected_of_energy = breaking_norm(*own, labels) + question.noise
        self._stationarity = None
        if question.general:
            with start_workers(job.threads, job.threads if len(labels) > 12 else 1) as workers:
                self._stationarity = Stationarity(self._relaxation, *own, labels, workers)
            self._program = replace(self._program, conditions=self._stationarity.conditions)
        marked = replace(self._program, objective=np.append(self._energy, self._operator))
        self.marks = program_marks(self._relaxation, marked)

    def _framed(self, ham: Hamiltonian, unit: float) -> tuple[Array, tuple[Array, ...]]:
        h1s, distinct = integrals_in(ham, self._orbitals)
        return h1s / unit, tuple([eri / unit for eri in distinct] * 3)[:3]

    def solve(self, tilt: Tilt, dispatcher: Dispatcher, run: Run) -> Solution:
        program = replace(self._program, objective=tilt.mix(self._operator, self._energy))
        if not tilt.sign and dispatcher.is_first_order(program, run, self._spare):
            # They add nothing to the energy if K is spin-free, and are dear in each new basis.
            program = replace(program, conditions=None)
        rank = self._question.options.rank
        solve_program(dispatcher, self._relaxation, program, run, rank, self._spare)
        best = run.best
        dual, primal = best.dual, best.latest if run.budget.limit else best.primal
        assert dual is not None and primal is not None
        bound = self.bound(tilt, dual)
        # A resumed run may combine the conditions differently, but has the same angles.
        multipliers = np.append(dual.multipliers[: len(program.rhs)], self._angles(dual))
        dual = replace(dual, multipliers=multipliers)
        return Solution(dual=dual, bound=bound, energy=float(self._energy @ primal.y))

    def bound(self, tilt: Tilt, dual: Dual) -> float:
        # An angle turns two spins, and a commutator has two products.
        weight = tilt.multiplier / tilt.scale + 4 * float(np.abs(self._angles(dual)).sum())
        neglected = abs(tilt.sign) / tilt.scale * self._neglected_of_operator
        return dual.bound - neglected - weight * self._neglected_of_energy

    def _angles(self, dual: Dual) -> Array:
        further = dual.multipliers[len(self._program.rhs) :]
        return further if self._stationarity is None else self._stationarity.angles(further)

    def draft(self, tilt: Tilt, dual: Dual) -> tuple[Certificate, Array | None]:
        options, program, orbitals = self._question.options, self._program, self._orbitals
        if tilt.sign < 0 and self._mirror is not None:
            orbitals = self._mirror if orbitals is None else self._mirror @ orbitals
        plain, angles = np.split(dual.multipliers, [len(program.rhs)])
        certificate = draft_certificate(
            self._relaxation,
            program,
            replace(dual, multipliers=plain),
            self._threads,
            options.algebra,
            options.sector,
            None if options.sector == "fock" else self._question.ham.nelec,
        )
        rotation = None if self._stationarity is None else self._stationarity.rotation(-angles)
        if orbitals is None:
            return certificate, rotation
        certificate = unrotated(certificate, self._relaxation.all_blocks, orbitals)
        return certificate, None if rotation is None else transform(rotation, orbitals.T, 2)


def _slight_tilt(question: Question) -> list[Hamiltonian]:
    """The Hamiltonian and a little of the operator, each in its unit."""
    count = 3 if question.ham.spin_dependent or question.steered.spin_dependent else 1
    units = question.energy_unit, _SLIGHT_MULTIPLIER * question.operator_unit
    return [
        assembled(term.h1 / unit, [v / unit for v in term.eris[:count]], nelec=term.nelec)
        for term, unit in zip((question.ham, question.steered), units)
    ]


def _sum(ham: Hamiltonian, operator: Hamiltonian) -> Hamiltonian:
    count = 3 if ham.spin_dependent or operator.spin_dependent else 1
    eris = [v + a for v, a in zip(ham.eris[:count], operator.eris)]
    return assembled(ham.h1 + operator.h1, eris, nelec=ham.nelec)


class TiltedHartree:
    """The algebra ``spin-free``, which a one-body operator leaves with the same generators."""

    def __init__(self, question: Question, job: Job) -> None:
        self._question, self._spare = question, job.check(question.options.memory_limit)
        self._operator = question.steered.h1 / question.operator_unit
        self._threads = hartree_threads(job.norb, job.threads)
        self.frame: Array | None = None
        self.mirrored, self._margin = False, 0.0
        self.marks = (*self._problem(Tilt(sign=0, multiplier=1.0)).marks(), self._operator, 0.0)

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

    def solve(self, tilt: Tilt, dispatcher: Dispatcher, run: Run) -> Solution:
        options = replace(self._question.options, checkpoint=None, callback=None)
        with blas_threads(self._threads):
            problem = self._problem(tilt)
            self._margin = problem.margin
            if options.solver in ("auto", "admm"):
                dispatcher.solve_hartree(problem, run)
            else:
                solve_conic(problem, ConicForm(problem, 0.0), run, options, self._spare)
        dual, primal = run.best.dual, run.best.primal
        assert dual is not None and primal is not None
        value = tilt.sign * float(
            np.vdot(np.broadcast_to(self._operator, primal.y.shape), primal.y)
        )
        energy = (tilt.scale * primal.value - value) / tilt.multiplier
        return Solution(dual=dual, bound=self.bound(tilt, dual), energy=energy)

    def bound(self, tilt: Tilt, dual: Dual) -> float:
        return dual.bound - self._margin - tilt.multiplier / tilt.scale * self._question.noise

    def draft(self, tilt: Tilt, dual: Dual) -> tuple[Certificate, Array | None]:
        return self._problem(tilt).certificate(dual.gram), None
