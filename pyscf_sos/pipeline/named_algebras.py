"""Solves with the built-in algebras."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from pyscf_sos.control.budget import Budget
from pyscf_sos.control.stop import stoppable
from pyscf_sos.errors import RepresentationError
from pyscf_sos.files import sdpa
from pyscf_sos.files.atomic import check_writable
from pyscf_sos.hamiltonian import Hamiltonian, is_sparse, refuse_unless_plain
from pyscf_sos.pipeline.certification import (
    Formulation,
    check_representable,
    conclude,
    relaxation_for,
)
from pyscf_sos.pipeline.framing import (
    FrameKeeper,
    allowance_of,
    common_frame,
    frame_by_momentum,
    symmetric_frame,
)
from pyscf_sos.pipeline.memory import Job
from pyscf_sos.pipeline.named_states import StateSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.relaxation.frame import frame_of, modelled_frame
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.result import Progress, Result
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import blas_threads
from pyscf_sos.solvers.best import BestPoints, Goal
from pyscf_sos.solvers.dispatch import Dispatcher
from pyscf_sos.solvers.hartree.conic import ConicForm
from pyscf_sos.solvers.hartree.problem import HartreeProblem
from pyscf_sos.states.selection import Selection


def solve(
    ham: Hamiltonian,
    algebra: str = "dqg",
    sector: str = "spin",
    conv_tol: float = 1e-5,
    *,
    wfnsym: int | str | None = None,
    root: int = 0,
    solver: str = "auto",
    rank: int | None = None,
    max_cycle: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Progress], None] | None = None,
) -> Result:
    """Bound the lowest energy of ``ham`` in a sector from below.

    The bound holds however the run ends, Ctrl-C included.

    Args:
        algebra: ``spin-free``, ``g-same-spin``, ``g``, ``d``, ``dq``, ``dg``, ``dqg``, ``dqg+t1``,
            ``dqg+t2``, ``dqg+t1+t2`` or ``dqg+t1+t2'``.
        sector: ``fock``, ``n``, ``sz`` or ``spin``.
        conv_tol: the target for ``|e_v2rdm − e_sos|`` and for the violation of the constraints.
        wfnsym: only the states of this irrep count: PySCF's id, as in ``ham.orbsym``, or its name.
        root: 1 for the second eigenvalue, counted with degeneracy.
        solver: ``auto``, ``admm``, ``ipm``, ``lowrank``, ``picos`` (CVXOPT) or ``picos:NAME``.
        rank: the most cubic generators in a block of the low-rank method; by default it grows.
        max_cycle: a limit on the iterations of this call.
        max_time: the seconds after which the iterations stop. Verification follows.
        max_memory: a limit in MB; by default the machine's memory.
        checkpoint: a file for the solver's state. If it exists, the run resumes from it.
        callback: called with a :class:`Progress` every few iterations.
    """
    options = Options(
        algebra=algebra,
        sector=sector,
        conv_tol=conv_tol,
        wfnsym=wfnsym,
        root=root,
        solver=solver,
        rank=rank,
        max_cycle=max_cycle,
        max_time=max_time,
        max_memory=max_memory,
        checkpoint=checkpoint,
        callback=callback,
    )
    return WarmSolver().solve(ham, options)


def write_sdpa(
    ham: Hamiltonian, path: str | os.PathLike[str], algebra: str = "dqg", sector: str = "spin"
) -> float:
    """Write the reduced program in the SDPA sparse format, for other solvers.

    Returns the constant to add to its optimum, which the first line of the file also gives.
    """
    check_writable(path)
    options = Options(algebra=algebra, sector=sector, conv_tol=1e-7)
    return sdpa.write(WarmSolver().program(ham, options), path)


class WarmSolver:
    """Keeps the program and the last solution, so that a related Hamiltonian starts warm."""

    def __init__(self) -> None:
        self._key: object = None
        self._frames, self._states = FrameKeeper(), StateSolver()
        self._relaxation: Relaxation | None = None
        self.dispatcher = Dispatcher("auto")

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return WarmSolver, ()  # a copy starts cold

    @stoppable()
    def solve(self, ham: Hamiltonian, options: Options, within: Budget | None = None) -> Result:
        """A share of a larger job's budget, ``within``, takes the place of the limits."""
        budget, job = within or options.budget(), job_for(ham, options)
        if (target := target_for(ham, options)) is not None:
            return self._states.solve(ham, target, options, job, budget)
        if options.algebra == "spin-free":
            with hartree_threads(ham.norb, budget.threads):
                return self._solve_hartree(ham, options, budget, job)
        form = self.set_up(ham, options, job)
        best = BestPoints(Goal(conv_tol=options.conv_tol, margin=form.margin))
        driver = options.driver(budget, form.program.identifying_data, form.stored_frame)
        self.dispatcher.solve(form.program, best, driver)
        assert best.primal is not None
        draft = form.certificate(best.dual)
        return conclude(draft, ham, best, budget, *form.density_matrices(best.primal.y))

    def program(self, ham: Hamiltonian, options: Options) -> Program:
        """The reduced program, for other solvers."""
        job = replace(job_for(ham, options), patience=math.inf)
        if options.algebra == "spin-free":
            problem = HartreeProblem(ham, options.effective_sector, options.conv_tol)
            return ConicForm(problem).program
        return self.set_up(ham, options, job).program

    def set_up(
        self,
        ham: Hamiltonian,
        options: Options,
        job: Job,
        terms: Sequence[Hamiltonian] = (),
        selection: Selection | None = None,
    ) -> Formulation:
        """If ``ham`` is a sum of ``terms``, the relaxation serves for any other weights of them."""
        job.check_integrals(options.memory_limit)
        frame = None if selection else frame_by_momentum(ham, options, terms)
        if frame is None:
            job = replace(job, sparse=False)
            job.check_integrals(options.memory_limit)
            if selection is None:
                frame = self._frames.frame_for(ham, options, job)
            else:
                allowance = allowance_of(options)
                frame = modelled_frame(ham, frame_of(ham, selection.orbitals, allowance))
            frame = common_frame(frame, terms, options) if terms else frame
        job = job.in_frame(frame).settled(options.memory_limit)
        self._keep_if(
            (job.algebra, job.nelec, job.spin_dependent, job.spinors, *frame.identity), job, options
        )
        check_representable(frame, job)
        self._relaxation = self._relaxation or relaxation_for(frame, job)
        return Formulation.of(self._relaxation, frame, selection)

    def _keep_if(self, structure: tuple[object, ...], job: Job, options: Options) -> None:
        """Raises if the job does not fit, and forgets the last one if that had another form."""
        spare = job.check(options.memory_limit)
        if (key := (*structure, job.sector, job.solver, job.rank)) != self._key:
            self._key, self._relaxation = key, None
            self.dispatcher = Dispatcher(job.solver, job.rank)
        self.dispatcher.spare = spare

    def _solve_hartree(
        self, ham: Hamiltonian, options: Options, budget: Budget, job: Job
    ) -> Result:
        self._keep_if((ham.h1.shape, job.nelec and sum(job.nelec)), job, options)
        problem = HartreeProblem(ham, options.effective_sector, options.conv_tol)
        best = BestPoints(Goal(conv_tol=options.conv_tol, margin=problem.margin))
        posed = problem if options.solver in ("auto", "admm") else ConicForm(problem).program
        driver = options.driver(budget, posed.identifying_data)
        self.dispatcher.solve(problem, best, driver)
        assert best.dual is not None and best.primal is not None
        return conclude(problem.certificate(best.dual.gram), ham, best, budget, best.primal.y)


