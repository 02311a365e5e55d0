"""Solves with the built-in algebras."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from pyscf_sos.files import sdpa
from pyscf_sos.files.atomic import check_writable
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.pipeline.certification import conclude, draft_certificate
from pyscf_sos.pipeline.framing import FrameKeeper, common_frame, stored_form, symmetric_frame
from pyscf_sos.pipeline.memory import Job
from pyscf_sos.pipeline.options import Options
from pyscf_sos.relaxation.algebras import spin_symmetry
from pyscf_sos.relaxation.electronic import ElectronicRelaxation, check_pairs_repel
from pyscf_sos.relaxation.factored import FactoredRelaxation
from pyscf_sos.relaxation.frame import Frame
from pyscf_sos.relaxation.rotation import transform, unrotated
from pyscf_sos.result import Progress, Result
from pyscf_sos.sdp.factored import factored_marks
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import blas_threads
from pyscf_sos.solvers.best import Goal
from pyscf_sos.solvers.budget import Budget
from pyscf_sos.solvers.dispatch import Dispatcher
from pyscf_sos.solvers.hartree.conic import ConicForm
from pyscf_sos.solvers.hartree.problem import HartreeProblem
from pyscf_sos.solvers.lowrank.rank import Ranks
from pyscf_sos.solvers.run import Run
from pyscf_sos.solvers.stop import stoppable
from pyscf_sos.typing import Array


def solve(
    ham: Hamiltonian,
    algebra: str = "dqg",
    sector: str = "spin",
    conv_tol: float = 1e-5,
    *,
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
        self._frames = FrameKeeper()
        self._relaxation: ElectronicRelaxation | None = None
        self._dispatcher = Dispatcher("auto")

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return WarmSolver, ()  # a copy starts cold

    @stoppable()
    def solve(self, ham: Hamiltonian, options: Options) -> Result:
        budget = options.budget()
        job = job_for(ham, options)
        if options.algebra == "spin-free":
            with blas_threads(hartree_threads(ham.norb, budget.threads)):
                return self._solve_hartree(ham, options, budget, job.check(options.memory_limit))
        relaxation, frame, spare = self.set_up(ham, options, job)
        program = framed_program(relaxation, frame, ham.ecore)
        goal, orbitals = Goal(conv_tol=options.conv_tol, margin=frame.neglected), frame.orbitals
        stored = stored_form(frame)
        del frame
        run = options.run(budget, goal, partial(program_marks, relaxation, program), stored)
        solve_program(self._dispatcher, relaxation, program, run, options.rank, spare)

        assert run.best.primal is not None
        nelec = None if options.sector == "fock" else ham.nelec
        draft = draft_certificate(
            relaxation,
            program,
            run.best.dual,
            budget.threads,
            options.algebra,
            options.sector,
            nelec,
        )
        rdm1s, rdm2s = relaxation.density_matrices(run.best.primal.y)
        if orbitals is not None:
            draft = unrotated(draft, relaxation.all_blocks, orbitals)
            same, opposite, other = (transform(block, orbitals.T, 4) for block in rdm2s)
            rdm1s, rdm2s = transform(rdm1s, orbitals.T, 2), (same, opposite, other)
        return conclude(draft, ham, run, rdm1s, rdm2s)

    def program(self, ham: Hamiltonian, options: Options) -> Program:
        """The reduced program, for other solvers."""
        job = replace(job_for(ham, options), patience=math.inf)
        if options.algebra == "spin-free":
            problem = HartreeProblem(ham, options.effective_sector, options.conv_tol)
            return ConicForm(problem, ham.ecore).program
        relaxation, frame, _ = self.set_up(ham, options, job)
        return relaxation.program_for(ham.ecore, frame.h1s, frame.eris)

    def set_up(
        self, ham: Hamiltonian, options: Options, job: Job, terms: Sequence[Hamiltonian] = ()
    ) -> tuple[ElectronicRelaxation, Frame, float]:
        """The relaxation, the integrals for it, and the megabytes that it leaves to spare.

        If ``ham`` is a sum of ``terms``, the relaxation serves for any other weights of them.
        """
        job.check_integrals(options.memory_limit)
        frame = self._frames.frame_for(ham, options)
        if terms:
            frame = common_frame(frame, terms, options)
        job = replace(job, irreps=frame.irreps).settled(options.memory_limit)
        spare = job.check(options.memory_limit)
        if options.algebra in ("d", "dq") and options.sector == "fock":
            check_pairs_repel(options.algebra, frame.eris)
        symmetry = spin_symmetry(options.algebra, options.sector, ham.nelec, ham.spin_dependent)
        structure = (options.algebra, options.sector, ham.nelec, symmetry)
        self._forget_unless((*structure, *frame.identity, job.solver, job.rank), options)
        if self._relaxation is None and job.solver == "lowrank":
            self._relaxation = FactoredRelaxation(*structure, frame.labels, job.threads)
        elif self._relaxation is None:
            self._relaxation = ElectronicRelaxation(
                *structure, frame.labels, job.threads, keep_units=not frame.of_version_1
            )
        return self._relaxation, frame, spare

    def _forget_unless(self, key: tuple[object, ...], options: Options) -> None:
        if key != self._key:
            self._key, self._relaxation, self._dispatcher = key, None, Dispatcher(options.solver)

    def _solve_hartree(
        self, ham: Hamiltonian, options: Options, budget: Budget, spare: float
    ) -> Result:
        problem = HartreeProblem(ham, options.effective_sector, options.conv_tol)
        goal = Goal(conv_tol=options.conv_tol, margin=problem.margin)
        if options.solver in ("auto", "admm"):
            self._forget_unless((problem.one_body.shape, problem.electrons), options)
            run = options.run(budget, goal, problem.marks)
            self._dispatcher.solve_hartree(problem, run)
        else:
            run = Run(budget, goal)
            solve_conic(problem, ConicForm(problem, ham.ecore), run, options, spare)
        assert run.best.dual is not None and run.best.primal is not None
        return conclude(problem.certificate(run.best.dual.gram), ham, run, run.best.primal.y)


def framed_program(relaxation: ElectronicRelaxation, frame: Frame, ecore: float) -> Program:
    """The program of a frame's integrals, with the frame's model as its guess."""
    program = relaxation.program_for(ecore, frame.h1s, frame.eris)
    if frame.densities is None:
        return program
    guess = relaxation.uncorrelated_moments(frame.densities)
    return replace(program, guess=guess, guess_is_close=frame.nearly_determinant)


def program_marks(relaxation: ElectronicRelaxation, program: Program) -> tuple[Array | float, ...]:
    """What a checkpoint knows the program by."""
    if isinstance(relaxation, FactoredRelaxation):
        return factored_marks(program, relaxation.factored)
    return program.marks()


def solve_program(
    dispatcher: Dispatcher,
    relaxation: ElectronicRelaxation,
    program: Program,
    run: Run,
    rank: int | None,
    spare: float,
) -> None:
    """Solve with the relaxation's factored blocks, if it has any."""
    if isinstance(relaxation, FactoredRelaxation):
        ranks = Ranks(given=rank, spare_megabytes=spare)
        dispatcher.solve_factored(program, relaxation.factored, run, ranks)
    else:
        dispatcher.solve(program, run, spare)


