"""Solves for an irrep or the second state: rough rounds that find conditions, then the whole."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyscf_sos.certificate import Target, fingerprint
from pyscf_sos.control.budget import Budget
from pyscf_sos.control.driver import Driver
from pyscf_sos.files.checkpoint import Checkpoint, Datasets, signature
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.pipeline.certification import (
    Formulation,
    check_representable,
    conclude,
    relaxation_for,
)
from pyscf_sos.pipeline.framing import allowance_of, first_frame
from pyscf_sos.pipeline.memory import Job
from pyscf_sos.pipeline.options import Options
from pyscf_sos.pipeline.targets import states_for, symmetric_part
from pyscf_sos.relaxation.algebras import is_cubic
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.frame import Frame, rotated
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.relaxation.symmetry import breaking_norm
from pyscf_sos.result import Progress, Result
from pyscf_sos.solvers.best import BestPoints, Goal
from pyscf_sos.solvers.dispatch import Dispatcher
from pyscf_sos.solvers.splitting.penalty_cycle import SplittingState
from pyscf_sos.states.selection import RDMs, Selection
from pyscf_sos.states.settings import SETTINGS
from pyscf_sos.states.warm_start import with_other_conditions
from pyscf_sos.typing import Array


@dataclass
class _RoundStore:
    """The checkpoint as one round sees it. Only the first has a state to resume."""

    file: Checkpoint
    stored: Datasets | None

    def read(self) -> Datasets | None:
        stored, self.stored = self.stored, None
        return stored

    def write(self, state: Datasets) -> None:
        self.file.write(state)


class StateSolver:
    """Keeps the conditions and the last solution, so that a similar Hamiltonian starts warm."""

    _job: Job

    def __init__(self) -> None:
        self._key: object = None

    def solve(
        self, ham: Hamiltonian, target: Target, options: Options, job: Job, budget: Budget
    ) -> Result:
        self._begin(ham, target, options, job)
        tightest, returned, repeated = None, False, False
        while True:
            floor = -np.inf if tightest is None else tightest[1].bound
            form, best = self._round(budget, floor)
            tightest = (form, best) if tightest is None or best.bound >= floor else tightest
            selection, rough = self._selection, self._selection.rough
            if budget.limit or not (rough or best.converged):
                break
            if not (rough or returned) and floor > best.bound + 0.1 * options.conv_tol:
                self._return_to(tightest[0])  # whose orbitals were better
                returned = True
            elif repeated and not rough:
                break
            else:
                self._refine(form, best)
                if not rough and self._selection.conditions is selection.conditions:
                    break
                repeated |= not rough
            del form, best  # their memory is needed
        assert best.primal is not None
        draft = replace(tightest[0].certificate(tightest[1].dual), algebra=options.algebra)
        mixture = selection.mixture(form.relaxation.densities.density_matrices(best.primal.y))
        result = conclude(draft, ham, best, budget, *form.density_matrices(best.primal.y))
        return replace(result, mixture=mixture, status=(rough and budget.limit) or result.status)

    def select(
        self, ham: Hamiltonian, target: Target, options: Options, job: Job, budget: Budget
    ) -> Selection:
        """The rough rounds alone, for a program of the caller's."""
        self._begin(ham, target, replace(options, checkpoint=None, callback=None), job)
        while self._selection.rough and not budget.limit:
            self._refine(*self._round(budget, -np.inf))
        return self._selection

    def _begin(self, ham: Hamiltonian, target: Target, options: Options, job: Job) -> None:
        job.check_integrals(options.memory_limit)
        self._ham, self._breaking = symmetric_part(ham, target)
        self._options, states = options, states_for(ham, target, options)
        key = states, ham.norb, ham.spin_dependent, job.algebra, job.solver, job.rank
        self._stored: Datasets | None = None
        if key == self._key and options.checkpoint is None and self._conditions_still_serve():
            self._spare = self._job.check(options.memory_limit)
            return
        self._key = None
        frame = first_frame(self._ham, options, job, keep_irreps=target.irrep is not None)
        self._job = replace(job, irreps=frame.irreps).settled(options.memory_limit)
        self._spare = self._job.check(options.memory_limit)
        self._selection = Selection(states=states, orbitals=frame.turned(np.eye(ham.norb)))
        if options.checkpoint is not None:
            # As in a program's signature, the length tells the low-rank method from the others.
            names = np.frombuffer(f"{job.algebra}/{job.sector}/{states.nelec}".encode(), np.uint8)
            data = [ham.h1s, np.array(fingerprint(ham)), states.numbers(), names]
            self._signature = signature(*data, *[0.0] * (self._job.solver == "lowrank"))
            self._stored = self._checkpoint({}).read()
        if self._stored is not None:
            self._selection = Selection.from_datasets(states, self._stored)
            frame = replace(frame, charges=Charges.of_signs(self._stored["signs"]), densities=None)
        self._frame, self._searched_for = frame, self._ham.h1
        self._relaxations: dict[str, Relaxation] = {}
        self._dispatcher = Dispatcher("auto")
        self._rdms: RDMs | None = None
        #: The conditions of the dispatcher's state, if they or the algebra have changed since.
        self._earlier: Selection | None = None
        self._key = key

    def _conditions_still_serve(self) -> bool:
        before = self._searched_for
        size = np.linalg.norm(before - before.diagonal(0, -2, -1).mean() * np.eye(self._ham.norb))
        if np.linalg.norm(self._ham.h1 - before) > SETTINGS.similar * size:
            return False
        return self._turned_frame().neglected <= allowance_of(self._options)

    def _turned_frame(self) -> Frame:
        orbitals: Array | None = self._selection.orbitals
        if np.array_equal(self._selection.orbitals, np.eye(self._ham.norb)):
            orbitals = None
        ham = rotated(self._ham, orbitals)
        neglected = breaking_norm(ham, self._frame.charges)
        return replace(self._frame, orbitals=orbitals, ham=ham, neglected=neglected)

    def _checkpoint(self, attached: Datasets) -> Checkpoint:
        assert self._options.checkpoint is not None
        about = "algebra, sector, irrep or root"
        return Checkpoint(self._options.checkpoint, self._signature, attached, about)

    def _round(self, budget: Budget, floor: float) -> tuple[Formulation, BestPoints]:
        """``floor`` is the best bound of the earlier rounds."""
        options, job, rough = self._options, self._job, self._selection.rough
        if rough and is_cubic(job.algebra):
            solver = "auto" if job.solver == "lowrank" else job.solver
            job = replace(job, algebra="dqg", solver=solver, rank=None)
        form = self._formulation(job)
        goal = Goal(conv_tol=options.conv_tol, margin=form.margin)
        if rough:
            size = min(float(np.abs(form.program.objective).max(initial=0.0)), 1.0)
            tolerance = max(SETTINGS.rough_tolerance * size, goal.conv_tol)
            goal = replace(goal, conv_tol=tolerance, side="moments")
            budget = budget.share(SETTINGS.rough_share, SETTINGS.rough_steps)
        state, best = self._dispatcher.state, BestPoints(goal)
        if self._earlier is not None and state is not None:
            change = self._earlier.conditions, self._selection.conditions
            y = self._last_moments(form.relaxation)
            state = with_other_conditions(state, form.program.reduced(), y, *change)
        self._dispatcher, self._earlier = Dispatcher(job.solver, job.rank, self._spare, state), None
        del state
        first = budget.meter.steps
        self._dispatcher.solve(form.program, best, self._driver(budget, floor))
        if rough and budget.limit and budget.meter.steps < first + SETTINGS.rough_steps:
            self._selection = replace(self._selection, cut_short=True)
        return form, best

    def _formulation(self, job: Job) -> Formulation:
        frame = self._turned_frame()
        check_representable(frame, job)
        if job.algebra not in self._relaxations:
            self._relaxations = {job.algebra: relaxation_for(frame, job)}
        relaxation = self._relaxations[job.algebra]
        form = Formulation.of(relaxation, frame, self._selection)
        guess: Array | None = form.program.guess
        if is_cubic(job.algebra) and job.solver != "lowrank":
            guess = None
        elif self._rdms is not None:
            guess = self._last_moments(relaxation)
        program = replace(form.program, guess=guess, guess_is_close=frame.nearly_determinant)
        return replace(form, program=program, margin=form.margin + self._breaking)

    def _last_moments(self, relaxation: Relaxation) -> Array:
        assert self._rdms is not None
        rdm1s, rdm2s = self._rdms
        return relaxation.densities.moments_of(rdm1s, lambda left, right: rdm2s[left + right])

    def _driver(self, budget: Budget, floor: float) -> Driver:
        callback, store = self._options.callback, None

        def show(line: Progress) -> None:
            assert callback is not None
            callback(replace(line, bound=max(line.bound, floor)))

        if self._options.checkpoint is not None:
            own = {"attachment": self._options.orbitals, "signs": self._frame.charges.labels[::2]}
            file = self._checkpoint(own | self._selection.datasets())
            store, self._stored = _RoundStore(file, self._stored), None
        return Driver(budget, callback and show, store)

    def _return_to(self, form: Formulation) -> None:
        assert form.selection is not None
        self._selection = replace(form.selection, rough=False)
        self._rdms = self._dispatcher.state = None

    def _refine(self, form: Formulation, best: BestPoints) -> None:
        before = self._selection
        if before.cut_short and not before.rough:  # a resumed run has the steps to search properly
            before = replace(before, rough=True, rounds=1, cut_short=False)
        primal = best.primal if best.converged else best.latest
        assert primal is not None and form.selection is not None
        rdms = form.relaxation.densities.density_matrices(primal.y)
        self._selection, self._rdms = before.refined(rdms, form.charges.of_orbitals)
        state, turned = self._dispatcher.state, before.orbitals.T @ self._selection.orbitals
        same = self._selection.conditions is before.conditions
        if same and not (form.selection.rough and is_cubic(self._job.algebra)):
            self._dispatcher.state = state and state.afresh()
            return
        self._earlier = before
        far = np.abs(turned - np.eye(len(turned))).max() > SETTINGS.small_rotation
        if far or not isinstance(state, SplittingState):
            self._dispatcher.state = None
