"""From a Hamiltonian to a verified result."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyscf_sos.atomic import check_writable
from pyscf_sos.certificate import Certificate
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.hartree import splitting
from pyscf_sos.hartree.conic import ConicForm
from pyscf_sos.hartree.problem import HartreeProblem
from pyscf_sos.memory import Job
from pyscf_sos.options import Options
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.algebras import spin_symmetry
from pyscf_sos.relaxation.electronic import ElectronicRelaxation, check_pairs_repel
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.relaxation.symmetry import orbital_labels
from pyscf_sos.result import Result
from pyscf_sos.sdp import sdpa
from pyscf_sos.sdp.checkpoint import Checkpoint, signature
from pyscf_sos.sdp.dispatch import Dispatcher
from pyscf_sos.sdp.monitor import Monitor, Progress
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import blas_threads, start_workers
from pyscf_sos.typing import Array
from pyscf_sos.verifier import certify


def solve(
    ham: Hamiltonian,
    algebra: str = "dqg",
    sector: str = "spin",
    conv_tol: float = 1e-5,
    *,
    solver: str = "auto",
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
        solver: ``auto``, ``admm``, ``ipm``, ``picos`` (CVXOPT) or ``picos:NAME``.
        max_cycle: a limit on the iterations of this call.
        max_time: the seconds after which the iterations stop. Verification follows.
        max_memory: a limit in MB; by default the machine's memory.
        checkpoint: a file for the solver's state. If it exists, the run resumes from it.
        callback: called with a :class:`Progress` every few iterations.
    """
    limits = (max_cycle, max_time, max_memory)
    return Driver().solve(
        ham, Options(algebra, sector, conv_tol, solver, *limits, checkpoint, callback)
    )


def write_sdpa(
    ham: Hamiltonian, path: str | os.PathLike[str], algebra: str = "dqg", sector: str = "spin"
) -> float:
    """Write the reduced program in the SDPA sparse format, for other solvers.

    Returns the constant to add to its optimum, which the first line of the file also gives.
    """
    check_writable(path)
    options = Options(algebra, sector, conv_tol=1e-7)
    return sdpa.write(Driver().program(ham, options, options.monitor())[0], path)


class Driver:
    """Keeps the program and the last solution, so that a related Hamiltonian starts warm."""

    def __init__(self) -> None:
        self._key: object = None
        self._relaxation: ElectronicRelaxation | None = None
        self._dispatcher = Dispatcher("auto")

    def solve(self, ham: Hamiltonian, options: Options) -> Result:
        monitor = options.monitor()
        if options.algebra == "spin-free":
            return self._solve_hartree(ham, options, monitor)
        program, spare = self.program(ham, options, monitor)
        assert self._relaxation is not None
        run(self._dispatcher, program, monitor, options, spare)
        assert monitor.primal is not None
        nelec = None if options.sector == "fock" else ham.nelec
        names = (options.algebra, options.sector, nelec)
        draft = draft_certificate(self._relaxation, program, monitor, *names)
        return conclude(draft, ham, monitor, *self._relaxation.density_matrices(monitor.primal.y))

    def program(
        self, ham: Hamiltonian, options: Options, monitor: Monitor
    ) -> tuple[Program, float]:
        """The reduced program, and the megabytes that it leaves to spare."""
        job = _job(ham, options, monitor.threads)
        if options.algebra == "spin-free":
            spare = replace(job, solver="ipm").check(options.memory_limit)
            problem = HartreeProblem(ham, options.effective_sector, options.conv_tol)
            return ConicForm(problem, ham.ecore).program, spare
        job.check_integrals(options.memory_limit)
        eris = ham.eris
        labels, monitor.margin = _labels(ham, eris, options)
        spare = job.blocked_by(labels).check(options.memory_limit)
        if options.algebra in ("d", "dq") and options.sector == "fock":
            check_pairs_repel(options.algebra, eris)
        symmetry = spin_symmetry(options.algebra, options.sector, ham.nelec, ham.spin_dependent)
        structure = (options.algebra, options.sector, ham.nelec, symmetry)
        if self._is_new((*structure, labels.tobytes()), options):
            self._relaxation = None
            self._relaxation = ElectronicRelaxation(*structure, labels, monitor.threads)
        assert self._relaxation is not None
        return self._relaxation.program_for(ham.ecore, ham.h1s, eris), spare

    def _is_new(self, key: tuple[object, ...], options: Options) -> bool:
        if (key, options.solver) == self._key and (self._relaxation or key[0] == "spin-free"):
            return False
        self._key, self._dispatcher = (key, options.solver), Dispatcher(options.solver)
        return True

    def _solve_hartree(self, ham: Hamiltonian, options: Options, monitor: Monitor) -> Result:
        spare = _job(ham, options, monitor.threads).check(options.memory_limit)
        with blas_threads(monitor.threads if ham.norb > 30 else 1):
            problem = HartreeProblem(ham, options.effective_sector, options.conv_tol)
            monitor.margin = problem.margin
            self._is_new(("spin-free", problem.one_body.shape, problem.electrons), options)
            if options.solver in ("auto", "admm"):
                if options.checkpoint is not None:
                    data = (problem.one_body, problem.vectors[:, ::7], len(problem.vectors))
                    marks = signature(
                        *data, ham.ecore, options.sector == "fock", problem.electrons or 0
                    )
                    monitor.checkpoint = Checkpoint(options.checkpoint, marks, options.orbitals)
                monitor.state = self._dispatcher.state
                monitor.resume()
                splitting.solve(problem, monitor)
                self._dispatcher.state = monitor.state
            else:
                _solve_conic(problem, ConicForm(problem, ham.ecore), monitor, options, spare)
            assert monitor.dual is not None and monitor.primal is not None
            return conclude(problem.certificate(monitor.dual.gram), ham, monitor, monitor.primal.y)


