"""Turns what the solvers leave into a verified result, in the user's orbitals."""

from __future__ import annotations

from dataclasses import dataclass

from pyscf_sos.certificate import Certificate
from pyscf_sos.control.budget import Budget
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.relaxation.rotation import transform, unrotated
from pyscf_sos.result import Result
from pyscf_sos.sdp.points import Dual
from pyscf_sos.sdp.program import Program
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.typing import Array
from pyscf_sos.verifier import certify


@dataclass(frozen=True, kw_only=True)
class Formulation:
    """The program of a problem, with what is left of its frame.

    Attributes:
        orbitals: those of the program, as combinations of the user's, if they differ.
        stored_frame: what a checkpoint keeps of them.
        margin: the norm of the terms that break the charges, and that the program leaves out.
    """

    relaxation: Relaxation
    program: Program
    charges: Charges
    orbitals: Array | None = None
    stored_frame: Array | None = None
    margin: float = 0.0

    def certificate(self, dual: Dual | None) -> Certificate:
        assert dual is not None
        draft, orbitals = self.relaxation.certificate(self.program, dual), self.orbitals
        return draft if orbitals is None else unrotated(draft, self.relaxation.all_blocks, orbitals)

    def density_matrices(self, y: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        rdm1s, rdm2s = self.relaxation.densities.density_matrices(y)
        if self.orbitals is None:
            return rdm1s, rdm2s
        same, opposite, other = (transform(block, self.orbitals.T, 4) for block in rdm2s)
        return transform(rdm1s, self.orbitals.T, 2), (same, opposite, other)


def conclude(
    draft: Certificate,
    ham: Hamiltonian | Polynomials,
    best: BestPoints,
    budget: Budget,
    rdm1: Array | None = None,
    rdm2s: tuple[Array, Array, Array] | None = None,
) -> Result:
    """Have the verifier set the bound, and judge convergence against that."""
    limit, certificate, primal = budget.limit, certify(draft, ham), best.primal
    assert primal is not None
    error = max(abs(primal.value - certificate.lower_bound), primal.violation)
    return Result(
        certificate=certificate,
        e_v2rdm=primal.value,
        violation=primal.violation,
        status="converged" if error <= best.goal.conv_tol else limit or "stalled",
        solver=best.solver,
        iterations=budget.iteration,
        seconds=budget.seconds,
        _rdm1=rdm1,
        _rdm2s=rdm2s,
    )
