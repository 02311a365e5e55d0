"""A complex Hamiltonian in orbitals that make it real. A real state feels no imaginary noise."""

from __future__ import annotations

from dataclasses import replace

from pyscf_sos.hamiltonian import Hamiltonian, distinct_eris, with_integrals
from pyscf_sos.integrals.permutations import eight_fold_part
from pyscf_sos.integrals.rounding import SLIGHT, largest
from pyscf_sos.relaxation.frame import frame_of, real_frame
from pyscf_sos.typing import Array
from pyscf_sos.variational.candidates import Candidate
from pyscf_sos.variational.integrals import rotation_megabytes

#: The norm of the imaginary terms, relative to the largest integral. They enter to second order.
_NOISE = 1e-4


def real_form(ham: Hamiltonian, max_memory: float) -> tuple[Hamiltonian, Array | None] | None:
    """That Hamiltonian and its orbitals, if there is one."""
    if not ham.is_complex or 2 * rotation_megabytes(ham) > max_memory:
        return None
    allowance = _NOISE * largest(ham.h1, *distinct_eris(ham))
    frame = real_frame(ham, frame_of(ham, None, allowance), allowance)
    if frame.ham.is_complex:
        return None
    eris = [
        eight_fold_part(eri) if largest(eri - eri.swapaxes(0, 1)) <= SLIGHT * largest(eri) else eri
        for eri in distinct_eris(frame.ham)
    ]
    h1 = 0.5 * (frame.ham.h1 + frame.ham.h1.swapaxes(-1, -2))
    return with_integrals(ham, h1, eris, ham.ecore), frame.orbitals


def in_given_orbitals(found: Candidate, orbitals: Array | None) -> Candidate:
    if orbitals is None:
        return found
    own = found.state.orbitals
    turned = orbitals[None] if own is None else orbitals @ own
    return replace(found, state=replace(found.state, orbitals=turned))
