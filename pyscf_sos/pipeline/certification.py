"""Turns what the solvers leave into a verified result, in the user's orbitals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pyscf_sos.certificate import Certificate, averaged
from pyscf_sos.control.budget import Budget
from pyscf_sos.files.checkpoint import Datasets
from pyscf_sos.hamiltonian import Hamiltonian, eris_as_stored
from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.integrals.wave_densities import WaveDensities
from pyscf_sos.pipeline.framing import stored_form
from pyscf_sos.pipeline.memory import Job
from pyscf_sos.pipeline.spinors import on_spinors
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.densities import check_pairs_repel
from pyscf_sos.relaxation.frame import Frame
from pyscf_sos.relaxation.moments import SpinSymmetry
from pyscf_sos.relaxation.momentum.densities import NeutralDensities
from pyscf_sos.relaxation.problem import Problem
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.relaxation.rotation import transform, unrotated
from pyscf_sos.result import Result
from pyscf_sos.sdp.points import Dual
from pyscf_sos.sdp.program import Program
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.states.conditions import with_conditions
from pyscf_sos.states.selection import Selection
from pyscf_sos.typing import Array
from pyscf_sos.verifier import certify


@dataclass(frozen=True, kw_only=True)
class Formulation:
    """The program of a problem, with what is left of its frame.

    Attributes:
        orbitals: those of the program, as combinations of the user's, if they differ.
        stored_frame: what a checkpoint keeps of them.
        symmetry: that over which the certificate is averaged, if the frame has momenta.
        margin: the norm of the terms that break the charges, and that the program leaves out.
        selection: the conditions for an irrep or root, in which the program ends.
    """

    relaxation: Relaxation
    program: Program
    charges: Charges
    orbitals: Array | None = None
    stored_frame: Datasets = field(default_factory=dict)
    symmetry: Symmetry | None = None
    margin: float = 0.0
    selection: Selection | None = None

    @classmethod
    def of(
        cls, relaxation: Relaxation, frame: Frame, selection: Selection | None = None
    ) -> Formulation:
        program = relaxation.program_for(frame.ham)
        if selection is not None:
            program = with_conditions(program, relaxation.densities, selection.conditions)
        if frame.densities is not None:
            guess = relaxation.densities.uncorrelated_moments(frame.densities.conj())
            program = replace(program, guess=guess, guess_is_close=frame.nearly_determinant)
        return cls(
            relaxation=relaxation,
            program=program,
            charges=frame.charges,
            orbitals=frame.orbitals,
            stored_frame=stored_form(frame),
            symmetry=frame.symmetry,
            margin=frame.neglected,
            selection=selection,
        )

    def certificate(self, dual: Dual | None) -> Certificate:
        assert dual is not None
        draft, orbitals = self.relaxation.certificate(self.program, dual), self.orbitals
        if self.selection is not None:
            draft = self.selection.completed(draft, dual.gram)
        symmetry, spin = self.symmetry, self.relaxation.densities.moments.symmetry
        if orbitals is not None and (np.iscomplexobj(orbitals) or self.program.cone.is_complex):
            # In these orbitals the check may be real, and has small blocks.
            trivial = Symmetry.trivial(len(orbitals))
            symmetry = replace(trivial, orbitals=orbitals.astype(complex), is_complex=True)
        elif orbitals is not None:
            draft = unrotated(draft, self.relaxation.all_blocks, orbitals)
        draft = averaged(draft, symmetry)
        return on_spinors(draft) if spin is SpinSymmetry.SPINLESS else draft

    def density_matrices(self, y: Array) -> tuple[Array, Sequence[Array]]:
        """In PySCF's convention, whose 1-RDM is ``<q† p>``."""
        if isinstance(densities := self.relaxation.densities, NeutralDensities):
            assert self.symmetry is not None
            (rdm1s, tensors), waves = densities.sparse_matrices(y), self.symmetry.waves
            rdm1s = (rdm1s if waves is None else transform(rdm1s, waves.T, 2)).conj()
            rdm1s = rdm1s if self.symmetry.is_complex else rdm1s.real
            return rdm1s, WaveDensities(tensors, self.symmetry)
        rdm1s, rdm2s = densities.density_matrices(y)
        if self.orbitals is None:
            return rdm1s.conj(), rdm2s
        distinct = {id(block): block for block in rdm2s}
        turned = {key: transform(block, self.orbitals.T, 4) for key, block in distinct.items()}
        return transform(rdm1s, self.orbitals.T, 2).conj(), tuple(turned[id(v)] for v in rdm2s)


def relaxation_for(frame: Frame, job: Job) -> Relaxation:
    about = job.algebra, job.sector, job.solver == "lowrank"
    problem = Problem.named(
        frame.ham, frame.charges, *about, point_group=frame.symmetry, order=frame.order
    )
    return Relaxation(problem, job.threads, keep_units=not frame.of_version_1)


def check_representable(frame: Frame, job: Job) -> None:
    if job.algebra in ("d", "dq") and job.sector == "fock":
        check_pairs_repel(job.algebra, eris_as_stored(frame.ham)[: 1 if job.spinors else 3])


def conclude(
    draft: Certificate,
    ham: Hamiltonian | Polynomials,
    best: BestPoints,
    budget: Budget,
    rdm1: Array | None = None,
    rdm2s: Sequence[Array] | None = None,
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