def hartree_threads(norb: int, threads: int) -> int:
    """The products of a small spin-free problem are quicker on one thread."""
    return threads if norb > 30 else 1


def solve_conic(
    problem: HartreeProblem, form: ConicForm, run: Run, options: Options, spare: float
) -> None:
    """Solve the semidefinite form in a run of its own, and report its points to ``run``."""
    # Making the density feasible again costs part of the tolerance.
    tighter = replace(run.goal, conv_tol=0.1 * run.goal.conv_tol)
    inner = options.run(run.budget, tighter, form.program.marks)
    Dispatcher(options.solver).solve(form.program, inner, spare)
    dual, primal = inner.best.dual, inner.best.primal
    assert dual is not None and primal is not None
    run.solver = inner.solver
    densities = problem.project(form.densities(primal.y))
    run.report(problem.dual(form.centres(dual.gram)), problem.primal(densities))


def estimate_megabytes(ham: Hamiltonian, options: Options) -> float:
    """The figure that ``max_memory`` is compared with."""
    job = job_for(ham, options)
    if options.algebra != "spin-free":
        job = replace(job, irreps=symmetric_frame(ham, options).irreps)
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
    naux = None if ham.cderi is None else len(ham.cderi)
    return options.job(ham.norb, ham.nelec, ham.spin_dependent, naux)
