"""Chooses the orbitals in which a job's program is set up."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import chain

import numpy as np

from pyscf_sos.files.checkpoint import Datasets, read_attachment, read_attachments
from pyscf_sos.hamiltonian import Hamiltonian, distinct_eris
from pyscf_sos.integrals.lattice import Lattice, Symmetry
from pyscf_sos.pipeline.memory import Job
from pyscf_sos.pipeline.options import Options
from pyscf_sos.relaxation.algebras import is_cubic
from pyscf_sos.relaxation.frame import (
    Frame,
    best_frame,
    frame_of,
    lattice_frame,
    modelled_frame,
    natural_frame,
    rotated,
)
from pyscf_sos.relaxation.momentum.frame import frame_in, momentum_frame
from pyscf_sos.relaxation.symmetry import breaking_norm, sign_charges
from pyscf_sos.typing import Array

#: The share of the tolerance that may go to terms which break the symmetry.
_NEGLECT = 0.05
#: With fewer variables, ``auto`` takes the interior-point method, to which orbitals are all alike.
_FEWEST_TO_SPLIT = 500
#: With momenta, an interval has no stationarity conditions. They say nothing for one band. For
#: more bands, they are worth the dense program up to this many orbitals.
_MOST_FOR_STATIONARITY = 32


def allowance_of(options: Options) -> float:
    """The norm of the terms that a frame's symmetry may neglect."""
    return _NEGLECT * options.conv_tol


def first_frame(ham: Hamiltonian, options: Options, job: Job, keep_irreps: bool = False) -> Frame:
    """The frame for a cold start. With ``keep_irreps`` it mixes only orbitals of equal signs."""
    allowance = allowance_of(options)
    frame = frame_of(ham, None, allowance) if keep_irreps else best_frame(ham, allowance)
    job = replace(job, irreps=frame.irreps, is_complex=frame.ham.is_complex).settled(
        options.memory_limit
    )
    if job.solver == "lowrank":  # which begins as a solve of dqg does
        job = replace(job, algebra="dqg", solver="auto")
    if job.solver in ("auto", "admm", "ipm") and not is_cubic(job.algebra):
        frame = modelled_frame(ham, frame)
        large = job.variables() >= _FEWEST_TO_SPLIT
        if job.solver == "admm" or (job.solver == "auto" and large):
            frame = natural_frame(ham, frame, allowance)
    return frame


def frame_by_momentum(
    ham: Hamiltonian, options: Options, terms: Sequence[Hamiltonian] = ()
) -> Frame | None:
    """With only those symmetries that each of the ``terms`` has, if ``ham`` is an interval's sum.

    A run goes on in the frame that it began in.
    """
    allowance, operators = allowance_of(options), [ham, *terms]
    if not _resumes(options):
        frame = momentum_frame(operators, allowance)
        if frame is None or not terms or ham.norb > _MOST_FOR_STATIONARITY:
            return frame
        return frame if np.bincount(frame.charges.of_orbitals).max() == 1 else None
    assert options.checkpoint is not None
    stored = read_attachments(options.checkpoint, "momentum_")
    if (order := stored.pop("momentum_order", None)) is None or len(order) != ham.norb:
        return None
    parts = {name.removeprefix("momentum_"): array for name, array in stored.items()}
    orbitals = parts.pop("orbitals", None)
    lattice = Lattice(**parts) if parts else None
    basis = replace(Symmetry.trivial(ham.norb), orbitals=orbitals, lattice=lattice)
    frame = frame_in(operators, basis, allowance)
    return frame and replace(frame, order=order)


def symmetric_frame(ham: Hamiltonian, options: Options) -> Frame:
    """The checkpoint's frame if there is one, or else that with the most symmetry."""
    allowance = allowance_of(options)
    if not _resumes(options):
        return best_frame(ham, allowance)
    assert options.checkpoint is not None
    stored = read_attachment(options.checkpoint, "frame")
    if stored is None or stored.shape != (ham.norb, ham.norb):
        return replace(lattice_frame(ham, allowance), of_version_1=True)
    return frame_of(ham, None if np.array_equal(stored, np.eye(ham.norb)) else stored, allowance)


def common_frame(frame: Frame, terms: Sequence[Hamiltonian], options: Options) -> Frame:
    """The frame of a sum, with only those symmetries that each of its ``terms`` has.

    The sum may have more: one of one-body operators has every sign of its eigenvectors.
    """
    allowance = allowance_of(options)
    terms = [rotated(term, frame.orbitals) for term in terms]
    # Noise may cancel in the sum, and is no reason to give a symmetry up.
    if sum(breaking_norm(term, frame.charges) for term in terms) <= 2 * len(terms) * allowance:
        return frame
    h1s, eris = np.concatenate([term.h1s for term in terms]), chain(*map(distinct_eris, terms))
    charges, neglected = sign_charges(h1s, list(eris), allowance)
    return replace(frame, charges=charges, neglected=len(terms) * neglected)


def stored_form(frame: Frame) -> Datasets:
    """What a checkpoint keeps of a frame, which rounding could turn if it were found again."""
    if frame.symmetry is not None:
        lattice = frame.symmetry.lattice
        parts = {f.name: getattr(lattice, f.name) for f in fields(lattice)} if lattice else {}
        parts |= {"order": frame.order, "orbitals": frame.symmetry.orbitals}
        return {f"momentum_{name}": part for name, part in parts.items()}
    if frame.of_version_1:
        return {}
    return {"frame": np.eye(frame.ham.norb) if frame.orbitals is None else frame.orbitals}


class FrameKeeper:
    """Keeps a frame from one solve to the next while its symmetry holds, for the warm start."""

    def __init__(self) -> None:
        self._key: tuple[object, object] | None = None
        self._orbitals: Array | None = None

    def frame_for(self, ham: Hamiltonian, options: Options, job: Job) -> Frame:
        if _resumes(options):
            return symmetric_frame(ham, options)
        allowance, about = allowance_of(options), (job.nelec, job.algebra, job.solver)
        if self._key is not None and self._key[0] == (ham.norb, *about):
            frame = frame_of(ham, self._orbitals, allowance)
            if frame.identity == self._key[1]:
                return frame
        frame = first_frame(ham, options, job)
        self._key, self._orbitals = ((ham.norb, *about), frame.identity), frame.orbitals
        return frame


def _resumes(options: Options) -> bool:
    return options.checkpoint is not None and os.path.exists(options.checkpoint)