def hartree_threads(norb: int, threads: int) -> AbstractContextManager[None]:
    """The products of a small spin-free problem are quicker on one thread."""
    return blas_threads(threads if norb > 30 else 1)


def estimate_megabytes(ham: Hamiltonian, options: Options) -> float:
    """The figure that ``max_memory`` is compared with."""
    job = job_for(ham, options)
    if options.algebra != "spin-free":
        frame = None if options.names_a_state else frame_by_momentum(ham, options)
        job = job.in_frame(frame or symmetric_frame(ham, options))
    return job.settled(options.memory_limit).megabytes()


def job_for(ham: Hamiltonian, options: Options) -> Job:
    """Raises unless the Hamiltonian has the sector."""
    if not isinstance(ham, Hamiltonian):
        raise TypeError(f"expected a pyscf_sos.Hamiltonian, not {type(ham).__name__}")
    if options.sector != "fock" and ham.nelec is None:
        raise ValueError(f"sector {options.sector!r} needs nelec; without it, use sector 'fock'")
    if options.effective_sector == "spin" and ham.spin_dependent:
        raise ValueError(
            "sector 'spin' needs integrals that are the same for both spins, since otherwise "
            "total spin is not conserved; use sector 'sz', 'n' or 'fock'"
        )
    _check_kind(ham, options)
    naux = None if ham.cderi is None else len(ham.cderi)
    job = options.job(ham.norb, ham.nelec, ham.spin_dependent, naux)
    return replace(job, sparse=is_sparse(ham) and not options.names_a_state, spinors=ham.spinors)


def _check_kind(ham: Hamiltonian, options: Options) -> None:
    if options.algebra == "spin-free":
        refuse_unless_plain(ham, "algebra 'spin-free'", "Use 'g' or 'dqg'")
    if ham.spinors and options.sector not in ("n", "fock"):
        raise ValueError(
            f"spinors have no sector {options.sector!r}, since they mix the spins; use sector 'n' "
            "or 'fock'"
        )
    if ham.spinors and options.algebra == "g-same-spin":
        raise RepresentationError("spinors have no spin for algebra 'g-same-spin'; use 'g'")
