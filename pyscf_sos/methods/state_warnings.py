"""Warnings that a result may not be about the state that the user has in mind."""

from __future__ import annotations

import numbers
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from pyscf import symm
from pyscf.lib import logger

from pyscf_sos.certificate import Target
from pyscf_sos.estimates.representability import three_index_violation
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.pipeline.targets import symmetric_part
from pyscf_sos.relaxation.occupations import evident_mismatch
from pyscf_sos.result import Result
from pyscf_sos.verifier.dimension import state_count

#: Of T1 and T2. In ``benchmarks/estimates.py`` closed shells at equilibrium reach 0.018, but for
#: C2, while stretched bonds and p-benzyne start at 0.024.
_TOLERATED_VIOLATION = 0.02


def warn(log: Any, message: str, stacklevel: int) -> None:
    """In the log and as a Python warning, since a quiet logger would hide it."""
    warnings.warn(message, RuntimeWarning, stacklevel=stacklevel + 1)
    logger.warn(log, "%s", message)


def ignored_irrep_nelec(cause: str) -> str:
    return f"irrep_nelec does not select the state, since {cause}: the result covers all irreps"


def lies_outside(result: Result, orbsym: Any, irrep: int) -> bool:
    """Weaker algebras allow negative variances and probabilities, which are no evidence."""
    if not result.certificate.algebra.startswith("dqg"):
        return False
    return evident_mismatch(*result.make_rdm12s(), orbsym, irrep)


def other_than_pyscf(result: Result, theirs: Target) -> str | None:
    """If a result over all irreps clearly lies outside the one that PySCF would have taken."""
    proof = result.certificate
    if proof.sector not in ("spin", "sz") or theirs.irrep is None:
        return None
    if state_count(proof.norb, proof.sector, proof.nelec, theirs) <= theirs.root:
        return None
    alike = _degenerate_irreps(theirs.irrep, theirs.group)
    if not all(lies_outside(result, theirs.orbsym, irrep) for irrep in alike):
        return None
    return (
        f"PySCF's own solver would take a state of {theirs.describe_irrep()}, but this result "
        "covers all irreps, and its state has another. Set wfnsym to choose"
    )


def _degenerate_irreps(irrep: int, group: str | None) -> set[int]:
    """The irreps of the subgroup that have the same levels, such as those of Πx and Πy."""
    if group in ("Dooh", "Coov") and irrep & 2:
        return {irrep, irrep ^ 1}
    if group == "SO3" and irrep & 3:
        return {irrep & 4 | axis for axis in (1, 2, 3)}
    return {irrep}


def broken_symmetry(ham: Hamiltonian, result: Result, conv_tol: float) -> str | None:
    """If the solve has converged, but for the charge for integrals that change the irrep."""
    if result.status != "stalled" or result.violation > conv_tol:
        return None
    charge = symmetric_part(ham, result.certificate.target)[1]
    if not charge or abs(result.e_v2rdm - result.e_sos - charge) > conv_tol:
        return None
    return (
        f"the RDMs have converged, but e_sos is lowered by {charge:.1e} for integrals that break "
        "the symmetry. An exactly symmetric geometry, orbitals and solvent grid avoid that"
    )


def lost_in_subgroup(wfnsym: int | str | None, target: Target | None) -> str | None:
    """If ``wfnsym`` is Δ or higher, whose irrep in the subgroup also has Σ or Π states."""
    if wfnsym is None or target is None or target.group not in ("Dooh", "Coov"):
        return None
    whole = int(wfnsym) if isinstance(wfnsym, numbers.Integral) else 0
    if isinstance(wfnsym, str):
        with suppress(KeyError, ValueError, IndexError, RuntimeError):  # a name of the subgroup
            whole = symm.irrep_name2id(target.group, wfnsym)
    if whole < 10:
        return None
    return (
        f"wfnsym={wfnsym!r} stands for {target.describe_irrep()}, so the result also covers "
        "states of lower angular momentum, and may be one of those"
    )


def unphysical_rdms(result: Result, log: logger.Logger) -> str | None:
    """If the RDMs are far from those of any state. A ``log`` without warnings spares the work."""
    algebra = result.certificate.algebra
    if log.verbose < logger.WARN or "t2" in algebra or result._rdm2s is None:
        return None
    if np.iscomplexobj(rdm1 := result.make_rdm1()) or len(rdm1) != result.certificate.norb:
        return None  # the test is for real spatial orbitals
    if (violation := three_index_violation(*result.make_rdm12s())) <= _TOLERATED_VIOLATION:
        return None
    return (
        f"the {algebra} RDMs are far from N-representable: they break the T1 or T2 condition by "
        f"{violation:.3f}. The lower bound holds, but distrust energy differences and charges. "
        "The algebra dqg+t1+t2' improves the energies, but may leave fractional charges on "
        "distant fragments. pyscf_sos.bound_gap(a.SOS(), b.SOS()) gives a proven difference, and "
        "a.SOS().bound_occupation(...) a proven population"
    )