def _solve_conic(
    problem: HartreeProblem, form: ConicForm, monitor: Monitor, options: Options, spare: float
) -> None:
    # Making the density feasible again costs part of the tolerance.
    monitor.conv_tol = 0.1 * options.conv_tol
    run(Dispatcher(options.solver), form.program, monitor, options, spare)
    assert monitor.dual is not None and monitor.primal is not None
    monitor.conv_tol = options.conv_tol
    monitor.dual = problem.dual(form.centres(monitor.dual.gram))
    monitor.primal = problem.primal(problem.project(form.densities(monitor.primal.y)))


def estimate_megabytes(ham: Hamiltonian, options: Options) -> float:
    """The figure that ``max_memory`` is compared with."""
    job = _job(ham, options, options.monitor().threads)
    if options.algebra != "spin-free":
        job = job.blocked_by(_labels(ham, ham.eris, options)[0])
    return job.megabytes()


def _labels(ham: Hamiltonian, eris: tuple[Array, ...], options: Options) -> tuple[Array, float]:
    distinct = eris if ham.spin_dependent else eris[:1]
    return orbital_labels(ham.h1s, list(distinct), 0.05 * options.conv_tol)


def _job(ham: Hamiltonian, options: Options, threads: int) -> Job:
    if not isinstance(ham, Hamiltonian):
        raise TypeError(f"expected a pyscf_sos.Hamiltonian, not {type(ham).__name__}")
    if options.sector != "fock" and ham.nelec is None:
        raise ValueError(f"sector {options.sector!r} needs nelec; without it, use sector 'fock'")
    if options.effective_sector == "spin" and ham.spin_dependent:
        raise ValueError(
            "sector 'spin' needs integrals that are the same for both spins, since otherwise "
            "total spin is not conserved; use sector 'sz', 'n' or 'fock'"
        )
    names = (options.algebra, options.effective_sector, options.solver)
    naux = None if ham.cderi is None else len(ham.cderi)
    return Job(ham.norb, ham.nelec, *names, threads, ham.spin_dependent, naux=naux)


def run(
    dispatcher: Dispatcher, program: Program, monitor: Monitor, options: Options, spare: float
) -> None:
    if options.checkpoint is not None:
        data = (program.objective, program.constant, program.rhs, program.offset)
        monitor.checkpoint = Checkpoint(options.checkpoint, signature(*data), options.orbitals)
    dispatcher.solve(program, monitor, spare)


def draft_certificate(
    relaxation: Relaxation,
    program: Program,
    monitor: Monitor,
    algebra: str,
    sector: str,
    nelec: tuple[int, int] | None,
) -> Certificate:
    """The best dual point as a certificate that claims nothing yet."""
    dual = monitor.dual
    assert dual is not None
    with start_workers(monitor.threads, 4 if program.cone.length > 50_000 else 1) as workers:
        squares = relaxation.squares(dual, workers)
    energy = program.dual_value(dual.gram, dual.multipliers)
    identity = (energy, -np.inf, squares, relaxation.ideal(dual))
    return Certificate(algebra, sector, nelec, relaxation.moments.norb, *identity)


def conclude(
    draft: Certificate,
    ham: Hamiltonian | Polynomials,
    monitor: Monitor,
    rdm1: Array | None = None,
    rdm2s: tuple[Array, Array, Array] | None = None,
) -> Result:
    """Have the verifier set the bound, and judge convergence against that."""
    certificate, primal = certify(draft, ham), monitor.primal
    assert primal is not None
    error = max(abs(primal.value - certificate.lower_bound), primal.violation)
    status = "converged" if error <= monitor.conv_tol else monitor.limit or "stalled"
    run = (monitor.solver, monitor.iteration, monitor.seconds)
    return Result(certificate, primal.value, primal.violation, status, *run, rdm1, rdm2s)
