"""Makes orbitals orthonormal, as the integrals of a second-quantised Hamiltonian require."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import lib

from pyscf_sos.typing import Array

#: Beyond this, orbitals were not just rounded: they belong to another basis or geometry.
_LARGEST_ERROR = 1e-3
#: An orbital lies in a space if no more than this share of its squared norm is outside.
OUTSIDE_WEIGHT = 1e-6


def spatial_orbitals(mo_coeff: Any) -> Any:
    """The orbitals as an array, and of unrestricted ones the α set."""
    if mo_coeff is None:
        return None
    return np.asanyarray(mo_coeff[0] if np.ndim(mo_coeff[0]) == 2 else mo_coeff)


def check_orbitals(mo: Array, overlap: Array, ncore: int, ncas: int) -> None:
    """Refuse core and active orbitals that are not orthonormal up to rounded digits."""
    used = ncore + ncas
    if not np.isfinite(mo).all():
        raise ValueError("mo_coeff contains NaN or infinity")
    if mo.ndim != 2 or len(mo) != len(overlap) or mo.shape[1] < used:
        raise ValueError(
            f"mo_coeff has shape {mo.shape}, but ncore={ncore} and ncas={ncas} need "
            f"{used} orbitals over {len(overlap)} basis functions"
        )
    if not _nearly_orthonormal(mo[:, :used], overlap):
        error = np.abs(_error(mo[:, :used], overlap)).max()
        raise ValueError(
            f"mo_coeff is not orthonormal (error {error:.1e}), as a bound needs. Does it belong to "
            "this geometry and basis? mcscf.project_init_guess carries orbitals over"
        )


def orthonormalised(mo: Array, overlap: Array, ncore: int, ncas: int) -> Array:
    """The nearest orthonormal orbitals with the same core, and the same core plus active space.

    Orbitals that are orthonormal to rounding are returned unchanged. So are virtual ones that are
    far from orthonormal, since the active-space Hamiltonian does not depend on them.
    """
    check_orbitals(mo, overlap, ncore, ncas)
    count = mo.shape[1] if _nearly_orthonormal(mo, overlap) else ncore + ncas
    space = np.searchsorted([ncore, ncore + ncas], np.arange(count), side="right")
    # Newton steps towards Löwdin's orbitals within a space, and Gram-Schmidt's between spaces.
    share = 0.5 * (1 + np.sign(space - space[:, None]))
    given = orbitals = np.array(mo[:, :count], dtype=np.result_type(mo, overlap, float), order="C")
    excess = _excess(orbitals, overlap)
    while excess > 1:
        trial = orbitals - orbitals @ (share * _error(orbitals, overlap))
        if not (left := _excess(trial, overlap)) < 0.25 * excess:
            break
        orbitals, excess = trial, left
    if orbitals is given and mo.dtype == given.dtype:
        return mo
    result = np.hstack([orbitals, mo[:, count:]])
    return lib.tag_array(result, **vars(mo)) if hasattr(mo, "orbsym") else result


def same_spaces(old: Array, new: Array, overlap: Array, ncore: int, ncas: int) -> bool:
    """Whether ``old`` has the core and active spaces of the orthonormal ``new``."""
    if old.shape != new.shape or not _nearly_orthonormal(old[:, : ncore + ncas], overlap):
        return False
    for space in (slice(ncore), slice(ncore, ncore + ncas)):
        outside = old[:, space] - new[:, space] @ (new[:, space].conj().T @ overlap @ old[:, space])
        if (
            np.einsum("pi,pi->i", outside.conj(), overlap @ outside).real.max(initial=0.0)
            > OUTSIDE_WEIGHT
        ):
            return False
    return True


def _error(orbitals: Array, overlap: Array) -> Array:
    return orbitals.conj().T @ overlap @ orbitals - np.eye(orbitals.shape[1])


def _excess(orbitals: Array, overlap: Array) -> float:
    """The largest ``_error`` in units of its rounding, which grows with the coefficients."""
    sizes = np.sqrt(1 + np.abs(overlap.diagonal()) @ np.abs(orbitals) ** 2)
    noise = 4 * np.finfo(float).eps * np.outer(sizes, sizes)
    return float(np.abs(_error(orbitals, overlap) / noise).max())


def _nearly_orthonormal(orbitals: Array, overlap: Array) -> bool:
    return bool(np.abs(_error(orbitals, overlap)).max() <= _LARGEST_ERROR)
