"""Chooses the orbitals in which a job's program is set up."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from pyscf_sos.files.checkpoint import read_attachment
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.pipeline.options import Options
from pyscf_sos.relaxation.algebras import is_cubic
from pyscf_sos.relaxation.frame import (
    Frame,
    best_frame,
    frame_of,
    integrals_in,
    lattice_frame,
    modelled_frame,
    natural_frame,
)
from pyscf_sos.relaxation.symmetry import breaking_norm, orbital_labels
from pyscf_sos.typing import Array

#: The share of the tolerance that may go to terms which break the symmetry.
_NEGLECT = 0.05
#: With fewer variables, ``auto`` takes the interior-point method, to which orbitals are all alike.
_FEWEST_TO_SPLIT = 500


def symmetric_frame(ham: Hamiltonian, options: Options) -> Frame:
    """The checkpoint's frame if there is one, or else that with the most symmetry."""
    allowance = _NEGLECT * options.conv_tol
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
    allowance = _NEGLECT * options.conv_tol
    integrals = [integrals_in(term, frame.orbitals) for term in terms]
    # Noise may cancel in the sum, and is no reason to give a symmetry up.
    if sum(breaking_norm(*own, frame.labels) for own in integrals) <= 2 * len(terms) * allowance:
        return frame
    h1s, eris = zip(*integrals)
    labels, neglected = orbital_labels(np.concatenate(h1s), list(chain(*eris)), allowance)
    return replace(frame, labels=labels, neglected=len(terms) * neglected)


def stored_form(frame: Frame) -> Array | None:
    """What a checkpoint keeps of a frame, which rounding could turn if it were found again."""
    if frame.of_version_1:
        return None
    return np.eye(len(frame.labels)) if frame.orbitals is None else frame.orbitals


class FrameKeeper:
    """Keeps a frame from one solve to the next while its symmetry holds, for the warm start."""

    def __init__(self) -> None:
        self._job: object = None
        self._orbitals: Array | None = None
        self._labels = np.zeros(0)

    def frame_for(self, ham: Hamiltonian, options: Options) -> Frame:
        allowance = _NEGLECT * options.conv_tol
        job = (ham.norb, ham.nelec, options.algebra, options.solver)
        if not _resumes(options):  # settled once, since another writer may make the file any time
            options = replace(options, checkpoint=None)
        if job == self._job and not _resumes(options):
            frame = frame_of(ham, self._orbitals, allowance)
            if np.array_equal(frame.labels, self._labels):
                return frame
        frame = symmetric_frame(ham, options)
        modelled = options.solver in ("auto", "admm", "ipm") and not is_cubic(options.algebra)
        if modelled and not _resumes(options):
            frame = modelled_frame(ham, frame)
            if _may_split(ham, options, frame):
                frame = natural_frame(ham, frame, allowance)
        self._job, self._orbitals, self._labels = job, frame.orbitals, frame.labels
        return frame


def _may_split(ham: Hamiltonian, options: Options, frame: Frame) -> bool:
    if options.solver != "auto":
        return options.solver == "admm"
    job = options.job(ham.norb, ham.nelec, ham.spin_dependent, None)
    return replace(job, irreps=frame.irreps).variables() >= _FEWEST_TO_SPLIT


def _resumes(options: Options) -> bool:
    return options.checkpoint is not None and os.path.exists(options.checkpoint)
