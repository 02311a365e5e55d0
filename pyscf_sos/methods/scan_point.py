"""Carries a choice of core and active orbitals from one geometry to the next."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from pyscf_sos.methods.orbitals import OUTSIDE_WEIGHT, spatial_orbitals
from pyscf_sos.typing import Array

#: Orbital energies closer than this leave the mean field free to mix their orbitals.
_DEGENERATE = 1e-6


@dataclass(frozen=True, kw_only=True)
class ScanPoint:
    """The orbitals in use at one geometry, beside the canonical ones of its mean field.

    Attributes:
        root: the square root of the overlap. It leads to Löwdin's basis, which moves with the
            atoms, so that orbitals at different geometries can be compared.
    """

    orbitals: Array
    canonical: Array
    energies: Array
    occupations: Array
    root: Array

    @classmethod
    def of(cls, mf: Any, orbitals: Any) -> ScanPoint:
        values, vectors = np.linalg.eigh(mf.get_ovlp())
        canonical = np.asarray(spatial_orbitals(mf.mo_coeff))
        # Orbitals that were read from a file may come with neither energies nor occupations.
        energies, occupations = (
            np.zeros(canonical.shape[1]) if given is None else np.array(given, ndmin=2)[0]
            for given in (mf.mo_energy, mf.mo_occ)
        )
        return cls(
            orbitals=spatial_orbitals(orbitals),
            canonical=canonical,
            energies=energies,
            occupations=occupations,
            root=vectors * np.sqrt(np.abs(values)) @ vectors.T,
        )

    def in_energy_order(self, ncore: int, ncas: int) -> bool:
        """Whether the core and active spaces are the mean field's, in order of orbital energy."""
        core, active = self._weights(self.canonical, self, ncore, ncas)
        return bool(
            np.append(core[:ncore], active[ncore : ncore + ncas]).min() > 1 - OUTSIDE_WEIGHT
        )

    def following(self, last: ScanPoint, ncore: int, ncas: int, chosen: bool) -> ScanPoint:
        """Align the active orbitals with ``last``. If the user has ``chosen`` spaces, those too."""
        if self.canonical.shape != last.canonical.shape:
            if chosen:
                raise ValueError(
                    "the scanner cannot carry the chosen orbitals to another basis or molecule; "
                    "pass mo_coeff"
                )
            return self
        if not chosen:
            mo = self.canonical.copy()
        elif last._is_canonical(ncore, ncas):
            mo = self._picked_like(last, ncore, ncas)
        else:
            mo = self._mixed_like(last)
        # Rotating the active orbitals leaves the bound as it is, but improves the warm start.
        active = slice(ncore, ncore + ncas)
        left, cosines, right = np.linalg.svd(self._overlap(mo, last)[active, active])
        if cosines.min() > 0.1:
            mo[:, active] = mo[:, active] @ left @ right
        return replace(self, orbitals=mo[:, : last.orbitals.shape[1]])

    def _overlap(self, orbitals: Array, other: ScanPoint) -> Array:
        return (self.root @ orbitals).T @ (other.root @ other.orbitals)

    def _weights(self, orbitals: Array, other: ScanPoint, ncore: int, ncas: int) -> Array:
        """How much of each orbital lies in the other point's core, and in its active space."""
        core, active, _ = np.split(self._overlap(orbitals, other) ** 2, [ncore, ncore + ncas], 1)
        return np.stack([core.sum(axis=1), active.sum(axis=1)])

    def _aligned(self, other: ScanPoint, ncore: int, ncas: int) -> Array:
        """The canonical orbitals, with each degenerate level split along the other's spaces."""
        mo = self.canonical.copy()
        overlap = self._overlap(mo, other)[:, : ncore + ncas]
        label = overlap * np.repeat([2.0, 1.0], [ncore, ncas]) @ overlap.T
        edges = np.flatnonzero(np.abs(np.diff(self.energies)) > _DEGENERATE) + 1
        for level in np.split(np.arange(len(label)), edges):
            mo[:, level] = mo[:, level] @ np.linalg.eigh(label[np.ix_(level, level)])[1]
        return mo

    def _is_canonical(self, ncore: int, ncas: int) -> bool:
        """Whether canonical orbitals span the core and active spaces, as after ``sort_mo``."""
        weights = self._weights(self._aligned(self, ncore, ncas), self, ncore, ncas)
        return bool(np.abs(weights - weights.round()).max() < OUTSIDE_WEIGHT)

    def _picked_like(self, last: ScanPoint, ncore: int, ncas: int) -> Array:
        """The canonical orbitals that overlap most with the last core and active spaces."""
        mo = self._aligned(last, ncore, ncas)
        weights = self._weights(mo, last, ncore, ncas)
        picked = linear_sum_assignment(np.repeat(weights, [ncore, ncas], axis=0), maximize=True)[1]
        rest = np.setdiff1d(np.arange(mo.shape[1]), picked)
        return mo[:, np.concatenate([np.sort(picked[:ncore]), np.sort(picked[ncore:]), rest])]

    def _mixed_like(self, last: ScanPoint) -> Array:
        """The last mixture of occupied and virtual orbitals, in this geometry's orbitals."""
        overlap = self._overlap(self.canonical, replace(last, orbitals=last.canonical))
        alike = self.occupations[:, None] == last.occupations
        mixture = last._overlap(last.canonical, last)
        return self.canonical @ linalg.polar(overlap * alike)[0] @ mixture
