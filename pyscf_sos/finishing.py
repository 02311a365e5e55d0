"""Runs a program, and turns what the solver leaves into a verified result."""

from __future__ import annotations

import numpy as np

from pyscf_sos.certificate import Certificate
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.options import Options
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.result import Result
from pyscf_sos.sdp.checkpoint import Checkpoint, signature
from pyscf_sos.sdp.dispatch import Dispatcher
from pyscf_sos.sdp.monitor import Monitor
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import start_workers
from pyscf_sos.typing import Array
from pyscf_sos.verifier import certify

#: After a run this long, it takes a second Ctrl-C to abandon the verification.
_SECONDS_WORTH_KEEPING = 30


def run(
    dispatcher: Dispatcher, program: Program, monitor: Monitor, options: Options, spare: float
) -> None:
    if options.checkpoint is not None:
        data = (program.objective, program.constant, program.rhs, program.offset)
        monitor.checkpoint = Checkpoint(options.checkpoint, signature(*data), options.orbitals)
    try:
        dispatcher.solve(program, monitor, spare)
    except KeyboardInterrupt:
        monitor.interrupt()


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
    try:
        certificate = certify(draft, ham)
    except KeyboardInterrupt:
        if monitor.interrupted or monitor.seconds < _SECONDS_WORTH_KEEPING:
            raise
        monitor.interrupt()
        certificate = certify(draft, ham)
    primal = monitor.primal
    assert primal is not None
    error = max(abs(primal.value - certificate.lower_bound), primal.violation)
    status = "converged" if error <= monitor.conv_tol else monitor.limit or "stalled"
    run = (monitor.solver, monitor.iteration, monitor.seconds)
    return Result(certificate, primal.value, primal.violation, status, *run, rdm1, rdm2s)
