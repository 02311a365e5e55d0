"""Turns what a solver leaves into a verified result."""

from __future__ import annotations

import numpy as np

from pyscf_sos.certificate import Certificate
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.result import Result
from pyscf_sos.sdp.points import Dual
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import start_workers
from pyscf_sos.solvers.run import Run
from pyscf_sos.typing import Array
from pyscf_sos.verifier import certify


def draft_certificate(
    relaxation: Relaxation,
    program: Program,
    dual: Dual | None,
    threads: int,
    algebra: str,
    sector: str,
    nelec: tuple[int, int] | None,
) -> Certificate:
    """A dual point as a certificate that claims nothing yet."""
    assert dual is not None
    with start_workers(threads, 4 if program.cone.length > 50_000 else 1) as workers:
        squares = relaxation.squares(dual, workers)
    return Certificate(
        algebra=algebra,
        sector=sector,
        nelec=nelec,
        norb=relaxation.moments.norb,
        energy=program.dual_value(dual.gram, dual.multipliers) - dual.constant,
        lower_bound=-np.inf,
        squares=squares,
        ideal=relaxation.ideal(dual),
    )


def conclude(
    draft: Certificate,
    ham: Hamiltonian | Polynomials,
    run: Run,
    rdm1: Array | None = None,
    rdm2s: tuple[Array, Array, Array] | None = None,
) -> Result:
    """Have the verifier set the bound, and judge convergence against that."""
    certificate = certify(draft, ham)
    primal = run.best.primal
    assert primal is not None
    error = max(abs(primal.value - certificate.lower_bound), primal.violation)
    status = "converged" if error <= run.goal.conv_tol else run.budget.limit or "stalled"
    return Result(
        certificate=certificate,
        e_v2rdm=primal.value,
        violation=primal.violation,
        status=status,
        solver=run.solver,
        iterations=run.budget.iteration,
        seconds=run.budget.seconds,
        _rdm1=rdm1,
        _rdm2s=rdm2s,
    )
