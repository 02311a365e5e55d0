"""Records the inputs of a solve, so that an outdated result is detected."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto

from pyscf_sos.hamiltonian import Hamiltonian, distinct_eris, is_sparse, sparse_eris
from pyscf_sos.integrals.rounding import largest
from pyscf_sos.methods import periodic

#: Integrals that are computed twice with threads differ by less than this share of the largest.
_ROUNDING = 1e-12
_SAMPLED_INTEGRALS = 1000
_COUNTS = ("nelecas", "ncas", "ncore")


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Copies of what defines the problem of an ``SOS`` object, each under the name to report.

    Attributes:
        own: its own attributes.
        shared: the contents of the molecule and the solvent, which others may change in place.
        stored_integrals: a sample of the AO integrals, to see if they were computed again.
    """

    own: dict[str, Any]
    shared: dict[str, Any]
    stored_integrals: bytes

    @classmethod
    def of(cls, sos: Any) -> Provenance:
        mol, solvent, mo = sos.mol, sos.with_solvent, sos._own_set(sos.mo_coeff)
        counts = {name: np.ravel(vars(sos)[f"_{name}"]).tolist() for name in _COUNTS}
        imposed = (reference := sos._reference) is not None and reference.imposed
        own = counts | {
            "mo_coeff": None if mo is None else (mo.shape, mo.tobytes()),
            "algebra": sos.algebra,
            "sector": sos.sector,
            "wfnsym": (wfnsym := sos._given_wfnsym()),
            "irrep_nelec": reference.irrep if imposed and wfnsym is None else None,
            "root": sos.root,
            "mol": mol,
            "with_df": sos.with_df and repr(sos.with_df.auxbasis),
            "with_solvent": type(solvent),
        }
        shared = {
            "the geometry or basis": basis_of(mol),
            "the charge or spin": (mol.nelectron, mol.spin, getattr(sos._scf, "nelec", None)),
            "the solvent": solvent and _parameters(solvent),
        }
        if periodic.is_periodic(mf := sos._scf):
            shared["the k-points or exxdiv"] = periodic.points_of(mf).tobytes(), mf.exxdiv
        return cls(own=own, shared=shared, stored_integrals=_stored_integrals(sos))

    def changes(self, now: Provenance) -> list[str]:
        before, after = self.own | self.shared, now.own | now.shared
        return [name for name in before if before[name] != after[name]]

    def check_integrals_follow(self, now: Provenance) -> None:
        """PySCF keeps two-electron integrals, even if the molecule is moved in place."""
        moved = "the geometry or basis" in self.changes(now)
        if moved and now.stored_integrals and now.stored_integrals == self.stored_integrals:
            raise ValueError(
                "the geometry or basis of the molecule has changed, but the mean field still holds "
                "the old integrals: call reset(mol) first"
            )


class ResultAttribute:
    """An attribute that a solve sets, and that a change of the problem takes away.

    A molecule that others change in place only gives a warning: a loop over geometries may well
    read its results afterwards.
    """

    def __init__(self, unsolved: Any = None) -> None:
        self._unsolved = unsolved

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, sos: Any, value: Any) -> None:
        vars(sos)[self._name] = value

    def __get__(self, sos: Any, owner: type | None = None) -> Any:
        if sos is None:
            return self
        if changes := sos._changes():
            warnings.warn(outdated(changes), RuntimeWarning, stacklevel=2)
            if sos._solved_for.own.keys() & changes:
                return self._unsolved
        return vars(sos)[self._name]


def outdated(changes: list[str]) -> str:
    return f"the result is from before a change of {' and '.join(changes)}: call kernel() again"


def basis_of(mol: Any) -> tuple[Any, ...]:
    """The nuclei and the functions. The start of ``_env`` is scratch space, as for an origin."""
    arrays: tuple[Any, ...] = mol._atm, mol._bas, mol._ecpbas, mol._env[gto.PTR_ENV_START :]
    arrays += (mol.lattice_vectors(),) if hasattr(mol, "lattice_vectors") else ()
    return mol.cart, *(np.asarray(array).tobytes() for array in arrays)


def same_integrals(old: Hamiltonian, new: Hamiltonian) -> bool:
    """Whether they differ by no more than rounding."""

    def parts(ham: Hamiltonian) -> list[Any]:
        if is_sparse(ham):
            return [ham.h1, np.array(ham.ecore), *sparse_eris(ham)]
        packed = ham.pair_matrix if ham.cderi is None else ham.cderi
        return [ham.h1, np.array(ham.ecore), *(distinct_eris(ham) if packed is None else [packed])]

    before, after = parts(old), parts(new)
    if old.nelec != new.nelec or [a.shape for a in before] != [a.shape for a in after]:
        return False
    return all(largest(a - b) <= _ROUNDING * largest(a) for a, b in zip(before, after))


def _parameters(solvent: Any) -> dict[str, Any]:
    """Its numbers and names, but for its last energy and its logging."""
    plain = {k: v for k, v in vars(solvent).items() if isinstance(v, int | float | str)}
    return {k: v for k, v in plain.items() if k not in ("e", "e_cds", "verbose", "max_memory")}


def _stored_integrals(sos: Any) -> bytes:
    if sos.with_df is not None:
        return b"" if sos.with_df.auxmol is None else sos.with_df.auxmol._env.tobytes()
    if not isinstance(eri := getattr(sos._scf, "_eri", None), np.ndarray):
        return b""
    return eri.flat[:: 1 + eri.size // _SAMPLED_INTEGRALS].tobytes()
