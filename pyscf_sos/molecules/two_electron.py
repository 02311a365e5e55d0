"""The two-electron integrals of an active space, exact or density-fitted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import ao2mo, df, lib, scf

from pyscf_sos.typing import Array

#: Products of Schwarz bounds and densities below this are skipped. An SCF takes 1e-13.
_SCREENING = 1e-14
#: PySCF drops the eigenvalues below this from a metric that has no Cholesky factor.
_DEPENDENT = 1e-7
#: The three-index integrals that are computed at a time, unless one shell has more.
BLOCK_ELEMENTS = 1 << 22


@dataclass(frozen=True, kw_only=True)
class Repulsion:
    """The repulsion within the core, its mean field on the active orbitals, and that within those.

    Attributes:
        active: a matrix over packed pairs, or the factors of one.
    """

    core_energy: float
    core_field: Array
    active: Array


def exact_repulsion(mol: Any, core: Array, active: Array, buffer: float | None) -> Repulsion:
    """With ``buffer`` MB at a time, or else with all integrals over the basis held at once."""
    density = 2 * core @ core.T
    source = mol.intor("int2e", aosym="s8") if buffer is None else mol
    if not core.size:
        coulomb = exchange = density
    elif buffer is None:
        coulomb, exchange = scf.hf.dot_eri_dm(source, density, hermi=1)
    else:
        screen = scf.hf.SCF(mol).set(direct_scf_tol=_SCREENING).init_direct_scf(mol)
        coulomb, exchange = scf.hf.get_jk(mol, density, 1, screen)
    field = coulomb - 0.5 * exchange
    limits = {} if buffer is None else {"max_memory": buffer, "ioblk_size": buffer / 10}
    pairs = ao2mo.full(source, active, **limits)
    return Repulsion(
        core_energy=0.5 * float(np.vdot(density, field)),
        core_field=active.T @ field @ active,
        active=0.5 * (pairs + pairs.T),
    )


class Fit:
    """The Coulomb metric of an auxiliary basis, factored as PySCF does it."""

    def __init__(self, auxmol: Any) -> None:
        self._auxmol, metric = auxmol, auxmol.intor("int2c2e", hermi=1)
        self._norms = np.sqrt(metric.diagonal())
        self._cholesky: Array | None
        try:
            self._cholesky = scipy.linalg.cholesky(metric, lower=True)
        except scipy.linalg.LinAlgError:
            values, vectors = scipy.linalg.eigh(metric)
            kept = values > _DEPENDENT
            self._cholesky, self._inverse_root = None, vectors[:, kept] / np.sqrt(values[kept])

    def factors(self, mol: Any, orbitals: Array) -> Array:
        """``B`` with ``(pq|rs) = Σ_L B[L, pq] B[L, rs]``, over packed pairs of ``orbitals``."""
        (nao, count), starts = orbitals.shape, self._auxmol.ao_loc_nr()
        projections = np.empty((starts[-1], count * (count + 1) // 2))
        step = max(1, BLOCK_ELEMENTS // (nao**2 * int(np.diff(starts).max())))
        for first in range(0, self._auxmol.nbas, step):
            last = min(first + step, self._auxmol.nbas)
            shells = (0, mol.nbas, 0, mol.nbas, first, last)
            packed = df.incore.aux_e2(mol, self._auxmol, aosym="s2ij", shls_slice=shells)
            block = orbitals.T @ lib.unpack_tril(packed.T) @ orbitals
            projections[starts[first] : starts[last]] = lib.pack_tril(block)
        if self._cholesky is None:
            return self._inverse_root.T @ projections
        return scipy.linalg.solve_triangular(self._cholesky, projections, lower=True)

    def amplification(self, factors: Array, sizes: Array) -> float:
        """By how much the fit magnifies the rounding of the metric, for functions of ``sizes``."""
        if self._cholesky is None:
            coefficients = self._inverse_root @ factors
        else:
            coefficients = scipy.linalg.solve_triangular(self._cholesky, factors, "T", lower=True)
        weights = np.square(sizes * self._norms)
        return float(np.einsum("l,lp,lp->p", weights, coefficients, coefficients).max())


def fitted_repulsion(factors: Array, ncore: int) -> Repulsion:
    """From the factors of the core orbitals and the active ones, in that order."""
    full = lib.unpack_tril(factors)
    core, active = slice(ncore), slice(ncore, None)
    within, mixed = full[:, core, core], full[:, core, active]
    density = 2 * np.einsum("lii->l", within)
    coulomb = np.einsum("l,lpq->pq", density, full[:, active, active])
    return Repulsion(
        core_energy=float(0.5 * density @ density - np.square(within).sum()),
        core_field=coulomb - np.tensordot(mixed, mixed, ((0, 1), (0, 1))),
        active=lib.pack_tril(np.ascontiguousarray(full[:, active, active])),
    )
